"""Resuming, growing, and refusing to mix."""

import errno
import itertools
import json
import shutil
from contextlib import closing
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import faga
import sweep
from problems import InputError
from sweep.store import parts
from sweep.store.folder import Folder
from sweep.store.lock import locked
from sweep.store.records import LabelRecord
from sweep.store.saver import Saver
from tests.support import ROOT, assert_same_results, comparable, config, run_inline

OWN_ALGORITHM = """
def sampler(problem, budget, rng, step=1, mode="wide"):
    while True:
        problem.evaluate(rng.random(problem.size) * step)
"""
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.slow
def test_a_stored_run_is_the_run_that_solve_gives(tmp_path):
    run_inline(config(seeds=[4, 2**63 - 1], problems=["f10", "i-beam"]), tmp_path)
    runs = pd.read_parquet(tmp_path / "runs")
    assert len(runs) == runs["run_id"].nunique() == 4
    for row in runs.itertuples():
        result = faga.solve(
            row.problem, "faga", seed=row.seed, evaluations=300, stop_at_optimum=False
        )
        assert (row.best_value, row.gap, row.param_alpha) == (
            result.best_value,
            result.gap,
            result.parameters["alpha"],
        )
        assert row.solution.tolist() == result.solution.tolist()


def test_a_finished_sweep_is_left_as_it_is(tmp_path, monkeypatch):
    before = run_inline(config(), tmp_path).runs
    monkeypatch.delattr("sweep.engine.scheduler.ray_session")
    pd.testing.assert_frame_equal(sweep.run(config(), tmp_path, progress=False).runs, before)


@pytest.mark.slow
def test_growth_runs_only_what_is_new_and_keeps_every_column(tmp_path, write):
    own = {"name": f"{write('own.py', OWN_ALGORITHM)}:sampler"}
    small = config(algorithms=[{"name": "faga", "population": [5]}])
    middle = config(
        seeds=5, algorithms=[{"name": "faga", "population": [5, 8]}, own | {"step": [1]}]
    )
    large = middle | {"problems": ["f10", "f11", "weish01"]}
    large["algorithms"] = [middle["algorithms"][0], own | {"step": [1, 0.7]}]
    out, timings = tmp_path / "grown", {}
    for stage in (small, middle, large):
        run_inline(stage, out)
        runs = pd.read_parquet(out / "runs")
        assert (
            timings.items()
            < (timings := dict(zip(runs["run_id"], runs["seconds"], strict=True))).items()
        )
    assert set(runs["param_step"].dropna()) == {1, 0.7}
    assert set(runs["param_mode"].dropna()) == {"wide"}
    assert len({str(pq.read_schema(part)) for part in out.glob("*runs/*.parquet")}) == 1
    run_inline(large, tmp_path / "fresh")
    assert_same_results(out, tmp_path / "fresh")


def test_a_changed_fixed_parameter_is_another_setting(tmp_path):
    for population in (5, 8):
        results = run_inline(
            config(algorithms=[{"name": "faga", "population": population}]), tmp_path
        )
    named = results.runs.groupby("setting")["param_population"].agg(set).to_dict()
    assert named == {"faga": {5}, "faga (population=8)": {8}}


@pytest.mark.slow
@pytest.mark.parametrize("change", ["budget", "file", "code"])
def test_other_results_are_never_mixed_in(tmp_path, write, change):
    file, code = write("bag.kp", "3 5\n4 2\n5 3\n6 4\n"), write("own.py", OWN_ALGORITHM)
    source = config(problems=[str(file)], algorithms=[{"name": f"{code}:sampler"}])
    before = run_inline(source, tmp_path / "out").runs
    if change == "budget":
        source["budget"] = {"evaluations": 301}
    elif change == "file":
        write("bag.kp", "3 6\n4 2\n5 3\n6 4\n")
    else:
        write("own.py", OWN_ALGORITHM.replace("* step", "/ step"))
    cause = {"budget": "another budget", "file": "was edited", "code": "another revision"}[change]
    with pytest.raises(InputError, match=cause):
        run_inline(source, tmp_path / "out")
    pd.testing.assert_frame_equal(sweep.load(tmp_path / "out").runs, before)


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: b""])
def test_a_truncated_part_is_set_aside_and_redone(tmp_path, caplog, damage):
    before = comparable(run_inline(config(), tmp_path).runs)
    (part,) = (tmp_path / "runs").iterdir()
    part.write_bytes(damage(part.read_bytes()))
    run_inline(config(), tmp_path)
    assert f"{part.name} is truncated or damaged" in caplog.text
    assert len(list((tmp_path / "damaged").iterdir())) == 1
    pd.testing.assert_frame_equal(comparable(pd.read_parquet(tmp_path / "runs")), before)


def test_frequent_saves_make_few_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.store.saver.SAVE_SECONDS", 0)
    monkeypatch.setattr("sweep.engine.backlog.MAX_BATCH_RUNS", 5)
    monkeypatch.setattr(parts, "PART_ROWS", 100)
    assert run_inline(config(seeds=125), tmp_path).runs["run_id"].nunique() == 250
    assert len(list((tmp_path / "runs").iterdir())) == 3


def test_rows_that_arrive_during_a_save_are_kept_even_if_it_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.store.saver.SAVE_SECONDS", 0)
    folder = Folder(tmp_path)
    dataset = parts.Dataset(folder, "runs")
    write, seeds = folder.write, itertools.count()

    def write_while_rows_arrive(name, data):
        seed = next(seeds)
        dataset.append(pa.table({"seed": [seed]}))
        if seed == 2:
            raise sweep.SweepError("the disk is full")
        write(name, data)

    monkeypatch.setattr(folder, "write", write_while_rows_arrive)
    dataset.append(pa.table({"seed": [next(seeds)]}))
    with closing(Saver(dataset.save)) as saver:
        saver.start_if_due()
        saver.start_if_due()
        with pytest.raises(sweep.SweepError, match="full"):
            saver.start_if_due()
        saver.save_now()
    assert pd.read_parquet(tmp_path / "runs")["seed"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(("work_seconds", "saved_at"), [(1, [1, 2]), (4, [0.5, 1.5])])
def test_long_work_is_saved_sooner(monkeypatch, work_seconds, saved_at):
    now, saves = 0, []
    monkeypatch.setattr("sweep.store.saver.time", SimpleNamespace(monotonic=lambda: now))
    with closing(Saver(lambda: saves.append(now))) as saver:
        saver.note_work(work_seconds)
        while (now := now + 0.25) <= 2:
            saver.start_if_due()
            saver.wait()
    assert saves == saved_at


def test_a_second_driver_is_refused(tmp_path):
    run_inline(config(), tmp_path)
    with locked(Folder(tmp_path)):
        assert sweep.load(tmp_path).status()["state"] == "running"
        with pytest.raises(InputError, match="another sweep is writing here"):
            run_inline(config(), tmp_path)
    assert sweep.load(tmp_path).status()["state"] == "finished"


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 99}))
    for attempt in (lambda: sweep.load(tmp_path), lambda: run_inline(config(), tmp_path)):
        with pytest.raises(InputError, match="format version 99"):
            attempt()


def test_failed_runs_are_rows_and_can_be_retried(tmp_path, write):
    code = write(
        "flaky.py",
        "import os, problems\n"
        "def cost(x):\n"
        f"    return 1 / os.path.exists({str(tmp_path / 'mended')!r}) + x[0]\n"
        "flaky = problems.Problem(cost, [problems.Real(0, 1)])\n",
    )
    source, out = config(problems=["f1", f"{code}:flaky"]), tmp_path / "out"
    results = run_inline(source, out)
    assert results.summary["failed"].tolist() == [0, 3]
    assert all('flaky.py", line 3, in cost' in error for error in results.failures["error"])
    write("mended", "")
    assert len(run_inline(source, out).failures) == 3
    assert run_inline(source, out, retry_failed=True).runs["status"].tolist() == ["ok"] * 6


def test_a_job_folder_that_ray_deletes_is_refused(tmp_path, caplog):
    run_inline(config(), tmp_path / "elsewhere")
    assert not caplog.text
    with pytest.raises(InputError, match="which Ray deletes"):
        run_inline(config(), tmp_path / "runtime_resources" / "working_dir_files" / "out")


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixture", sorted(ROOT.glob("tests/fixtures/format-*")), ids=lambda p: p.name
)
def test_results_of_every_format_version_open_whole(tmp_path, fixture, monkeypatch):
    monkeypatch.undo()
    results = sweep.load(shutil.copytree(fixture, tmp_path / "old"))
    for table in ("runs", "search_runs", "default_runs"):
        plain = comparable(pd.read_parquet(fixture / table))
        assert len(plain)
        pd.testing.assert_frame_equal(comparable(getattr(results, table))[plain.columns], plain)
    assert len(results.trials) == results.status()["planned_trials"] > 0
    assert results.summary.query("not reported")["runs"].sum() == len(results.runs)
    results.write_report()
    assert "<h1>" in (tmp_path / "old" / "report.html").read_text()


@pytest.mark.slow
def test_a_second_driver_is_refused_where_flock_binds_one_machine_only(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    with locked(Folder(tmp_path)):
        monkeypatch.setattr("socket.gethostname", lambda: "another")
        with pytest.raises(InputError, match="another sweep is writing"):
            run_inline(config(), tmp_path)


@pytest.mark.slow
def test_polars_opens_a_dataset_while_a_part_is_being_written(tmp_path, monkeypatch):
    import polars

    run_inline(config(), tmp_path)
    counts = []
    monkeypatch.setattr(
        "os.fsync", lambda _: counts.append(len(polars.read_parquet(tmp_path / "runs")))
    )
    run_inline(config(seeds=4), tmp_path)
    assert set(counts) >= {6, 8}


def test_a_manifests_entries_keep_keys_that_they_do_not_know():
    given = {"algorithm": "ga", "revision": "1", "from_a_later_release": 7}
    assert LabelRecord.model_validate(given).model_dump() == given


def test_a_file_that_nfs_calls_stale_is_read_again(tmp_path):
    (folder := Folder(tmp_path)).write("part", b"rows")
    files, errors = folder._files, [OSError(errno.ESTALE, "Stale file handle")] * 2

    def open_input_stream(*arguments, **options):
        if errors:
            raise errors.pop()
        return files.open_input_stream(*arguments, **options)

    folder._files = SimpleNamespace(open_input_stream=open_input_stream)
    assert folder.read("part") == b"rows"


def test_results_that_were_opened_during_a_sweep_see_it_finish(tmp_path, monkeypatch):
    seen = []

    def look(_):
        seen.append(results := sweep.load(tmp_path))
        assert results.status()["state"] == "running"

    monkeypatch.setattr(sweep.Results, "write_report", look)
    run_inline(config(), tmp_path)
    status = seen[0].status()
    assert (status["state"], status["runs"], status["nodes"]) == ("finished", 6, 1)
