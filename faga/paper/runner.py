"""Sets up the paper's algorithms for a problem, and runs them to the end of the budget."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from faga.budget import Budget
from faga.compiled import bits
from faga.compiled.chance import stream_for
from faga.interface import Builtin
from faga.paper import loop
from faga.paper.binary import bit_genes
from faga.paper.continuous import decode, real_genes
from faga.paper.function_judge import FunctionJudge
from faga.paper.knapsack_judge import knapsack_judge
from faga.paper.operators import Genes, Judge
from faga.paper.parameters import PARAMETERS, penalty_in_own_units, tuned_defaults
from faga.tally import FAILED, Outcome, Pace, Tally, open_tally
from faga.user.callbacks import Callback
from problems.base import BaseProblem
from problems.knapsack import Knapsack
from problems.problem import Problem


def run(
    algorithm: int, problem: BaseProblem, budget: Budget, seed: int, parameters: Mapping[str, Any]
) -> Outcome:
    population, size = parameters["population"], problem.size
    rows, stream = population + loop.EXTRA_ROWS, stream_for(problem, seed)
    solution = np.zeros(size)

    def fly(advance: Callable[..., None], genes: Genes, judge: Judge, scale: float) -> Tally:
        tally = open_tally(budget, problem, scale)
        swarm = loop.Swarm(
            algorithm,
            genes,
            judge,
            np.zeros(population),
            parameters.get("crossover_rate", 0.0),
            parameters.get("offspring", 0),
            parameters.get("tournament_size", 0),
            tally,
        )
        pace = Pace(budget, size)
        while not tally["stop"]:
            pace.step(advance, swarm, tally)
        return tally

    if isinstance(problem, Knapsack):
        judge, order = knapsack_judge(problem, parameters["penalty"])
        items, scale = bit_genes(rows, size, stream, parameters), problem.whole.profit_scale
        tally = fly(loop.advance_knapsack, items, judge, scale)
        solution[order] = bits.unpack(items.rows[-1], size)
        return Outcome(tally, scale, solution)

    assert isinstance(problem, Problem)
    callback, sign = Callback(problem), 1.0 if problem.maximize else -1.0
    caller = FunctionJudge(
        callback.address, callback.x, callback.answer, sign, parameters["penalty"]
    )
    if problem.kind == "binary":
        switches = bit_genes(rows, size, stream, parameters)
        tally = fly(loop.advance_binary, switches, caller, sign)
        solution[:] = bits.unpack(switches.rows[-1], size)
    else:
        reals = real_genes(rows, problem, stream, parameters)
        tally = fly(loop.advance_continuous, reals, caller, sign)
        decode(reals, -1, solution)
    if tally["stop"] == FAILED:
        callback.raise_failure()
    return Outcome(tally, sign, solution)


def _define(name: str, algorithm: int, summary: str) -> Builtin:
    function, defaults = partial(run, algorithm), tuned_defaults(name)
    return Builtin(name, 1, function, PARAMETERS, defaults, summary, penalty_in_own_units)


FA = _define("fa", loop.FA, "the firefly algorithm")
GA = _define("ga", loop.GA, "the genetic algorithm")
FAGA = _define("faga", loop.FAGA, "the paper's hybrid: a firefly step, then a genetic step")
FAGA_2019 = _define("faga-2019", loop.FAGA_2019, "FA for half of the budget, then GA")
