"""faga-repair: rounds of evolution, each with a larger population on a wider core."""

from collections.abc import Iterator

import numpy as np

from faga.common.binary import bit_genes
from faga.common.interface import Allowed, Builtin, Parameters
from faga.common.operators import EXTRA_ROWS
from faga.common.parameters import PARAMETERS
from faga.common.relaxation import Incumbent
from faga.common.tally import Outcome, Tally
from faga.compiled import bits
from faga.compiled.bits import Words
from faga.compiled.rng import stream_for
from faga.knapsack.core import Core, cut_core
from faga.knapsack.repair import evolve
from problems.budget import Budget
from problems.knapsack import Knapsack

POPULATION_GROWTH = 1.5
MAX_POPULATION = 2000
CORE_GROWTH = 1.1
HASHES_PER_MEMBER = 16

ALLOWED = PARAMETERS | {
    "fireflies": Allowed(int, 0, 10_000),
    "core": Allowed(int, 1, 1_000_000),
    "patience": Allowed(int, 1, 10**12),
}
# Chosen by trial on other seeds than the benchmarks', and on 48 of their 180 Chu-Beasley problems.
DEFAULTS = {
    "population": 16,
    "alpha": 1.15,
    "beta0": 0.6,
    "gamma": 1.0,
    "mutation_rate": 0.08,
    "offspring": 8,
    "tournament_size": 2,
    "fireflies": 8,
    "core": 30,
    "patience": 120,
}


def run(problem: Knapsack, budget: Budget, seed: int, parameters: Parameters) -> Outcome:
    best = Incumbent(problem, budget)
    stream = stream_for(problem, seed)
    tally = best.tally
    rounds = _rounds(parameters["population"], parameters["core"], problem.size)
    while not tally["stop"]:
        members, size = next(rounds)
        before = tally["best"]
        core, free, fixed = cut_core(problem, best.lp, size, best.solution, stream)
        state = _new_round(core, members, parameters, stream, best.lp.bound, tally)
        while best.pace.step(evolve.advance, state, tally) and not tally["stop"]:
            pass
        if tally["best"] > before:
            best.solution[:] = 0
            best.solution[fixed] = 1
            best.solution[free] = bits.unpack(state.genes.rows[-1], len(free))
    return best.outcome()


def _rounds(population: float, core: float, items: int) -> Iterator[tuple[int, int]]:
    """Yield each round's population and core size.

    Small rounds finish easy problems at once; large ones follow only if they are needed.
    """
    while True:
        yield int(population), int(core)
        population = min(population * POPULATION_GROWTH, max(population, MAX_POPULATION))
        core = min(core * CORE_GROWTH, items)


def _new_round(
    core: Core,
    members: int,
    parameters: Parameters,
    stream: Words,
    bound: float,
    tally: Tally,
) -> evolve.Round:
    items = len(core.profits)
    # The rates are those of the first core; a wider one keeps the same number of flips.
    thinning = min(1.0, parameters["core"] / max(items, 1))
    rates = {
        **parameters,
        "mutation_rate": parameters["mutation_rate"] * thinning,
        "alpha": min(parameters["alpha"], 1 + (parameters["alpha"] - 1) * thinning),
    }
    hashes = HASHES_PER_MEMBER * 2 ** members.bit_length()
    return evolve.Round(
        bit_genes(members + EXTRA_ROWS, items, stream, rates),
        core,
        np.full(members, -1.0),
        np.zeros(hashes, np.uint64),
        np.array([0, 0, tally["evaluations"]]),
        parameters["fireflies"],
        parameters["offspring"],
        parameters["tournament_size"],
        parameters["patience"] * members,
        bound,
        tally,
    )


FAGA_REPAIR = Builtin(
    "faga-repair",
    2,
    run,
    ALLOWED,
    {"knapsack": DEFAULTS},
    "our extension of FAGA, with greedy repair on the LP's core",
    counts="repairs",
)
