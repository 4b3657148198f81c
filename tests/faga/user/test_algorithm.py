import contextlib
import re
import sys
import time

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

import faga
import problems
from problems import InputError, Problem, Real
from tests.support import ROOT


def random_search(problem, budget, rng, batch=10):
    while True:
        for _ in range(batch):
            with contextlib.suppress(Exception):
                problem.evaluate(rng.uniform(*problem.bounds))
        problem.end_iteration()


def test_the_system_keeps_the_books_of_an_algorithm_that_never_stops():
    result = faga.solve("f20", random_search, evaluations=123, batch=4)
    assert (result.evaluations, result.iterations, result.parameters) == (123, 30, {"batch": 4})
    assert problems.load("f20").evaluate(result.solution) == (result.trace_values[-1], 0)
    assert faga.solve("f20", random_search, evaluations=123).best_value == result.best_value
    assert faga.solve("f20", random_search, iterations=3).evaluations == 30
    assert faga.solve("f20", random_search, seconds=0.05).stop_reason == "seconds"
    assert faga.solve("f3", random_search).stop_reason == "optimum"


def test_a_returned_solution_is_verified():
    result = faga.solve("f3", lambda problem, budget, rng: [1, 0, 0, 1])
    assert (result.best_value, result.evaluations, result.stop_reason) == (24, 1, "finished")
    assert not faga.solve("f3", lambda problem, budget, rng: [1, 1, 1, 1]).feasible
    for wrong in ([1, 0], [2, 0, 0, 0], [np.nan] * 4, None):
        with pytest.raises(ValueError, match="the algorithm"):
            faga.solve("f3", lambda problem, budget, rng, x=wrong: x)


def test_the_optimum_is_hidden_from_an_algorithm():
    with pytest.raises(AttributeError, match="optimum"):
        faga.solve("f3", lambda problem, budget, rng: problem.optimum)


def test_a_swallowed_error_of_the_problem_still_fails_the_run():
    with pytest.raises(ZeroDivisionError):
        faga.solve(Problem(lambda x: 1 / int(x[0]), [Real(0, 2)]), random_search, evaluations=50)


def test_parameters_are_checked_against_the_signature():
    with pytest.raises(InputError, match="did you mean 'batch'"):
        faga.solve("f3", random_search, bach=3)
    with pytest.raises(InputError, match="needs a value for 'step'"):
        faga.solve("f3", lambda problem, budget, rng, step: None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["differential_evolution", "particle_swarm", "cma_es", "genetic_algorithm"]
)
def test_the_shipped_rivals_solve_a_design_repeatably(name):
    rival = f"{ROOT}/configs/rivals.py:{name}"
    first, again = (
        faga.solve("i-beam", rival, evaluations=2000, stop_at_optimum=False) for _ in range(2)
    )
    assert first.evaluations <= 2000
    assert first.gap == again.gap < 0.05
    assert faga.solve("i-beam", rival, iterations=2).stop_reason == "iterations"


def test_the_manuals_problem_and_algorithm_run():
    names = {}
    for page in ("own-code.md", "guides/compare.md"):
        exec(re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / page).read_text())[0], names)
    result = faga.solve(names["box"], names["climb"], evaluations=3000, step=0.3)
    assert result.best_value == pytest.approx(100, rel=0.02)


def test_no_nest_of_bare_excepts_keeps_a_run_alive_and_its_finally_still_runs():
    tidied, tracer = [], sys.gettrace()

    def stubborn(problem, budget, rng):
        try:
            while True:
                with contextlib.suppress(BaseException):
                    while True:
                        try:
                            problem.cost(rng.uniform(*problem.bounds))
                        except:  # noqa: E722
                            continue
        finally:
            tidied.append(True)

    assert faga.solve("sphere", stubborn, evaluations=20).evaluations == 20
    assert tidied == [True] and sys.gettrace() is tracer


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [lambda x: (x, 5.0), lambda x: [5.0, x], lambda x: {"x": x}, lambda x: OptimizeResult(x=x)],
)
def test_a_solution_may_be_returned_beside_its_value(wrap):
    result = faga.solve("sphere(dimensions=2)", lambda problem, budget, rng: wrap([3, 4]))
    assert result.best_value == 25


@pytest.mark.slow
@pytest.mark.parametrize("answer", [lambda problem: [0, 0], lambda problem: problem.cost([0, 0])])
def test_an_answer_long_after_the_time_is_up_does_not_count(answer):
    def late(problem, budget, rng):
        time.sleep(0.3)
        return answer(problem)

    result = faga.solve("sphere(dimensions=2)", late, seconds=0.01)
    assert (result.feasible, result.hit, result.stop_reason) == (False, False, "seconds")


def test_fresh_evaluations_judge_a_noisy_constraint():
    def at(place):
        def stay(problem, budget, rng):
            problem.cost(np.full((500, 1), place))

        limit = [lambda x: np.random.normal() - x[0]]
        return faga.solve(Problem(sum, [Real(-5, 5)], inequalities=limit, noisy=True), stay)

    assert not at(-2).feasible and at(-2).violation > 1 and at(2).feasible


def test_numbers_that_a_float_cannot_hold_are_refused_by_name():
    root = Problem(sum, [Real(-2, -1)], inequalities=[lambda x: float(x[0]) ** 0.5])
    for problem in (root, Problem(lambda x: np.sqrt(x[0] + 0j), [Real(-2, -1)])):
        with pytest.raises(TypeError, match="returned a complex number"):
            faga.solve(problem, random_search, evaluations=5)
    with pytest.raises(InputError, match=r"2\^52"):
        problems.Integer(0, 2**52 + 3)
    with pytest.raises(InputError, match="no float is exactly"):
        problems.Choice([1, 2**60 + 1])
