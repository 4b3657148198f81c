"""The FAGA paper's four algorithms, stated once for every kind of problem."""

from typing import NamedTuple

from faga.common import operators
from faga.common.operators import (
    Evaluator,
    Genes,
    assess,
    cool,
    copy,
    cross,
    move,
    mutate,
    scatter,
    select,
)
from faga.common.tally import Tally, count_evaluation, count_iteration, progress
from faga.compiled.jit import entry_point, kernel
from faga.compiled.rng import uniform
from faga.compiled.scans import first_lowest, next_above
from problems.base import Floats

FA, GA, FAGA, FAGA_2019 = range(4)


class Swarm(NamedTuple):
    algorithm: int
    genes: Genes
    evaluator: Evaluator
    light: Floats
    """Each member's penalised merit; higher is brighter."""
    crossover_rate: float
    offspring: int
    tournament_size: int
    tally: Tally


@kernel
def _advance(swarm: Swarm, until: int) -> None:
    tally = swarm.tally
    if tally.evaluations == 0:
        for i in range(len(swarm.light)):  # Sect. 4 step 1
            if not tally.stop:
                scatter(swarm.genes, i)
                swarm.light[i] = _evaluate(swarm, i)
    while not tally.stop and tally.evaluations < until:
        algorithm = swarm.algorithm
        if algorithm == FAGA_2019:
            algorithm = FA if progress(tally) < 0.5 else GA
        cool(swarm.genes, tally)
        if algorithm != GA:
            _firefly_step(swarm, evaluate_each_move=algorithm == FA)
        if algorithm != FA:
            _genetic_step(swarm, only_if_better=algorithm == GA)
        count_iteration(tally)


@kernel
def _firefly_step(swarm: Swarm, evaluate_each_move: bool) -> None:
    """Move each firefly toward every brighter one.

    Fig. 1 evaluates after each move; FAGA, after all of a firefly's (Sect. 4 steps 2 and 3).
    """
    genes = swarm.genes
    light = swarm.light
    tally = swarm.tally
    for i in range(len(light)):
        j = next_above(light, 0, light[i])
        has_brighter = j < len(light)
        while j < len(light) and not tally.stop:
            move(genes, i, j)
            if evaluate_each_move:
                light[i] = _evaluate(swarm, i)
            j = next_above(light, j + 1, light[i])
        if tally.stop:
            return
        if not has_brighter:
            _wander(swarm, i)
        elif not evaluate_each_move:
            light[i] = _evaluate(swarm, i)


@kernel
def _wander(swarm: Swarm, i: int) -> None:
    """Let a firefly with none brighter step at random (Sect. 2 point 3).

    It stays if that dims it.
    """
    trial = len(swarm.light)
    copy(swarm.genes, trial, i)
    move(swarm.genes, trial, trial)
    brightness = _evaluate(swarm, trial)
    if brightness >= swarm.light[i]:
        copy(swarm.genes, i, trial)
        swarm.light[i] = brightness


@kernel
def _genetic_step(swarm: Swarm, only_if_better: bool) -> None:
    """Breed children into the population (Sect. 4 steps 4 and 5).

    The GA alone keeps its population unless it gains (Sect. 3 step 6).
    """
    genes = swarm.genes
    light = swarm.light
    tally = swarm.tally
    child = len(light)
    worst = first_lowest(light)
    for _ in range(swarm.offspring):
        if tally.stop:
            return
        first = select(genes, light, swarm.tournament_size)
        second = select(genes, light, swarm.tournament_size)
        survivor = first if light[first] >= light[second] else second
        if uniform(genes.stream) < swarm.crossover_rate:
            cross(genes, child, first, second)
            if _evaluate(swarm, child) > light[survivor]:
                survivor = child
            if tally.stop:
                return
        copy(genes, child, survivor)
        mutate(genes, child)
        brightness = _evaluate(swarm, child)
        if brightness > light[worst] or not only_if_better:
            copy(genes, worst, child)
            light[worst] = brightness
            worst = first_lowest(light)


@kernel
def _evaluate(swarm: Swarm, i: int) -> float:
    merit, violation, penalty = assess(swarm.evaluator, swarm.genes, i, swarm.tally)
    if count_evaluation(swarm.tally, merit, violation):
        copy(swarm.genes, len(swarm.light) + 1, i)
    return operators.brightness(swarm.genes, merit, violation, penalty)


@entry_point
def admit(swarm: Swarm, place: int, is_given: bool) -> None:
    """Make a member of the first population: the design in the scratch row, or a random one.

    Once all places are taken, a design replaces the dimmest member if it is brighter.
    """
    scratch = len(swarm.light)
    if not is_given:
        scatter(swarm.genes, scratch)
    brightness = _evaluate(swarm, scratch)
    target = place if place < scratch else first_lowest(swarm.light)
    if place < scratch or brightness > swarm.light[target]:
        copy(swarm.genes, target, scratch)
        swarm.light[target] = brightness


@entry_point
def advance(swarm: Swarm, until: int) -> None:
    """Iterate until that many evaluations are spent.

    It is compiled for each kind of genes and of evaluator, when it is first needed.
    """
    _advance(swarm, until)
