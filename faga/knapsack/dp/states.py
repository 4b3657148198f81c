"""The expanding core, after Pisinger's Minknap.

A state is a choice for the items of the core; those before it are packed and those after it are
not. Only states that no lighter one matches, and that could still beat the best, are kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faga.common.tally import Tally, count_evaluation
from faga.compiled.jit import entry_point, kernel
from problems.base import Counts, Floats

STATE = np.dtype([("excess", float), ("profit", float), ("trail", np.int64)])
"""`excess` is the weight less the capacity. The low half of `trail` marks which of the latest
items were flipped, and the high half is where the archive has the trail of the earlier ones."""
BLOCK = 32
ALL_BITS = 52
STATES_PER_CALL = 2_000_000
# The places in `marks`.
COUNT, LEVEL, BEFORE, AFTER, ARCHIVED, PRECISION, BEST_TRAIL, BEST_LEVEL = range(8)

States = NDArray[np.void]


class StateTable(NamedTuple):
    profits: Floats
    weights: Floats
    ceilings: Floats
    """For each item: no solution that flips it earns more."""
    bound: float
    step: float
    margin: float
    width: int
    """More states than this are thinned, and then nothing is proven."""
    states: States
    """Two rows, for even and odd levels, each sorted by weight."""
    archive: Counts
    archived_at: Counts
    """For each block of levels: the archive's length after it."""
    entered: Counts
    """The item of each level."""
    marks: Counts
    tally: Tally


@entry_point
def expand(table: StateTable, until: int) -> bool:
    """Add items to the core, from each side in turn. False once there is nothing more to do."""
    marks = table.marks
    tally = table.tally
    work = 0
    while not tally.stop and tally.evaluations < until and work < STATES_PER_CALL:
        before = _next(table, marks[BEFORE], -1)
        after = _next(table, marks[AFTER], 1)
        has_after = after < len(table.profits)
        level = marks[LEVEL]
        if not marks[COUNT] or (before < 0 and not has_after) or tally.best >= table.bound:
            return False
        if level % BLOCK == 0 and not _archive(table):
            marks[PRECISION] = 0
            return False
        if has_after and (level % 2 == 0 or before < 0):
            item = after
            sign = 1.0
            after = _next(table, after + 1, 1)
        else:
            item = before
            sign = -1.0
            before = _next(table, before - 1, -1)
        marks[BEFORE] = before
        marks[AFTER] = after
        table.entered[level] = item
        work += marks[COUNT]
        _merge(table, sign * table.weights[item], sign * table.profits[item])
        marks[LEVEL] += 1
        _book_best(table)
        while marks[COUNT] > table.width:
            _thin(table)
    return True


@kernel
def _next(table: StateTable, item: int, direction: int) -> int:
    """Return the next item in that direction, passing over those that no better solution flips."""
    while 0 <= item < len(table.profits) and table.ceilings[item] < table.tally.best + table.step:
        item += direction
    return item


@kernel
def _merge(table: StateTable, weight: float, profit: float) -> None:
    """Merge the states as they are with the same states with the item flipped."""
    marks = table.marks
    count = np.uint64(table.marks[COUNT])
    old, new = table.states[marks[LEVEL] % 2], table.states[1 - marks[LEVEL] % 2]
    before = marks[BEFORE]
    after = marks[AFTER]
    flag = 1 << (marks[LEVEL] % BLOCK)
    # Room is worth at most the next item's efficiency, and excess costs at least the last one's.
    gain = table.profits[after] / table.weights[after] if after < len(table.profits) else 0.0
    loss = table.profits[before] / max(table.weights[before], 1e-100) if before >= 0 else 1e100
    needed = table.tally.best + table.step - table.margin
    old[count].excess = np.inf
    highest = -np.inf
    one = np.uint64(1)
    plain = flipped = kept = np.uint64(0)
    for _ in range(2 * marks[COUNT]):
        if old[flipped].excess + weight < old[plain].excess:
            state = old[flipped]
            flipped = flipped + one
            excess = state.excess + weight
            value = state.profit + profit
            trail = state.trail | flag
        else:
            state = old[plain]
            plain = plain + one
            excess = state.excess
            value = state.profit
            trail = state.trail
        if value > highest:
            highest = value
            if value - excess * (loss if excess > 0 else gain) >= needed:
                if kept and new[kept - one].excess == excess:
                    kept -= one
                new[kept].excess = excess
                new[kept].profit = value
                new[kept].trail = trail
                kept += one
    marks[COUNT] = kept


@kernel
def _book_best(table: StateTable) -> None:
    """Count one evaluation, of the heaviest state that fits."""
    marks = table.marks
    states = table.states[table.marks[LEVEL] % 2]
    low = 0
    high = marks[COUNT]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if states[middle].excess <= 0 else (low, middle)
    if count_evaluation(table.tally, states[low - 1].profit if low else 0.0, 0.0):
        marks[BEST_TRAIL], marks[BEST_LEVEL] = states[low - 1].trail, marks[LEVEL]


@kernel
def _thin(table: StateTable) -> None:
    """Keep the best of the states whose excess agrees to so many bits: finely near the capacity."""
    marks = table.marks
    states = table.states[table.marks[LEVEL] % 2]
    marks[PRECISION] = min(marks[PRECISION], 26)
    kept, last = 0, -1
    for k in range(marks[COUNT]):
        bucket = np.float64(states[k].excess).view(np.int64) >> (ALL_BITS - marks[PRECISION])
        kept += bucket != last or k == 0
        states[kept - 1] = states[k]
        last = bucket
    marks[COUNT] = kept
    marks[PRECISION] -= kept > 0.8 * table.width


@kernel
def _archive(table: StateTable) -> bool:
    """Make room in the trails for the next block of levels. False if the archive is full."""
    marks = table.marks
    states = table.states[table.marks[LEVEL] % 2]
    length = marks[ARCHIVED]
    if length + marks[COUNT] > len(table.archive):
        return False
    for k in range(marks[COUNT]):
        if states[k].trail & (2**BLOCK - 1):
            table.archive[length], states[k].trail = states[k].trail, length << BLOCK
            length += 1
    marks[ARCHIVED] = table.archived_at[marks[LEVEL] // BLOCK] = length
    return True


def flipped_items(table: StateTable) -> list[int]:
    """Return the items that the best state flips."""
    trail = int(table.marks[BEST_TRAIL])
    block = int(table.marks[BEST_LEVEL] - 1) // BLOCK
    ends = table.archived_at[: block + 1]
    levels = []
    while True:
        levels += [block * BLOCK + k for k in range(BLOCK) if trail >> k & 1]
        if not (place := trail >> BLOCK):
            return table.entered[levels].tolist()
        trail = int(table.archive[place])
        block = int(np.searchsorted(ends, place, "right")) - 1
