"""faga-pareto: a firefly step, a genetic step and an archive."""

from functools import partial
from typing import Any

from faga.common.archive import FrontKeeper
from faga.common.budget import Budget
from faga.common.callbacks import Callback
from faga.common.interface import Allowed, Builtin, Parameters
from faga.common.tally import FAILED, Outcome, Pace, open_tally
from faga.compiled.rng import stream_for
from faga.pareto import functions, packing
from problems.knapsack import Knapsack

ALLOWED = {
    "directions": Allowed(int, 2, 1000),
    "firefly_rate": Allowed(float, 0, 1),
    "reach": Allowed(int, 1, 1000),
    "mutations": Allowed(float, 0, 1000),
    "archive_from": Allowed(float, 0, 1),
}
# Chosen on generated knapsacks, and on other sizes and seeds of the suites than the benchmarks'.
_ON_KNAPSACKS = {"directions": 100, "firefly_rate": 0.5, "reach": 6}
_ON_FUNCTIONS = {"directions": 20, "firefly_rate": 0.2, "mutations": 1.0, "archive_from": 0.8}


def run(problem: Any, budget: Budget, seed: int, parameters: Parameters) -> Outcome:
    stream, tally, callback = stream_for(problem, seed), open_tally(budget, problem, 1.0), None
    pace, keeper = Pace(budget, problem.size), FrontKeeper(problem, tally)
    if isinstance(problem, Knapsack):
        advance = partial(
            packing.advance, packing.new_packing(problem, parameters, stream), keeper.archive
        )
    else:
        population = functions.new_population(problem, parameters, callback := Callback(problem))
        advance = partial(functions.advance, population, keeper.archive, callback.x)
    while not tally["stop"]:
        pace.step(lambda _, until: advance(stream, tally, min(until, keeper.due_at)), None, tally)
        keeper.tidy()
    if callback and tally["stop"] == FAILED:
        callback.raise_failure()
    return keeper.outcome()


FAGA_PARETO = Builtin(
    "faga-pareto",
    1,
    run,
    ALLOWED,
    {"knapsack": _ON_KNAPSACKS, "continuous": _ON_FUNCTIONS, "binary": _ON_FUNCTIONS},
    "our FAGA for several objectives, with an archive of the points that no other beats",
    takes_several=True,
)
