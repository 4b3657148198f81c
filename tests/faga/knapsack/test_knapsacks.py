import itertools
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import faga
import problems
from faga.common.tally import TRACE_LENGTH
from problems import InputError, Knapsack

FAITHFUL = ["fa", "ga", "faga", "faga-2019"]
OURS = [*FAITHFUL, "faga-repair"]


@st.composite
def knapsacks(draw, most_items):
    """A problem, and its numbers as exact fractions."""
    items, constraints = draw(st.integers(1, most_items)), draw(st.sampled_from([1, 2, 7, 8, 17]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    largest, unit = (
        draw(st.sampled_from([3, 1000, 2**36])),
        Fraction(1, draw(st.sampled_from([1, 10, 1000]))),
    )
    whole = rng.integers(0, largest, (constraints + 1, items))
    limits = (
        whole[1:].sum(axis=1) * rng.uniform(draw(st.sampled_from([0, 0.5])), 1.1, constraints)
    ).astype(int)
    profits, weights, capacities = (a.astype(object) * unit for a in (whole[0], whole[1:], limits))
    return Knapsack(profits, weights, capacities), profits, weights, capacities


@given(knapsacks(150), st.sampled_from(OURS), st.integers(1, 2000), st.integers(0, 2**63 - 1))
def test_a_result_is_what_its_solution_is_worth(case, algorithm, evaluations, seed):
    problem, profits, weights, capacities = case
    result = faga.solve(
        problem, algorithm, seed=seed, evaluations=evaluations, stop_at_optimum=False
    )
    assert (result.evaluations, result.stop_reason) == (evaluations, "evaluations")
    if not result.feasible:
        assert algorithm in FAITHFUL
        assert result.best_value is result.solution is None
        assert result.violation > 0
        return
    assert set(result.solution) <= {0, 1}
    chosen = result.solution.astype(int).astype(object)
    assert (weights @ chosen <= capacities).all()
    assert result.best_value == float(profits @ chosen) == result.trace_values[-1] <= result.bound
    assert result.trace_evaluations[-1] == result.evaluations_to_best <= evaluations
    assert (np.diff(result.trace_values) > 0).all()


@pytest.mark.slow
@given(knapsacks(8), st.sampled_from(["faga-repair", "highs"]))
def test_small_problems_are_solved_and_bounded(case, algorithm):
    problem, profits, weights, capacities = case
    choices = np.array(list(itertools.product([0, 1], repeat=problem.size)), object)
    optimum = float(max(choices[(choices @ weights.T <= capacities).all(axis=1)] @ profits))
    result = faga.solve(problem, algorithm, evaluations=5000)
    assert result.best_value <= optimum <= result.bound
    assert result.best_value == optimum or result.stop_reason == "finished"


@pytest.mark.parametrize("algorithm", [*OURS, "highs"])
@pytest.mark.parametrize(
    ("numbers", "optimum"),
    [
        (([5, 6, 1], [0.1, 0.2, 0.3], 0.3), 11),
        (([5, 6], [0, 1], 0), 5),
        (([5, 6], [9, 9], 3), 0),
        (([5, 6], [1, 1], 1e30), 11),
        (([4], [2], 2), 4),
        (([0, 0], [1, 1], 1), 0),
        (([2**40 + 1, 2**40, 3], [2**35, 2**35, 1], 2**35 + 1), 2**40 + 4),
    ],
)
def test_edge_cases_get_right_answers(algorithm, numbers, optimum):
    assert faga.solve(Knapsack(*numbers), algorithm, evaluations=20_000).best_value == optimum


@pytest.mark.parametrize("algorithm", OURS)
def test_each_budget_stops_a_run(algorithm):
    hard = problems.load("chu-beasley")
    result = faga.solve(hard, algorithm, iterations=7)
    assert (result.iterations, result.stop_reason) == (7, "iterations")
    assert faga.solve(hard, algorithm, stagnation=20).stop_reason == "stagnation"
    result = faga.solve(hard, algorithm, seconds=0.05)
    assert result.stop_reason == "seconds"
    assert result.seconds >= 0.049
    result = faga.solve("f3", algorithm)
    assert (result.stop_reason, result.hit, result.gap) == ("optimum", True, 0)
    assert result.evaluations == result.evaluations_to_optimum


@pytest.mark.parametrize("algorithm", OURS)
def test_a_known_optimum_never_steers(algorithm):
    known = problems.load("weish20")
    unknown = Knapsack(known.profits, known.weights, known.capacities)
    runs = [
        faga.solve(p, algorithm, evaluations=3000, stop_at_optimum=False) for p in (known, unknown)
    ]
    assert runs[0].trace_evaluations.tolist() == runs[1].trace_evaluations.tolist()


def test_a_best_known_value_stops_no_run_and_can_be_beaten():
    known = problems.load("weish01")
    result = faga.solve(
        Knapsack(known.profits, known.weights, known.capacities, best_known=4000), evaluations=999
    )
    assert (result.evaluations, result.hit) == (999, None)
    assert result.gap == (4000 - 4554) / 4000


def test_a_frozen_population_of_equals_still_spends_its_budget():
    assert (
        faga.solve(Knapsack([0] * 9, [0] * 9, 1), "fa", evaluations=500, alpha=0).evaluations == 500
    )


def test_settings_start_from_the_same_population_and_seeds_do_not():
    def start(algorithm, seed):
        return faga.solve(
            "f20", algorithm, seed=seed, evaluations=20, population=20
        ).solution.tolist()

    assert start("fa", 1) == start("ga", 1) == start("faga", 1) != start("faga", 2)


def test_faga_2019_is_fa_for_the_first_half():
    shared = {
        "population": 9,
        "alpha": 1.05,
        "beta0": 1,
        "gamma": 2,
        "penalty": 5,
        "stop_at_optimum": False,
    }
    fa = faga.solve("weish30", "fa", evaluations=600, **shared).trace_evaluations
    both = faga.solve("weish30", "faga-2019", evaluations=600, **shared).trace_evaluations
    assert fa[fa <= 300].tolist() == both[both <= 300].tolist() != []
    assert fa.tolist() != both.tolist()


def test_a_long_trace_is_thinned_to_true_points():
    problem, options = (
        problems.load("pisinger(items=3000, tightness=0.9)"),
        {"mutation_rate": 0.001},
    )
    result = faga.solve(problem, "ga", evaluations=50_000, **options)
    assert 40 < len(result.trace_values) <= TRACE_LENGTH
    for k in (0, 40, -2):
        cut = faga.solve(problem, "ga", evaluations=int(result.trace_evaluations[k]), **options)
        assert (cut.best_value, cut.evaluations_to_best) == (
            result.trace_values[k],
            cut.evaluations,
        )


def test_repair_solves_the_papers_fifty():
    fifty = problems.load_all("skp") + problems.load_all("weish")
    assert all(faga.solve(problem, evaluations=10_000).hit for problem in fifty)


def test_highs_keeps_to_its_budget_and_its_bound_holds():
    problem = problems.load("chu-beasley(items=250, constraints=10)")
    result = faga.solve(problem, "highs", seconds=0.3)
    assert result.stop_reason == "seconds"
    assert result.bound >= faga.solve(problem).best_value
    assert faga.solve("chu-beasley(items=40)", "highs", evaluations=2).evaluations <= 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": "fagga"}, "did you mean 'faga'"),
        (
            {"algorithm": "faga", "mutation_rate": 1.5},
            "mutation_rate: must be a number from 0 to 1",
        ),
        ({"algorithm": "fa", "crossover_rate": 0.5}, "fa has no such parameter"),
        ({"algorithm": "ga", "sigma": 0.5}, "no effect on f1"),
        ({"evaluations": 0}, "evaluations must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        faga.solve("f1", **arguments)


@pytest.mark.slow
def test_solving_imports_nothing_of_the_sweep_system():
    heavy = {"ray", "optuna", "pandas", "sweep"}
    code = f"import faga, sys; faga.solve('f1'); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_repair_is_what_keeps_a_large_knapsack_near_its_bound():
    name = "chu-beasley(items=250, constraints=10)"
    repaired, plain = (faga.solve(name, each, evaluations=5000) for each in ("faga-repair", "faga"))
    assert repaired.trace_values[0] < repaired.best_value > 0.985 * repaired.bound
    assert (plain.best_value or 0) < 0.97 * repaired.bound
