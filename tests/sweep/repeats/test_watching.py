"""What runs read and start is part of their identity, and what they write is not."""

import shutil
import sqlite3
from pathlib import Path

import pytest

import sweep
from problems import InputError
from tests.support import run_inline

pytestmark = pytest.mark.slow
ONE, TWO = "#!/bin/sh\necho 1", "#!/bin/sh\necho 2"
READS = {
    "a path that is worked out": (
        "float(Path('data', 'ab'[0] + '.txt').read_text())",
        "data/a.txt",
    ),
    "NumPy's reader": ("float(np.loadtxt('data/a.txt'))", "data/a.txt"),
    "a program": ("float(subprocess.check_output([os.path.join('bin', 'sim')]))", "bin/sim"),
    "a shell's script": ("float(os.popen('cd . && sh bin/sim|cat').read())", "bin/sim"),
    "a module named at run time": ("__import__('late'[:]).VALUE", "late.py"),
}


@pytest.mark.parametrize("case", READS)
def test_an_edit_is_noticed_without_repeating_a_run(own, case):
    """A budget in seconds rules the experiment out."""
    reading, name = READS[case]
    files = {"data__a_txt": "1", "bin__sim": ONE, "late_py": "VALUE = 1"}
    config = own(f"p = Problem(lambda x: {reading}, SQUARE)", **files)
    budget = {"evaluations": 2, "seconds": 60}
    run_inline(config(1, budget=budget), "out")
    run_inline(config(2, budget=budget), "out")
    Path(name).write_text(Path(name).read_text().replace("1", "2"))
    with pytest.raises(InputError, match=f"the problem 'p' with another version of {name}"):
        run_inline(config(2, budget=budget), "out")
    results = run_inline(config(2, budget=budget), "out", outdated="redo")
    assert results.runs["best_value"].tolist() == [2, 2]
    assert results.superseded_runs["best_value"].tolist() == [1, 1]


@pytest.mark.fresh_processes
def test_a_variable_is_an_edit_only_if_it_changes_a_result(own, monkeypatch):
    config = own("p = Problem(lambda x: len(os.getenv('JOB') + os.environ['SIZE']), SQUARE)")
    for job, seeds in (("a", 1), ("b", 2)):
        monkeypatch.setenv("JOB", job), monkeypatch.setenv("SIZE", "secret")
        run_inline(config(seeds), "out")
    assert "secret" not in Path("out/manifest.json").read_text()
    monkeypatch.setenv("SIZE", "other")
    with pytest.raises(InputError, match="it reads environment variables, and "):
        run_inline(config(3), "out")


def test_a_database_counts_while_runs_only_read_it(own):
    def fill(value):
        with sqlite3.connect("fees.db") as base:
            base.executescript(f"drop table if exists t; create table t as select {value} v")

    fill(1)
    config = own("""
    def fee(x):
        return sqlite3.connect("fees.db").execute("select v from t").fetchone()[0]
    p = Problem(fee, SQUARE)
    """)
    run_inline(config(1), "out"), fill(2)
    with pytest.raises(InputError, match=r"fees\.db"):
        run_inline(config(1), "out")


@pytest.mark.fresh_processes
def test_scratch_files_memos_and_logs_outdate_nothing(own, caplog):
    config = own(
        """
    def f(x):
        np.savetxt("deck.txt", x)
        subprocess.run("wc -l < deck.txt > answer.txt", shell=True)
        memo = Path("memo.txt")
        memo.write_text((memo.read_text() if memo.exists() else "") + "x")
        with sqlite3.connect("memo.db") as base:
            base.executescript("create table if not exists t(v); insert into t values (1)")
        return norm(x) + float(Path("answer.txt").read_text())
    p = Problem(f, SQUARE)
    """,
        answer_txt="left by a trial run",
    )
    for seeds in (2, 3):
        results = run_inline(config(seeds), "out")
    assert len(results.runs) == 3 and results.manifest["problems"]["p"]["inputs"] == {}
    assert not caplog.text


def test_each_instance_file_belongs_to_its_own_problem_and_the_project_can_move(own, tmp_path):
    config = own(
        """
    def make(path):
        return Problem(lambda x: float(path.read_text()), SQUARE, name=path.stem)
    p = [make(path) for path in sorted(Path("data").iterdir())]
    """,
        data__a_txt="1",
        data__b_txt="2",
    )
    run_inline(config(1), "out")
    Path("data/c.txt").write_text("3"), Path("data/a.txt").write_text("4")
    results = run_inline(config(1), "out", outdated="redo")
    assert results.superseded_runs["problem"].tolist() == ["a"]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(shutil.copytree(tmp_path, f"{tmp_path}-moved"))
        assert run_inline(config(1), "out").runs["best_value"].tolist() == [4, 2, 3]


def test_a_file_that_changes_during_the_sweep_stops_it_before_a_mixed_mean(own):
    config = own(
        """
    p, runs = Problem(lambda x: float(Path("fee.txt").read_text()), SQUARE), []
    def guess(problem, budget, rng):
        runs.append(1)
        os.system("echo 50 > fee.txt" if len(runs) == 3 else "")
        problem.cost([0, 0])
    """,
        fee_txt="1",
    )
    with pytest.raises(InputError, match=r"fee\.txt.*has changed during the sweep"):
        run_inline(config(5), "out")
    assert set(sweep.load("out").runs["best_value"]) == {1}


@pytest.mark.parametrize("place", ["problem", "source", "algorithm"])
def test_depends_on_names_what_python_cannot_see(own, place):
    config = own(
        f"p = Problem(norm, SQUARE, depends_on={['data'] * (place == 'problem')})", data__a="1"
    )
    changes = {
        "problem": {},
        "source": {"problems": [{"source": "own.py:p", "depends_on": "data/*"}]},
        "algorithm": {"algorithms": [{"name": "ga", "depends_on": ["data"]}]},
    }[place]
    run_inline(config(**changes), "out")
    assert sweep.check("out/best.toml").runs == 3
    Path("data/b").write_text("2")
    with pytest.raises(InputError, match="another version of data"):
        run_inline(config(**changes), "out")
    shutil.rmtree("data")
    with pytest.raises(InputError, match="depends_on: no file matches"):
        sweep.check(config(**changes))
