from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import problems
from problems import InputError, Knapsack
from problems.suites import published

PAPER = problems.load_all("skp") + problems.load_all("weish")


def test_the_suites_hold_the_papers_fifty():
    assert len({problem.digest for problem in PAPER}) == 50


@pytest.mark.parametrize("problem", PAPER, ids=lambda problem: problem.name)
def test_an_exact_solver_proves_each_optimum(problem):
    answer = milp(
        -problem.profits,
        constraints=LinearConstraint(problem.weights, ub=problem.capacities),
        integrality=np.ones(problem.size),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    assert answer.status == 0
    assert problem.evaluate(answer.x.round()) == (problem.optimum, 0)


@given(st.lists(st.integers(0, 10**7), min_size=1, max_size=30), st.integers(0, 6))
def test_decimal_weights_fill_a_capacity_exactly(units, places):
    weights = [float(Fraction(unit, 10**places)) for unit in units]
    exact, short = (float(Fraction(max(sum(units) - k, 0), 10**places)) for k in (0, 1))
    everything = np.ones(len(units))
    assert Knapsack(everything, weights, exact).evaluate(everything)[1] == 0
    assert (Knapsack(everything, weights, short).evaluate(everything)[1] > 0) == any(units)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -2], [1, 1], 1), r"profits\[1\] is -2"),
        (([1, 2], [1, float("nan")], 1), "must be finite"),
        (([1, 2], [1, 1, 1], 1), "need 1 rows of 2 weights"),
        (([1, 2], [[1, 1], [1]], [1, 1]), "rows of equal length"),
        (([], [], 1), "0 items"),
        (([2.0**53, 1], [1, 1], 1), "the limit is 2\\^53"),
    ],
)
def test_bad_numbers_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Knapsack(*arguments)


def test_an_impossible_optimum_is_refused():
    with pytest.raises(InputError, match="sum of all profits"):
        Knapsack([1, 2], [1, 1], 1, optimum=4)


def test_the_published_means_give_the_papers_gap_on_weish():
    means = published.faga_figures("mean")
    assert np.mean([p.gap(means[p.name]) for p in PAPER[20:]]) == pytest.approx(0.0054, abs=5e-5)


def test_every_published_value_above_an_optimum_is_marked():
    optima = {problem.name: problem.optimum for problem in PAPER}
    tables = published.table(17), published.table(20)
    above = {
        (row["problem"], "", method)
        for table in tables
        for row in table.rows
        for method in list(row)[1:]
        if float(row[method]) > optima[row["problem"]]
    }
    assert above == tables[0].doubts.keys() != set()


def test_generated_problems_depend_on_their_name_alone():
    problem = problems.load("Chu-Beasley(seed=3, items=20, constraints=5)")
    assert problem.name == "chu-beasley(items=20,seed=3)"
    assert problem.digest == problems.load(problem.name).digest
    assert problem.digest != problems.load("chu-beasley(items=20,seed=4)").digest
    assert np.array_equal(problem.capacities, problem.weights.sum(axis=1) // 4)
    strong = problems.load("pisinger(items=50)")
    assert np.array_equal(strong.profits, strong.weights[0] + 100)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("weish7", "did you mean 'weish"),
        ("pisinger(item=4)", "did you mean 'items'"),
        ("pisinger(items=1000000000)", "1 to 1,000,000"),
        ("sphere(dimensions=0)", "0 variables"),
        ("weish", "holds 30 problems"),
        ("nowhere/a.txt", "no file matches"),
    ],
)
def test_bad_names_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        problems.load(name)
