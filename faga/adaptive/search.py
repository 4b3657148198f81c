"""faga-adaptive: which of its steps run on a problem, and in what order."""

from functools import partial

import numpy as np

from faga.adaptive import annealing
from faga.adaptive.descent import Descent, Resolution
from faga.adaptive.noise import settle_on_an_answer
from faga.adaptive.portfolio import Portfolio
from faga.adaptive.probing import Prober, as_variables
from faga.adaptive.shared import INCUMBENT, LOWER, SOLUTION, free_reals, new_shared_state
from faga.adaptive.surrogate import Surrogate
from faga.adaptive.turns import DESCENT, POOL, SWARM, WALK
from faga.common.blas import one_thread
from faga.common.callbacks import Callback
from faga.common.cube import Cube
from faga.common.history import History, evaluations_with_a_model
from faga.common.interface import BATCH, Allowed, Builtin, OneOf, Parameters
from faga.common.searched import SearchedProblem
from faga.common.tally import FAILED, Outcome, Pace
from problems.base import Floats
from problems.budget import Budget

SURROGATE = "surrogate"
_ALL = {DESCENT, SWARM, WALK, POOL, SURROGATE}
STEPS = {"both": _ALL, SWARM: {SWARM}, POOL: {POOL}} | {f"no-{k}": _ALL - {k} for k in sorted(_ALL)}
ALLOWED = {
    "steps": OneOf(tuple(STEPS)),
    "sigma": Allowed(float, 1e-9, 1),
    "head_start": Allowed(float, 0, 1),
    "trial_share": Allowed(float, 0, 1),
    "leader_share": Allowed(float, 0.5, 0.99),
    "pool_factor": Allowed(float, 0.01, 100),
    "batch": BATCH,
}
# These and the constants were chosen on other instances and seeds than the benchmarks'.
DEFAULTS = {
    "steps": "both",
    "sigma": 0.2,
    "head_start": 0.5,
    "trial_share": 0.05,
    "leader_share": 0.95,
    "pool_factor": 3.0,
    "batch": 1,
}
DESCENT_FROM = 15
"""If the surrogate has not converged after so many evaluations for each real variable, it may be
creeping along a narrow valley, so the descent gets a turn."""
NOISY_SHARE = 0.97
"""Under noise, the rest of the budget chooses among the finalists."""


def run(problem: SearchedProblem, budget: Budget, seed: int, parameters: Parameters) -> Outcome:
    callback = Callback(problem, parameters["batch"])
    shared = new_shared_state(problem, budget, seed, callback)
    prober = Prober(problem, shared, Pace(budget, 20 * problem.size), callback)
    tally = shared.tally
    steps = STEPS[parameters.get("steps", "both")]
    with_a_model = evaluations_with_a_model(problem, budget) if SURROGATE in steps else 0
    prober.history = History(problem) if with_a_model else None
    if prober.history is not None:
        prober.history.add_outside()
    if len(problem.start):
        prober.probe(shared.table[LOWER] + Cube(problem).points_of(problem.start), problem.start)
    if prober.history is not None:
        _follow_the_surrogate(prober, prober.history, with_a_model, DESCENT in steps)
        prober.history = None
    if problem.kind == "permutation":
        annealer = annealing.new_annealer(problem, shared)
        while not tally["stop"]:
            prober.pace.step(
                lambda own, until: annealing.advance(own, shared, until), annealer, tally
            )
    elif not tally["stop"]:
        _take_turns(Portfolio(problem, budget, parameters, steps - {SURROGATE}, prober), problem)
    if tally["stop"] == FAILED:
        callback.raise_failure()
    return Outcome(tally, shared.sign, shared.table[SOLUTION].copy())


def _follow_the_surrogate(prober: Prober, history: History, until: int, may_descend: bool) -> None:
    """Evaluate the surrogate's points until `until`, and restart it whenever it converges."""
    shared = prober.shared
    tally = prober.shared.tally
    surrogate = Surrogate(history, np.random.default_rng([*shared.stream, 1]))
    reals = len(free_reals(shared))
    batch = len(shared.xs)
    # A descent needs many gradients, and cannot move whole variables.
    may_descend &= reals == history.cube.is_free.sum() and batch <= reals + 1
    descent_from = max(DESCENT_FROM * reals, tally["evaluations"] + 2 * reals)
    may_descend &= tally["max_evaluations"] - descent_from >= DESCENT_FROM * reals
    while not tally["stop"] and tally["evaluations"] < until:
        if surrogate.has_converged:
            surrogate.restart()
            may_descend = False
        elif may_descend and tally["evaluations"] >= descent_from:
            may_descend = False
            probe = partial(_probe_if_new, prober, history)
            Descent(
                shared, probe, Resolution(), shared.table[INCUMBENT], True, False
            ).by_gradients()
            continue
        with one_thread(), np.errstate(all="ignore"):
            points = surrogate.ask(batch)
        prober.probe(shared.table[LOWER] + points)
        if not tally["stop"]:
            with np.errstate(all="ignore"):
                surrogate.tell(points)


def _probe_if_new(prober: Prober, history: History, points: Floats) -> Floats:
    """Evaluate points. A single one that the history holds, such as a descent's start, is free."""
    if len(points) == 1:
        point = history.cube.points_of(as_variables(prober.shared, points))
        if len(rows := history.rows[(history.points == point).all(axis=1) & history.is_usable]):
            return rows[:1]
    return prober.probe(points)


def _take_turns(portfolio: Portfolio, problem: SearchedProblem) -> None:
    shared = portfolio.shared
    while not shared.tally["stop"] and not (problem.noisy and portfolio.progress >= NOISY_SHARE):
        portfolio.take_turn()
    if problem.noisy and shared.tally["stop"] != FAILED:
        is_constrained = problem.has_constraints or shared.tally["violation"] > 0
        settle_on_an_answer(portfolio.swarm, shared, portfolio.prober, is_constrained)


FAGA_ADAPTIVE = Builtin(
    "faga-adaptive",
    4,
    run,
    ALLOWED,  # type: ignore[arg-type]
    dict.fromkeys(("continuous", "binary"), DEFAULTS) | {"permutation": {"batch": 1}},
    "our portfolio that needs no tuning: a firefly step, a genetic step, a (1+1) search, a descent "
    "and a surrogate",
)
