"""Answers and bounds against enumeration and greedy, on the numbers that trouble solvers."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import faga
import problems
from faga.common.relaxation import relaxation
from faga.knapsack.dp import search as dp
from problems import InputError, Knapsack

RAMP = np.arange(1, 1001)


@st.composite
def awkward(draw, most_items, rows=(1, 2, 9)):
    """Whole numbers with ties, duplicates, zeros, one huge item, and sizes from 1 to 10^15."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    items, constraints = draw(st.integers(1, most_items)), draw(st.sampled_from(rows))
    largest = min(draw(st.sampled_from([2, 10, 1000, 10**6, 10**9, 10**15])), 5 * 10**15 // items)
    table = rng.integers(
        draw(st.sampled_from([0, largest // 2])), largest, (constraints + 1, items)
    )
    match draw(st.sampled_from(["free", "equal", "shifted", "kinds", "zeros", "huge"])):
        case "equal":
            table[:] = table[0]
        case "shifted":
            table[0] = table[1] + largest // 10
        case "kinds":
            table = table[:, rng.integers(0, min(items, 3), items)]
        case "zeros":
            table *= rng.random(table.shape) < 0.5
        case "huge":
            table[rng.random(len(table)) < 0.7, 0] = 10**15
    tight = table[1:] @ (rng.random(items) < rng.random()) - draw(st.integers(0, 1))
    return table[0], table[1:], np.maximum(tight, 0)


def enumerated(profits, weights, capacities):
    subsets = np.arange(2 ** len(profits))[:, None] >> np.arange(len(profits)) & 1
    return (subsets @ profits)[(subsets @ weights.T <= capacities).all(axis=1)].max()


def greedy(profits, weights, capacities):
    room, total = capacities.copy(), 0
    for k in np.argsort(-profits / np.maximum(weights.sum(axis=0), 1e-100), kind="stable"):
        if (weights[:, k] <= room).all():
            room, total = room - weights[:, k], total + profits[k]
    return total


@pytest.mark.slow
@given(awkward(300), st.sampled_from(["faga-repair", "beam"]))
def test_one_evaluation_is_at_least_greedy(numbers, algorithm):
    result = faga.solve(Knapsack(*numbers), algorithm, evaluations=1)
    assert result.evaluations == 1
    assert result.best_value >= greedy(*numbers)


@pytest.mark.slow
@settings(max_examples=150)
@given(awkward(12), st.sampled_from(["faga-repair", "beam", "highs"]))
def test_every_bound_and_every_proof_is_true(numbers, algorithm):
    result = faga.solve(Knapsack(*numbers), algorithm, evaluations=2000)
    assert result.best_value <= enumerated(*numbers) <= result.bound
    assert result.stop_reason != "optimum" or result.best_value == result.bound
    assert result.stop_reason != "finished"


@pytest.mark.slow
@settings(max_examples=300)
@given(awkward(13, rows=[1]), st.sampled_from([1, 3, 10**6]))
def test_dp_is_exact_and_its_bound_holds_when_it_is_cut_short(numbers, evaluations):
    result, optimum = (
        faga.solve(Knapsack(*numbers), "dp", evaluations=evaluations),
        enumerated(*numbers),
    )
    assert result.best_value <= optimum <= result.bound
    assert evaluations < 10 or result.best_value == result.bound


@given(awkward(200, rows=[1]), st.integers(2, 50))
def test_dp_agrees_with_the_textbook_table_at_any_memory_limit(numbers, width):
    profits, weights = numbers[0] % 1000, numbers[1][0] % 300
    table = np.zeros(1 + (capacity := int(weights.sum()) // 2), int)
    for profit, weight in zip(profits, weights, strict=True):
        if weight <= capacity:
            table[weight:] = np.maximum(table[weight:], table[: capacity + 1 - weight] + profit)
    problem = Knapsack(profits, weights, capacity)
    assert faga.solve(problem, "dp").best_value == table[-1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dp, "WIDTHS", (width, 2 * width))
        result = faga.solve(problem, "dp")
    assert result.best_value <= table[-1] <= result.bound
    assert result.stop_reason == ("optimum" if result.best_value == result.bound else "unproven")


def test_dp_refuses_several_constraints():
    with pytest.raises(InputError, match="dp takes one constraint, and weish01 has 5; use beam"):
        faga.solve("weish01", "dp")


@pytest.mark.parametrize("algorithm", ["faga-repair", "dp", "beam"])
@pytest.mark.parametrize(
    ("numbers", "optimum"),
    [
        ((RAMP, RAMP, 250_000), 250_000),
        (([3] * 1000, [2] * 1000, 1001), 1500),
        (([5, 4] * 500, [4] * 1000, 1500), 1875),
        (([6, 10] * 500, [6, 10] * 500, 1004), 1004),
    ],
)
def test_tied_efficiencies(numbers, optimum, algorithm):
    assert faga.solve(Knapsack(*numbers), algorithm).best_value == optimum


@pytest.mark.parametrize("seed", range(25))
def test_highs_when_a_capacity_is_one_unit_short(seed):
    rng = np.random.default_rng(seed)
    weights, profits = rng.integers(10**6, 2 * 10**6, (1, 12)), rng.integers(1, 100, 12)
    loose = faga.solve(Knapsack(profits, weights, weights.sum() // 2), "dp")
    capacity = weights @ loose.solution - 1
    result = faga.solve(Knapsack(profits, weights, capacity), "highs")
    assert result.best_value == enumerated(profits, weights, capacity)


@pytest.mark.parametrize("algorithm", ["fa", "ga", "faga", "faga-2019"])
@pytest.mark.parametrize("profit", [1e-4, 45, 100, 1e9])
def test_the_default_penalty_follows_the_units(algorithm, profit):
    result = faga.solve(Knapsack([profit] * 40, [10] * 40, 100), algorithm, evaluations=20_000)
    assert result.best_value == pytest.approx(10 * profit)


def test_the_lp_agrees_with_scipys():
    p = problems.load("chu-beasley(items=300, constraints=20)")
    expected = -linprog(-p.profits, A_ub=p.weights, b_ub=p.capacities, bounds=(0, 1)).fun
    assert relaxation(p).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_beam_solves_the_papers_fifty_and_passes_repair_on_a_hard_one():
    fifty = problems.load_all("skp") + problems.load_all("weish")
    assert all(faga.solve(problem, "beam").hit for problem in fifty)
    hard = problems.load("chu-beasley(items=250, constraints=30)")
    beam, again = (faga.solve(hard, "beam", evaluations=20_000) for _ in range(2))
    assert beam.solution.tolist() == again.solution.tolist()
    assert beam.evaluations == 20_000
    assert beam.best_value > faga.solve(hard, evaluations=100_000).best_value


@pytest.mark.slow
def test_beam_gives_the_same_run_without_vector_instructions(tmp_path):
    name = "chu-beasley(items=120, constraints=10)"
    words = [sys.executable, "-m", "sweep", "solve", name, "--json", "--algorithm=beam"]
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    printed = subprocess.check_output([*words, "--evaluations=3000"], env=os.environ | plain)
    result = faga.solve(name, "beam", evaluations=3000)
    assert json.loads(printed)["solution"] == result.solution.tolist()
