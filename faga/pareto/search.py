"""faga-pareto: a firefly step, a genetic step, a surrogate and an archive."""

from collections.abc import Callable

import numpy as np

from faga.common.archive import FrontKeeper
from faga.common.blas import one_thread
from faga.common.callbacks import Callback
from faga.common.history import History, evaluations_with_a_model
from faga.common.interface import BATCH, Allowed, Builtin, Parameters
from faga.common.searched import Earlier, SearchedProblem
from faga.common.tally import FAILED, Outcome, Pace, Tally, iterate_from_python, open_tally
from faga.compiled.rng import stream_for
from faga.pareto import functions, packing, surrogate
from problems.base import Floats
from problems.budget import Budget
from problems.knapsack import Knapsack
from problems.measuring import Measurement

ALLOWED = {
    "directions": Allowed(int, 0, 1000),
    "firefly_rate": Allowed(float, 0, 1),
    "reach": Allowed(int, 1, 1000),
    "mutations": Allowed(float, 0, 1000),
    "archive_from": Allowed(float, 0, 1),
    "surrogate_share": Allowed(float, 0, 1),
    "batch": BATCH,
}
# Chosen on generated knapsacks, and on other sizes and seeds of the suites than the benchmarks'.
_ON_KNAPSACKS = {"directions": 100, "firefly_rate": 0.5, "reach": 6}
_ON_FUNCTIONS = {
    "directions": 0,
    "firefly_rate": 0.2,
    "mutations": 1.0,
    "archive_from": 0.8,
    "surrogate_share": 1.0,
    "batch": 1,
}
FEWEST_DIRECTIONS, MOST_DIRECTIONS = 20, 100
EVALUATIONS_PER_DIRECTION, WITH_CONSTRAINTS = 1000, 100
"""With `directions` at 0, there is one for so many evaluations: without constraints, and with."""


def run(
    problem: Knapsack | SearchedProblem, budget: Budget, seed: int, parameters: Parameters
) -> Outcome:
    stream = stream_for(problem, seed)
    tally = open_tally(budget, problem, 1.0)
    callback = None
    pace = Pace(budget, problem.size)
    keeper = FrontKeeper(problem, tally)
    if isinstance(problem, Knapsack):
        state: tuple[object, ...] = (packing.new_packing(problem, parameters, stream),)
        advance: Callable[..., None] = packing.advance
    else:
        callback = Callback(problem, parameters["batch"])
        advance = functions.advance
        opening = _Opening(problem, keeper, tally, pace, parameters["batch"])
        opening.run(budget, parameters["surrogate_share"], np.random.default_rng(stream))
        state = _populations(problem, budget, parameters, callback, opening.evaluated)
    while not tally["stop"]:
        pace.step(
            lambda _, until: advance(
                *state, keeper.archive, stream, tally, min(until, keeper.due_at)
            ),
            None,
            tally,
        )
        keeper.tidy()
    if callback and tally["stop"] == FAILED:
        callback.raise_failure()
    return keeper.outcome()


class _Opening:
    """A run's first evaluations, which are made from Python: known designs, and the surrogate's."""

    def __init__(
        self, problem: SearchedProblem, keeper: FrontKeeper, tally: Tally, pace: Pace, batch: int
    ) -> None:
        self._problem = problem
        self._keeper = keeper
        self._tally = tally
        self._pace = pace
        self._batch = batch
        self.evaluated: list[tuple[Floats, Measurement]] = []

    def run(self, budget: Budget, share: float, rng: np.random.Generator) -> None:
        problem = self._problem
        tally = self._tally
        history = History(self._problem)
        until = share * min(evaluations_with_a_model(problem, budget), tally["max_evaluations"])
        found = self._evaluate(xs := problem.start)
        while tally["evaluations"] < until and not tally["stop"]:
            history.add(xs, found)
            with one_thread(), np.errstate(all="ignore"):
                xs = history.cube.xs_of(surrogate.propose(history, self._batch, rng))
            found = self._evaluate(xs)
            iterate_from_python(tally)
        if not self.evaluated:  # they show whether a simulation has constraints
            xs = history.cube.xs_of(history.cube.spread(self._batch, rng))
            self._evaluate(np.array([problem.nearest(x) for x in xs]))

    def _evaluate(self, xs: Floats) -> list[Measurement]:
        tally = self._tally
        found = list[Measurement]()
        for first in range(0, len(xs), self._batch):
            if tally["stop"]:
                break
            own = xs[first:][: min(self._batch, tally["max_evaluations"] - tally["evaluations"])]
            for x, each in zip(own, self._problem.measure_rows(own), strict=True):
                self._keeper.add(x, each.value, each.violation)
                self.evaluated.append((x, each))
                found.append(each)
            self._pace.look_at_the_clock(tally)
        return found


def _populations(
    problem: SearchedProblem,
    budget: Budget,
    parameters: Parameters,
    callback: Callback,
    evaluated: Earlier,
) -> tuple[functions.Population, functions.Population, functions.Offspring]:
    """Return the kernel's state, with the points that have been evaluated as its first members."""
    each = WITH_CONSTRAINTS if problem.has_constraints else EVALUATIONS_PER_DIRECTION
    fitting = int(np.clip((budget.evaluations or 0) / each, FEWEST_DIRECTIONS, MOST_DIRECTIONS))
    size = (parameters["directions"] or fitting) * (problem.objectives - 1)
    population, helper = (
        functions.new_population(problem, parameters, max(size, problem.objectives))
        for _ in range(2)
    )
    helper = helper._replace(table=population.table)
    batch = functions.new_batch(callback, problem.has_constraints)
    for number, (x, found) in enumerate(evaluated):
        batch.kept[0] = x
        callback.write([found])
        functions.admit(population, helper, batch, number)
    return population, helper, batch


FAGA_PARETO = Builtin(
    "faga-pareto",
    2,
    run,
    ALLOWED,
    {"knapsack": _ON_KNAPSACKS}
    | dict.fromkeys(("continuous", "binary", "permutation"), _ON_FUNCTIONS),
    "our FAGA for several objectives, with an archive of the points that no other beats",
    takes_several=True,
)
