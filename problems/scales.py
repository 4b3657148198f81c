"""Log scales and steps: the way between a variable's value and the gene that algorithms search."""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from problems.base import Floats
from problems.variables import Choice, Integer, Real

PLACE, IS_LOG, LOW, HIGH, STEP, COUNT, UNIT, LOWEST_GENE, HIGHEST_GENE = range(9)
"""The columns of the table. With a step, LOW and STEP are in units of 1 / UNIT."""
MOST_DECIMALS = 15


class Scales:
    """Converts between values and genes, which are logarithms or the numbers of steps.

    The object is false if no variable needs converting.
    """

    def __init__(self, entries: Sequence[Real | Choice]) -> None:
        scaled = {k: v for k, v in enumerate(entries) if isinstance(v, Real) and (v.log or v.step)}
        self.table = np.array([_row(k, variable) for k, variable in scaled.items()]).reshape(-1, 9)
        self.genes = {int(row[PLACE]): _gene(row) for row in self.table.tolist()}
        """By entry of x: the variable that algorithms see in its place."""

    def __bool__(self) -> bool:
        return bool(self.genes)

    def values(self, genes: Floats) -> Floats:
        to_values(x := genes.copy(), self.table)
        return x

    def genes_of(self, x: Floats) -> Floats:
        genes = x.copy()
        for row in self.table:
            value = x[k := int(row[PLACE])]
            gene = math.log(value) if row[IS_LOG] else _nearest_step(value, row)
            genes[k] = min(max(gene, row[LOWEST_GENE]), row[HIGHEST_GENE])
        return genes

    def genes_beyond(self, x: Floats) -> Floats:
        """Return the genes of a point outside the bounds, with NaN where a scale has none."""
        genes = x.copy()
        for row in self.table:
            value = x[k := int(row[PLACE])]
            if row[IS_LOG]:
                genes[k] = math.log(value) if value > 0 else math.nan
            else:
                genes[k] = (value * row[UNIT] - row[LOW]) / row[STEP]
        return genes

    def on_steps(self, x: Floats) -> Floats:
        """Move each value that has a step to the nearest one."""
        for row in self.table[self.table[:, STEP] > 0]:
            k = int(row[PLACE])
            x[k] = (row[LOW] + _nearest_step(x[k], row) * row[STEP]) / row[UNIT]
        return x


def to_values(x: Floats, table: Floats) -> None:
    """Turn the genes in x into values. Numba compiles this too, and both give the same digits."""
    for row in table:
        gene = x[int(row[PLACE])]
        value = steps = gene
        if row[IS_LOG]:
            value = math.exp(gene) if gene < row[HIGHEST_GENE] else row[HIGH]
            value = min(max(value, row[LOW] / row[UNIT]), row[HIGH])
            value = value if gene > row[LOWEST_GENE] else row[LOW] / row[UNIT]
            if row[STEP]:
                steps = math.floor((value * row[UNIT] - row[LOW]) / row[STEP] + 0.5)
        if row[STEP]:
            value = (row[LOW] + min(steps, row[COUNT]) * row[STEP]) / row[UNIT]
        x[int(row[PLACE])] = value


def _nearest_step(value: float, row: Floats) -> float:
    return min(max(math.floor((value * row[UNIT] - row[LOW]) / row[STEP] + 0.5), 0), row[COUNT])


def _row(place: int, variable: Real) -> list[float]:
    low = float(variable.low)
    high = float(variable.high)
    if not (step := float(variable.step or isinstance(variable, Integer))):
        return [place, True, low, high, 0, 0, 1, math.log(low), math.log(high)]
    # Counted in whole decimal units, three steps of 0.1 are 0.3 and not 0.30000000000000004.
    exact_low, exact_step = Decimal(repr(low)), Decimal(repr(step))
    decimals = max(0, *(-int(each.as_tuple().exponent) for each in (exact_low, exact_step)))
    unit = 10**decimals if max(-low, high) * 10 ** min(decimals, 99) < 10**MOST_DECIMALS else 1
    count = math.floor((high - low) / step + 1e-9)
    ends: tuple[float, float] = 0, count
    if variable.log:  # half a step more, so that rounding gives the ends their full share
        ends = math.log(max(low - step / 2, low / 2)), math.log(low + (count + 0.5) * step)
    in_units = float(exact_low * unit), high, float(exact_step * unit)
    return [place, variable.log, *in_units, count, unit, *ends]


def _gene(row: list[float]) -> Real | Integer:
    if row[IS_LOG]:
        return Real(row[LOWEST_GENE], row[HIGHEST_GENE])
    return Integer(int(row[LOWEST_GENE]), int(row[HIGHEST_GENE]))
