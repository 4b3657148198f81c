"""Pins of whole runs: each point that is evaluated, and how many random numbers are drawn.

A run's answer can stay the same while its way there changes, and `test_revisions.py` sees only
answers. These runs are long and varied enough to reach restarts and the rarer steps.
"""

import hashlib
import json
import sys

import numpy as np
import pytest
from numba import njit

import faga
from faga.algorithms import builtin
from faga.compiled import rng
from faga.paper.variants.choices import OPERATORS
from problems import Binary, Category, Choice, Integer, Knapsack, Permutation, Problem, Real, load
from tests.support import ROOT, has_the_pinned_arithmetic

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("pins")]
PINS = json.loads((ROOT / "tests/step-pins.json").read_text())
"""By algorithm, revision and case. Add a revision's, and never change a released one's."""
REAL = Real(-5, 5)
MIXED = [REAL, Real(1, 99, log=True), Integer(-9, 9), Category(4), Choice([0.5, 2, 7]), Binary()]


@njit
def hills(x, height):
    """Return a bowl whose variables interact, with hills of this height in it."""
    total = 0.0
    for k in range(len(x)):
        shifted = x[k] - 1.3 + 0.4 * x[k - 1]
        total += (1 + k % 5) * shifted**2 + height * abs((1.7 * shifted) % 2 - 1)
    return total


def smooth(x):
    return hills(x, 0.0)


def rugged(x):
    return hills(x, 9.0)


def noisy(x):
    return smooth(x) + np.random.normal()


def fragile(x):
    return np.nan if x[0] > 1 else rugged(x)


def pair(x):
    return rugged(x), smooth(-x)


def triple(x):
    return *pair(x), smooth(x - 2)


WALL = {"inequalities": [lambda x: (3 - x[0] - x[-1], x[0] ** 2 - 9)]}
NEEDLE = {"equalities": [lambda x: x[0] * x[1] - 2], "inequalities": [lambda x: 4.9 - x[2]]}
TWO, THREE = ({"objectives": n, "reference_point": [3e3] * n} for n in (2, 3))
ONE_OBJECTIVE = {
    "reals": (rugged, [REAL] * 5, {}, 1500),
    "mixed": (rugged, MIXED, WALL, 1500),
    "bits": (rugged, [Binary()] * 70, {}, 1000),
    "orders": (rugged, [Permutation(12), Permutation(5), REAL], WALL, 1500),
}
ON_VARIABLES = {
    **dict.fromkeys(("fa", "ga", "faga-2019"), ONE_OBJECTIVE),
    "faga": ONE_OBJECTIVE | {"designs": (rugged, [REAL] * 3, {}, 200)},
    "faga-adaptive": {
        **{name: (*case[:3], 12_000) for name, case in ONE_OBJECTIVE.items()},
        "restarts": (rugged, [REAL] * 4, {}, 40_000),
        "many restarts in batches": (rugged, [REAL] * 8, {}, 30_000),
        "steps": (lambda x: rugged(np.floor(x)), [REAL] * 6, {}, 15_000),
        "few digits": (lambda x: float(f"{smooth(x) + 9:.5g}"), [REAL] * 4, WALL, 1500),
        "large": (smooth, [REAL] * 130, {}, 9000),
        "mixed in batches": (rugged, MIXED * 2, {}, 12_000),
        "whole": (rugged, [Integer(-30, 30)] * 6, {}, 6000),
        "one order": (rugged, [Permutation(25)], {}, 6000),
        "one order in batches": (rugged, [Permutation(8)], {}, 1000),
        "equalities": (rugged, [REAL] * 4, NEEDLE, 5000),
        "equalities in batches": (smooth, [REAL] * 4, NEEDLE, 1500),
        "failures": (fragile, [REAL] * 4, {"on_failure": "worst"}, 4000),
        "noise": (noisy, [REAL] * 4, {"noisy": True}, 9000),
        "noise in batches": (noisy, MIXED, {"noisy": True} | WALL, 3000),
        "a model": (smooth, [REAL] * 2, {}, 130),
        "a model with failures": (fragile, MIXED, {"on_failure": "worst"} | WALL, 90),
        "a model in batches": (rugged, [REAL] * 3, NEEDLE, 100),
        "designs": (rugged, [REAL] * 3, {}, 900),
    },
    "faga-pareto": {
        "reals": (pair, [REAL] * 6, TWO, 5000),
        "three": (triple, [REAL] * 5, THREE, 3000),
        "mixed in batches": (pair, MIXED, TWO | WALL, 3000),
        "needle": (pair, [REAL] * 4, TWO | NEEDLE, 3000),
        "orders": (pair, [Permutation(9), Binary()], TWO, 1000),
        "a model": (triple, MIXED, THREE | WALL, 70),
        "a model in batches": (pair, [REAL] * 3, TWO, 90),
        "designs": (pair, [REAL] * 3, TWO, 700),
    },
}


def tied(items, objectives=1, constraints=3):
    """Return a knapsack of small numbers, many of whose items tie."""
    numbers = np.random.RandomState(items).randint(1, 12, (objectives + constraints, items))
    return Knapsack(numbers[:objectives] + 30, numbers[objectives:], [2.3 * items] * constraints)


SEVERAL = "chu-beasley(items=70, constraints=4)", "chu-beasley(items=400, constraints=20)"
SINGLE = [f"pisinger(items=900, correlation={kind})" for kind in ("none", "weak", "strong")]
ON_KNAPSACKS = {
    **dict.fromkeys(("fa", "ga", "faga", "faga-2019"), ([SEVERAL[0], "f5", tied(9)], 2000)),
    "faga-repair": ([*SEVERAL, *SINGLE, tied(300)], 20_000),
    "beam": ([*SEVERAL, "weish30", tied(300), tied(12)], 5000),
    "dp": ([*SINGLE, "f5", "f8", "f20", tied(500, constraints=1)], 10**6),
    "faga-pareto": ([tied(90, 2), tied(70, 3, 9)], 6000),
}


@pytest.fixture
def trail(monkeypatch):
    """A hash that each run adds to: its answer, its trace, and where its random streams ended."""

    def solve(*arguments, **options):
        result = faga.solve(*arguments, **options, stop_at_optimum=False)
        answer = result.solution if result.front is None else result.front_solutions
        counts = result.iterations, result.evaluations, result.bound or 0
        for numbers in (answer, result.trace_evaluations, result.trace_values, counts):
            note(numbers if numbers is not None else [])
        digest.update(streams[-1].tobytes() if streams else b"")

    def note(numbers):
        digest.update(np.asarray(numbers, np.float32).tobytes())

    def take():
        nonlocal digest
        found, digest = digest.hexdigest()[:12], hashlib.sha256()
        return found

    def stream_for(*arguments, usual=rng.stream_for):
        streams.append(usual(*arguments))
        return streams[-1]

    digest, streams = hashlib.sha256(), []
    for name, module in list(sys.modules.items()):
        if name.startswith("faga.") and hasattr(module, "stream_for"):
            monkeypatch.setattr(module, "stream_for", stream_for)
    return solve, note, take


def assert_pinned(algorithm, kind, found):
    if not has_the_pinned_arithmetic():
        pytest.skip("whole runs follow the last digits of NumPy and SciPy")
    pinned = PINS.get(algorithm, {}).get(builtin(algorithm).revision, {}).get(kind)
    assert found == pinned, json.dumps({algorithm: {kind: found}})


@pytest.mark.parametrize("algorithm", ON_VARIABLES)
def test_each_point_changes_only_with_the_revision(algorithm, trail):
    solve, note, take = trail
    found = {}
    for case, (function, variables, options, evaluations) in ON_VARIABLES[algorithm].items():
        given = {"batch": 6} if "in batches" in case else {}
        if case == "designs":
            given["start"] = np.random.RandomState(0).uniform(-5, 5, (70, 3))
        noted = lambda x, function=function: note(x) or function(x)  # noqa: E731
        solve(Problem(noted, variables, **options), algorithm, evaluations=evaluations, **given)
        found[case] = take()
    assert_pinned(algorithm, "variables", found)


@pytest.mark.parametrize("algorithm", ON_KNAPSACKS)
def test_each_packing_changes_only_with_the_revision(algorithm, trail):
    solve, _, take = trail
    sources, evaluations = ON_KNAPSACKS[algorithm]
    found = []
    for source in sources:
        problem = load(source) if isinstance(source, str) else source
        for seed, share in enumerate((1, 0.1, 0.01)):
            solve(problem, algorithm, seed=seed, evaluations=int(share * evaluations))
        found.append(take())
    assert_pinned(algorithm, "knapsacks", found)


def test_each_point_of_each_operator_changes_only_with_the_revision(trail):
    solve, note, take = trail
    reals = Problem(lambda x: note(x) or rugged(x), MIXED, **WALL)
    orders = Problem(lambda x: note(x) or rugged(x), [Permutation(9), REAL], **WALL)
    found = {}
    for kind, problem in (("reals", reals), ("orders", orders), ("bits", load(SEVERAL[0]))):
        for key, operator in OPERATORS.items():
            for name in operator.names(problem):
                solve(problem, "faga", evaluations=400, **{key: name})
        found[kind] = take()
    assert_pinned("faga", "operators", found)
