"""Runs see the user's real files, never collide in them, and lose nothing that they write."""

import functools
import hashlib
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import sweep
from problems import Problem, Real
from tests.support import run_inline, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("local_ray"),
    pytest.mark.xdist_group("real-files"),
]
ONE_NAME = "echo $1 > work/input.txt; sleep 0.1; cat work/input.txt"
# Two runs of it end only if they are under way together. The first ones, with k < 3, go on at once.
MEETING = """
echo $1 > work/input.txt
[ $1 -lt 3 ] || { touch "$MEET/$1"; until [ $(ls "$MEET" | wc -l) = 2 ]; do sleep 0.02; done; }
cat work/input.txt
"""


def of(entry, values=range(1, 9)):
    entry = {"label": "s", "k": list(values)} | entry
    failures = {"time_limit": 30, "retries": 0}
    return {"problems": {"instances": ["i"]}, "seeds": 1, "algorithms": entry, "failures": failures}


def on_ray(source, out="out"):
    return sweep.run(source, out, progress=False).runs


def are_right(runs):
    return runs["best_value"].tolist() == runs["param_k"].tolist()


def hashes(*left_out):
    paths = [path for path in Path("..").rglob("*") if not set(left_out) & set(path.parts)]
    return {path: path.is_dir() or hashlib.sha256(path.read_bytes()).digest() for path in paths}


@pytest.fixture
def meeting(project, tmp_path, no_report):
    (tmp_path / "meet").mkdir()
    return lambda script=MEETING: project(
        {"work/input.txt": "0", "run.sh": script.replace("$MEET", str(tmp_path / "meet"))}
    )


@pytest.mark.fresh_processes
def test_no_command_changes_a_file_of_the_users(project, command):
    script = """
        cp -r template ../base "$1"; cd "$1"
        echo refined > template/mesh.dat; sed -i s/K/$2/ base/input.txt; rm base/notes.txt
        cat base/input.txt
        """
    code = """
        import shutil, subprocess, tempfile, problems
        def cost(x):
            with tempfile.TemporaryDirectory() as scratch:
                return x[0] + int(subprocess.check_output(["sh", "run.sh", scratch, "1"]))
        problem = problems.Problem(cost, [problems.Real(0, 1)], expensive=True)
        """
    entry = '[[algorithms]]\nprogram = "sh run.sh {scratch} {k}"\nk = [1, 2, 3]\n'
    project({"template/mesh.dat": "m" * 2_000_000, "run.sh": script, "rig.py": code})
    project({"../base/input.txt": "K\n", "../base/notes.txt": "mine"})
    project({"s.toml": 'problems = [{ instances = ["i"] }]\nseeds = 1\n' + entry})
    before = hashes("out")
    assert are_right(on_ray("s.toml", "out/sweep"))
    code, _, err = command("verify", "s.toml", "--out", "out/sweep")
    assert code == 0 and "a repeat writes what its run wrote" in err
    words = ["rig.py:problem", "--evaluations=4", "--inline", "--out=out/solved"]
    assert command("solve", *words)[0] == 0
    sweep.load("out/sweep").write_report(export=True)
    assert hashes("out") == before


def test_two_sweeps_in_one_folder_take_turns_too(project, no_report):
    project({"work/input.txt": "0", "run.sh": ONE_NAME})
    sources = [of({"program": "sh run.sh {k}"}, range(start, start + 5)) for start in (1, 11)]
    with ThreadPoolExecutor(2) as pool:
        assert all(map(are_right, pool.map(on_ray, sources, ["../a", "../b"])))


@pytest.mark.parametrize(
    "entry",
    [
        {"program": "sh run.sh {k}", "workdir": "shared"},
        {"program": {"command": "sh run.sh {k}", "in_place": True}},
    ],
)
def test_runs_that_are_vouched_for_share_the_real_folder(meeting, caplog, entry):
    meeting(MEETING.replace("input.txt", "$1.txt"))
    assert are_right(on_ray(of(entry, (3, 4)))) and not caplog.text
    assert Path("work/4.txt").exists()


def test_each_worker_gets_true_copies_and_what_it_wrote_there_is_kept(meeting, project, caplog):
    meeting("cat ../mesh.dat >&2 && test ! -e other.txt || exit 1" + MEETING)
    project({"../mesh.dat": "mesh", "other.txt": ""})
    before = hashes("out", "meet")
    entry = {"program": "sh run.sh {k}", "workdir": {"copy": ["work", "../mesh.dat"]}}
    assert are_right(on_ray(of(entry, (1, 3, 4)))) and not caplog.text
    wait_until(lambda: not list(Path("out").rglob("mesh.dat")))
    assert sorted(path.read_text() for path in Path("out").rglob("input.txt")) == ["3\n", "4\n"]
    assert hashes("out", "meet") == before
    assert are_right(run_inline("out/best.toml", "../again").runs)
    assert sweep.verify("out/best.toml", "../again")["same"].all()
    assert Path("work/input.txt").read_text() == "0"


def test_a_problem_can_ask_for_copies(project, no_report, caplog):
    def cost(x):
        Path("deck.txt").write_text(f"{Path('deck.txt').read_text()[0]}{x[0]}")
        return float(Path("deck.txt").read_text())

    project({"deck.txt": "-"})
    problem = Problem(cost, [Real(1, 2)], expensive=True, workdir={"copy": ["deck.txt"]})
    source = {"problems": [problem], "seeds": 2, "budget": {"evaluations": 6}}
    runs = on_ray(source | {"algorithms": {"name": "faga-adaptive", "batch": 3}})
    assert (runs["best_value"] == -runs["solution"].str[0]).all() and not caplog.text
    assert Path("deck.txt").read_text() == "-"


def test_what_runs_log_is_kept(project, no_report):
    def log(instance, seed, k):
        with sqlite3.connect("log.db") as db:
            db.execute("create table if not exists t (x)")
            db.execute("insert into t values (?)", (k,))
        Path(f"answer-{k}.txt").write_text("42")
        return k

    on_ray(of({"function": log}, (1, 2)))
    assert {row[0] for row in sqlite3.connect("log.db").execute("select x from t")} == {1, 2}
    assert len(list(Path().glob("answer-*.txt"))) == 2


def test_a_helper_with_a_cache_reaches_the_workers(project, no_report):
    @functools.lru_cache(maxsize=8)
    def total(n):
        return n and n + total(n - 1)

    runs = on_ray(of({"function": lambda instance, seed, k: total(k)}, (3, 4)))
    assert runs["best_value"].tolist() == [6, 10]


def test_a_failure_to_load_on_a_worker_is_reported_as_that(project, no_report):
    class Unloadable:
        def __reduce__(self):
            return int, ("no number",)

    thing = Unloadable()
    with pytest.raises(ValueError, match=r"could not load the code.*no number"):
        on_ray(of({"function": lambda instance, seed, k: k if thing else 0}))
