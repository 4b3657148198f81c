import json
import os
import re
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import nullcontext

import pandas as pd
import psutil
import pyarrow as pa
import pytest
import tomli_w

import problems
import sweep
from sweep.engine.first_failures import FirstFailures
from sweep.plan.planning import make_plan
from sweep.targets import output
from tests.support import (
    assert_same_results,
    background,
    config,
    descendants,
    is_alive,
    run_inline,
    stored,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("no_report")


def of_program(program, instances=("a",), seeds=1, failures=None, **keys):
    return {
        "problems": [{"instances": instances if isinstance(instances, str) else list(instances)}],
        "seeds": seeds,
        "failures": {"retries": 0} | (failures or {}),
        "algorithms": [{"program": program} | keys],
    }


@pytest.fixture(autouse=True)
def in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_value_and_path_stays_one_word(script, write, tmp_path):
    script("my solver", 'printf "%s\\n" "$@" >words; echo 1')
    path = write("a b;$(touch x).tsp", "")
    command = "'./my solver' {instance} -t {seconds} -e {elite} --n={name_} {flags} {{seed}}"
    keys = {"name_": "x 'y' {seed} $HOME", "rate": 1e-7, "greedy": True, "ants": 5}
    keys["elite"] = {"choices": [3], "when": "ants > 10"}
    run_inline(of_program(command, "*.tsp", **keys) | {"budget": {"seconds": 5}}, "out")
    assert (tmp_path / "words").read_text().splitlines() == [
        *(str(path), "-t", "5", "--n=x 'y' {seed} $HOME"),
        *("--rate", "0.0000001", "--greedy", "true", "--ants", "5", "{seed}"),
    ]


def test_seeds_fit_31_bits_and_differ_between_instances():
    source = of_program("echo {seed}", ["a", "b", "c"], seeds=[0, 1, 2**31, 2**62])
    seeds = run_inline(source, "out").runs["best_value"]
    assert seeds.is_unique and seeds.between(1, 2**31 - 1).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("printed", "pattern", "value"),
    [
        (r"log 3\n-1.5e3\r\n\n", None, -1500),
        (r"1.5D+02", None, 150),
        (r"Best 9\nBest 7\rBest 5\r\ndone\n", r"Best (\S+)$", 5),
        (r"\377\376 cost=4 t=2", r"cost=(?P<value>\d+) t=(?P<t>\d+)", 4),
    ],
)
def test_the_value_is_the_last_match_or_line(script, printed, pattern, value):
    program = {"command": [str(script("p", f"printf -- '{printed}'"))], "value": pattern}
    assert run_inline(of_program(program), "out").runs["best_value"].tolist() == [value]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("echo 5; echo oops >&2; exit 3", "exit code was 3"),
        ("echo 5; kill -SEGV $$", "signal 11"),
        ("echo nan", "finite number"),
        ("echo -inf", "finite number"),
        ("echo 1,5", "neither a number"),
        ("echo 3 4", "neither a number"),
        ("""echo '{"cost": 3}'""", 'no "value"'),
        ("""echo '{"value": true}'""", "finite number"),
        ("true", "printed nothing"),
        ("echo 5; sleep 60", "time limit of 1 s"),
        (f"{sys.executable} -c 'x = b\"x\" * 10**8; print(1)'", "memory limit of 50 MB"),
    ],
)
def test_a_run_with_no_sound_value_fails_with_its_command_line(script, body, cause):
    script("p", body)
    limits = {"time_limit": 1 if "sleep" in body else 60, "memory_limit": "50 MB"}
    (run,) = run_inline(
        of_program("./p {instance}", ["a b"], failures=limits), "o"
    ).runs.itertuples()
    assert run.status == "failed" and cause in run.error and "\n$ ./p 'a b'\n" in run.error
    assert ("oops" in run.error) == ("oops" in body)


@pytest.mark.parametrize("pattern", [None, rb"(?m)^Best (\d+)$"])
def test_endless_output_costs_no_memory_and_loses_no_value(pattern):
    stream, chunk = output.Output(pattern and re.compile(pattern)), b"xBest 1\n" * 8191 + b"xB"
    tracemalloc.start()
    for data in [b"Best 7\nBest 12", b"3\n", *[chunk] * 600, b"\n12", b"3\n", b" \n" * 3_000_000]:
        stream.feed(data)
    answer, peak = stream.answer(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert answer == ({"value": 123} if pattern else 123) and peak < 35e6


@pytest.mark.slow
def test_times_and_memory_are_measured_and_scratch_is_private(script, tmp_path):
    busy = "import time; x = b'x' * 10**8\nwhile time.process_time() < 0.2: pass"
    script("p", f'ls "$1" | wc -l; touch "$1/f"; echo "$1" >>seen; sleep 0.2; "$2" -c "{busy}"')
    runs = run_inline(of_program(["./p", "{scratch}", sys.executable], seeds=2), "out").runs
    assert (runs["best_value"] == 0).all() and runs["peak_memory"].between(1e8, 2e8).all()
    assert (runs["cpu_seconds"] >= 0.19).all() and (
        runs["seconds"] > runs["cpu_seconds"] + 0.15
    ).all()
    assert not any(map(os.path.exists, (tmp_path / "seen").read_text().split()))


def test_metrics_become_columns_whenever_they_first_appear(script):
    script("p", """echo "{\\"value\\": 1, \\"$1\\": $2, \\"note\\": \\"text\\"}" """)
    run_inline(of_program("./p {instance} {x}", ["early"], x=2), "out")
    results = run_inline(of_program("./p {instance} {x}", ["early", "late"], seeds=2, x=2), "out")
    runs = pd.read_parquet("out/runs").filter(like="metric_")
    assert runs.count().to_dict() == {"metric_early": 2, "metric_late": 2}
    assert results.summary["metric_late"].fillna(0).tolist() == [0, 2]
    assert pd.read_parquet("out/summary.parquet")["metric_early"].max() == 2
    assert results.aggregates["mean_evaluations"].isna().all()


def test_an_algorithm_records_metrics():
    def counting(problem, budget, rng):
        problem.record("draw", rng.random())
        problem.record("draw", problem.size)
        while True:
            problem.cost(rng.random(problem.size))

    summary = run_inline(config(algorithms=[counting, {"name": "ga"}]), "out").summary
    assert summary["metric_draw"].fillna(0).tolist() == [20, 30, 0, 0]


@pytest.mark.slow
def test_a_rebuild_or_an_edit_outdates_runs_and_a_new_instance_none(script, write, tmp_path):
    script("solver", 'cat "$1"')
    script("wrapper", 'echo >>calls; ./solver "$1"')
    write("a.in", "1")
    source = of_program("./wrapper {instance}", "*.in")
    run_inline(source, "out")
    for name in "bc":
        write(f"{name}.in", "2")
        run_inline(source, "out")
    assert sweep.load("out").superseded_runs.empty
    for name, owner in (("wrapper", "label"), ("solver", "label"), ("b.in", "problem 'b'")):
        (tmp_path / name).write_text((tmp_path / name).read_text() + "\n")
        with pytest.raises(problems.InputError, match=f"holds results for the {owner}"):
            run_inline(source, "out")
        run_inline(source, "out", outdated="redo")
    assert len(sweep.load("out").superseded_runs) == 7


def test_a_rebuild_during_a_sweep_stops_it(script):
    script("p", "echo 1; echo '# rebuilt' >>p")
    with pytest.raises(problems.InputError, match="has changed during the sweep"):
        run_inline(of_program("./p", seeds=5), "out")
    assert stored("out") == 1


@pytest.mark.slow
def test_a_sweep_stops_if_all_fail_alike_but_not_for_one_bad_setting_or_instance(script):
    script("p", '[ "$1" != a ] && [ "$2" != 0 ] && echo 1')
    source = of_program("./p {instance} {n}", "abcd", seeds=10, n=[0, 1, 2])
    source["problems"] = [{"instances": list("abcd")}]
    assert len(run_inline(source, "some").failures) == 60
    script("p", 'echo "cannot open $1" >&2; exit 1')
    with pytest.raises(sweep.SweepError, match=r"(?s)all failed alike.*\$ ./p a \d.*cannot open a"):
        run_inline(source, "none")
    assert stored("none") < 100


def test_instances_get_their_names_values_and_direction(write, tmp_path):
    for name in ("train", "test"):
        (tmp_path / name).mkdir()
        write(f"{name}/1.txt", str(len(name)))
    write("train/R1.2", "8")
    write("best.txt", "name value\n1.txt : 10\nr1.2: 16\n")
    tables = [{"instances": "train/*", "best_known": "best.txt"}, {"instances": "test"}]
    source = of_program("cat {instance}") | {"problems": [t | {"maximize": True} for t in tables]}
    runs = run_inline(source, "out").runs.set_index("problem")
    assert runs["gap"].fillna(-1).to_dict() == {"1": 0.5, "R1.2": 0.5, "test/1.txt": -1}
    assert sweep.check("out/best.toml").problems == 3


@pytest.mark.slow
def test_a_program_stands_beside_ours_on_knapsacks(script, tmp_path):
    script("copy", 'cp "$1" seen.txt; echo 30')
    answers = {"sound": (35, [1, 1, 0, 1]), "liar": (35, [1, 0, 0, 0]), "heavy": (48, [1] * 4)}
    entries = [{"name": "ga"}, {"program": "./copy {instance}"}, {"program": "echo 36"}]
    for label, (value, solution) in answers.items():
        line = json.dumps({"value": value, "solution": solution})
        entries.append({"label": label, "program": ["echo", line]})
    results = run_inline(config(problems="f3", seeds=1, algorithms=entries), "out")
    runs = results.runs.set_index("label")
    assert runs.index[runs["status"] == "failed"].tolist() == ["echo", "liar"]
    assert runs.index[runs["hit"]].tolist() == ["ga", "sound"] and runs["violation"]["heavy"] > 0
    seen = problems.load("seen.txt")
    assert seen.digest == problems.load("f3").digest and seen.optimum is None
    assert results.stored.unchecked() == ["copy"]


@pytest.mark.parametrize(
    ("program", "keys", "message"),
    [
        ("./absent", {}, "there is no program .*absent"),
        ("./plain", {}, "chmod"),
        ("echo {sed}", {}, "did you mean 'seed'"),
        ("echo {seconds}", {}, "needs seconds"),
        ("echo 1", {"ants": 3}, "ants: the program would not get this"),
        ("echo 1 | tail", {}, "no shell runs it"),
        ("echo 'a", {}, "cannot split"),
        ({"command": "echo", "value": "("}, {}, "value: .* regular expression"),
        ("echo 1", {"cores": 0}, "cores: must be"),
    ],
)
def test_check_finds_what_cannot_run(write, program, keys, message):
    write("plain", "")
    with pytest.raises(problems.InputError, match=message):
        sweep.check(of_program(program, **keys))


def test_a_function_gets_an_instance_and_gives_a_value_and_metrics(write):
    write("a.in", "3")
    write(
        "solver.py",
        "def run(instance, seed, scratch, seconds, power=1):\n"
        "    open(scratch + '/f', 'x').close()\n"
        "    return {'value': int(open(instance).read()) ** power, 'time': seconds}\n",
    )
    source = of_program("", "*.in", seeds=2) | {"budget": {"seconds": 4}}
    source["algorithms"] = [{"function": "solver.py:run", "power": [1, 2]}]
    runs = run_inline(source, "out").runs
    assert runs["best_value"].tolist() == [3, 3, 9, 9] and set(runs["metric_time"]) == {4}
    write("a.in", "4")
    with pytest.raises(problems.InputError, match="the problem 'a'"):
        run_inline(source, "out")
    assert len(run_inline("out/best.toml", "again").runs) == 4


@pytest.mark.slow
def test_no_program_outlives_a_killed_actor_or_driver_and_the_sweep_resumes(script, write):
    script(
        "p", 'if [ -e "$2/hang" ] && [ "$1" = c ]; then setsid sleep 987 & sleep 987; fi; echo $3'
    )
    hang = write("hang", "")
    source = of_program(f"./p {{instance}} {hang.parent} {{seed}}", list("abc"), 2, {"retries": 2})
    path = write("a.toml", tomli_w.dumps(source))

    def sleepers():
        found = psutil.process_iter(["cmdline"])
        return [
            each for each in found if each.info["cmdline"] == ["sleep", "987"] and is_alive(each)
        ]

    with background("run", path, "--workers=1", "--out=out") as driver:
        for victim in ("actor", "driver"):
            wait_until(lambda: len(sleepers()) == 2)
            theirs = sleepers()
            actors = [
                p for p in descendants(driver) if is_alive(p) and "SweepActor" in p.cmdline()[0]
            ]
            os.kill(actors[0].pid if victim == "actor" else driver.pid, signal.SIGKILL)
            wait_until(lambda theirs=theirs: not any(map(is_alive, theirs)), 30)
    hang.unlink()
    run_inline(path, "out")
    run_inline(path, "whole")
    assert_same_results("out", "whole")


@pytest.mark.slow
def test_cores_are_reserved_by_runs_that_share_a_folder(script, tmp_path):
    script("p", f"echo +$2 >>{tmp_path}/log; sleep 0.1; echo -$2 >>{tmp_path}/log; echo $1")
    entries = [
        {"label": f"c{n}", "program": "./p {seed} {cores}", "cores": n, "workdir": "shared"}
        for n in (1, 2)
    ]
    source = of_program("", seeds=12) | {"algorithms": entries}
    runs = sweep.run(source, "out", workers=3, progress=False).runs
    assert pd.Series(map(int, (tmp_path / "log").read_text().split())).cumsum().max() in (2, 3)
    assert (
        runs.groupby("seed")["best_value"].nunique().eq(1).all()
        and runs["best_value"].nunique() == 12
    )


@pytest.mark.slow
def test_the_shipped_program_runs_straight_after_init(tmp_path, monkeypatch, command):
    monkeypatch.undo()  # with its report
    monkeypatch.chdir(tmp_path)
    sweep.init()
    assert "python3 tour.py 60-1 --seed " in command("check", "configs/program.toml")[1]
    small = ["--set=search.runs=20", "--set=seeds=1", "--set=algorithms.tour.steps=500"]
    code, out, _ = command("run", "configs/program.toml", "--inline", *small)
    assert code == 0 and "python3 tour.py {instance} --seed {seed} --accept" in out
    assert "no solution was checked" in (tmp_path / "results/program/report.html").read_text()


def test_a_boolean_can_be_a_bare_flag(script, tmp_path):
    switches = {"luby": {"true": "-luby", "false": "-no-luby"}, "restarts": {"true": "--restarts"}}
    program = {"command": "./p {flags}", "switches": switches, "in_place": True}
    script("p", f'echo "$*" >>{tmp_path}/words; echo 1')
    run_inline(of_program(program, luby=[True, False], restarts=[True, False]), "out")
    lines = set((tmp_path / "words").read_text().splitlines())
    assert lines == {"-luby", "-no-luby", "-luby --restarts", "-no-luby --restarts"}


@pytest.mark.parametrize("printed", ["-7.5e-05", "7.5E+3"])
def test_a_match_that_ends_inside_a_number_fails_the_run(printed):
    program = {"command": f"echo Score={printed}", "value": r"Score=(-?[\d.]+)"}
    (error,) = run_inline(of_program(program), "out").failures["error"]
    assert printed in error


def test_output_through_a_slow_filter_is_read_to_its_end(write):
    write("p", "#!/bin/bash\nexec > >(sleep 0.2; tee /dev/null)\necho 3\n").chmod(0o755)
    assert run_inline(of_program("./p"), "out").runs["best_value"].tolist() == [3]


@pytest.mark.slow
def test_a_program_timed_by_the_cpu_prints_nothing_and_may_sleep(script):
    script("p", "sleep $1")
    source = of_program({"command": "./p {nap}", "clock": "cpu"}, nap=0.6)
    source |= {"search": {"score": "seconds", "trials": 1}, "budget": {"seconds": 0.3}}
    source["algorithms"][0]["nap"] = {"choices": [0.6]}
    runs = run_inline(source, "out").runs
    assert runs["status"].tolist() == ["ok"] and runs["seconds"].item() < 0.3


@pytest.mark.slow
def test_memory_that_forks_share_counts_once(write):
    code = "import os, time\ndata = b'x' * 10**8\nos.fork(), os.fork()\ntime.sleep(0.6)\nprint(1)"
    source = of_program([sys.executable, "-S", str(write("p.py", code))])
    source["failures"]["memory_limit"] = "250 MB"
    assert run_inline(source, "out").failures.empty


@pytest.mark.slow
def test_a_busy_program_is_ended_by_its_cpu_time(script):
    script("p", "while :; do :; done")
    source = of_program({"command": "./p {flags}", "clock": "cpu"}, x={"choices": [1]})
    source |= {"search": {"score": "seconds", "trials": 1}, "budget": {"seconds": 0.2}}
    runs = run_inline(source, "out").runs
    assert runs["best_value"].isna().all() and runs["seconds"].max() < 0.6


def test_a_function_is_charged_its_own_cpu_time_and_its_childrens_and_has_a_peak(no_self_check):
    def busy(instance, seed):
        spin = "import time\nwhile time.process_time() < 0.1: sum(range(9999))"
        return len(b"x" * 10**8) + subprocess.call([sys.executable, "-IS", "-c", spin])

    began = time.process_time()
    run = run_inline(of_program("") | {"algorithms": {"function": busy}}, "out").runs.iloc[0]
    assert 0.1 <= run["cpu_seconds"] < time.process_time() - began + 0.2
    assert run["peak_memory"] > 10**8 or sys.platform != "linux"


@pytest.mark.parametrize(
    ("score", "error", "is_hopeless"),
    [
        ("seconds", "the time limit", False),
        ("seconds", "a crash", True),
        ("gap", "the time limit", True),
    ],
)
def test_time_outs_stop_no_search_for_the_fastest_setting(score, error, is_hopeless):
    source = of_program("echo 1", failures={"time_limit": 9}) | {"search": {"score": score}}
    first = FirstFailures(make_plan(source), ["echo"])
    row = {"label": "echo", "setting": "echo", "problem": "a", "status": "failed", "error": error}
    first.note(pa.Table.from_pylist([row] * 99))
    with pytest.raises(sweep.SweepError, match="alike") if is_hopeless else nullcontext():
        first.raise_if_hopeless()
