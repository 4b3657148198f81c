from functools import partial

import numpy as np
import pytest

import faga
import problems
from problems import Binary, Choice, InputError, Integer, Problem, Real

NAME = "faga-adaptive"


def test_every_evaluation_is_counted_and_allowed():
    seen, variables = [], [Real(-2, 3), Integer(-4, 4), Choice([0.5, 2, 7]), Binary(), Real(1, 1)]
    problem = Problem(
        lambda x: seen.append(x.copy()) or ((x - 1.2) ** 2).sum(),
        variables,
        inequalities=[lambda x: 2 - x[1]],
    )
    result = faga.solve(problem, NAME, evaluations=3001)
    assert len(seen) - 1 == result.evaluations == 3001
    assert all(np.array_equal(problem.nearest(x), x) for x in seen)
    assert result.solution == pytest.approx([1.2, 2, 0.5, 1, 1], abs=1e-3)


@pytest.mark.parametrize("name", ["sphere", "rosenbrock", "rastrigin", "ackley"])
def test_it_solves_shifted_functions_untuned(name):
    assert faga.solve(f"{name}(dimensions=10, shift=3)", NAME, evaluations=80_000).hit


@pytest.mark.parametrize("name", ["spring", "pressure-vessel", "cantilever", "i-beam"])
def test_it_solves_designs_untuned(name):
    problem = problems.load(name)
    assert (
        sum(faga.solve(problem, NAME, seed=s, evaluations=20_000).hit for s in range(100, 110)) >= 8
    )


def test_mutating_the_best_point_finds_basins_that_the_swarm_misses():
    def hits(steps):
        solve = partial(faga.solve, problem, NAME, evaluations=12_000, steps=steps)
        return sum(solve(seed=seed).hit for seed in range(10))

    problem = problems.load("rastrigin(dimensions=10, shift=5)")
    assert hits("both") >= 8 > 2 >= hits("firefly")


@pytest.mark.parametrize(("high", "least_distinct"), [(1, 8), (60, 1500)])
def test_whole_points_are_seldom_evaluated_twice_and_a_run_still_ends(high, least_distinct):
    seen = []
    problem = Problem(lambda x: seen.append(tuple(x)) or x.var(), [Integer(0, high)] * 3)
    assert faga.solve(problem, NAME, evaluations=2000).evaluations == 2000 == len(seen) - 1
    assert len(set(seen)) >= least_distinct


def test_neither_the_origin_nor_the_units_matter():
    def moved(offset, scale):
        box = [Real(offset - 4, offset + 4)] * 4
        problem = Problem(lambda x: scale * np.abs(x - offset - 1).sum(), box)
        return faga.solve(problem, NAME, evaluations=2500).best_value / scale

    assert max(moved(0, 1), moved(1000, 1e-30), moved(-77, 1e30)) < 1e-4


@pytest.mark.parametrize("size", [1, 300])
def test_one_variable_and_many(size):
    assert (
        faga.solve(f"sphere(dimensions={size}, shift=1)", NAME, evaluations=300 * size).best_value
        < 1e-3
    )


@pytest.mark.parametrize("limit", [{"iterations": 7}, {"stagnation": 9}, {"seconds": 0.05}])
def test_each_budget_stops_a_run_on_a_flat_function(limit):
    assert faga.solve(Problem(lambda x: 1.0, [Real(0, 1)] * 3), NAME, **limit).stop_reason in limit


def test_a_knapsack_is_refused():
    with pytest.raises(InputError, match="solves no knapsacks"):
        faga.solve("f1", NAME)
