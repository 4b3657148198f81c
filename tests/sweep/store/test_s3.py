"""Output to an S3-protocol server on loopback."""

import json
import subprocess
import time
import urllib.request

import pandas as pd
import pytest
import tomli_w

import sweep
from problems import InputError
from sweep.store import lock
from sweep.store.folder import Folder
from tests.support import (
    BIN,
    assert_same_results,
    background,
    cli,
    config,
    end_tree,
    free_port,
    is_listening,
    run_inline,
    wait_until,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("s3"), pytest.mark.usefixtures("no_report")]


@pytest.fixture(scope="module", autouse=True)
def bucket():
    port = free_port()
    server = subprocess.Popen(
        [BIN / "moto_server", "-H", "127.0.0.1", "-p", str(port)], stderr=subprocess.DEVNULL
    )
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
            patch.setenv("AWS_REGION", "us-east-1")
            patch.setenv("AWS_ACCESS_KEY_ID", "test")
            patch.setenv("AWS_SECRET_ACCESS_KEY", "test")
            wait_until(lambda: is_listening(port))
            urllib.request.urlopen(
                urllib.request.Request(f"http://127.0.0.1:{port}/bucket", method="PUT")
            )
            yield
    finally:
        end_tree(server)


def test_a_killed_sweep_resumes_in_a_bucket(tmp_path, write):
    source = config(seeds=500, budget={"evaluations": 100_000})
    path, out = write("a.toml", tomli_w.dumps(source)), "s3://bucket/sweeps/a"
    with background("run", path, "--inline", "--out", out) as driver:
        wait_until(lambda: Folder(out).sizes("runs") and len(sweep.load(out).runs))
        assert sweep.load(out).status()["state"] == "running"
        with pytest.raises(InputError, match="another sweep is writing"):
            run_inline(path, out)
        driver.kill()
    assert "stopped" in cli("status", out).stdout
    run_inline(path, out)
    run_inline(path, tmp_path / "local")
    assert_same_results(out, tmp_path / "local")
    assert len(pd.read_parquet(f"{out}/runs")) == 1000


def test_the_lease_of_a_driver_that_died_elsewhere_runs_out(monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1)
    note = {"host": "elsewhere", "pid": 1, "time": time.time(), "token": "theirs"}
    Folder("s3://bucket/b").write(lock.LOCK, json.dumps(note).encode())
    assert len(run_inline(config(), "s3://bucket/b").runs) == 6


def test_a_missing_bucket_is_a_clear_error():
    with pytest.raises(sweep.SweepError, match="cannot write s3://absent/a"):
        run_inline(config(), "s3://absent/a")
