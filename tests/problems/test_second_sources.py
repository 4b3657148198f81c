"""Each suite agrees with an independent implementation, or with the organisers' values.

ZDT and DTLZ are held to pymoo in tests/faga/test_fronts.py, along with their fronts.
"""

import numpy as np
import pytest
from pymoo.problems import get_problem

import problems

CEC = {
    "cec2017": [
        6.74490647e+10, 39103914.3, 14169.8627, 885.362238, 830.232841,
        2116.30835, 1048.2359, 31230.4477, 5595.517, 9.68075897e+09,
        1.90649166e+10, 6.50324801e+09, 2.6878484e+09, 5.57313296e+09, 57660.9152,
        465304.08, 2.20169205e+10, 2.63978069e+10, 3507.01746, 5147.57364,
        6844.97799, 4678.50105, 3982.50683, 12380.2414, 7576.6071,
        5557.53632, 7540.09989, 934588.103, 2.49228274e+09,
    ],
    "cec2022": [
        2.39595434e+12, 31093.9756, 830.232841, 971.494325, 29274.8356,
        2.57724194e+10, 3077.37666, 17463204.8, 12365.2977, 5833.97564,
        12192.2763, 5407.16321,
    ],
}  # fmt: skip
"""At x_i = 90 sin(i), from the organisers' C code in P. N. Suganthan's repositories."""


def points(problem, count=5):
    return np.random.default_rng(0).uniform(*problem.bounds, (count, problem.size))


def assert_agree(problem, theirs):
    ours = [problem.evaluate(x)[0] for x in points(problem)]
    assert np.ravel(ours) == pytest.approx(np.ravel([*map(theirs, points(problem))]), rel=1e-9)


@pytest.mark.parametrize("suite", CEC)
def test_cec_2017_and_2022_are_the_organisers(suite):
    x = 90 * np.sin(np.arange(1, 11))
    assert [each.evaluate(x)[0] for each in problems.load_all(suite)] == pytest.approx(CEC[suite])


@pytest.mark.parametrize("size", [10, 30])
def test_cec_2014_is_pygmos(size):
    pygmo = pytest.importorskip("pygmo")
    for number, problem in enumerate(problems.load_all(f"cec2014(dimensions={size})"), 1):
        assert_agree(problem, pygmo.problem(pygmo.cec2014(number, size)).fitness)
        assert problem.optimum == 100 * number


def test_bbob_is_cocos():
    import cocoex

    theirs = cocoex.Suite("bbob", "", "dimensions:10 instance_indices:1-2")
    for problem, other in zip(problems.load_all("bbob(instances=1-2)"), theirs, strict=True):
        assert_agree(problem, other)


@pytest.mark.parametrize("name", ["ackley", "rosenbrock", "rastrigin"])
def test_the_classic_functions_are_pymoos(name):
    assert_agree(problems.load(name), get_problem(name, n_var=30).evaluate)


def test_pbo_begins_with_onemax_leading_ones_and_a_linear_function():
    x = np.array([1, 1, 0, 1, 0, 1])
    suite = problems.load_all("pbo(dimensions=6, functions=1-3)")
    assert [problem.evaluate(x)[0] for problem in suite] == [4, 2, 1 + 2 + 4 + 6]
