"""Output to a slow S3 that sometimes fails."""

import json
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import tomli_w

import sweep
from problems import InputError
from sweep.store import lock
from sweep.store.folder import Folder
from tests.support import (
    assert_same_results,
    background,
    config,
    run_inline,
    wait_until,
)
from tests.sweep.store.slow_s3 import slow_s3

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("s3"), pytest.mark.usefixtures("no_report")]


@pytest.fixture(scope="module", autouse=True)
def proxy():
    with slow_s3() as running:
        running.delay = 0.005
        yield running


def test_an_object_that_is_replaced_as_it_is_opened_is_read_whole(proxy, monkeypatch):
    folder, later = Folder("s3://bucket/c"), [b"1", b"333" * 99]
    folder.write("part", b"22")

    def replace(method, path):
        if method == "GET" and later:
            folder.write("part", later.pop())

    monkeypatch.setattr(proxy, "on_request", replace)
    assert folder.read("part") == b"1"


def test_ctrl_c_during_a_write_leaves_the_object_whole(proxy, monkeypatch):
    folder, signals = Folder("s3://bucket/d"), [signal.SIGINT]
    folder.write("manifest.json", b"old")
    main = threading.main_thread().ident
    monkeypatch.setattr(
        proxy, "on_request", lambda *_: signals and signal.pthread_kill(main, signals.pop())
    )
    with pytest.raises(KeyboardInterrupt):
        folder.write("manifest.json", b"new")
    assert folder.read("manifest.json") == b"new"


def test_an_outage_is_ridden_out_and_announced(proxy, monkeypatch, caplog, tmp_path):
    def fail_at_the_first_rows(method, path):
        if "runs/part-000002" in path and not proxy.failing_until:
            proxy.failing_until = time.monotonic() + 8

    monkeypatch.setattr(proxy, "on_request", fail_at_the_first_rows)
    run_inline(config(seeds=1), "s3://bucket/e")
    run_inline(config(), "s3://bucket/e")
    assert "s3://bucket/e is failing; waiting" in caplog.text
    run_inline(config(), tmp_path)
    assert_same_results("s3://bucket/e", tmp_path)


WAITS = """
import os, time
def run(instance, seed, k):
    while k == 9 and not os.path.exists(os.path.dirname(__file__) + "/../go"):
        time.sleep(0.05)
    return k + seed % 7
"""


def test_a_killed_sweep_resumes_in_a_bucket(project, command, patch_everywhere, no_self_check):
    patch_everywhere("sweep.store.saver.SAVE_SECONDS", "0")
    patch_everywhere("sweep.engine.backlog.MAX_BATCH_RUNS", "1")
    entry = {"function": "own.py:run", "k": list(range(10))}
    source = {"problems": {"instances": ["a"]}, "seeds": 2, "algorithms": entry}
    project({"own.py": WAITS, "a.toml": tomli_w.dumps(source)})
    out = "s3://bucket/sweeps/a"
    with background("run", "a.toml", "--inline", "--out", out) as driver:
        wait_until(lambda: Folder(out).sizes("runs") and len(sweep.load(out).runs))
        assert sweep.load(out).status()["state"] == "running"
        with pytest.raises(InputError, match="another sweep is writing"):
            run_inline("a.toml", out)
        driver.kill()
    assert "stopped" in command("status", out)[1]
    project({"../go": ""})
    run_inline("a.toml", out)
    run_inline("a.toml", "local")
    assert_same_results(out, "local")
    assert len(pd.read_parquet(f"{out}/runs")) == 20


def test_the_lease_of_a_driver_that_died_elsewhere_runs_out(monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 2)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.25)
    note = {"host": "elsewhere", "pid": 1, "time": time.time(), "token": "theirs"}
    Folder("s3://bucket/b").write(lock.LOCK, json.dumps(note).encode())
    assert len(run_inline(config(), "s3://bucket/b").runs) == 6


def test_a_missing_bucket_is_a_clear_error():
    with pytest.raises(sweep.SweepError, match="cannot write s3://absent/a"):
        run_inline(config(), "s3://absent/a")


def test_words_in_a_path_are_not_taken_for_the_kind_of_an_error(monkeypatch):
    name = "timeout-throttling-connection-status-503"
    (folder := Folder(f"s3://bucket/{name}")).write("there", b"1")
    monkeypatch.setattr(folder._requests.given_up, "wait", lambda _: pytest.fail("it waited"))
    assert folder.read("absent") is None
    (absent := Folder(f"s3://absent/{name}"))._requests = folder._requests
    with pytest.raises(sweep.SweepError, match="cannot write"):
        absent.write("file", b"1")


def test_a_write_that_is_being_retried_does_not_land_once_the_lease_has_passed_on(
    proxy, monkeypatch
):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.5)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.25)
    first, second, is_cut_off = Folder("s3://bucket/f"), Folder("s3://bucket/f"), threading.Event()
    write = first.write_once

    def unreliable(name, data):
        if is_cut_off.is_set():
            raise OSError("AWS Error SLOW_DOWN during PutObject operation")
        write(name, data)

    monkeypatch.setattr(first, "write_once", unreliable)
    with lock.locked(first), ThreadPoolExecutor() as thread:
        is_cut_off.set()
        late = thread.submit(first.write, "runs/part-000001.parquet", b"rows")
        with lock.locked(second):
            is_cut_off.clear()
            with pytest.raises(sweep.SweepError, match="has taken this folder over"):
                late.result()
            second.write("other", b"")
    assert second.read("runs/part-000001.parquet") is None
