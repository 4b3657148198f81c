"""The statistics on data whose truth is planted, and on data with no effect in it."""

import csv
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import faga
import sweep
from benchmarks.planted import PLANTED, null_claims, planted_shares
from problems import Problem, Real, load
from sweep.analysis import compare
from sweep.formats import percent, probability, scientific, short
from sweep.repeats.self_check import SelfCheck
from sweep.report import findings, rank_charts
from sweep.report.data import ReportData
from sweep.report.outcome import outcome
from tests.support import config, run_inline

UNIT = {"low": 0.0, "high": 1.0}


@pytest.fixture(autouse=True)
def _no_self_check(monkeypatch):
    monkeypatch.setattr(SelfCheck, "at_the_end", lambda *_: None)


def line(name="line", offset=1.0, **known):
    return Problem(lambda x: offset + x[0], [Real(0, 100)], name=name, **known)


def said(results):
    data = ReportData(results.stored)
    return " ".join([*findings.findings(data), *findings.cautions(data)])


@pytest.mark.slow
@pytest.mark.parametrize("case", PLANTED)
def test_the_ruling_parameter_is_first_and_an_inert_one_is_small(case):
    shares = planted_shares(case, seed=0)
    assert max(shares, key=shares.get) == "a" and sum(shares.values()) == pytest.approx(1)
    assert shares["idle"] < 0.1 > shares["spare"]


def test_pure_noise_gives_no_importance():
    assert np.isnan(list(planted_shares("none", seed=0).values())).all()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.0, 1e-9, 1e9])
def test_a_grids_importance_is_its_share_of_the_variance(tmp_path, no_report, scale):
    def grid(problem, budget, rng, a, b, idle):
        own = np.random.default_rng([rng.integers(2**32), a, b, idle])
        problem.cost([(3 * a + b) * bool(scale) + 1 + 0.1 * own.normal()])

    problem = Problem(lambda x: (scale or 1) * x[0], [Real(0, 99)], optimum=0)
    entry = {"name": grid, "a": [0, 1, 2], "b": [0, 1, 2], "idle": [0, 1]}
    table = run_inline(config(problems=[problem], seeds=5, algorithms=entry), tmp_path).importance()
    if scale:
        assert table["importance"].tolist() == pytest.approx([0.9, 0.1, 0], abs=0.02)
    else:
        assert table["importance"].isna().all() and "cannot tell" in table["note"][0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hybrid", "tuning"])
def test_twins_are_seldom_called_different(kind):
    """At 5%, more than 2 of 10 has a chance of 1%. benchmarks/planted.py takes 300."""
    claims = Counter(claim for number in range(10) for claim in null_claims(kind, number))
    assert max(claims.values(), default=0) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("optimum", [0, 50])
def test_one_name_means_one_number_everywhere(tmp_path, optimum):
    def shaky(problem, budget, rng, luck):
        draw = rng.random()
        assert draw > luck
        problem.cost([100 if draw > 1 - luck else 100 - 50 * (draw < 0.7)])

    def build(k):
        limit = [lambda x: x[0] - 99 if k else -1]
        return Problem(
            lambda x: optimum - abs(x[0] - 50) / (k + 5),
            [Real(0, 100)],
            inequalities=limit,
            maximize=True,
            optimum=optimum,
            name=f"p{k}",
        )

    entries = [
        {"name": shaky, "luck": [0.0, 0.2, 0.35]},
        {"name": shaky, "label": "twin", "luck": 0.0},
    ]
    source = config(problems=[build(k) for k in range(8)], seeds=9, algorithms=entries)
    results = run_inline(source | {"report": {"export": True}}, tmp_path)
    assert len(results.failures) and results.summary["feasible"].min() < 9

    def exported(name):
        return list(csv.DictReader((tmp_path / "export" / f"{name}.csv").open()))

    ranking, page = results.ranking(), (tmp_path / "report.html").read_text()
    metric, noun = ("gap", "score") if optimum else ("rank", "percentile")
    assert set(ranking["metric"]) == set(results.pairwise()["metric"]) == {metric}
    for row, shown in zip(ranking.itertuples(), exported("ranking"), strict=True):
        figures = [row.setting, short(row.mean_rank), percent(row.mean_score)]
        assert [shown["Setting"], shown["Mean rank"], shown[f"Mean {noun}"]] == figures
        assert "".join(f"<td>{figure}</td>" for figure in figures) in page
    assert [row["Holm's p"] for row in exported("pairwise")] == [
        *map(probability, results.pairwise()["p_holm"])
    ]
    table, summary = results.table(), results.summary.set_index(["problem", "setting"])
    assert [[*row.values()][1:] for row in exported("errors")] == table.to_numpy().tolist()
    for (problem, setting), row in summary.iterrows():
        assert table.loc[problem, setting].startswith(scientific(row["mean_shortfall"]))
    for row in results.win_tie_loss().itertuples():
        assert (
            table.loc["Wins / ties / losses", row.setting] == f"{row.wins}/{row.ties}/{row.losses}"
        )
    if optimum:
        gaps = results.aggregates.set_index("setting")["mean_gap"].map(percent).to_dict()
        assert {row["Setting"]: row["Mean gap"] for row in exported("ranking")} == gaps
        assert {row[1]: row[4] for row in next(outcome(results.stored)).rows} == gaps
        drawn = ReportData(results.stored).gaps.stack()
        assert drawn.to_dict() == pytest.approx(summary["mean_gap"].dropna().to_dict())


def test_a_lead_is_significant_only_over_all_the_others(tmp_path, no_report):
    """The third loses by a little on most problems, and wins by much on a few."""

    def place(problem, budget, rng, who):
        k = int(problem.name)
        problem.cost([{"first": 10, "second": 10.1, "third": 10.2 + k / 99 if k > 4 else k}[who]])

    problems = [line(str(k), optimum=1) for k in range(20)]
    entry = {"name": place, "who": ["first", "second", "third"]}
    results = run_inline(config(problems=problems, seeds=1, algorithms=entry), tmp_path)
    assert "but its lead over place (who=third) is not significant" in said(results)
    assert [0, 2] in rank_charts._bars(results.ranking()["setting"].tolist(), results.pairwise())


def test_past_a_few_dozen_settings_only_the_leader_is_tested_but_all_pairs_count():

    scores = pd.DataFrame(np.random.default_rng(0).random((30, 50)) + np.arange(50) / 9)
    tests = compare.pairwise(scores.rename(columns=str))
    assert len(tests) == 49 and tests["setting"].nunique() == 1
    assert tests["p_holm"].min() == pytest.approx(tests["p_value"].min() * 50 * 49 / 2)


@pytest.mark.parametrize("default", ["", "=0.9"])
def test_no_gain_is_claimed_on_defaults_that_are_invented_or_crash(tmp_path, no_report, default):
    names = {}
    exec(f"def f(problem, budget, rng, a{default}):\n    assert a != 0.9\n    return [a]", names)
    entry = {"name": names["f"], "a": {"low": 1e-6, "high": 1.0, "log": True}}
    source = config(problems=[line(optimum=1)], seeds=9, search={"trials": 9}, algorithms=entry)
    text = said(results := run_inline(source, tmp_path))
    assert "Tuning gained" not in text
    assert ("defaults failed in 9 of 9" if default else "no default for a") in text
    assert set(results.default_runs["param_a"]) == {0.9 if default else 0.001}


def test_a_problem_that_the_search_dropped_is_held_out(tmp_path, no_report):
    entry = {"name": "ga", "population": {"low": 4, "high": 9}}
    for problems in (["f10", "weish01"], ["f10"]):
        source = config(search={"trials": 3, "problems": problems}, algorithms=entry)
        gains = ReportData(run_inline(source, tmp_path).stored).tuning_gains
    assert {gain.group: gain.problems for gain in gains} == {"all": 2, "tuned on": 1, "held out": 1}


def test_a_choice_on_a_bound_names_the_range_to_widen(tmp_path, no_report):
    def steps(problem, budget, rng, size=3):
        return [10 - size]

    entry = {"name": steps, "size": {"low": 1, "high": 4}}
    source = config(problems=[line(optimum=1)], search={"trials": 12}, algorithms=entry)
    results = run_inline(source, tmp_path)
    assert "try size above 4" in said(results) and "size above 4" in str([*outcome(results.stored)])


@pytest.mark.slow
@pytest.mark.parametrize(("optimum", "offset"), [(0, 0), (1e3, 1e3), (None, 0)])
def test_a_long_trace_keeps_each_target_and_each_moment(optimum, offset):
    values = 50 * 0.7 ** np.minimum(np.arange(20_000), 70) + np.linspace(1e-7, 0, 20_000)

    def fall(problem, budget, rng):
        problem.cost(values[:, None])

    result = faga.solve(
        line(offset=offset, optimum=optimum), fall, evaluations=20_000, stop_at_optimum=False
    )
    when, kept, best = result.trace_evaluations, result.trace_values, offset + values
    assert len(when) <= 256 and (kept == best[when - 1]).all()
    moments = np.geomspace(1, 20_000, 32).astype(int)
    assert (kept[np.searchsorted(when, moments, "right") - 1] == best[moments - 1]).all()
    for target in np.logspace(0, -8, 41) * (optimum or 1) if optimum is not None else ():
        assert when[np.argmax(kept - offset <= target)] == 1 + np.argmax(best - offset <= target)


@pytest.mark.slow
def test_the_trace_is_exact_at_the_papers_budget():
    def creep(problem, budget, rng):
        problem.cost(np.linspace(9, 5, checkpoint + 300)[:, None] * np.ones(5) + 2)

    checkpoint = load("cantilever").checkpoint
    assert checkpoint in faga.solve("cantilever", creep).trace_evaluations


def test_with_no_optimum_effort_goes_by_when_the_first_trial_is_passed(tmp_path, no_report):
    def fall(problem, budget, rng, rate=0.1):
        problem.cost(np.exp(-rate * np.arange(40))[:, None])

    entry, search = (
        {"name": fall, "rate": {"low": 0.05, "high": 0.5}},
        {"trials": 20, "score": "effort"},
    )
    source = config(problems=[line()], seeds=1, search=search, algorithms=entry)
    assert run_inline(source, tmp_path).runs["param_rate"].item() > 0.4


@pytest.mark.parametrize("score", ["gap", "rank"])
def test_with_no_optimum_a_search_tells_tiny_values_apart(tmp_path, no_report, score):
    def dive(problem, budget, rng, digits=1.0):
        return [10**-digits]

    entry = {"name": dive, "digits": {"low": 1.0, "high": 40.0}}
    source = config(
        problems=[line(offset=0)], search={"trials": 25, "score": score}, algorithms=entry
    )
    results = run_inline(source, tmp_path)
    assert results.runs["best_value"].max() == results.search_runs["best_value"].min() < 1e-30


def test_the_table_pools_instances_and_the_manifest_names_ioh(tmp_path, no_report):
    problems = [
        "bbob(dimensions=2, functions=1, instances=1-3)",
        "cec2022(functions=1)",
        "pbo(functions=1)",
    ]
    results = run_inline(
        config(problems=problems, algorithms=[{"name": "ga"}, {"name": "fa"}]), tmp_path
    )
    errors = results.runs.query("suite == 'bbob' and setting == 'ga'")["shortfall"]
    cell = results.table().loc["bbob(dimensions=2,functions=1)", "ga"]
    assert cell.startswith(f"{errors.mean():.2e} ± {errors.std():.2e}") and len(errors) == 9
    assert (
        results.summary["optimum"].tolist()[3:5] == [300, 100]
        and "ioh" in results.manifest["versions"]
    )


def test_status_gives_the_time_left_and_the_leader(tmp_path, no_report, monkeypatch):
    source = config(seeds=4, algorithms=[{"name": "faga-repair"}, {"name": "ga"}])
    seconds = run_inline(source, tmp_path).runs["seconds"].sum()
    monkeypatch.setattr("sweep.engine.pool.InlinePool.wait", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_inline(source | {"seeds": 12}, tmp_path)
    status = sweep.load(tmp_path).status()
    assert (status["leader"], status["seconds_left"]) == ("faga-repair", pytest.approx(2 * seconds))


@pytest.mark.usefixtures("no_report")
def test_a_lone_setting_is_not_measured_against_itself(tmp_path):
    alone = config(problems=[line()], algorithms=[{"name": "faga"}])
    assert "no optimum or best-known value measures it" in said(run_inline(alone, tmp_path))
