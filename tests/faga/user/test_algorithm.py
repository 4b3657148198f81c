import contextlib
import re

import numpy as np
import pytest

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


@pytest.mark.parametrize("name", ["differential_evolution", "particle_swarm"])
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
    page = (ROOT / "docs" / "own-code.md").read_text()
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), names)
    result = faga.solve(names["box"], names["random_search"], evaluations=3000, step=0.3)
    assert result.best_value == pytest.approx(6 * 6 * 2.5, rel=0.02)
