"""Folders that release 1.0 wrote, and runs that are outdated."""

import shutil
import sys
import tomllib
from dataclasses import replace

import pandas as pd
import pytest

import sweep
from faga.algorithms import BUILTINS
from problems import InputError
from sweep.report import findings
from sweep.report.data import ReportData
from sweep.store.folder import Folder
from tests.support import ROOT, assert_same_results, comparable, config, run_inline

pytestmark = pytest.mark.usefixtures("no_report")
DATASETS = "runs", "search_runs", "default_runs"


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Works in a copy of the released folders, and gives the config of one."""
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/fixtures/release-1.0", tmp_path / "work"))
    return lambda name: tomllib.loads((tmp_path / "work" / f"{name}.toml").read_text())


@pytest.fixture
def revise(monkeypatch):
    return lambda name: monkeypatch.setitem(
        BUILTINS, name, replace(BUILTINS[name], code_revision=99)
    )


def rows(out):
    """By their timings, which no second run repeats."""
    tables = (pd.read_parquet(f"{out}/{name}") for name in DATASETS)
    return sorted(row for t in tables for row in zip(t["run_id"], t["seconds"], strict=True))


def replaced(out):
    table = sweep.load(out).superseded_runs
    return sorted(zip(table["run_id"], table["seconds"], strict=True))


def cautions(results):
    return " ".join(findings.cautions(ReportData(results.stored)))


def test_a_finished_search_is_left_as_it_is_and_says_what_is_old(released, revise, caplog):
    revise("faga-repair"), revise("faga")
    before = {name: pd.read_parquet(f"search/{name}") for name in (*DATASETS, "trials.parquet")}
    for _ in range(2):
        results = run_inline(released("search"), "search")
        for name, table in before.items():
            pd.testing.assert_frame_equal(pd.read_parquet(f"search/{name}"), table)
    assert "'faga-repair' are from an older revision" in caplog.text
    assert "--outdated redo" in cautions(results)
    assert results.status()["state"] == "finished"
    assert len(results.ranking()) == 2
    assert sweep.check("search/best.toml").settings == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "options"),
    [
        ("search", {"seeds": 5}, {}),
        ("unfinished", {"problems": ["f10", "weish01", "f3"]}, {}),
        ("search", {}, {"outdated": "redo"}),
        ("unfinished", {}, {}),
        ("unfinished", {"seeds": 6}, {}),
    ],
)
def test_a_label_with_runs_to_add_is_redone(released, revise, caplog, name, changes, options):
    revise("faga-repair")
    source, before = released(name) | changes, rows(name)
    run_inline(source, name, **options)
    assert "redoing the label 'faga-repair'" in caplog.text
    run_inline(source, "fresh")
    ours, fresh = (sweep.load(out).runs.query("label == 'faga-repair'") for out in (name, "fresh"))
    pd.testing.assert_frame_equal(comparable(ours), comparable(fresh))
    assert sorted([*set(before) & set(rows(name)), *replaced(name)]) == before
    assert "faga-repair" in set(pd.read_parquet(f"{name}/superseded_runs")["label"])
    assert "older revision" not in cautions(sweep.load(name))


def test_kept_runs_count_as_current_from_then_on(released, revise):
    revise("faga-repair")
    before, trials = rows("search"), sweep.load("search").trials
    run_inline(released("search") | {"seeds": 4}, "search", outdated="keep")
    results = run_inline(released("search") | {"seeds": 5}, "search")
    assert set(before) < set(rows("search")) and not replaced("search")
    assert results.summary["runs"].tolist() == [5] * 4
    pd.testing.assert_frame_equal(results.trials, trials)
    assert "faga-repair" in [entry["label"] for entry in results.manifest["vouched"]]
    assert "vouched" in cautions(results)


def test_a_users_code_grows_once_its_runs_are_vouched_for(released, caplog):
    before = rows("own-code")
    with pytest.raises(InputError, match=r"a hash of an older kind.*--outdated keep"):
        run_inline("own-code.toml", "own-code")
    run_inline("own-code.toml", "own-code", outdated="keep")
    assert rows("own-code") == before
    caplog.clear()
    results = run_inline(released("own-code") | {"seeds": 4}, "own-code")
    assert set(before) < set(rows("own-code"))
    assert results.summary["runs"].tolist() == [4] * 4
    assert set(results.runs["param_step"].dropna()) == {0.5}
    assert not caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("choice", ["redo", "keep"])
def test_edited_code_is_refused_until_the_user_chooses(released, tmp_path, choice):
    code, before = tmp_path / "work" / "own.py", rows("own-code")
    code.write_text(code.read_text().replace("step *", "step * step *").replace("-2.0", "2.0"))
    with pytest.raises(InputError, match=r"--outdated redo.*--outdated keep"):
        run_inline("own-code.toml", "own-code")
    run_inline("own-code.toml", "own-code", outdated=choice)
    run_inline("own-code.toml", "own-code")
    assert len(rows("own-code")) == 12
    assert len(replaced("own-code")) == len(set(before) - set(rows("own-code")))
    assert len(replaced("own-code")) == (9 if choice == "redo" else 0)


def test_nobody_can_vouch_for_another_budget(tmp_path):
    run_inline(config(), tmp_path)
    longer = config(budget={"evaluations": 400})
    with pytest.raises(InputError, match="another budget"):
        run_inline(longer, tmp_path, outdated="keep")
    assert set(run_inline(longer, tmp_path, outdated="redo").runs["evaluations"]) == {400}
    with pytest.raises(InputError, match="must be 'redo' or 'keep'"):
        run_inline(longer, tmp_path, outdated="yes")


@pytest.mark.slow
@pytest.mark.parametrize("writes", range(12))
def test_a_death_at_any_write_of_the_move_loses_and_doubles_nothing(
    released, revise, monkeypatch, writes
):
    revise("faga-repair"), revise("faga")
    before, write, allowed = rows("search"), Folder.write, iter(range(writes))

    def dying(folder, name, data):
        if next(allowed, None) is None:
            raise SystemExit
        write(folder, name, data)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Folder, "write", dying)
        run_inline(released("search"), "search", outdated="redo")
    seen = sweep.load("search")
    tables = [comparable(getattr(seen, name)) for name in (*DATASETS, "superseded_runs")]
    assert sorted(pd.concat(tables)["run_id"]) == [run_id for run_id, _ in before]
    results = run_inline(released("search"), "search", outdated="redo")
    assert replaced("search") == before
    assert len(pd.read_parquet("search/superseded_runs")) == len(before)
    assert len(results.runs) == 12


def test_runs_at_another_default_are_never_pooled(tmp_path, write):
    source = config(problems=["f1", str(write("bag.kp", "3 5\n400 2\n500 3\n600 4\n"))])
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(BUILTINS, "faga", replace(BUILTINS["faga"], fit=None))
        run_inline(source, tmp_path / "out")
    runs = run_inline(source | {"seeds": 4}, tmp_path / "out").runs
    assert runs["param_penalty"].nunique() > 1
    assert (runs.groupby(["setting", "problem"])["param_penalty"].nunique() == 1).all()


@pytest.fixture
def format_2(tmp_path, monkeypatch):
    """As `released`, for the folders that the release of format 2 wrote."""
    work = shutil.copytree(ROOT / "tests/fixtures/release-format-2", tmp_path / "work")
    monkeypatch.chdir(work)
    return lambda name: tomllib.loads((work / f"{name}.toml").read_text())


@pytest.mark.slow
def test_a_format_2_sweep_of_users_code_opens_resumes_and_grows(format_2):
    before = rows("own-code")
    assert sweep.load("own-code").status()["state"] == "finished"
    run_inline("own-code.toml", "own-code", outdated="keep")
    assert rows("own-code") == before
    results = run_inline(format_2("own-code") | {"seeds": 5}, "own-code")
    assert set(before) < set(rows("own-code")) and not replaced("own-code")
    assert results.summary["runs"].tolist() == [5] * 4


@pytest.mark.slow
def test_a_format_2_search_that_was_stopped_resumes_and_grows(format_2):
    before = rows("unfinished")
    assert len(sweep.load("unfinished").search_runs) == len(before) == 52
    for changes in ({}, {"seeds": 4}):
        run_inline(format_2("unfinished") | changes, "unfinished")
        run_inline(format_2("unfinished") | changes, "fresh")
        ours, fresh = (comparable(sweep.load(out).runs) for out in ("unfinished", "fresh"))
        pd.testing.assert_frame_equal(ours, fresh)
    assert set(before) <= {*rows("unfinished"), *replaced("unfinished")}


@pytest.mark.slow
def test_runs_on_a_shared_stream_are_flagged_until_they_are_redone(format_2):
    assert "one random stream" in cautions(sweep.load("own-code"))
    grown = run_inline(format_2("own-code") | {"seeds": 4}, "own-code", outdated="keep")
    assert "one random stream" in cautions(grown)
    redone = run_inline("own-code.toml", "own-code", outdated="redo")
    assert "one random stream" not in cautions(redone) and len(redone.superseded_runs) == 16


@pytest.fixture
def format_3(tmp_path, monkeypatch):
    """As `released`, for the folders that release 1.2 wrote."""
    work = shutil.copytree(ROOT / "tests/fixtures/release-format-3", tmp_path / "work")
    monkeypatch.chdir(work)
    return lambda name: tomllib.loads((work / f"{name}.toml").read_text())


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="another Python counts as an edit")
def test_a_format_3_sweep_with_an_expensive_problem_opens_repeats_and_grows(format_3, caplog):
    before, evaluations = rows("own-code"), pd.read_parquet("own-code/evaluations")
    assert len(sweep.load("own-code").evaluations) == len(evaluations) > 0
    assert sweep.verify("own-code.toml", "own-code")["same"].all()
    caplog.clear()
    results = run_inline(format_3("own-code") | {"seeds": 3}, "own-code")
    assert set(before) < set(rows("own-code")) and not replaced("own-code") and not caplog.text
    assert set(evaluations["seconds"]) < set(results.evaluations["seconds"])
    assert results.summary["runs"].tolist() == [3] * 4
    before, source = rows("own-code"), format_3("own-code") | {"seeds": 3}
    results = run_inline(source, "own-code", overrides={"search.trials": 6})
    assert set(before) < set(rows("own-code")) and len(results.trials) == 6


def test_runs_on_a_miscoded_cec_function_are_flagged_and_never_pooled(format_3, caplog):
    assert "functions=3) are outdated" in cautions(sweep.load("cec"))
    assert "do not publish" in caplog.text
    results = run_inline(format_3("cec") | {"seeds": 3}, "cec")
    assert results.superseded_runs["problem"].tolist() == ["cec2022(dimensions=10,functions=3)"] * 2
    assert "outdated" not in cautions(results)
    run_inline(format_3("cec") | {"seeds": 3}, "fresh")
    assert_same_results("cec", "fresh")
