"""Real drivers and real local Ray, with things going wrong."""

import ipaddress
import os
import signal
import subprocess
from contextlib import suppress

import pandas as pd
import psutil
import pytest
import tomli_w

import sweep
from tests.support import (
    assert_same_results,
    background,
    command_line,
    config,
    descendants,
    is_alive,
    require_namespaces,
    run_inline,
    stored,
    wait_until,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report", "no_self_check")]
SEARCH = config(
    problems=["f20", "weish10", "weish30"],
    seeds=100,
    budget={"evaluations": 20_000},
    search={"trials": 12, "seeds": 2, "compare": False},
    algorithms=[
        {"name": "faga", "mutation_rate": {"low": 0.01, "high": 0.1}},
        {"name": "ga", "population": {"low": 5, "high": 50}},
    ],
)
MISHAPS = """
import ctypes, os, time
from pathlib import Path

def act(problem, budget, rng, mishap="none"):
    here = Path(__file__).parent
    assert os.environ["HOME"] == (here / "home").read_text()
    if mishap != "none":
        with (here / mishap).open("a") as tries:
            tries.write("x")
    if mishap == "raise":
        raise KeyError("no luck")
    if mishap == "crash":
        os._exit(9)
    if mishap == "hang":
        ctypes.PyDLL(None).sleep(600)  # holding the GIL, as compiled code may
    return rng.random(problem.size) < 0.1
"""
STALLS = """
import time
from pathlib import Path

def act(problem, budget, rng):
    with (Path(__file__).parent / "started").open("a") as log:
        log.write("x")
        count = log.tell()
    if count == 40:
        time.sleep(600)
    return rng.random(problem.size) < 0.1
"""


def actors(driver):
    found = []
    for child in descendants(driver):
        with suppress(psutil.Error):
            found += [child] * "".join(child.cmdline()).startswith("ray::SweepActor")
    return found


def test_kills_and_changing_workers_leave_the_results_of_an_undisturbed_sweep(
    tmp_path, write, saves_often
):
    path, out = write("a.toml", tomli_w.dumps(SEARCH)), tmp_path / "out"
    run_inline(path, tmp_path / "calm")

    with background("run", path, "--out", out, "--workers", 1) as driver:
        wait_until(lambda: stored(out, "search_runs"))
        ray_processes = descendants(driver)
        for process in [psutil.Process(driver.pid), *ray_processes]:
            with suppress(psutil.NoSuchProcess):
                for connection in process.net_connections():
                    for end in filter(None, (connection.laddr, connection.raddr)):
                        assert ipaddress.ip_address(end.ip.removeprefix("::ffff:")).is_loopback
        assert (
            len(pd.read_parquet(out / "summary.parquet"))
            == 0
            <= len(pd.read_parquet(out / "trials.parquet"))
        )
        driver.kill()
    assert sweep.load(out).status()["state"] == "stopped"

    with background("run", path, "--out", out, "--inline") as driver:
        wait_until(lambda: stored(out))
        driver.kill()
    assert stored(out) < 600

    before = stored(out)
    with background("run", path, "--out", out, "--workers", 2) as driver:
        wait_until(lambda: stored(out) > before)
        wait_until(lambda: actors(driver))[0].kill()
        assert driver.wait(120) == 0
    assert_same_results(out, tmp_path / "calm")
    wait_until(lambda: not any(map(is_alive, ray_processes)))


@pytest.mark.parametrize(
    ("number", "mode"), [(signal.SIGINT, "--workers=1"), (signal.SIGTERM, "--inline")]
)
def test_an_interrupt_saves_even_the_runs_inside_an_unfinished_batch(
    tmp_path, write, monkeypatch, number, mode
):
    source = config(
        problems="f20", seeds=100, algorithms=[{"name": f"{write('own.py', STALLS)}:act"}]
    )
    path, out, log = (
        write("a.toml", tomli_w.dumps(source)),
        tmp_path / "my out",
        write("started", ""),
    )
    with background("run", path, "--out", out, mode) as driver:
        wait_until(lambda: log.stat().st_size == 40)
        ray_processes = descendants(driver)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
        _, err = driver.communicate(timeout=60)
    assert (driver.returncode, stored(out)) == (130, 39)
    assert f"faga-sweep run {path} --out '{out}'" in err
    assert "Traceback" not in err
    wait_until(lambda: not any(map(is_alive, ray_processes)), seconds=10)
    monkeypatch.setattr("sweep.repeats.self_check.MOST_RUNS", 0)  # it would add to the count
    assert run_inline(path, out).runs["seed"].tolist() == list(range(100))
    assert log.stat().st_size == 101


def test_runs_that_raise_crash_or_hang_fail_alone(tmp_path, write, command):
    write("home", os.environ["HOME"])
    mishaps = ["none", "raise", "crash", "hang"]
    entry = {"name": f"{write('own.py', MISHAPS)}:act", "per_problem": {}}
    source = config(
        problems="f20",
        seeds=1,
        failures={"retries": 1, "time_limit": 3},
        algorithms=[entry | {"mishap": mishaps}, {"name": "ga", "population": list(range(2, 40))}],
    )
    code, out, _ = command("run", write("a.toml", tomli_w.dumps(source)), "--out", tmp_path / "out")
    assert code == 1
    assert "3 runs failed" in out
    runs = sweep.load(tmp_path / "out").runs
    errors = runs.dropna(subset="error").set_index("param_mishap")["error"]
    assert (runs["status"] == "ok").sum() == 39
    assert 'own.py", line 12, in act' in errors["raise"]
    assert "crashed" in errors["crash"]
    assert "time limit of 3 s" in errors["hang"]
    # Tries in a batch that was lost come on top: two of a run that raises, and one of the others.
    tries = {mishap: (tmp_path / mishap).stat().st_size for mishap in mishaps[1:]}
    assert tries["raise"] in (2, 4, 6)  # its batch may be lost to the crash, and again to the hang
    assert {tries["crash"], tries["hang"]} <= {2, 3}


def test_a_full_disk_gets_a_clear_message_and_the_sweep_resumes(tmp_path, write):
    require_namespaces()
    path = write("a.toml", tomli_w.dumps(config(seeds=4000)))
    (disk := tmp_path / "disk").mkdir()
    script = (
        'mount -t tmpfs -o size=200k tmpfs disk && "$@"; code=$?; cp -r disk/out out; exit $code'
    )
    command = command_line("run", path, "--inline", "--out", disk / "out")
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, "sh", *command],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "the disk is full" in done.stderr
    assert "Traceback" not in done.stderr
    assert stored(tmp_path / "out") < 8000
    assert (
        run_inline(path, tmp_path / "out").runs["run_id"].nunique()
        == stored(tmp_path / "out")
        == 8000
    )
