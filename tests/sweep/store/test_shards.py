"""A grid in shards is one sweep, and ends as an unsharded one."""

import numpy as np
import pandas as pd
import pytest

import sweep
from problems import InputError, Problem, Real
from sweep.plan.shard import Shard
from sweep.store.folder import Folder
from sweep.store.lock import locked
from sweep.store.shards import folder_of
from tests.support import assert_same_results, config, run_inline, stored

pytestmark = pytest.mark.usefixtures("no_report")
GRID = config(algorithms=[{"name": "ga", "population": [5, 10]}, {"name": "fa"}])


@pytest.mark.parametrize("size", [(4, 12, 1), (3, 50, 30), (1, 40, 1)])
def test_shards_share_each_setting_evenly(size):
    masks = np.array([Shard(number, 4).mask(*size) for number in range(1, 5)])
    assert (masks.sum(axis=0) == 1).all()
    by_setting = masks.sum(axis=(2, 3))
    assert np.ptp(by_setting, axis=0).max() <= 2


def test_shards_read_as_one_sweep_and_a_plain_run_finishes_it(tmp_path, command, caplog):
    out = tmp_path / "out"
    with locked(folder_of(Folder(out), Shard(2, 3))):
        run_inline(GRID, out, shard="1/3")
        run_inline(GRID, out, shard="3/3")
    status = sweep.load(out).status()
    assert (status["runs"], status["planned_runs"], status["missing_shards"]) == (12, 18, ["2/3"])
    assert "2/3" in caplog.text and "2/3" in command("status", out)[1]
    before = set(sweep.load(out).runs["seconds"])
    assert before < set(run_inline(GRID, out).runs["seconds"])
    whole = run_inline(GRID, tmp_path / "whole")
    assert_same_results(out, tmp_path / "whole")
    assert set(pd.read_parquet(out / "runs")["key"]) == set(whole.runs["key"]) and stored(out) == 18
    assert run_inline(GRID, out, shard="2/3").location == str(out)
    assert sweep.load(out).status()["state"] == "finished"


def test_a_gathering_that_was_cut_short_doubles_nothing(tmp_path, monkeypatch):
    run_inline(GRID, tmp_path, shard="1/2")
    delete = Folder.delete
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "delete", lambda f, k: 1 / 0 if "part" in k else delete(f, k))
        with pytest.raises(ZeroDivisionError):
            run_inline(GRID, tmp_path)
    assert len(sweep.load(tmp_path).runs) == 9
    run_inline(GRID, tmp_path)
    assert stored(tmp_path) == 18


def test_shards_under_another_budget_are_not_gathered(tmp_path):
    run_inline(GRID, tmp_path, shard="1/2")
    with pytest.raises(InputError, match="another budget"):
        run_inline(GRID | {"budget": {"evaluations": 50}}, tmp_path)
    assert len(sweep.load(tmp_path).runs) == 9


def square(x):
    return float(x @ x)


def test_evaluations_are_gathered_too(tmp_path):
    costly = Problem(square, [Real(-1, 1)] * 2, expensive=True)
    source = config(problems=[costly], seeds=2, budget={"evaluations": 5})
    run_inline(source, tmp_path, shard="1/2")
    assert len(run_inline(source, tmp_path).evaluations) == stored(tmp_path, "evaluations") == 10


@pytest.mark.parametrize("shard", ["0/3", "4/3", "3", "1/1000000"])
def test_a_shard_that_cannot_be_is_refused(shard, tmp_path):
    with pytest.raises(InputError, match="such as 3/20"):
        run_inline(GRID, tmp_path, shard=shard)


def test_a_search_is_refused(tmp_path):
    entry = {"name": "ga", "population": {"low": 5, "high": 9}}
    with pytest.raises(InputError, match="each trial depends"):
        run_inline(config(search={}, algorithms=entry), tmp_path, shard="1/2")


def broken(x):
    raise ValueError


def test_a_shard_does_not_pass_over_failed_runs_that_it_was_to_retry(tmp_path):
    source = config(problems=[Problem(broken, [Real(-1, 1)])], seeds=2)
    for _ in range(2):
        run_inline(source, tmp_path, shard="1/2", retry_failed=True)
    run_inline(source, tmp_path)
    with pytest.raises(InputError, match="without --shard"):
        run_inline(source, tmp_path, shard="1/2", retry_failed=True)
