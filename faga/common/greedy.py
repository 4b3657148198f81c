"""Greedy packings: the floor under every knapsack algorithm of ours."""

import numpy as np

from faga.compiled.jit import entry_point
from problems.base import Counts, Floats
from problems.whole_numbers import WholeNumbers


def best_greedy(whole: WholeNumbers, items: Counts, efficiency: Floats) -> Floats:
    """Return the best packing of these items over the usual orders, since each has its bad
    cases.
    """
    profits = whole.profits[items]
    weights = whole.weights[:, items]
    sizes = [(weights / whole.weight_scales[:, None]).sum(axis=0), np.ones(len(items))]
    if len(weights) > 1:
        sizes.append((weights / np.maximum(whole.capacities, 0.5)[:, None]).sum(axis=0))
    orders = [np.argsort(-profits / np.maximum(size, 1e-100), kind="stable") for size in sizes]
    orders += [np.lexsort([sign * profits, -efficiency]) for sign in (-1, 1)]
    packings = (filled(whole, np.zeros(len(whole.profits)), items[order]) for order in orders)
    return max(packings, key=whole.profits.dot)


def filled(whole: WholeNumbers, solution: Floats, order: Counts) -> Floats:
    """Return the solution, with each item of the order that still fits."""
    _add_what_fits(whole.weights, whole.capacities - whole.weights @ solution, order, solution)
    return solution


@entry_point
def _add_what_fits(weights: Floats, room: Floats, order: Counts, solution: Floats) -> None:
    for item in order:
        row = 0
        while row < len(room) and weights[row, item] <= room[row]:
            row += 1
        if row == len(room) and not solution[item]:
            solution[item] = 1
            for row in range(len(room)):
                room[row] -= weights[row, item]
