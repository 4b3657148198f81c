"""Each figure against an independent computation."""

import statistics

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sweep.analysis import compare
from tests.support import config, run_inline

pytestmark = pytest.mark.usefixtures("no_report")
THREE = [{"name": name} for name in ("fa", "ga", "faga")]


@pytest.mark.slow
def test_the_summary_matches_plain_python(tmp_path):
    source = config(problems=["f1", "f20", "gear-train"], seeds=12, algorithms=THREE)
    results = run_inline(source, tmp_path)
    runs = pd.read_parquet(tmp_path / "runs")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "summary.parquet"), results.summary)
    assert len(results.summary) == 9
    assert results.summary["hit_rate"].between(0.01, 0.99).any()
    for row in results.summary.itertuples():
        own = runs[(runs["setting"] == row.setting) & (runs["problem"] == row.problem)]
        values = sorted(own["best_value"], reverse=row.problem != "gear-train")
        hits = [run for run in own.itertuples() if run.hit]
        spent = sum(run.evaluations_to_optimum for run in hits) + 300 * (12 - len(hits))
        interval = stats.binomtest(len(hits), 12).proportion_ci(method="wilson")
        assert (row.runs, row.best, row.worst) == (12, values[0], values[-1])
        assert [
            row.mean,
            row.std,
            row.mean_gap,
            row.expected_evaluations,
            row.total_seconds,
        ] == pytest.approx(
            [
                statistics.mean(values),
                statistics.stdev(values),
                abs(statistics.mean(values) / row.optimum - 1),
                spent / len(hits) if hits else np.inf,
                sum(own["seconds"]),
            ],
            rel=1e-9,
            abs=0,
        )
        assert (row.hit_rate_low, row.hit_rate_high) == pytest.approx(tuple(interval))
    totals = results.aggregates.set_index(["suite", "setting"])
    faga = runs[runs["setting"] == "faga"]
    assert totals.loc[("skp", "faga"), "mean_gap"] == pytest.approx(
        faga.query("suite == 'skp'")["gap"].mean()
    )
    assert totals.loc[("all", "faga"), "hit_rate"] == pytest.approx(faga["hit"].mean())


@pytest.mark.slow
@pytest.mark.parametrize("problems", [1, 7, 20, 60])
@pytest.mark.parametrize("tied", [False, True])
def test_pairwise_tests_match_scipys_exact_ones(problems, tied):
    rng = np.random.default_rng(problems)
    values = rng.integers(0, 5, (problems, 4)) if tied else rng.random((problems, 4))
    scores = pd.DataFrame(values + np.array([0.0, 0, 1, 2]), columns=list("abcd"))
    table = compare.pairwise(scores)
    assert len(table) == 6
    for row in table.itertuples():
        leads = (scores[row.other] - scores[row.setting]).to_numpy()
        if not leads.any():
            assert (row.p_value, row.effect_size) == (1, 0)
            continue
        if not tied:
            assert row.p_value == pytest.approx(stats.wilcoxon(leads, method="exact").pvalue)
        elif np.count_nonzero(leads) <= 13:
            assert row.p_value == pytest.approx(stats.wilcoxon(leads[leads != 0]).pvalue)
        ahead, pairs = (
            stats.wilcoxon(leads, alternative="greater").statistic,
            np.count_nonzero(leads),
        )
        assert row.effect_size == pytest.approx(4 * ahead / (pairs * (pairs + 1)) - 1)


def test_holm_friedman_and_nemenyi_match_hand_calculations():
    assert compare.holm(np.array([0.01, 0.04, 0.03, 0.005])) == pytest.approx(
        [0.03, 0.06, 0.06, 0.02]
    )
    # Rank sums 4, 9 and 11 over four blocks: 12 / (4 * 3 * 4) * (16 + 81 + 121) - 48.
    (test,) = compare.friedman(pd.DataFrame([[1.0, 2, 3]] * 3 + [[1.0, 3, 2]])).itertuples()
    assert (test.statistic, test.p_value) == pytest.approx((6.5, np.exp(-6.5 / 2)))
    assert compare.critical_difference(4, 14) == pytest.approx(2.569 * (20 / 84) ** 0.5, abs=1e-3)


def test_complete_ties_give_p_of_one():
    scores = pd.DataFrame({"a": [0.3] * 20, "b": [0.1 + 0.2] * 20, "c": [0.3] * 20})
    assert compare.friedman(scores)["p_value"].item() == 1
    assert (
        compare.pairwise(scores)[["p_holm", "effect_size", "ties"]].values.tolist()
        == [[1, 0, 20]] * 3
    )


def test_one_setting_and_one_seed_give_empty_tests(tmp_path):
    results = run_inline(config(seeds=1), tmp_path)
    assert results.pairwise().empty and results.friedman().empty
    assert results.ranking()["mean_rank"].tolist() == [1]


def test_failed_runs_never_help_a_setting(tmp_path, write):
    code = write(
        "own.py",
        "def lucky(problem, budget, rng):\n    assert rng.random() < 0.3\n    return [1, 1, 0, 1]",
    )
    empty = write("empty.py", "def steady(problem, budget, rng):\n    return [1, 1, 0, 0]")
    algorithms = [
        {"name": f"{code}:lucky", "label": "lucky"},
        {"name": f"{empty}:steady", "label": "steady"},
    ]
    results = run_inline(
        config(problems="f3", seeds=30, algorithms=algorithms, failures={"retries": 0}),
        tmp_path / "out",
    )
    lucky = results.summary.iloc[0]
    assert lucky["mean_gap"] == 0 < lucky["hit_rate"] == (30 - lucky["failed"]) / 30
    assert results.ranking()["setting"].tolist() == ["steady", "lucky"]


def test_an_infeasible_run_loses_twice_the_spread_more_than_the_worst():
    runs = pd.DataFrame({"best_value": [11.0, 14.0, None], "problem": "p", "optimum": 10.0})
    runs = runs.assign(best_known=np.nan, maximize=False, is_within_tolerance=False)
    assert compare.run_losses(runs, "shortfall").tolist() == [1, 4, 4 + 2 * 3]
