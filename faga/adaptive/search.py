"""faga-adaptive: the swarm and the pool take turns, and the one that leads gets most of them."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from faga.adaptive import pool as genetic
from faga.adaptive import swarm as firefly
from faga.adaptive.leaps import Leaps, begin, leap, new_leaps
from faga.adaptive.memory import new_memory
from faga.adaptive.pool import Pool
from faga.adaptive.shared import BEST, SharedState, assign
from faga.adaptive.swarm import Swarm
from faga.common.budget import Budget
from faga.common.continuous import decode, real_genes
from faga.common.function_evaluator import function_evaluator
from faga.common.interface import Allowed, Builtin, OneOf, Parameters
from faga.common.tally import (
    FAILED,
    NOMINAL_EVALUATIONS,
    Outcome,
    Pace,
    count_iteration,
    open_tally,
    progress,
)
from faga.compiled.jit import entry_point, kernel
from faga.compiled.records import new_record
from faga.compiled.rng import stream_for, uniform

STEPS = BOTH, FIREFLY, GENETIC = "both", "firefly", "genetic"
ALLOWED = {
    "steps": OneOf(STEPS),
    "sigma": Allowed(float, 1e-9, 1),
    "head_start": Allowed(float, 0, 1),
    "trial_share": Allowed(float, 0, 1),
    "leader_share": Allowed(float, 0.5, 0.99),
    "pool_factor": Allowed(float, 0.01, 100),
}
# Chosen on BBOB's instances from 6 up, and on other seeds than the benchmarks'.
DEFAULTS = {
    "steps": BOTH,
    "sigma": 0.2,
    "head_start": 0.5,
    "trial_share": 0.05,
    "leader_share": 0.95,
    "pool_factor": 3.0,
}
EVALUATIONS_PER_FIREFLY = 150
EVALUATIONS_PER_MEMBER = 250
POLISHING_SIGMA = 0.003


class Turns(Protocol):
    debt: float
    """In evaluations: what the pool is owed."""
    pool_spent: int
    restarts: int
    swarm_best: float
    pool_best: float


class Run(NamedTuple):
    shared: SharedState
    swarm: Swarm
    pool: Pool
    leaps: Leaps
    turns: Turns
    fixed_share: float
    """The pool's, or NaN if it is learned."""
    first_size: int
    sigma: float
    head_start: float
    trial_share: float
    share_on_trial: float
    leader_share: float


def run(problem: Any, budget: Budget, seed: int, parameters: Parameters) -> Outcome:
    n, stream = problem.size, stream_for(problem, seed)
    evaluator, callback = function_evaluator(problem, 0.0)
    genes, tally = real_genes(2, problem, stream, {}), open_tally(budget, problem, evaluator.sign)
    evaluations = budget.evaluations or NOMINAL_EVALUATIONS
    members = max(parameters["pool_factor"] * n, 10)
    # Walls and whole numbers mislead the swarm, and need a pool that keeps its variety for longer.
    is_smooth = not (problem.inequalities or problem.equalities or genes.box.whole.any())
    members = (
        members if is_smooth else max(members, min(evaluations / EVALUATIONS_PER_MEMBER, 20 * n))
    )
    members = min(members, max(10, min(evaluations / 100, firefly.MOST_VALUES / n)), 1000)
    turns = new_record(Turns)
    turns["swarm_best"] = turns["pool_best"] = math.inf
    memory = new_memory(bool(genes.box.whole.all()) and not problem.noisy)
    state = Run(
        SharedState(genes, evaluator, stream, np.full(n, 0.5), np.full(1, math.inf), memory, tally),
        firefly.new_swarm(n),
        genetic.new_pool(int(members), n),
        new_leaps(n),
        turns,
        {BOTH: math.nan, FIREFLY: 0.0, GENETIC: 1.0}[parameters["steps"]],
        2 * firefly.usual_size(n),
        parameters["sigma"],
        parameters["head_start"] * is_smooth,
        parameters["trial_share"] * (1 if is_smooth else 12),
        0.5 if is_smooth else parameters["leader_share"],
        parameters["leader_share"],
    )
    pace, solution = Pace(budget, 20 * n), np.zeros(n)
    while not tally["stop"]:
        pace.step(_advance, state, tally)
    if tally["stop"] == FAILED:
        callback.raise_failure()
    decode(genes, BEST, solution)
    return Outcome(tally, evaluator.sign, solution)


@entry_point
def _advance(run: Run, until: int) -> None:
    tally, turns = run.shared.tally, run.turns
    while not tally.stop and tally.evaluations < until:
        before, share = tally.evaluations, _pools_share(run)
        if run.leaps.state.rounds_left:
            _mutate_the_best(run)
        elif share == 1 or (share > 0 and turns.debt >= 0):
            _genetic_step(run)
            turns.pool_spent += tally.evaluations - before
            turns.debt -= (tally.evaluations - before) * (1 - share)
        else:
            _firefly_step(run)
            turns.debt += (tally.evaluations - before) * share
        count_iteration(tally)


@kernel
def _pools_share(run: Run) -> float:
    """Return the pool's share of the budget: none during the swarm's first flight, then some for a
    trial, then by who has done better.
    """
    tally, turns, spent = run.shared.tally, run.turns, progress(run.shared.tally)
    if not math.isnan(run.fixed_share):
        return run.fixed_share
    if spent < run.head_start and not turns.restarts:
        return 0.0
    if turns.pool_spent * spent < run.trial_share * tally.evaluations:
        return run.share_on_trial
    return run.leader_share if turns.pool_best <= turns.swarm_best else 1 - run.leader_share


@kernel
def _genetic_step(run: Run) -> None:
    pool, spent = run.pool, progress(run.shared.tally)
    if pool.state.is_over or not pool.state.size:
        genetic.fill(pool, run.shared, spent)
    else:
        genetic.breed(pool, run.shared, spent)
    run.turns.pool_best = min(run.turns.pool_best, pool.state.best)


@kernel
def _firefly_step(run: Run) -> None:
    swarm = run.swarm
    if swarm.state.is_over or not swarm.state.size:
        _restart(run)
    firefly.fly(swarm, run.shared)
    run.turns.swarm_best = min(run.turns.swarm_best, swarm.state.best)
    is_hybrid = math.isnan(run.fixed_share)
    if is_hybrid and swarm.state.is_over and swarm.state.best <= run.shared.best_cost[0]:
        begin(run.leaps, run.shared)


@kernel
def _mutate_the_best(run: Run) -> None:
    """Spend a round on leaps from the best point.

    After a gain, a small swarm's next flight finds the bottom of the new basin.
    """
    if leap(run.leaps, run.shared):
        assign(run.swarm.centre, run.shared.best_point)
        firefly.release(run.swarm, run.first_size // 4 * 2, POLISHING_SIGMA)


@kernel
def _restart(run: Run) -> None:
    """Start the swarm again, twice as large if the budget allows.

    A coin decides whether it starts anywhere, or close to the best so far.
    """
    shared, swarm, stream, sigma = run.shared, run.swarm, run.shared.stream, run.sigma
    run.turns.restarts += swarm.state.is_over
    spent = max(progress(shared.tally), 1e-9)
    affordable = shared.tally.evaluations * (1 - spent) / spent / EVALUATIONS_PER_FIREFLY
    size = int(max(run.first_size, min(2 * swarm.state.size, affordable, len(swarm.costs))))
    for k in range(len(swarm.centre)):
        swarm.centre[k] = 0.1 + 0.8 * uniform(stream)
    if swarm.state.size and uniform(stream) < 0.5:
        assign(swarm.centre, shared.best_point)
        sigma *= 10 ** (-2 * uniform(stream))
    firefly.release(swarm, size // 2 * 2, sigma)


FAGA_ADAPTIVE = Builtin(
    "faga-adaptive",
    1,
    run,
    ALLOWED,  # type: ignore[arg-type]
    dict.fromkeys(("continuous", "binary"), DEFAULTS),
    "our FAGA that needs no tuning: a swarm that learns its steps, beside a genetic pool",
)
