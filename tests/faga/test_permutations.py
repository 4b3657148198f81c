"""Permutations, for every algorithm and beside every other feature."""

import itertools
import re

import numba
import numpy as np
import pytest

import faga
import problems
from problems import InputError, Permutation, Problem, Real
from tests.support import ROOT, config, run_inline

PAPERS = ["fa", "ga", "faga", "faga-2019"]


def displacement(order):
    return float(np.abs(order - np.arange(len(order))[::-1]).sum())


def darts(problem, budget, rng):
    while True:
        problem.cost(rng.uniform(*problem.bounds))


def solved(algorithm, evaluations=3000, n=12, **parameters):
    def objective(order):
        assert order.dtype.kind == "i" and sorted(order) == list(range(n))
        return displacement(order)

    problem = Problem(objective, [Permutation(n)])
    return faga.solve(problem, algorithm, evaluations=evaluations, **parameters)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*PAPERS, None])
def test_every_algorithm_sees_only_permutations_and_beats_random_search(algorithm):
    result = solved(algorithm)
    assert result.solution.dtype.kind == "i" and displacement(result.solution) == result.best_value
    assert result.best_value < solved(darts).best_value / 2


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("algorithm", [*PAPERS, None, darts])
def test_tiny_permutations(algorithm, n):
    assert solved(algorithm, 200, n).best_value == 0


def test_each_variant_is_another_search():
    variants = itertools.product(["order", "partially-mapped"], ["reverse", "move", "swap"])
    runs = [solved("ga", 1500, crossover=a, mutation=b) for a, b in variants]
    assert len({tuple(run.trace_evaluations) for run in runs}) == 6


@pytest.mark.parametrize("algorithm", ["faga", "faga-adaptive"])
def test_two_orders_beside_a_real_variable_under_a_constraint(algorithm):
    def plan(p):
        value = displacement(p["a"]) + displacement(p["b"]) + (p["speed"] - 2) ** 2
        return {"value": value, "inequalities": [float(p["a"][0] == 4)]}

    variables = {"a": Permutation(5), "speed": Real(0, 9), "b": Permutation(4)}
    result = faga.solve(Problem(plan, variables), algorithm, evaluations=4000)
    assert result.best_value == pytest.approx(2, abs=0.01)
    assert result.point["a"].tolist() == [3, 4, 2, 1, 0]


def test_a_front_of_orders():
    def both(order):
        return displacement(order), displacement(order[::-1])

    problem = Problem(both, [Permutation(10)], objectives=2, reference_point=[60, 60])
    result = faga.solve(problem, evaluations=6000)
    assert result.front.min(axis=0).tolist() == [0, 0]
    assert (np.sort(result.front_solutions) == np.arange(10)).all()


def test_a_compiled_objective_gives_the_same_run_at_the_largest_size():
    def weighted(order):
        return float((order * np.arange(len(order))).sum())

    largest = [Permutation(10_000)]
    plain, compiled = (
        faga.solve(Problem(function, largest), evaluations=300)
        for function in (weighted, numba.njit(weighted))
    )
    assert plain.trace_values.tolist() == compiled.trace_values.tolist()
    with pytest.raises(InputError, match="10,000"):
        Permutation(10_001)


def test_a_known_design_must_be_a_permutation():
    assert solved(None, 5, 4, start=[3, 2, 1, 0]).best_value == 0
    with pytest.raises(InputError, match="start"):
        solved(None, 5, 4, start=[0, 1, 1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tour(cities", "flow-shop(jobs", "assignment(size", "tardiness(jobs"]
)
def test_the_suite_is_solved_to_the_optimum_of_an_enumeration(name):
    problem = problems.load(f"{name}=7, seed=3)")
    best = min(problem.evaluate(order)[0] for order in itertools.permutations(range(7)))
    assert faga.solve(problem, evaluations=3000).best_value == pytest.approx(best)


@pytest.mark.slow
def test_a_sweep_stores_orders_and_searches_their_operators(tmp_path, no_report):
    entry = {"name": "ga", "mutation": {"choices": ["swap", "reverse"], "default": "swap"}}
    source = config(problems=["tour(cities=30)"], algorithms=[entry], budget={"evaluations": 3000})
    runs = run_inline(source | {"search": {"trials": 6, "seeds": 8}}, tmp_path).runs
    assert set(runs["param_mutation"]) == {"reverse"}
    assert all(sorted(order) == list(range(30)) for order in runs["solution"])


def test_the_manuals_tsplib_example(project):
    places = "".join(f"{k + 1} {10 * (k * 5 % 12)} 0\n" for k in range(12))
    head = "NAME: line\nDIMENSION: 12\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n"
    project({"berlin52.tsp": f"{head}{places}EOF\n"})
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/own-code.md").read_text())
    exec(next(block for block in blocks if "vrplib" in block), names := {})
    assert names["result"].best_value == 2 * 110
