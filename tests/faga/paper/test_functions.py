import math

import numpy as np
import pytest
from numba import njit

import faga
import problems
from faga.common import callbacks
from problems import Binary, Choice, InputError, Integer, Problem, Real

FAITHFUL = ["fa", "ga", "faga", "faga-2019"]
MIXED = [Real(-2, 3), Integer(-4, 4), Choice([0.5, 2, 7]), Binary()]


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 3) ** 2 + (x[2] - 2) ** 2 - x[3]


def limits(x):
    return x[1] - 2, -5


def on_the_line(x):
    return x[0] - 0.5


@pytest.mark.parametrize("algorithm", FAITHFUL)
def test_every_evaluation_is_counted_and_allowed(algorithm):
    seen = []
    problem = Problem(lambda x: seen.append(x) or bowl(x), MIXED, inequalities=[limits])
    result = faga.solve(problem, algorithm, evaluations=777)
    *searched, verified = seen
    assert len(searched) == result.evaluations == 777
    assert all(np.array_equal(problem.nearest(x), x) for x in searched)
    assert result.best_value == min(bowl(x) for x in searched if x[1] <= 2) == bowl(verified)


@pytest.mark.slow
def test_compiled_and_plain_functions_give_the_same_run():
    def build(wrap):
        return Problem(
            wrap(bowl), MIXED, inequalities=[wrap(limits)], equalities=[wrap(on_the_line)]
        )

    plain, compiled = build(lambda f: f), build(njit)
    assert callbacks.compiled(compiled) and not callbacks.compiled(plain)
    runs = [faga.solve(problem, evaluations=20_000) for problem in (plain, compiled)]
    assert runs[0].trace_evaluations.tolist() == runs[1].trace_evaluations.tolist()
    assert runs[1].solution == pytest.approx([0.5, 2, 2, 1], abs=1.01e-4)


def test_maximising_mirrors_minimising():
    low = faga.solve(Problem(bowl, MIXED, optimum=-1, tolerance=1e-6), evaluations=20_000)
    high = faga.solve(
        Problem(lambda x: -bowl(x), MIXED, maximize=True, optimum=1, tolerance=1e-6),
        evaluations=20_000,
    )
    assert low.hit and high.hit
    assert 0 <= low.gap <= 1e-6 and 0 <= high.gap <= 1e-6
    assert (np.diff(low.trace_values) < 0).all() and (np.diff(high.trace_values) > 0).all()


def test_a_function_of_binary_variables_takes_the_binary_operators():
    problem = Problem(
        lambda x: x @ np.arange(70),
        [Binary()] * 70,
        inequalities=[lambda x: x.sum() - 60],
        maximize=True,
    )
    result = faga.solve(problem, "faga", evaluations=10_000)
    assert "sigma" not in result.parameters
    assert result.solution.sum() <= 60
    assert result.best_value > 0.97 * sum(range(10, 70))


def test_shrinking_steps_give_the_precision():
    def reached(decay):
        settings = {"alpha_decay": decay, "sigma_decay": decay, "stop_at_optimum": False}
        return faga.solve("sphere(dimensions=3)", "faga", **settings).best_value

    assert reached(40) < 1e-60 < 1e-30 < reached(0)


def test_nothing_feasible_is_said_plainly():
    result = faga.solve(
        Problem(sum, [Real(0, 1)], inequalities=[lambda x: 2 - x[0]]), evaluations=2000
    )
    assert (result.feasible, result.best_value, result.solution) == (False, None, None)
    assert result.violation == pytest.approx(1, abs=0.01)


def divides(x):
    return 1 / math.floor(float(x[0]))


@pytest.mark.parametrize("wrap", [lambda f: f, njit], ids=["plain", "compiled"])
def test_a_users_error_comes_with_the_users_frame(wrap):
    with pytest.raises(ZeroDivisionError) as caught:
        faga.solve(Problem(wrap(divides), [Real(0, 3)]))
    assert caught.traceback[-1].name == "divides"
    with pytest.raises(FloatingPointError, match=r"test_functions.py.*returned NaN at x ="):
        faga.solve(
            Problem(wrap(lambda x: x[0]), [Real(0, 1)], inequalities=[wrap(lambda x: math.nan)])
        )


def test_a_noisy_objective_is_not_reported_as_a_result():
    rng = np.random.default_rng(0)
    with pytest.raises(ArithmeticError, match="same answer for the same x"):
        faga.solve(Problem(lambda x: rng.random(), [Real(0, 1)]), evaluations=50)


def test_knapsack_solvers_refuse_other_problems():
    with pytest.raises(InputError, match="solves only knapsacks"):
        faga.solve(problems.load("spring"), "highs")
