"""Sets up the FAGA paper's algorithms for a problem, and runs them to the end of the budget."""

from functools import partial
from typing import cast

import numpy as np

from faga.common.binary import BitGenes, bit_genes
from faga.common.continuous import RealGenes, decode, real_genes, with_positions
from faga.common.function_evaluator import function_evaluator
from faga.common.interface import Builtin, Parameters
from faga.common.knapsack_evaluator import knapsack_evaluator
from faga.common.operators import EXTRA_ROWS, Evaluator
from faga.common.parameters import PARAMETERS
from faga.common.searched import SearchedProblem
from faga.common.tally import FAILED, Outcome, Pace, Tally, open_tally
from faga.compiled import bits
from faga.compiled.rng import stream_for
from faga.paper import loop
from faga.paper.parameters import penalty_in_own_units, tuned_defaults
from faga.paper.variants import choices
from faga.paper.variants.bits import VariedBits
from faga.paper.variants.orders import OrderGenes, order_genes
from faga.paper.variants.reals import VariedReals
from problems.base import Floats
from problems.budget import Budget
from problems.knapsack import Knapsack

_FIREFLY, _GENETIC = ("step", "transfer"), ("selection", "crossover", "mutation")


def run(
    algorithm: int,
    problem: Knapsack | SearchedProblem,
    budget: Budget,
    seed: int,
    parameters: Parameters,
) -> Outcome:
    population = parameters["population"]
    size = problem.size
    rows = population + EXTRA_ROWS
    stream = stream_for(problem, seed)
    evaluator: Evaluator
    if isinstance(problem, Knapsack):
        evaluator, order = knapsack_evaluator(problem, parameters["penalty"])
        scale = problem.whole.profit_scale
    else:
        evaluator, callback = function_evaluator(problem, parameters["penalty"])
        scale = evaluator.sign
        order = np.arange(size)
    tally = open_tally(budget, problem, scale)
    genes: BitGenes | RealGenes
    if isinstance(problem, Knapsack) or problem.kind == "binary":
        genes = bit_genes(rows, size, stream, parameters)
    else:
        genes = real_genes(rows, problem, stream, parameters)
    varied = _varied(genes, problem, parameters, tally)
    swarm = loop.Swarm(
        algorithm,
        varied or genes,
        evaluator,
        np.zeros(population),
        parameters.get("crossover_rate", 0.0),
        parameters.get("offspring", 0),
        parameters.get("tournament_size", 0),
        tally,
    )
    pace = Pace(budget, size)
    if isinstance(problem, SearchedProblem) and len(problem.start):
        _begin_with(problem.start, swarm, genes)
    while not tally["stop"]:
        pace.step(loop.advance, swarm, tally)
    if varied and tally["culprit"]:
        key = list(choices.OPERATORS)[tally["culprit"] - 1]
        parameters[key].raise_failure(key, varied.choices.inputs)
    if tally["stop"] == FAILED:
        callback.raise_failure()
    solution = np.zeros(size)
    if isinstance(genes, RealGenes):
        decode(genes, -1, solution)
    else:
        solution[order] = bits.unpack(genes.rows[-1], size)
    return Outcome(tally, scale, solution)


def _begin_with(designs: Floats, swarm: loop.Swarm, genes: BitGenes | RealGenes) -> None:
    """Make the first population from known designs, and from random points if they are too few."""
    rows: np.ndarray
    if isinstance(genes, RealGenes):
        rows = with_positions(genes.box, designs)
    else:
        padded = np.pad(designs > 0, ((0, 0), (0, -designs.shape[1] % 64)))
        rows = np.packbits(padded, axis=1, bitorder="little").view("<u8")
    for place in range(max(len(rows), population := len(swarm.light))):
        if not swarm.tally["stop"]:
            genes.rows[population] = rows[min(place, len(rows) - 1)]
            loop.admit(swarm, place, place < len(rows))


def _varied(
    genes: BitGenes | RealGenes,
    problem: Knapsack | SearchedProblem,
    parameters: Parameters,
    tally: Tally,
) -> VariedBits | VariedReals | OrderGenes | None:
    if isinstance(genes, RealGenes) and problem.kind == "permutation":
        return order_genes(genes, cast(SearchedProblem, problem), parameters, tally)
    if parameters.keys().isdisjoint(choices.OPERATORS) or not any(
        choices.places(problem, parameters)
    ):
        return None
    chosen = choices.choices(problem, parameters, tally)
    if isinstance(genes, RealGenes):
        return VariedReals(genes.rows, genes.stream, genes, chosen)
    return VariedBits(genes.rows, genes.items, genes.stream, genes, chosen)


def _define(name: str, algorithm: int, steps: tuple[str, ...], summary: str) -> Builtin:
    function = partial(run, algorithm)
    defaults = tuned_defaults(name)
    operators = {key: choices.OPERATORS[key] for key in (*steps, "constraints")}
    return Builtin(
        name, 1, function, PARAMETERS, defaults, summary, penalty_in_own_units, operators
    )


FA = _define("fa", loop.FA, _FIREFLY, "the firefly algorithm")
GA = _define("ga", loop.GA, _GENETIC, "the genetic algorithm")
FAGA = _define(
    "faga",
    loop.FAGA,
    _FIREFLY + _GENETIC,
    "the FAGA paper's hybrid of a firefly and a genetic step",
)
FAGA_2019 = _define(
    "faga-2019", loop.FAGA_2019, _FIREFLY + _GENETIC, "FA for half of the budget, then GA"
)
