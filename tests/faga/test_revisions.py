"""A revision stands for its results: stored runs are reused only because of that."""

import pytest

import faga
from faga.algorithms import builtin
from problems.base import digest_of

KNAPSACK = "chu-beasley(items=130, constraints=9)"
# Add a line for a new revision. Never change the line of one that was released.
RESULTS = {
    ("fa", "1-7c873789"): "e863a85e891a",
    ("ga", "1-4fe056f5"): "44a0d63f74a9",
    ("faga", "1-4ef585c3"): "9a7cf3472f8f",
    ("faga-2019", "1-7f3d97f4"): "003c47c2c6fb",
    ("faga-repair", "1-d344e473"): "8797a012a2db",
}


def fingerprint(algorithm):
    names = [KNAPSACK] if algorithm == "faga-repair" else [KNAPSACK, "f5", "spring", "sphere"]
    runs = [faga.solve(name, algorithm, evaluations=4000) for name in names]
    # The values are left out: their last digits differ from one C library to another.
    return digest_of(repr([(r.iterations, r.trace_evaluations.tolist()) for r in runs]))[:12]


@pytest.mark.parametrize("algorithm", ["fa", "ga", "faga", "faga-2019", "faga-repair"])
def test_results_change_only_with_the_revision(algorithm):
    assert fingerprint(algorithm) == RESULTS.get((algorithm, builtin(algorithm).revision))
