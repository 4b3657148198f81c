"""faga-repair: rounds of evolution, each with a larger population on a wider core."""

import itertools
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from faga.binary import bit_genes
from faga.budget import Budget
from faga.compiled import bits
from faga.compiled.chance import stream_for
from faga.loop import EXTRA_ROWS
from faga.repair import evolve
from faga.repair.core import cut_core
from faga.repair.relaxation import Relaxation, relaxation
from faga.tally import Outcome, Pace, open_tally
from problems.knapsack import Knapsack

POPULATION_GROWTH = 1.5
MAX_POPULATION = 2000
CORE_GROWTH = 1.15
HASHES_PER_MEMBER = 16


def run(problem: Knapsack, budget: Budget, seed: int, parameters: Mapping[str, Any]) -> Outcome:
    started = time.perf_counter()
    lp, scale = relaxation(problem), problem._whole.profit_scale
    shared_seconds = max(0.0, lp.seconds - (time.perf_counter() - started))
    pace = Pace(budget, problem.size, lp.seconds)
    tally, stream = open_tally(budget, problem, scale), stream_for(problem, seed)
    solution = np.zeros(problem.size)
    population, size = float(parameters["population"]), float(parameters["core"])
    for _ in itertools.count():
        best = tally["best"]
        core, free, fixed = cut_core(problem, lp, max(1, min(int(size), _in_doubt(lp, best))))
        members = int(population)
        rates = {**parameters, "mutation_rate": parameters["mutation_rate"]}
        state = evolve.Round(
            bit_genes(members + EXTRA_ROWS, max(1, len(free)), stream, rates),
            core,
            np.full(members, -1.0),
            np.zeros(1 << (HASHES_PER_MEMBER * members).bit_length() if HASHES_PER_MEMBER else 0, np.uint64),
            np.array([0, 0, tally["evaluations"]]),
            parameters["fireflies"],
            parameters["offspring"],
            parameters["tournament_size"],
            parameters["patience"] * members,
            lp.bound,
            tally,
        )
        while pace.step(evolve.advance, state, tally) and not tally["stop"]:
            pass
        if tally["best"] > best:
            solution[:] = 0
            solution[fixed] = 1
            solution[free] = bits.unpack(state.genes.rows[-1], len(free))
        if tally["stop"]:
            break
        population = min(population * POPULATION_GROWTH, max(MAX_POPULATION, population))
        size = min(size * CORE_GROWTH, problem.size)
    return Outcome(tally, scale, solution, lp.bound / scale, shared_seconds)


def _in_doubt(lp: Relaxation, best: float) -> int:
    """How many items could differ from the LP's choice in a solution better than `best`."""
    return int(np.count_nonzero(np.abs(lp.reduced_profits) <= lp.value - best))
