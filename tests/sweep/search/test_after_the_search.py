"""Training problems, elites, explanations, samplers, and searches that build on earlier ones."""

import shutil
import tomllib

import numpy as np
import optuna
import pandas as pd
import pyarrow.parquet as pq
import pytest

import sweep
from problems import InputError
from sweep.analysis.views import view
from sweep.report import page
from sweep.report.blocks import Chart
from sweep.report.data import ReportData
from sweep.report.method import method
from sweep.report.outcome import outcome
from sweep.store import saver
from sweep.store.writer import Store
from tests.support import assert_same_results, config, run_inline

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
UNIT = {"low": 0.0, "high": 1.0, "default": 0.1}
POPULATION = {"name": "ga", "population": {"low": 2, "high": 300, "log": True, "default": 300}}


def ruled(instance, seed, **parameters):
    """Of any parameters, only `a` and `b` matter, and `a` twice as much. Both are best at 0.8."""
    key = [seed, *(int(1e6 * value) for value in parameters.values())]
    noise = np.random.default_rng(key).normal(0, 0.03)
    cost = 2 * (parameters["a"] - 0.8) ** 2 + (parameters.get("b", 0.1) - 0.8) ** 2
    return 5 + int(instance) + cost + noise


def planted(names="ab", runs=300, entry=(), **search):
    return {
        "problems": [
            {"instances": [1, 2, 3, 4], "suite": "train"},
            {"instances": [5, 6, 7], "suite": "test"},
        ],
        "seeds": 2,
        "search": {"runs": runs, "problems": ["train"]} | search,
        "algorithms": {"function": ruled, "label": "f"} | dict.fromkeys(names, UNIT) | dict(entry),
    }


def printed(results):
    return " ".join(str(part) for part in outcome(results.stored))


def test_a_kill_just_as_a_search_ends_loses_none_of_its_runs(tmp_path, monkeypatch):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    save_manifest = Store.save_manifest

    def copy_once_the_search_has_ended(store):
        save_manifest(store)
        if store.manifest.record.searches and not killed.exists():
            shutil.copytree(whole, killed, ignore=shutil.ignore_patterns(".*lock"))

    monkeypatch.setattr(saver, "SAVE_SECONDS", 3600)
    monkeypatch.setattr(Store, "save_manifest", copy_once_the_search_has_ended)
    source = config(algorithms=[POPULATION], search={"trials": 12, "seeds": 2})
    expected = run_inline(source, whole)
    assert killed.exists()
    assert len(run_inline(source, killed).search_runs) == len(expected.search_runs) > 0
    assert_same_results(killed, whole)


def test_a_search_has_problems_and_a_budget_of_its_own(tmp_path):
    search = {"trials": 10, "problems": ["weish02", "weish03"], "budget": {"evaluations": 100}}
    results = run_inline(config(search=search, algorithms=POPULATION), tmp_path)
    assert set(results.search_runs["problem"]) == {"weish02", "weish03"}
    assert set(results.search_runs["evaluations"]) == {100}
    assert set(results.runs["problem"]) == {"f10", "weish01"}
    assert set(results.runs["evaluations"]) == {300}


@pytest.mark.slow
def test_held_out_figures_stand_apart(tmp_path):
    source = planted()
    source["algorithms"] = [source["algorithms"], {"function": ruled, "label": "g", "a": 0.5}]
    results = run_inline(source, tmp_path)
    ranking, held_out = results.ranking(), results.ranking(problems="held-out")
    assert ranking["held_out_score"].tolist() == pytest.approx(held_out["mean_score"].tolist())
    assert held_out.equals(results.ranking(problems="test"))
    assert results.table(problems="held-out").index[:3].tolist() == ["5", "6", "7"]
    assert results.ranking(labels="g")["setting"].tolist() == ["g"]
    assert "3 held out of the search" in printed(results)
    with pytest.raises(InputError, match="did you mean 'test'"):
        results.pairwise(problems="tests")


@pytest.mark.slow
def test_the_defaults_run_only_where_they_add_something(tmp_path):
    assert len(run_inline(planted(), tmp_path / "usual").default_runs) == 14
    assert run_inline(planted(compare=False), tmp_path / "without").default_runs.empty
    kept = run_inline(
        planted(entry=dict.fromkeys("ab", UNIT | {"default": 0.8})), tmp_path / "kept"
    )
    assert kept.trials["chosen"][0] and kept.default_runs.empty and len(kept.runs) == 14
    assert kept.status()["runs"] == kept.status()["planned_runs"]


def test_elites_all_run_and_go_into_best_toml(tmp_path):
    results = run_inline(
        config(search={"trials": 12, "elites": 3}, algorithms=POPULATION), tmp_path
    )
    entries = tomllib.loads((tmp_path / "best.toml").read_text())["algorithms"]
    assert {entry["population"] for entry in entries} == set(results.runs["param_population"])
    assert len(entries) == results.runs["setting"].nunique() == len(results.ranking()) == 3
    assert sweep.check(tmp_path / "best.toml").settings == 3


@pytest.mark.slow
def test_a_finished_search_is_explained_by_its_two_ruling_parameters(tmp_path):
    names = "cdefabghijkl"
    before = run_inline(planted(names, 600), tmp_path).search_runs
    results = run_inline(planted(names, 600, explain=True), tmp_path)
    pd.testing.assert_frame_equal(results.search_runs, before)
    assert 0 < len(results.explanation_runs) <= len(before)
    path = results.ablation()
    assert path["parameter"][:2].tolist() == ["a", "b"] and path["held_out"].all()
    assert path["share"][:2].tolist() == pytest.approx([2 / 3, 1 / 3], abs=0.08)
    assert path["share"].sum() == pytest.approx(1)
    changes = results.sensitivity().groupby("parameter")["change"].max()
    assert changes.idxmax() in "ab"
    charts = page._blocks(ReportData(results.stored), page._SECTIONS["Search"])
    drawn = {chart.slug for chart in charts if isinstance(chart, Chart) and chart.figure.axes}
    assert drawn >= {"ablation", "sensitivity", "parallel-coordinates", "sampling"}


@pytest.mark.slow
def test_an_explanation_respects_conditions_and_forbidden_settings(tmp_path):
    rules = {"b": UNIT | {"when": "c > 0.3"}, "forbidden": ["a > 0.5 and c < 0.2"]}
    results = run_inline(planted("abc", 400, rules, explain=True), tmp_path)
    runs = results.explanation_runs
    assert (runs["param_b"].isna() == (runs["param_c"] <= 0.3)).all()
    assert not ((runs["param_a"] > 0.5) & (runs["param_c"] < 0.2)).any()
    assert results.ablation()["parameter"][0] == "c + b"  # c makes b active


def chosen(results):
    return results.trials.query("chosen").iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_a_widened_search_builds_on_the_earlier_one_and_survives_a_kill(tmp_path, is_elsewhere):
    narrow = planted(entry={"a": UNIT | {"high": 0.4}})
    wider = planted(runs=60, **{"start_from": str(tmp_path / "old")} if is_elsewhere else {})
    earlier = run_inline(narrow, tmp_path / "old")
    assert "widen" in printed(earlier)
    for name in ("whole", "cut"):
        if not is_elsewhere:
            run_inline(narrow, tmp_path / name)
        later = run_inline(wider, tmp_path / name)
    assert later.trials.loc[0, "param_b"] == chosen(earlier)["param_b"]
    assert abs(later.trials["param_b"] - 0.8).median() < 0.15  # uniform draws would give 0.3
    assert "earlier search" in method(later.stored)
    part = max((tmp_path / "cut/search_runs").iterdir())
    pq.write_table((table := pq.read_table(part)).slice(0, len(table) - 30), part)
    (tmp_path / "cut/trials.parquet").unlink()
    run_inline(wider, tmp_path / "cut")
    assert_same_results(tmp_path / "cut", tmp_path / "whole")


def test_a_missing_earlier_search_is_refused(tmp_path):
    with pytest.raises(InputError, match="start_from: there are no sweep results"):
        run_inline(planted(start_from="nowhere"), tmp_path)


def test_no_advice_widens_a_range_past_its_natural_end(tmp_path):
    def advice(low):
        rate = {"low": low, "high": 1.0, "step": 1 - low, "default": 1.0}
        entry = {"function": lambda instance, seed, mutation_rate: mutation_rate}
        source = {"problems": {"instances": [1, 2]}, "seeds": 2, "search": {"trials": 6}}
        source["algorithms"] = entry | {"mutation_rate": rate}
        results = run_inline(source, tmp_path / str(low))
        assert chosen(results)["param_mutation_rate"] == low
        return printed(results)

    assert "mutation_rate below 0.01" in advice(0.01) and "widen" not in advice(0.0)


@pytest.mark.slow
def test_samplers_by_name_by_file_and_as_objects(tmp_path, write):
    code = write("own.py", "import optuna\nmine = optuna.samplers.RandomSampler(seed=3)\n")
    samplers = ["gp", "tpe", "optuna-tpe", f"{code}:mine", optuna.samplers.RandomSampler(seed=3)]
    found = [run_inline(planted(sampler=s), tmp_path / str(k)) for k, s in enumerate(samplers)]
    gp, tpe, optunas, by_file, as_object = (each.trials["param_a"].tolist() for each in found)
    assert gp == tpe != optunas != by_file == as_object
    assert "Gaussian process" in method(found[1].stored) and "Parzen" in method(found[2].stored)


def sloped(instance, seed, **parameters):
    noise = np.random.default_rng([seed, *(int(1e6 * v) for v in parameters.values())]).normal()
    return 1 + sum((value - 0.7) ** 2 for value in parameters.values()) + 0.05 * noise


def regret(tmp_path, **search):
    """Return the true loss of the choice among eight parameters, as the mean of three searches."""
    names, losses = [f"param_{name}" for name in "abcdefgh"], []
    for seed in range(3):
        source = planted("abcdefgh", 500, {"function": sloped}, seed=seed, seeds=5, **search)
        results = run_inline(source, tmp_path / f"{search}-{seed}")
        losses.append(((chosen(results)[names] - 0.7) ** 2).sum())
    return np.mean(losses)


@pytest.mark.slow
def test_the_model_beats_random_sampling_and_racing_beats_running_everything(tmp_path):
    assert 2 * regret(tmp_path) < min(
        regret(tmp_path, sampler="random"), regret(tmp_path, racing=False)
    )


def test_a_view_of_some_labels_narrows_the_search_runs_and_one_of_some_problems_does_not(tmp_path):
    entries = [POPULATION, POPULATION | {"label": "other"}]
    stored = run_inline(config(search={"trials": 3}, algorithms=entries), tmp_path).stored
    runs = view(stored, problems="f10", labels="other").read("search_runs")
    assert set(runs["label"]) == {"other"} and set(runs["problem"]) == {"f10", "weish01"}
