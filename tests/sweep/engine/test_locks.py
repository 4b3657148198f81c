"""A run holds its folder's lock from the moment that it may write there."""

import fcntl
import os
import signal
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import sweep
from problems import InputError
from sweep.engine.backlog import Batch, Request
from sweep.engine.interrupts import Interrupts
from sweep.engine.turns import Turns
from sweep.plan.planning import make_plan
from sweep.plan.settings import Cell
from tests.support import background, config, run_inline

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
CODE = """
import ctypes, os, subprocess, sys, tempfile, time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
libc = ctypes.CDLL(None)

def after_a_while(name):
    time.sleep(0.05)
    return float(Path(name).read_text())

def by_python(instance, seed, k):
    Path("deck").write_text(str(k))
    return after_a_while("deck")

def by_a_thread(instance, seed, k):
    with ThreadPoolExecutor() as pool:
        return pool.submit(by_python, instance, seed, k).result()

def by_a_child(instance, seed, k):
    subprocess.run(f"echo {k} > deck", shell=True)
    return after_a_while("deck")

def by_c(instance, seed, k):
    file = libc.open(b"deck", os.O_WRONLY | os.O_CREAT, 0o600)
    libc.write(file, b"%9d" % k, 9), libc.close(file)
    return after_a_while("deck")

def in_the_temporary_folder(instance, seed, k):
    print("at", k, flush=True), print(k, file=sys.stderr)
    import this
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh").write_text("0" * 999)
    (deck := Path(tempfile.gettempdir(), "deck")).write_text(str(k))
    return after_a_while(deck)
"""
ENTRIES = {
    "a program": {"program": "sh s.sh {k}"},
    **{k: {"function": f"own.py:{k}"} for k in ("by_python", "by_a_thread", "by_a_child", "by_c")},
}
COMPUTING = {"function": "own.py:in_the_temporary_folder"}


@pytest.fixture
def source(project):
    project({"own.py": CODE, "s.sh": "echo $1 > deck; sleep 0.05; cat deck"})
    return lambda entry, values=(1,), **more: (
        {"problems": {"instances": ["i"]}, "seeds": 1, "algorithms": entry | {"k": list(values)}}
        | more
    )


def are_all_true(out):
    runs = pd.read_parquet(f"{out}/runs")
    return len(runs) and runs["best_value"].equals(runs["param_k"].astype(float))


@contextmanager
def held_for(seconds):
    """Hold the working folder's lock, as another sweep's run would."""
    fcntl.flock(folder := os.open(".", os.O_RDONLY), fcntl.LOCK_EX)
    (timer := threading.Timer(seconds, fcntl.flock, (folder, fcntl.LOCK_UN))).start()
    try:
        yield timer.is_alive
    finally:
        timer.cancel(), os.close(folder)


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
@pytest.mark.parametrize("kind", [*ENTRIES, "computing"])
def test_runs_on_two_workers_never_read_each_others_file(source, caplog, kind):
    sweep.run(source(ENTRIES.get(kind, COMPUTING), range(24)), "out", workers=2, progress=False)
    assert are_all_true("out")
    assert ('add workdir = "shared"' in caplog.text) == (kind != "computing")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["a program", "by_c"])
def test_two_sweeps_share_the_lock(source, project, kind):
    for name, first in (("a", 100), ("b", 200)):
        project({f"{name}.toml": tomli_w.dumps(source(ENTRIES[kind], range(first, first + 20)))})
    with background("run", "a.toml", "--inline") as a, background("run", "b.toml", "--inline") as b:
        assert [a.wait(), b.wait()] == [0, 0]
    assert are_all_true("results/a") and are_all_true("results/b")


@pytest.mark.parametrize("entry", [COMPUTING, ENTRIES["by_python"] | {"workdir": "shared"}])
def test_code_that_only_computes_or_is_vouched_for_never_waits(source, entry):
    with held_for(30) as is_held:
        run_inline(source(entry, (1, 2)), "out")
        assert is_held() and are_all_true("out")


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
@pytest.mark.parametrize("kind", ["a program", "by_python"])
def test_waiting_is_charged_neither_to_a_runs_time_nor_to_its_limit(source, kind):
    limited = source(ENTRIES[kind], failures={"time_limit": 1, "retries": 0})
    with held_for(6) as is_held:
        runs = sweep.run(limited, "out", workers=1, progress=False).runs
        assert not is_held()
    assert are_all_true("out") and runs["seconds"].max() < 1


def test_check_names_the_idle_cores_and_the_line_to_add(source, project, command, monkeypatch):
    monkeypatch.setattr("sweep.engine.cores.usable_cores", lambda: 8)
    for more in ({}, {"workdir": "shared"}):
        project({"s.toml": tomli_w.dumps(source(ENTRIES["a program"] | more))})
        said = command("check", "s.toml")[1]
        assert ("7 of 8 cores idle" in said and 'workdir = "shared"' in said) == (not more)


def test_first_writes_on_two_nodes_do_not_count_and_later_ones_take_turns(source):
    turns = Turns(plan := make_plan(source(ENTRIES["by_python"])))
    cells = [Cell(plan.settings[0], "i", np.arange(1))]
    batches = [Batch(Request("runs", cells), cells, node=node) for node in "abab"]
    for batch in batches[:2]:
        assert turns.may_start(batch)
        turns.start(batch)
    assert [turns.end(batch, "seen") for batch in batches[:2]] == [False, False]
    turns.start(batches[2])
    assert batches[2].is_writer and not turns.may_start(batches[3])
    assert turns.end(batches[2], "") and turns.may_start(batches[3])


def test_a_copy_counts_as_unchanged_only_by_its_content(source, project):
    project({"in/a": "1", "in/b": "2", "s.sh": "cp -p in/a kept; cp -p in/a in/b; echo 1"})
    run_inline(source(ENTRIES["a program"] | {"workdir": {"copy": ["in"]}}), "out")
    left = [path for path in Path("out/workdirs").rglob("*") if path.is_file()]
    assert sorted(path.name for path in left) == ["b", "kept"]


@pytest.mark.parametrize("key", [{"workdir": {"copy": ["in"]}}, {"depends_on": ["in/**"]}])
def test_links_in_a_circle_are_refused(source, project, key):
    project({"in/deep/a": ""})
    Path("in/deep/up").symlink_to(".."), Path("in/here").symlink_to(".")
    with pytest.raises(InputError, match="leads in a circle"):
        run_inline(source(ENTRIES["a program"] | key), "out")


def test_an_edited_best_toml_moves_aside(project):
    for seeds in (1, 2, 3):
        run_inline(config(seeds=seeds), "out")
        if seeds == 1:
            Path("out/best.toml").write_text("# mine")
    assert [path.read_text() for path in Path("out").glob("best-*")] == ["# mine"]


def test_a_second_interrupt_acts_though_the_first_was_dropped(monkeypatch):
    monkeypatch.setattr("sweep.engine.interrupts.ECHO_SECONDS", 0.2)
    with Interrupts(lambda: None):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)  # an echo
        time.sleep(0.25)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)


def test_the_same_call_resumes_while_the_interrupt_is_still_referred_to(project):
    code = """
        import os, problems
        def f(x):
            if not os.path.exists("../once"):
                os.mkdir("../once")
                raise KeyboardInterrupt
            return x[0]
        def darts(problem, budget, rng):
            while True:
                problem.cost(rng.random(1))
        p = problems.Problem(f, [problems.Real(0, 1)], expensive=True)
        """
    project({"own.py": code})
    own = config(
        problems="own.py:p", algorithms={"name": "own.py:darts"}, budget={"evaluations": 2}
    )
    with pytest.raises(KeyboardInterrupt) as kept:
        run_inline(own, "out")
    assert len(run_inline(own, "out").runs) == 3 and kept.value
