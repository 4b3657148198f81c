import numba
import numpy as np
import pytest

from faga.compiled import scans

pytestmark = pytest.mark.slow
LENGTHS = [1, 2, 16, 17, 31, 32, 33, 64, 65, 200]


def rows_with_ties():
    rng = np.random.default_rng(0)
    for length in LENGTHS:
        for levels in ([-np.inf], [np.inf], [-np.inf, 0.0, 1.0, np.inf], np.arange(90.0)):
            for _ in range(10):
                # What lies past the end must not count.
                yield np.append(rng.choice(levels, length), [-np.inf, np.inf] * 16)[:length]


def test_the_first_lowest_value_is_found_in_rows_of_any_length():
    first_lowest = numba.njit(lambda values: scans.first_lowest(values))
    for row in rows_with_ties():
        assert first_lowest(row) == np.argmin(row)


def test_the_next_higher_value_is_found_from_any_place():
    next_above = numba.njit(lambda values, start, limit: scans.next_above(values, start, limit))
    for row in rows_with_ties():
        for start in range(len(row) + 1):
            higher = (k for k in range(start, len(row)) if row[k] > row[0])
            assert next_above(row, start, row[0]) == next(higher, len(row))
