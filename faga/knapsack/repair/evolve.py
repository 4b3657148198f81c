"""One round of faga-repair: a population evolves on one core until it stalls."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.common.binary import BitGenes
from faga.common.operators import copy, move, mutate, scatter, tournament
from faga.common.tally import OPTIMUM, Tally, count_evaluation, count_iteration
from faga.compiled import bits
from faga.compiled.bits import Words
from faga.compiled.jit import entry_point, kernel
from faga.compiled.rng import below, random_word, scramble
from faga.compiled.scans import first_lowest
from faga.knapsack.core import Core, repair
from problems.base import Floats

BRIGHTEST, DIMMEST, LAST_GAIN = range(3)


class Round(NamedTuple):
    genes: BitGenes
    """As in the FAGA paper's loop: the population, a workbench, and the best solution so far."""
    core: Core
    light: Floats
    admitted: Words
    """Hashes of recent members, indexed by their low bits. An empty array allows duplicates."""
    marks: NDArray[np.int64]
    fireflies: int
    offspring: int
    tournament_size: int
    patience: int
    bound: float
    tally: Tally


@entry_point
def advance(state: Round, until: int) -> bool:
    """Iterate until that many evaluations are spent. False once the round has stalled."""
    genes = state.genes
    light = state.light
    tally = state.tally
    trial = len(light)
    while not tally.stop and tally.evaluations < until:
        for step in range(state.fireflies + state.offspring):
            replaced = state.marks[DIMMEST]
            if light[replaced] < 0:  # still filling the population
                scatter(genes, trial)
            elif step < state.fireflies:
                replaced = _fly(state, trial)
            else:
                _breed(state, trial)
            _offer(state, trial, replaced)
            if tally.stop:
                break
        count_iteration(tally)
        if tally.evaluations - state.marks[LAST_GAIN] > state.patience:
            return False
    return True


@kernel
def _fly(state: Round, trial: int) -> int:
    """Let the dimmer of two random fireflies try a move toward the brighter (Eq. 2.2)."""
    genes = state.genes
    light = state.light
    one = below(genes.stream, len(light))
    other = below(genes.stream, len(light))
    dimmer, brighter = (one, other) if light[one] < light[other] else (other, one)
    copy(genes, trial, dimmer)
    move(genes, trial, brighter)
    return dimmer


@kernel
def _breed(state: Round, child: int) -> None:
    genes = state.genes
    rows = state.genes.rows
    first = tournament(genes.stream, state.light, state.tournament_size)
    second = tournament(genes.stream, state.light, state.tournament_size)
    for word in range(rows.shape[1]):  # uniform crossover
        from_first = random_word(genes.stream)
        rows[child, word] = rows[first, word] & from_first | rows[second, word] & ~from_first
    mutate(genes, child)


@kernel
def _offer(state: Round, trial: int, replaced: int) -> None:
    """Repair and score the trial, which takes that member's place if it is better and new."""
    genes = state.genes
    light = state.light
    tally = state.tally
    profit = repair(state.core, genes.rows, trial)
    if count_evaluation(tally, profit, 0.0):
        copy(genes, trial + 1, trial)
        if profit >= state.bound and tally.stop_at_optimum:
            tally.stop = OPTIMUM
    if profit <= light[replaced] or not (_is_new(state, trial) or light[replaced] < 0):
        return
    if profit > light[state.marks[BRIGHTEST]]:
        state.marks[BRIGHTEST], state.marks[LAST_GAIN] = replaced, tally.evaluations
    copy(genes, replaced, trial)
    light[replaced] = profit
    if replaced == state.marks[DIMMEST]:
        state.marks[DIMMEST] = first_lowest(light)


@kernel
def _is_new(state: Round, i: int) -> bool:
    if len(state.admitted) == 0:
        return True
    key = bits.ONE
    for word in range(state.genes.rows.shape[1]):
        key = scramble(key ^ state.genes.rows[i, word])
    slot = key & np.uint64(len(state.admitted) - 1)
    is_new = state.admitted[slot] != key
    state.admitted[slot] = key
    return bool(is_new)
