"""The figures of one run, the check of its answer, and the advice that comes with it."""

import itertools

import numpy as np
import pytest
from numba import njit

import faga
from faga.judging import UnrepeatableError
from problems import InputError, Knapsack, Problem, Real

LINE = [Real(0, 9)]


def visiting(*places):
    def visit(problem, budget, rng):
        problem.cost(np.array(places, float)[:, None])

    return visit


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_result_says_when_each_value_was_reached(vectorized, sign):
    known = {"maximize": sign < 0, "optimum": 0, "absolute_tolerance": 1}
    problem = Problem(lambda x: sign * x[..., 0], LINE, vectorized=vectorized, **known)
    result = faga.solve(problem, visiting(5, 7, 1, 0.5, 3), stop_at_optimum=False)
    assert result.trace_evaluations.tolist() == [1, 3, 4]
    assert (sign * result.trace_values).tolist() == [5, 1, 0.5]
    assert (result.evaluations_to_optimum, result.evaluations_to_best) == (3, 4)
    assert result.continued_from is None and result.failed_evaluations is None


def test_decimal_profits_come_back_in_their_own_units():
    result = faga.solve(Knapsack([0.5, 0.21], [[2, 2]], [3]), "ga", evaluations=50)
    assert result.trace_values[-1] == 0.5 and result.bound == pytest.approx(0.6)


def test_a_users_algorithm_keeps_the_least_violation_and_counts_failures():
    options = {"inequalities": [lambda x: 5 - x[0]], "on_failure": "worst"}
    problem = Problem(lambda x: 1 / int(x[0]) + x[0], LINE, **options)
    result = faga.solve(problem, visiting(0, 2, 4, 0, 3))
    assert (result.violation, result.closest[0], result.failed_evaluations) == (1, 4, 2)
    assert faga.solve(problem, visiting(4, 8, 1, 6, 7)).trace_evaluations.tolist() == [2, 4]


def test_the_fresh_mean_of_a_noisy_run_leaves_out_failures():
    values = itertools.cycle([2.0, 4.0, np.nan])
    problem = Problem(lambda x: next(values), LINE, noisy=True, on_failure="worst")
    result = faga.solve(problem, visiting(1))
    assert [result.best_value] == result.trace_values.tolist() == [3]


@pytest.mark.parametrize(("budget", "designs", "fresh"), [(10, 1, 2), (10, 9, 1), (200, 1, 30)])
def test_a_costly_noisy_problem_pays_for_its_fresh_mean_from_the_budget(budget, designs, fresh):
    def spend(problem, budget, rng):
        left.append(budget.evaluations)
        while True:
            problem.cost(rng.random(1))

    left, problem = [], Problem(sum, LINE, noisy=True, expensive=True)
    result = faga.solve(problem, spend, evaluations=budget, start=[[k] for k in range(designs)])
    assert (left, result.evaluations) == ([budget - fresh], budget)


@pytest.mark.parametrize("drifts", ["value", "violation"])
def test_a_front_that_does_not_repeat_is_refused(drifts):
    def both(x):
        later = next(calls)
        value = [x[0] + later * (drifts == "value"), -x[0]]
        return {"value": value, "inequalities": [later * (drifts == "violation")]}

    calls = itertools.count()
    with pytest.raises(UnrepeatableError, match="a point of the front"):
        faga.solve(Problem(both, LINE, objectives=2, reference_point=[9, 9]), visiting(1))


@pytest.mark.parametrize("corner", [0, 9])
def test_a_front_beyond_its_reference_point_draws_a_warning(caplog, corner):
    problem = Problem(lambda x: (x[0], 5), LINE, objectives=2, reference_point=[corner] * 2)
    faga.solve(problem, visiting(1))
    assert ("no point is better than the reference point" in caplog.text) == (corner == 0)


def test_an_expensive_problem_needs_a_budget():
    with pytest.raises(InputError, match="rig is expensive, so give evaluations="):
        faga.solve(Problem(sum, LINE, expensive=True, name="rig"))


def test_a_keyword_that_could_be_solves_or_the_algorithms_is_refused():
    problem = Problem(sum, LINE)
    assert faga.solve(problem, lambda *_: None, start=[4]).best_value == 4
    for given in ({"start": [4]}, {"iterations": 3}):
        with pytest.raises(InputError, match="rename that one"):
            faga.solve(problem, lambda *_, start=1, iterations=1: None, **given)


@pytest.mark.slow
def test_a_function_that_is_compiled_again_is_run_as_it_now_is():
    names = {"CENTRE": 2.0}
    exec("def f(x): return abs(x[0] - CENTRE)", names)
    objective = njit(names["f"])
    for names["CENTRE"] in (2.0, 7.0):
        objective.recompile()
        solution = faga.solve(Problem(objective, LINE), evaluations=999).solution
        assert solution == pytest.approx([names["CENTRE"]], abs=0.1)
