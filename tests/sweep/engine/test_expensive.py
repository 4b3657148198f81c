import json
import signal

import numpy as np
import pandas as pd
import pytest

import faga
import problems
import sweep
from tests.support import (
    background,
    comparable,
    config,
    end_tree,
    run_inline,
    stored,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
RIG = """
import os, time, numpy as np, problems

def height(x):
    with open({calls!r}, "a") as file:
        file.write(f"{{os.getpid()}}\\n")
    time.sleep({nap})
    {trouble}
    return float(((x - 1) ** 2).sum())

def darts(problem, budget, rng):
    while True:
        problem.cost(np.random.uniform(*problem.bounds, size=(7, problem.size)))

walls = [lambda x: [x[0] - 0.5, x[1] - 9]]
options = dict(inequalities=walls, on_failure={on_failure!r}, name="rig")
problem = problems.Problem(height, [problems.Real(-5, 5)] * 3, expensive=True, **options)
cheap = problems.Problem(height, [problems.Real(-5, 5)] * 3, **options)
"""


@pytest.fixture
def rig(write, tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")

    def _rig(nap=0, trouble="", on_failure="raise"):
        calls = str(write("calls", ""))
        write(
            "project/rig.py",
            RIG.format(calls=calls, nap=nap, trouble=trouble, on_failure=on_failure),
        )
        return lambda: (tmp_path / "calls").read_text().split()

    return _rig


def of_rig(name="problem", evaluations=60, **changes):
    entries = [{"name": "faga-adaptive", "batch": 8}, {"name": "faga"}, {"name": "rig.py:darts"}]
    base = {"problems": f"rig.py:{name}", "seeds": 2, "budget": {"evaluations": evaluations}}
    return config(**base | {"algorithms": entries} | changes)


@pytest.mark.slow
def test_every_algorithm_gives_its_usual_rows_and_each_evaluation_is_done_and_stored_once(rig):
    calls = rig()
    results = run_inline(of_rig(), "out")
    evaluations = results.evaluations
    assert len(calls()) == len(evaluations) == len(pd.read_parquet("out/evaluations")) <= 360
    assert not evaluations.assign(x=evaluations["x"].map(tuple)).duplicated(["run_id", "x"]).any()
    assert evaluations["value"].tolist() == [((x - 1) ** 2).sum() for x in evaluations["x"]]
    assert (evaluations["violation"] == evaluations["x"].str[0].sub(0.5).clip(0)).all()
    times = evaluations.groupby("run_id")["seconds"].sum()
    assert results.runs["seconds"].tolist() == pytest.approx(times[results.runs["run_id"]].tolist())
    pd.testing.assert_frame_equal(
        comparable(results.runs),
        comparable(run_inline(of_rig("cheap"), "cheap").runs),
    )


@pytest.mark.slow
def test_a_run_is_replayed_from_its_evaluations_unless_they_are_outdated(rig, tmp_path):
    calls = rig()
    whole, spent = comparable(run_inline(of_rig(), "out").runs), len(calls())
    for part in (tmp_path / "project/out/runs").iterdir():
        part.unlink()
    pd.testing.assert_frame_equal(comparable(run_inline(of_rig(), "out").runs), whole)
    assert len(calls()) == spent
    calls = rig(trouble="x = x + 1")
    with pytest.raises(problems.InputError, match="outdated redo"):
        run_inline(of_rig(), "out")
    assert len(run_inline(of_rig(), "out", outdated="redo").evaluations) == len(calls()) > 200


@pytest.mark.slow
def test_a_search_tunes_on_an_expensive_problem(rig):
    rig()
    entry = {"name": "faga", "population": {"low": 2, "high": 9}}
    results = run_inline(of_rig(evaluations=10, algorithms=entry, search={"trials": 4}), "out")
    runs = pd.concat([results.runs, results.default_runs, results.search_runs])
    assert (
        5 * len(runs) < len(results.evaluations) <= 10 * len(runs)
        and (runs["status"] == "ok").all()
    )


@pytest.mark.slow
def test_a_failure_fails_its_run_and_keeps_what_came_before(rig):
    rig(trouble="assert x[2] < 2, 'the mesh broke'")
    results = run_inline(of_rig(), "out")
    assert results.failures["error"].str.contains("(?s)failed, at x = .*the mesh broke").all()
    assert len(results.failures) > 2 and (results.evaluations["x"].str[2] < 2).all()


@pytest.mark.slow
def test_an_evaluation_that_crashes_or_hangs_takes_no_other_with_it(rig):
    trouble = "x[2] < 4.3 or os.abort(); x[1] < 4.3 or time.sleep(99)"
    rig(trouble=trouble, on_failure="worst")
    source = of_rig(evaluations=21, seeds=[3], algorithms={"name": "rig.py:darts"})
    results = sweep.run(source | {"failures": {"time_limit": 1, "retries": 0}}, "out", workers=2)
    x, errors = np.vstack(results.evaluations["x"]), results.evaluations["error"]
    assert (errors.notna() == (x[:, 1:] >= 4.3).any(axis=1)).all() and len(errors) == 21
    assert results.runs["failed_evaluations"].item() == errors.count() > 0


@pytest.mark.slow
def test_solve_shares_a_run_among_workers_and_survives_an_interrupt_and_a_kill(rig, command):
    calls = rig(nap=0.02)
    words = ["solve", "rig.py:problem", "--evaluations=240", "--batch=8", "--out=o"]
    with background(*words, "--workers=2") as process:
        wait_until(lambda: stored("o", "evaluations") > 30)
        process.send_signal(signal.SIGINT)
        said, progress = process.communicate(timeout=60)
    assert process.returncode == 130 and "so far" in said and "/240 evaluations" in progress
    with background(*words, "--workers=2") as process:
        wait_until(lambda: stored("o", "evaluations") > 120)
        end_tree(process)
    answer = json.loads(command(*words, "--json", "--inline")[1])
    assert sweep.load("o").evaluations["evaluation"].tolist() == list(range(1, 241))
    assert len(calls()) <= 240 + 2 * 4 and len(set(calls())) > 3
    rig()
    alone = faga.solve("rig.py:cheap", "faga-adaptive", evaluations=240, batch=8)
    assert (answer["best_value"], answer["solution"]) == (alone.best_value, alone.solution.tolist())


LOCKED = """
import threading, rig
problem, lock = rig.problem, threading.Lock()

def holder(problem, budget, rng):
    with lock:
        rig.darts(problem, budget, rng)

def crasher(problem, budget, rng):
    problem.cost(rng.random(3))
    rig.os._exit(3)
"""


@pytest.mark.slow
def test_a_waiting_run_holds_no_lock_that_another_needs(rig, write):
    rig(), write("project/locked.py", LOCKED)
    entries = [{"name": name} for name in ("locked.py:holder", "locked.py:crasher")]
    runs = run_inline(of_rig(evaluations=14, seeds=3, algorithms=entries), "out").runs
    assert runs.groupby("label")["evaluations"].sum().tolist() == [0, 42]
    assert runs["error"].dropna().str.contains("process crashed").sum() == 3


@pytest.mark.slow
def test_a_larger_budget_goes_on_from_the_stored_evaluations_and_repeats_none(rig):
    calls = rig()
    first = run_inline(of_rig(evaluations=24), "out")
    before, spent = first.runs.set_index(["label", "seed"]), len(calls())
    results = run_inline(of_rig(evaluations=40), "out")
    after, evaluations = results.runs.set_index(["label", "seed"]), results.evaluations
    assert (after["best_value"] <= before["best_value"]).all() and len(results.superseded_runs) == 6
    assert after["continued_from"].sum() == spent and set(after["evaluations"]) == {40}
    points = evaluations.assign(x=evaluations["x"].map(tuple)).drop_duplicates(
        ["label", "seed", "x"]
    )
    assert spent < len(calls()) == len(points) <= 6 * 40
