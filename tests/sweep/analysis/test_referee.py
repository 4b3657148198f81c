"""The objections that a referee would raise."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from problems import InputError, Problem, Real
from sweep import signed_rank
from sweep.analysis import compare
from sweep.report import findings
from sweep.report.data import ReportData
from sweep.report.outcome import outcome
from sweep.search import choice
from tests.support import config, run_inline

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
THREE = [{"name": name} for name in ("fa", "ga", "faga")]


def bowl(scale=1.0, offset=0.0, size=3, **options):
    options = {
        "optimum": offset,
        "absolute_tolerance": 1e-3 * scale,
        "name": f"bowl{size}",
    } | options
    return Problem(lambda x: offset + scale * float(x @ x), [Real(-5, 5)] * size, **options)


@pytest.mark.parametrize("wins", [4, 5, 6, 40])
def test_wins_among_ties_have_their_exact_p(wins):
    assert signed_rank.two_sided(np.repeat([1.0, 0.0], [wins, 45])) == pytest.approx(2 / 2**wins)


@pytest.mark.slow
@pytest.mark.parametrize(("pairs", "ties"), [(6, 0.5), (9, 0.7), (50, 0.9), (50, 0.3), (400, 0.1)])
def test_the_levels_hold_under_the_null_with_heavy_ties(pairs, ties):
    rng = np.random.default_rng(pairs)
    draws = rng.choice([-2, -1, 1, 2], (800, pairs)) * (rng.random((800, pairs)) > ties)
    assert np.mean([signed_rank.two_sided(row) < 0.05 for row in draws]) < 0.065
    assert np.mean([choice.is_worse(row, 0 * row) for row in draws]) < 0.12


def test_friedmans_test_with_ties_is_by_permutation():
    scores = pd.DataFrame([[0.0, 1, 1]] * 3 + [[0.0, 0, 0]] * 40)
    assert compare.friedman(scores)["p_value"].item() == pytest.approx(1 / 9, abs=0.01)


@pytest.mark.slow
def test_no_verdict_hangs_on_a_problems_units(tmp_path):
    verdicts = []
    for scale, offset in ((1, 0), (2.0**40, 0), (1, -1024.0)):
        problems = [bowl(scale, offset), bowl(size=5), bowl(size=8)]
        results = run_inline(
            config(problems=problems, seeds=12, algorithms=THREE), tmp_path / f"{scale}{offset}"
        )
        marks = results.per_problem("ga")[["setting", "problem", "p_holm", "mark"]]
        verdicts.append([marks, results.pairwise("rank"), results.summary["hits"].to_frame()])
        assert (
            results.runs["shortfall"].tolist()
            == (results.runs["best_value"] - results.runs["optimum"]).tolist()
        )
    assert set(marks["mark"].dropna()) > {"="}
    assert results.win_tie_loss("ga")[["wins", "ties", "losses"]].sum(axis=1).tolist() == [3, 3]
    for other in verdicts[1:]:
        for one, same in zip(verdicts[0], other, strict=True):
            pd.testing.assert_frame_equal(one, same)


@pytest.mark.parametrize(
    ("problem", "hit", "said"),
    [
        (bowl(optimum=60), False, "The stated optimum is wrong for bowl3"),
        (bowl(offset=1e12, absolute_tolerance=None), True, "Nearly every run hits at its first"),
    ],
)
def test_a_doubtful_optimum_is_named(tmp_path, problem, hit, said):
    results = run_inline(config(problems=[problem]), tmp_path)
    assert (results.runs["hit"] == hit).all()
    assert said in str([*outcome(results.stored)])
    assert said in " ".join(findings.cautions(ReportData(results.stored)))


def test_huge_values_have_a_deviation(tmp_path):
    small, huge = (
        run_inline(config(problems=[bowl(scale)]), tmp_path / str(k)).summary["std"].item()
        for k, scale in enumerate([1, 2.0**700])
    )
    assert huge == small * 2.0**700 > 0


@pytest.mark.slow
def test_a_run_counts_once_and_two_runs_of_one_name_are_refused(tmp_path):
    a, b, c = (tmp_path / name for name in "abc")
    run_inline(config(seeds=[0, 1]), a)
    run_inline(config(seeds=[1, 2], algorithms=THREE), b)
    run_inline(config(budget={"evaluations": 9}), c)
    joined = sweep.load([a, b])
    assert joined.summary.groupby("setting")["runs"].sum().to_dict() == {
        "faga": 6,
        "fa": 4,
        "ga": 4,
    }
    assert joined.status()["runs"] == joined.status()["planned_runs"] == len(joined.runs)
    assert sweep.load([a, c]).runs["problem"].nunique() == 4
    shutil.copy(a / "runs" / "part-000001.parquet", b / "runs" / "copied.parquet")
    assert sorted(sweep.load(b).runs["run_id"]) == sorted(joined.runs["run_id"])
    shutil.copy(c / "runs" / "part-000001.parquet", b / "runs" / "other.parquet")
    with pytest.raises(InputError, match="two different runs of 'faga'"):
        _ = sweep.load(b).summary


def test_intervals_and_the_papers_budget(tmp_path):
    source = config(problems="weish01", seeds=40, budget={"evaluations": 9000})
    results = run_inline(source, tmp_path / "long")
    row, gaps = results.intervals().iloc[0], results.runs["gap"]
    expected = stats.bootstrap(
        [gaps], np.mean, method="percentile", random_state=0
    ).confidence_interval
    assert (row["mean_gap_low"], row["mean_gap_high"]) == pytest.approx(tuple(expected), rel=0.1)
    assert row["expected_evaluations"] == results.summary["expected_evaluations"].item()
    equal = run_inline(source | {"budget": {"evaluations": 7060}}, tmp_path / "equal")
    assert next(outcome(results.stored)).rows[0][-1] == next(outcome(equal.stored)).rows[0][4]


def test_too_few_problems_are_not_called_insignificant(tmp_path):
    said = findings.findings(ReportData(run_inline(config(algorithms=THREE), tmp_path).stored))
    assert "2 problems are too few for any p" in said[0]
    assert "not significant" not in " ".join(said)


@pytest.mark.slow
def test_iohs_own_reader_agrees_on_expected_running_times(tmp_path, monkeypatch):
    import iohinspector

    monkeypatch.undo()
    source = config(problems="bbob(dimensions=2, functions=[1, 5], instances=2)", seeds=8)
    results = run_inline(
        source
        | {"budget": {"evaluations": 30_000}, "algorithms": {"name": "ga", "sigma_decay": 5}},
        tmp_path,
    )
    results.write_report(export=True)
    manager = iohinspector.DataManager()
    manager.add_folder(str(tmp_path / "export" / "iohprofiler"))
    assert results.summary["hits"].sum() > 8
    for function, row in zip((1, 5), results.summary.itertuples(), strict=True):
        data = manager.select(function_ids=[function]).load(True, True)
        times = iohinspector.aggregate_running_time(
            data, f_min=1e-8 * (1 + 1e-9), f_max=100, eval_max=30_000
        )
        assert times["ERT"].iloc[0] == pytest.approx(row.expected_evaluations)
    reached = np.mean([(np.logspace(2, -8, 51) >= s).mean() for s in results.runs["shortfall"]])
    assert results.run_times()["share"].iloc[-1] == pytest.approx(reached)


def test_the_opening_calls_a_lead_significant_only_if_it_is_so_over_every_rival(
    tmp_path, no_report
):
    def opening(*names):
        entries = [{"name": name} for name in names]
        source = config(problems=[f"weish{k}" for k in range(10, 22)], seeds=1, algorithms=entries)
        results = run_inline(source | {"budget": {"evaluations": 2000}}, tmp_path / names[0])
        return " ".join(findings.findings(ReportData(results.stored)))

    assert "and its lead is significant" in opening("faga-repair", "fa", "ga")
    assert "and its lead is significant" not in opening("beam", "faga-repair", "ga")
