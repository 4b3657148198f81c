"""A sweep tests that its runs repeat, and accuses no honest code."""

import re
from pathlib import Path

import pytest
import tomli_w

import sweep
from problems import InputError
from sweep.report import findings
from sweep.report.data import ReportData
from tests.support import config, run_inline

ERRATIC = """
seen, G = [], random.Random(3)
def state(problem, budget, rng):
    seen.append(1)
    problem.cost(rng.uniform(*problem.bounds) / len(seen))
def generator(problem, budget, rng):
    problem.cost([G.random(), G.random()])
def clock(problem, budget, rng):
    problem.cost(np.random.default_rng(time.time_ns()).random(2))
def process(problem, budget, rng):
    problem.cost(rng.random(2) / (1 + os.getpid()))
"""
# The shell's `cat` reads a file that no word of the command names.
UNSEEN = """p = Problem(lambda x: norm(x) + float(os.popen("cat fee.*").read()), SQUARE)"""


def first_screen(results):
    return " ".join(findings.cautions(ReportData(results.stored)))


@pytest.mark.slow
@pytest.mark.fresh_processes
def test_code_that_does_not_repeat_runs_and_resumes_with_a_warning(own, caplog):
    make, causes = own(ERRATIC), ("state", "generator", "clock", "process")
    entries = [{"name": f"own.py:{name}"} for name in ("guess", *causes)]
    for seeds in (3, 5):
        caplog.clear()
        results = run_inline(make(seeds, algorithms=entries), "out")
        assert len(results.runs) == 5 * seeds
        assert set(re.findall(r"Runs of own.py:(\w+) do not repeat", caplog.text)) == set(causes)
        assert "state kept between runs" in first_screen(results)


@pytest.mark.parametrize(
    "generator", ["np.random.default_rng(1)", "np.random.seed(1) or np.random"]
)
def test_a_fixed_seed_of_the_codes_own_draws_a_warning(own, caplog, generator):
    make = own(f"def guess(problem, budget, rng):\n    problem.cost(({generator}).random(2))")
    assert "identical runs" in first_screen(run_inline(make(), "out"))
    assert "identical runs" in caplog.text


@pytest.mark.slow
@pytest.mark.fresh_processes
@pytest.mark.parametrize(
    ("code", "budget"),
    [
        (
            "def guess(problem, budget, rng):\n    return np.random.default_rng(rng).random(2)",
            {"evaluations": 4},
        ),
        ("", {"seconds": 0.01}),
        ("p = Problem(lambda x: time.time_ns() % 97, SQUARE, noisy=True)", {"evaluations": 4}),
    ],
)
def test_honest_code_draws_no_warning(own, caplog, code, budget):
    make = own(code)
    for seeds in (3, 4):
        results = run_inline(make(seeds, budget=budget), "out")
    assert not caplog.text and "cautions" not in results.manifest


@pytest.mark.slow
@pytest.mark.fresh_processes
def test_an_edit_that_nothing_can_see_is_found_by_experiment(own, caplog):
    make = own(UNSEEN, fee_txt="1")
    run_inline(make(2), "out")
    Path("fee.txt").write_text("30")
    with pytest.raises(
        InputError, match=r"fee.txt changed since, and own.py:guess on p with seed 1 gave"
    ):
        run_inline(make(3), "out")
    assert len(run_inline(make(3), "out", outdated="keep").runs) == 3
    caplog.clear()
    assert len(run_inline(make(4), "out").runs) == 4 and not caplog.text


@pytest.mark.slow
def test_only_the_problem_that_changed_is_redone(own):
    make = own(f"q = p\n{UNSEEN}\nboth = dict(p=p, q=q)", fee_txt="1")
    run_inline(make(problems="own.py:both"), "out")
    Path("fee.txt").write_text("30")
    results = run_inline(make(problems="own.py:both"), "out", outdated="redo")
    assert results.superseded_runs["problem"].tolist() == ["p"] * 3


@pytest.mark.slow
@pytest.mark.fresh_processes
def test_verify_changes_nothing_and_exits_with_1_if_a_run_differs(own, command):
    Path("c.toml").write_text(tomli_w.dumps(own(UNSEEN, fee_txt="1")()))
    run_inline("c.toml", "out")
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()}
    code, out, _ = command("verify", "c.toml", "--out", "out", "--runs", 2)
    assert (code, out) == (0, "2 runs repeated, and gave what is stored.\n")
    Path("fee.txt").write_text("30")
    code, out, _ = command("verify", "c.toml", "--out", "out")
    assert code == 1 and "3 of 3 runs differ" in out
    assert before == {
        path: path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()
    }


@pytest.mark.slow
@pytest.mark.fresh_processes
def test_verify_repeats_built_in_runs_and_those_of_trials(tmp_path, no_report):
    entry = {
        "name": "ga",
        "population": {"low": 4, "high": 30},
        "selection": {"choices": ["rank", "roulette"]},
    }
    source = config(problems=["f10", "spring"], search={"trials": 5}, algorithms=[entry])
    run_inline(source, tmp_path)
    repeated = sweep.verify(source, tmp_path, runs=30)
    assert len(repeated) == 30 and repeated["same"].all()
    assert set(repeated["table"]) == {"runs", "search_runs", "default_runs"}


def test_an_objective_that_seeds_numpy_draws_the_warning_of_identical_seeds(own, caplog):
    make = own("""
    def f(x):
        np.random.seed(42)
        return norm(x - np.random.normal(size=2))
    p = Problem(f, SQUARE)
    def guess(problem, budget, rng):
        while True:
            problem.cost(np.random.uniform(*problem.bounds))
    """)
    run_inline(make(10, budget={"evaluations": 200}), "out")
    assert "identical runs of own.py:guess" in caplog.text
