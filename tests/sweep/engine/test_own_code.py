"""What runs as a script runs in a sweep, on Ray as inline."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import ray
import tomli_w
from jupyter_client.manager import run_kernel

import sweep
from problems import InputError, Problem, Real
from sweep.engine.ray_session import ray_session
from tests.support import BIN, assert_same_results, config, run_inline

pytestmark = pytest.mark.usefixtures("no_report")
AWKWARD = """
import functools, multiprocessing, random, threading
import numpy as np, threadpoolctl
from problems import Problem, Real

print("loading")
LOCK, DATA = threading.Lock(), np.loadtxt("data.txt")

@functools.cache
def one():
    return float(open("late.txt").read())

def square(value):
    return value * value

def f(x):
    import helper
    threads = max(library["num_threads"] for library in threadpoolctl.threadpool_info())
    with LOCK, multiprocessing.get_context("fork").Pool(1) as pool:
        return sum(pool.map(square, x)) + one() + helper.TEN + DATA + 1000 * threads

def casual(problem, budget, rng, penalty="l2"):
    return [random.random()]

p = Problem(f, [Real(0, 1)])
"""
AWKWARD_FILES = {"p.py": AWKWARD, "helper.py": "TEN = 10", "data.txt": "100", "late.txt": "1"}
AWKWARD_CONFIG = config(
    problems="p.py:p",
    seeds=2,
    budget={"evaluations": 3},
    algorithms=[{"name": "faga"}, {"name": "p.py:casual"}],
)
CELLS = """
import numpy as np, sweep
from problems import Problem, Real
sweep.Results.write_report = lambda self: None
CENTRE = np.array([1.0, 2.0])
def bowl(x):
    return float(((x - CENTRE) ** 2).sum())
def guess(problem, budget, rng):
    while True:
        problem.cost(rng.uniform(*problem.bounds))
plan = dict(problems=[Problem(bowl, [Real(-5, 5)] * 2)], seeds=range(SEEDS), algorithms=[guess])
sweep.run(plan | {"budget": {"evaluations": np.int64(50)}}, "out", **OPTIONS)
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_awkward_code_beside_scripts_named_like_our_packages(here, write):
    for name, text in (AWKWARD_FILES | dict.fromkeys(["sweep.py", "problems.py"], "1 / 0")).items():
        write(name, text)
    write("a.toml", tomli_w.dumps(AWKWARD_CONFIG))
    (deep := Path("long" * 20).absolute()).mkdir()  # too long for a socket below it
    command = [BIN / "faga-sweep", "run", "a.toml", "--out=ray", "--workers=1"]
    subprocess.run(command, check=True, env=os.environ | {"TMPDIR": str(deep)})
    runs = run_inline("a.toml", "inline").runs
    assert_same_results("ray", "inline")
    assert runs["best_value"].between(1111, 1112).all()
    assert set(runs["param_penalty_text"].dropna()) == {"l2"}
    assert "threadpoolctl" in sweep.load("ray").manifest["versions"]
    printed = subprocess.check_output(
        [BIN / "faga-sweep", "solve", "p.py:p", "--json", "--evaluations=1"]
    )
    assert json.loads(printed)["feasible"]


@pytest.mark.slow
def test_a_notebook_shows_progress_and_a_table_and_resumes_in_a_new_kernel(tmp_path):
    for seeds, options, done in ((2, {"workers": 1}, 2), (3, {"inline": True}, 1)):
        messages = []
        with run_kernel(cwd=tmp_path) as kernel:
            code = f"SEEDS, OPTIONS = {seeds}, {options}\n{CELLS}"
            reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        shown = {m["msg_type"]: m["content"].get("data") for m in messages}
        assert [m["msg_type"] for m in messages].count("display_data") == 1
        assert f"{done} run" in shown["update_display_data"]["text/plain"]
        assert "<td>guess</td>" in shown["execute_result"]["text/html"]


@pytest.mark.slow
def test_two_threads_do_not_end_each_others_ray(tmp_path):
    def start_ray_and_leave():
        with ray_session(None, 1):
            has_started.set()
            may_leave.wait()

    has_started, may_leave = threading.Event(), threading.Event()
    (first := threading.Thread(target=start_ray_and_leave, daemon=True)).start()
    assert has_started.wait(100)
    with ray_session(None, 1), ThreadPoolExecutor(1) as second:
        may_leave.set()
        first.join()
        assert len(second.submit(sweep.run, config(), tmp_path).result().runs) == 6
    assert not ray.is_initialized()


def test_live_objects_are_known_by_what_they_compute(tmp_path):
    def plan(centre, seeds):
        problem = Problem(lambda x: abs(x[0] - centre), [Real(0, 9)], name="v")
        return config(
            problems=(problem,),
            seeds=seeds,
            algorithms={"name": "ga", "population": np.arange(4, 6)},
        )

    run_inline(plan(1, range(2)), tmp_path)
    assert len(run_inline(plan(1, np.arange(3)), tmp_path).runs) == 6
    with pytest.raises(InputError, match="was edited"):
        run_inline(plan(2, 3), tmp_path)


def test_overrides_and_a_budget_that_scales(tmp_path):
    changes = {
        "budget": {"evaluations_per_variable": 5},
        "algorithms.faga.population": 7,
        "seeds": 1,
    }
    results = run_inline(config(problems=["f3", "f10"]), tmp_path, overrides=changes)
    assert results.runs[["evaluations", "param_population"]].values.tolist() == [[20, 7], [100, 7]]
    assert results.manifest["config"]["seeds"] == 1
    with pytest.raises(InputError, match=r"--set algorithms\.fa\.alpha: the config has no 'fa'"):
        run_inline(config(), tmp_path, overrides={"algorithms.fa.alpha": 1})


def test_check_refuses_true_or_false_and_a_range_that_could_be_two_values():
    def rival(problem, budget, rng, rate: float, share):
        pass

    whole = {"low": 0, "high": 1}
    entry = {"name": rival, "rate": whole, "share": 1}
    sweep.check(config(search={}, algorithms=entry))
    with pytest.raises(InputError, match=r"share: .*low = 0\.0 .*choices = \[0, 1\]"):
        sweep.check(config(search={}, algorithms=entry | {"share": whole}))
    problem = Problem(sum, [Real(0, 9)], inequalities=[lambda x: x[0] >= 2])
    with pytest.raises(InputError, match=r"True or False.*2 - x\[0\]"):
        sweep.check(config(problems=[problem]))


def test_best_toml_moves_with_its_project_even_under_brackets(tmp_path, write):
    (tmp_path / "a" / "exp [2]").mkdir(parents=True)
    write("a/exp [2]/k.csv", "name,value,kg\na,10,3\nb,40,5\ncapacity,,5\n")
    write("a/exp [2]/r.py", "def r(problem, budget, rng):\n    return [1, 0]")
    source = config(problems=["*.csv", "k.csv"], algorithms={"name": "r.py:r"})
    run_inline(write("a/exp [2]/c.toml", tomli_w.dumps(source)), tmp_path / "a" / "out")
    assert sweep.check((tmp_path / "a").rename(tmp_path / "b") / "out" / "best.toml").problems == 1


@pytest.mark.slow
def test_a_damaged_kernel_cache_rebuilds_itself(tmp_path):
    code = (
        "import faga; print(faga.solve('f3', lambda problem, budget, rng: [1, 1, 0, 1]).best_value)"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    assert subprocess.check_output([sys.executable, "-c", code], **options) == "35.0\n"
    path = next(tmp_path.rglob("*.nbc"))
    data = path.read_bytes()
    for damaged in (data[:99], data[:999] + bytes(500) + data[1499:]):
        path.write_bytes(damaged)
        assert subprocess.check_output([sys.executable, "-c", code], **options) == "35.0\n"
        assert path.read_bytes() != damaged


def test_functions_tuples_and_none_on_a_grid_arrive_as_they_are(tmp_path):
    def place(problem, budget, rng, how=0):
        return [how(2) if callable(how) else len(how) if type(how) is tuple else int(how is None)]

    def plan(last):
        entry = {"name": place, "how": [None, (5, 5), lambda k: k + 1, last]}
        return config(problems=[Problem(sum, [Real(0, 9)])], seeds=1, algorithms=[entry])

    runs = run_inline(plan(lambda k: k + 2), tmp_path).runs
    assert runs["best_value"].tolist() == [1, 2, 3, 4]
    assert runs["param_how_text"].tolist()[:2] == ["<None>", "<(5, 5)>"]
    with pytest.raises(InputError, match="was edited"):
        run_inline(plan(lambda k: k + 3), tmp_path)


def test_each_problem_of_a_dict_has_its_name_and_a_stream_of_its_own(tmp_path):
    twins = {name: Problem(sum, [Real(0, 9)]) for name in "ab"}
    seeds = [2**62 + k for k in range(3)]
    runs = run_inline(config(problems=twins, seeds=seeds, budget={"evaluations": 1}), tmp_path).runs
    assert runs["problem"].tolist() == list("aaabbb") and runs["seed"].tolist() == seeds * 2
    assert runs["best_value"].is_unique


@pytest.mark.slow
def test_retrying_keeps_every_failure_and_replaces_only_those_that_run_again(tmp_path):
    def flaky(problem, budget, rng):
        assert rng.random() < 0.5
        return [0] * problem.size

    plan = config(problems="f3", seeds=20, algorithms=[flaky, {"name": "ga"}])
    failed = run_inline(plan, tmp_path).failures["seed"].tolist()
    for changes in ({"algorithms": [{"name": "ga"}]}, {"seeds": 10}):
        results = run_inline(plan | changes, tmp_path, retry_failed=True)
        assert results.failures["seed"].tolist() == failed
    assert sorted(results.superseded_runs["seed"]) == [seed for seed in failed if seed < 10] != []
