"""The costs of recent points. With whole variables, many steps land on a point already seen."""

from typing import NamedTuple

import numpy as np

from faga.compiled.bits import Word, Words
from faga.compiled.jit import kernel
from faga.compiled.rng import STEP, scramble
from problems.base import Counts, Floats

SLOTS = 2**14
MOST_RECALLS = 10
"""After this many known points in a row, one is evaluated again, so that a run always ends."""


class Memory(NamedTuple):
    keys: Words
    """The hashes of the remembered points. The array is empty if nothing is remembered."""
    costs: Floats
    recalls: Counts


def new_memory(is_used: bool) -> Memory:
    return Memory(
        np.zeros(SLOTS if is_used else 0, np.uint64),
        np.zeros(SLOTS if is_used else 0),
        np.zeros(1, int),
    )


@kernel
def key_of(x: Floats) -> Word:
    key = np.uint64(0)
    for word in x.view(np.uint64):
        key = scramble(key + word) + STEP
    return key


@kernel
def is_known(memory: Memory, key: Word) -> bool:
    return memory.keys[key % np.uint64(SLOTS)] == key


@kernel
def recall(memory: Memory, key: Word) -> float:
    """Return the point's stored cost, or NaN if it must be evaluated."""
    slot = key % np.uint64(SLOTS)
    is_recalled = memory.keys[slot] == key and memory.recalls[0] < MOST_RECALLS
    memory.recalls[0] = memory.recalls[0] + 1 if is_recalled else 0
    return memory.costs[slot] if is_recalled else np.nan


@kernel
def remember(memory: Memory, key: Word, cost: float) -> None:
    slot = key % np.uint64(SLOTS)
    memory.keys[slot] = key
    memory.costs[slot] = cost
