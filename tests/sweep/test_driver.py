"""What `sweep.run` refuses, and which files it writes when."""

import pandas as pd
import pytest

import sweep
from problems import InputError
from tests.support import config, run_inline


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inline": True, "workers": 1}, "neither workers nor an address"),
        ({"inline": True, "address": "auto"}, "neither workers nor an address"),
        ({"address": "ray://127.0.0.1:1"}, "must run on a node"),
        ({"workers": 0}, "from 1 to 100,000"),
        ({"workers": 100_001}, "from 1 to 100,000"),
    ],
)
def test_workers_that_cannot_be_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        sweep.run(config(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_derived_files_are_written_again_only_if_one_is_gone_or_runs_were_added(
    tmp_path, monkeypatch
):
    def write_report(_):
        (tmp_path / "report.html").write_text("a report")
        reports.append(len(pd.read_parquet(tmp_path / "summary.parquet")))

    reports = []
    monkeypatch.setattr("sweep.Results.write_report", write_report)
    for names in (["f10"], ["f10"], ["f10", "f11"]):
        run_inline(config(problems=names), tmp_path)
    for name in ("summary.parquet", "report.html"):
        (tmp_path / name).unlink()
    run_inline(config(problems=names), tmp_path)
    assert reports == [1, 2, 2]


def test_every_table_can_be_read_before_the_first_run_ends(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.engine.pool.InlinePool.wait", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run_inline(config(), tmp_path)
    for name in ("runs", "trials.parquet", "summary.parquet"):
        assert "setting" in (table := pd.read_parquet(tmp_path / name)) and table.empty
