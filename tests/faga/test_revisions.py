"""A revision stands for its results: stored runs are reused only because of that."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import faga
from faga.algorithms import BUILTINS, builtin
from problems import (
    Binary,
    Category,
    Choice,
    InputError,
    Integer,
    Knapsack,
    Permutation,
    Problem,
    Real,
    load,
)
from problems.digest import digest_of
from tests.support import ROOT, config, has_the_pinned_arithmetic, run_inline

pytestmark = pytest.mark.xdist_group("pins")
PINS = json.loads((ROOT / "tests/pins.json").read_text())
"""By algorithm, revision and case. Add a revision's, and never change a released one's."""
BOX, MIXED = [Real(-5, 5)] * 5, [Real(-5, 5), Real(1, 99, log=True), Integer(-9, 9), Category(4)]


def ripples(x):
    """Rounded, so that the last digits of a C library's cosine seldom decide a comparison."""
    return round(float(np.sum((x - 1.3) ** 2 - 3 * np.cos(3 * x)) + np.sum(np.diff(x) ** 2)), 6)


def both(x):
    return ripples(x), ripples(-x)


def limit(x):
    return 1 - x[0] + x[-1]


def two(variables, **options):
    return Problem(both, variables, objectives=2, reference_point=[1e4, 1e4], **options)


def knapsack(objectives):
    rng = np.random.RandomState(1)
    weights = rng.randint(1, 99, (2, 80))
    return Knapsack(rng.randint(1, 99, (objectives, 80)), weights, weights.sum(1) // 2)


KNAPSACKS = {"knapsack": (lambda: load("chu-beasley(items=130, constraints=9)"), 4000)}
ON_VARIABLES = {
    "short": (lambda: Problem(ripples, BOX), 60),
    "real": (lambda: Problem(ripples, BOX * 3), 3000),
    "long": (lambda: load("rastrigin(dimensions=40, shift=1)"), 30_000),
    "mixed": (lambda: Problem(ripples, [*MIXED, Choice([0.5, 2, 7])] * 4), 2000),
    "known designs": (lambda: Problem(ripples, BOX), 400),
    "binary": (lambda: Problem(ripples, [Binary()] * 70), 600),
    "constrained": (lambda: Problem(ripples, BOX * 3, inequalities=[limit]), 2000),
    "short, mixed, constrained": (lambda: Problem(ripples, MIXED, inequalities=[limit]), 60),
    "noisy": (lambda: Problem(lambda x: ripples(x) + np.random.normal(), BOX, noisy=True), 1500),
    "permutation": (lambda: load("tour(cities=30)"), 2000),
    "permutation and more": (lambda: Problem(ripples, [Permutation(9), *MIXED]), 800),
}
FRONTS = {
    "knapsack": (lambda: knapsack(2), 3000),
    "three knapsack objectives": (lambda: knapsack(3), 2000),
    "short": (lambda: two(BOX), 60),
    "known designs": (lambda: two(BOX), 500),
    "long": (lambda: load("zdt1"), 12_000),
    "mixed": (lambda: two(MIXED * 5), 1500),
    "constrained": (lambda: two(BOX * 3, inequalities=[limit]), 1500),
    "permutation": (lambda: two([Permutation(9), Real(-5, 5)]), 800),
}
CASES = {
    **dict.fromkeys(("fa", "ga", "faga", "faga-2019"), KNAPSACKS | ON_VARIABLES),
    "faga-repair": KNAPSACKS,
    "beam": {"knapsack": (lambda: load("chu-beasley(items=1000, constraints=30)"), 1000)},
    "dp": {"knapsack": (lambda: load("pisinger(items=300)"), 4000)},
    "highs": {"knapsack": (lambda: load("weish12"), 4000)},
    "faga-adaptive": ON_VARIABLES
    | {f"{k} in batches": v for k, v in ON_VARIABLES.items()}
    | {"known designs in batches": (lambda: Problem(ripples, BOX), 220)},
    "faga-pareto": FRONTS | {f"{k} in batches": FRONTS[k] for k in ("short", "constrained")},
}


@cache
def problem_of(make):
    return make()


def solved(algorithm, case, **changes):
    make, evaluations = CASES[algorithm][case]
    given = {"batch": 4} if "in batches" in case else {}
    if "known designs" in case:  # more of them than a population holds
        given["start"] = np.random.RandomState(0).uniform(-5, 5, (150, 5)).tolist()
    return faga.solve(problem_of(make), algorithm, evaluations=evaluations, **given | changes)


def fingerprint(algorithm, case, **changes):
    """Hash when a run improved, and where it ended to a few digits."""
    run = solved(algorithm, case, **changes)
    if algorithm == "highs":  # how it gets there is SciPy's affair
        return digest_of(repr((run.best_value, run.stop_reason)))[:12]
    answer = run.solution if run.front is None else run.front
    end = run.iterations, answer is None or (answer.round(3) + 0.0).tolist()
    return digest_of(repr((run.trace_evaluations[:25].tolist(), end)))[:12]


@cache
def fingerprints(algorithm):
    return {case: fingerprint(algorithm, case) for case in CASES[algorithm]}


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", BUILTINS)
def test_results_change_only_with_the_revision(algorithm):
    if algorithm in ("faga-adaptive", "faga-pareto") and not has_the_pinned_arithmetic():
        pytest.skip("its models and descents follow the last digits of NumPy and SciPy")
    found = fingerprints(algorithm)
    assert found == PINS[algorithm].get(builtin(algorithm).revision), json.dumps(found)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", sorted(CASES.keys() - {"dp", "highs"}))
def test_every_pin_changes_with_the_seed(algorithm):
    pinned = fingerprints(algorithm)
    assert [k for k, pin in pinned.items() if fingerprint(algorithm, k, seed=1) == pin] == []


def others(value):
    if isinstance(value, str):
        return ["no-walk"]  # `steps` is the one parameter with a text for a default
    return [type(value)(value * factor) for factor in (0.6, 0.05)] + [value + 3, value + 0.3]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", sorted(CASES.keys() - {"dp", "highs"}))
def test_every_parameter_changes_a_pin(algorithm):
    def moves_a_pin(name, case, value):
        try:
            return fingerprint(algorithm, case, **{name: value}) != pinned[case]
        except InputError:  # out of its range
            return False

    pinned, used, moved = fingerprints(algorithm), set(), set()
    for case, (make, _) in CASES[algorithm].items():
        parameters = builtin(algorithm).resolve(problem_of(make), {})
        used |= parameters.keys()
        for name in parameters.keys() - moved:
            if any(moves_a_pin(name, case, value) for value in others(parameters[name])):
                moved.add(name)
    assert used == moved


@pytest.mark.slow
def test_the_cited_algorithms_give_the_rows_of_the_first_release(tmp_path, no_report):
    """Never edit that table: people have published these rows."""
    cited = pd.read_csv(ROOT / "tests/fixtures/cited-rows.csv").set_index("run_id")
    source = config(
        problems=["skp", "weish", "functions", "design"],
        seeds=[0, 7],
        budget={"evaluations": 1500},
        algorithms=[{"name": name} for name in ("fa", "ga", "faga", "faga-2019")],
    )
    runs = run_inline(source, tmp_path).runs.set_index("run_id")
    pd.testing.assert_frame_equal(runs[cited.columns], cited, rtol=1e-12, atol=0)
