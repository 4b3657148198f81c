"""A revision stands for its results: stored runs are reused only because of that."""

import pandas as pd
import pytest

import faga
from faga.algorithms import builtin
from problems.digest import digest_of
from tests.support import ROOT, config, run_inline

KNAPSACK = "chu-beasley(items=130, constraints=9)"
PROBLEMS = {
    "faga-repair": [KNAPSACK],
    "beam": [KNAPSACK],
    "dp": ["pisinger(items=300)"],
    "faga-adaptive": ["gear-train"],
    "faga-pareto": ["zdt1"],
}
# Add a line for a new revision. Never change the line of one that was released.
RESULTS = {
    ("fa", "1-576deb3e"): "af4e118904ce",
    ("ga", "1-bca88f48"): "c9e3566bf9c9",
    ("faga", "1-77cabd1f"): "7a6609fcd48c",
    ("faga-2019", "1-ea81f7fb"): "65c7f70c8825",
    ("faga-repair", "1-d344e473"): "8797a012a2db",
    ("faga-repair", "2-d344e473"): "6d5c1d7a65b7",
    ("beam", "1-a616ffc6"): "3e245f37266b",
    ("dp", "1-ced9589a"): "43e9154ab5cc",
    ("faga-adaptive", "1-5a495bd4"): "61170f6cad90",
    ("faga-adaptive", "2-ab9dab1d"): "d902b4030be2",
    ("faga-pareto", "1-1253e7e7"): "4e4e52a1d4d7",
}


def fingerprint(algorithm):
    names = PROBLEMS.get(algorithm, [KNAPSACK, "f5", "spring", "sphere"])
    runs = [faga.solve(name, algorithm, evaluations=4000) for name in names]
    # The values are left out: their last digits differ from one C library to another.
    moments = [r.trace_evaluations.tolist() for r in runs]
    if "sphere" in names:  # its trace is thinned, and which points stay is no part of a result
        moments[-1] = moments[-1][-1:]
    return digest_of(repr(list(zip([r.iterations for r in runs], moments, strict=True))))[:12]


@pytest.mark.parametrize("algorithm", sorted({name for name, _ in RESULTS}))
def test_results_change_only_with_the_revision(algorithm):
    assert fingerprint(algorithm) == RESULTS.get((algorithm, builtin(algorithm).revision))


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
