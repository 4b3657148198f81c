import math

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

import problems
from problems import Binary, Choice, InputError, Integer, Problem, Real

KNOWN = {
    "spring": (2.658559, [0.283, 1.2230411, 9]),
    "pressure-vessel": (6059.714335, [0.8125, 0.4375, 42.0984455, 176.636598]),
    "cantilever": (1.339956, [6.016016, 5.309174, 4.494330, 3.501475, 2.152666]),
    "gear-train": (2.700857e-12, [16, 19, 43, 49]),
    "i-beam": (0.00662596, [80, 50, 1.7647058, 5]),
    "i-beam-area": (0.01307412, [80, 50, 0.9, 2.3217922]),
}


@pytest.mark.parametrize("name", KNOWN)
def test_each_design_has_its_known_optimum(name):
    problem, (optimum, x) = problems.load(name), KNOWN[name]
    assert problem.nearest(x).tolist() == x
    assert problem.evaluate(x) == (pytest.approx(optimum, rel=1e-6, abs=0), 0)
    assert problem.optimum == pytest.approx(optimum, rel=1e-6, abs=0)


def test_the_functions_match_their_formulas():
    x = np.random.default_rng(0).uniform(-3, 3, 30)
    waves = np.cos(2 * np.pi * x)
    expected = {
        "sphere": (x**2).sum(),
        "ackley": 20 + math.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean())) - np.exp(waves.mean()),
        "rosenbrock": rosen(x),
        "rastrigin": (x**2 - 10 * waves + 10).sum(),
    }
    for problem in problems.load_all("functions"):
        assert problem.evaluate(x)[0] == pytest.approx(expected[problem.name])
        assert problem.evaluate(np.full(30, problem.name == "rosenbrock")) == (0, 0)


def test_a_shift_moves_the_minimum_and_keeps_it_in_bounds():
    problem = problems.load("sphere(dimensions=5, shift=1)")
    found = minimize(lambda x: problem.evaluate(x)[0], np.zeros(5))
    assert found.fun < 1e-10 < 1 < np.abs(found.x).max() < 5.12


def test_only_what_is_violated_counts():
    problem = Problem(
        sum, [Real(-9, 9)] * 2, inequalities=[lambda x: x], equalities=[lambda x: x[0] + x[1]]
    )
    assert problem.evaluate([2, -5]) == (-3, 2 + 3)
    assert problem.evaluate([-1e-5, 0])[1] == 0


def test_nearest_respects_each_kind_of_variable():
    problem = Problem(sum, [Real(0, 1), Integer(2, 5), Choice([10, 0.5, 3]), Binary()])
    assert problem.nearest([7, 3.6, 5, 0.4]).tolist() == [1, 4, 3, 0]


@pytest.mark.parametrize(
    "build",
    [
        lambda: Real(2, 1),
        lambda: Integer(0, 1.5),
        lambda: Choice([]),
        lambda: Problem(sum, [(0, 1)]),
    ],
)
def test_bad_variables_are_refused(build):
    with pytest.raises(InputError):
        build()


def test_user_code_is_known_by_its_source_and_its_helpers(write):
    write("helper.py", "SCALE = 1")
    source = write(
        "mine.py",
        "import helper, problems\np = problems.Problem(lambda x: helper.SCALE, "
        "[problems.Real(0, 1)])",
    )
    first = problems.load(f"{source}:p")
    assert (first.name, first.digest) == ("p", problems.load(f"{source}:p").digest)
    write("helper.py", "SCALE = 2")
    second = problems.load(f"{source}:p")
    assert second.digest != first.digest
    assert (first.evaluate([0])[0], second.evaluate([0])[0]) == (1, 2)


def test_user_code_can_be_named_as_a_module(write, monkeypatch):
    source = write("importable.py", "import problems\nbag = problems.Knapsack([1], [1], 1)")
    monkeypatch.syspath_prepend(source.parent)
    assert problems.load("importable:bag").name == "bag"


def test_broken_user_code_shows_its_own_line(write):
    source = write("mine.py", "x = 1\ny = 1 / 0")
    with pytest.raises(InputError, match=r'(?s)mine.py", line 2.*ZeroDivisionError'):
        problems.load(f"{source}:p")
