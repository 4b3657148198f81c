"""What users' code does to its process stays with that code."""

import decimal
import multiprocessing
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import sweep
from tests.support import assert_same_results, background, cli, run_inline, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.fresh_processes]
MEDDLER = """
import decimal
decimal.getcontext().prec = 4
np.seterr(all="raise")
os.environ["MODE"] = "7"
os.chdir(Path(__file__).parent / "rig")
signal.signal(signal.SIGALRM, lambda *_: None)
BASE = sqlite3.connect(":memory:")

def f(x):
    signal.alarm(60)
    assert np.geterr()["under"] == "raise" and Path("../own.py").exists()
    Path("work/deck.txt").write_text(repr(norm(x)))
    subprocess.run("sleep 0.003; cat work/deck.txt > answer.txt", shell=True)
    value = decimal.Decimal(Path("answer.txt").read_text())
    return float(value + BASE.execute("select ?", [int(os.environ["MODE"])]).fetchone()[0])

p = [Problem(f, SQUARE, name=name) for name in "abc"]
"""


def test_code_that_meddles_with_its_process_gives_the_same_on_two_workers_as_inline(own, caplog):
    make = own(MEDDLER, rig__answer_txt="from a trial run")
    Path("rig/work").mkdir(), Path("rig/work/deck.txt").write_text("x")
    Path("c.toml").write_text(tomli_w.dumps(make(5)))
    done = cli("run", "c.toml", "--workers", 2, "--out", "ray")
    assert done.returncode == 0 and done.stderr.count("warning") == 1
    assert "from there go one at a time" in done.stderr

    def state():
        arithmetic = np.geterr(), decimal.getcontext().prec
        return Path.cwd(), arithmetic, os.getenv("MODE"), signal.getsignal(signal.SIGALRM)

    before, runs = state(), run_inline("c.toml", "inline").runs
    assert state() == before and signal.alarm(0) == 0 and not caplog.text
    assert_same_results("ray", "inline")
    exact = runs["solution"].map(lambda x: np.abs(x).sum() + 7)
    assert runs["best_value"].tolist() == [float(f"{value:.4g}") for value in exact]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_bare_except_in_the_objective_swallows_no_signal_and_stores_no_false_value(own, number):
    make = own("""
    calls = []
    def f(x):
        calls.append(1)
        try:
            if len(calls) == 12:
                Path("waiting").touch()
                time.sleep(60)
            return norm(x)
        except:
            return -1
    p = Problem(f, SQUARE)
    """)
    Path("c.toml").write_text(tomli_w.dumps(make(algorithms=[{"name": "own.py:guess"}])))
    with background("run", "c.toml", "--inline", "--out", "out") as driver:
        wait_until(Path("waiting").exists)
        driver.send_signal(number)
        assert driver.wait(30) == 130
    assert (sweep.load("out").runs["best_value"] >= 0).tolist() == [True, True]


def test_a_run_on_a_worker_that_never_ends_an_iteration_says_so(own, patch_everywhere):
    patch_everywhere("sweep.engine.ray_pool.ASK_SECONDS", "1")
    make = own("""
    import faga.user.meter
    faga.user.meter.PATIENCE_SECONDS = 0.1
    p = Problem(lambda x: time.sleep(0.01) or 0, SQUARE)
    """)
    Path("c.toml").write_text(tomli_w.dumps(make(1, budget={"iterations": 5})))
    with Path("log").open("w") as log, background("run", "c.toml", "--workers=1", stderr=log):
        wait_until(lambda: "problem.end_iteration()" in Path("log").read_text(), 60)


def test_a_child_that_users_code_forks_dies_of_sigterm(tmp_path, no_report, no_self_check):
    def forking(instance, seed):
        (child := multiprocessing.get_context("fork").Process(target=time.sleep, args=[9])).start()
        child.terminate()
        child.join()
        return child.exitcode

    source = {"problems": {"instances": ["a"]}, "seeds": 5, "algorithms": {"function": forking}}
    assert set(run_inline(source, tmp_path / "out").runs["best_value"]) == {-signal.SIGTERM}
