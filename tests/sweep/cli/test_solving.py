"""What `solve` says of its answer, what it stores, and what an interrupt leaves on the screen."""

import json
from pathlib import Path

import pytest

from problems import Knapsack, Problem, Real, load
from sweep.cli.solving import Task, describe, runs

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
OWN = """
import os, problems
def f(x):
    calls.append(1)
    if len(calls) == int(os.environ.get("STOP_AT", 0)):
        raise KeyboardInterrupt
    return {"value": len(calls) % 4, "inequalities": [limit], "twice": 2}
calls, limit, box = [], float(os.environ.get("LIMIT", 0)), [problems.Real(1, 1.00000000001)]
rig = problems.Problem(f, {"r": box[0]}, expensive=True, maximize=True, name="a rig")
bare = problems.Problem(f, box, expensive=True)
pair = problems.Problem(lambda x: (x[0], -x[0]), box, objectives=2, reference_point=[9, 9])
"""


def said(problem, algorithm, **changes):
    run = next(runs([problem], Task(algorithm, 0, 20, None, {}), None, {})) | changes
    return " ".join(describe(problem, run).split())


@pytest.mark.parametrize(
    ("known", "value", "verdict"),
    [
        ({"optimum": 8}, 10, "optimum 8 (gap 25%)"),
        ({"optimum": 8}, 8, "optimum 8 (reached)"),
        ({"optimum": 8}, 6, "optimum 8 (beaten by 25%, so this optimum is wrong)"),
        ({"best_known": 8}, 6, "best known 8 (beaten by 25%)"),
    ],
)
def test_a_value_stands_beside_the_known_one(known, value, verdict):
    assert verdict in said(Problem(lambda x: value, [Real(0, 1)], **known), "faga")


def test_a_packing_shows_its_room_and_what_could_prove_it():
    bag = Knapsack([30, 50], [[1, 3]], [8])
    text = said(bag, "dp", bound=100.0, stop_reason="unproven")
    assert "bound 100 (the optimum is at most 20 (20%) higher)" in text and "4 of 8 (50%)" in text
    assert "dp reached its memory limit" in text and "hint" not in said(bag, "dp")
    assert said(bag, "dp", bound=100.0).endswith("more --seconds may do better")
    assert said(load("chu-beasley"), "beam").endswith("highs can prove small problems")


def test_only_an_algorithm_with_a_penalty_is_told_to_raise_it():
    never = Problem(sum, [Real(0, 1)], inequalities=[lambda x: 2.0])
    ours, adaptive = said(never, "faga"), said(never, "faga-adaptive")
    assert "higher --set penalty" in ours and "faga-adaptive usually does better" in ours
    assert "violation 2, at the closest design" in adaptive and "--" not in adaptive


def test_a_stored_solve_answers_as_a_plain_one_does_for_its_own_seed(project, command):
    for seed in (1, 2):
        words = "solve", "f10", "--algorithm=ga", "--evaluations=30", f"--seed={seed}", "--json"
        plain, stored = (
            json.loads(command(*words, *more)[1]) for more in ([], ["--out=o", "--inline"])
        )
        keys = "best_value", "solution", "seed", "algorithm", "param_population", "metrics"
        assert [plain[key] for key in keys] == [stored[key] for key in keys]


def test_an_expensive_problem_needs_a_budget_and_is_stored_under_its_name(project, command):
    project({"own.py": OWN})
    assert "needs --evaluations or --seconds" in command("solve", "own.py:rig", "--inline")[2]
    _, out, err = command("solve", "own.py:bare", "--inline", "--evaluations=2", "--json")
    assert json.loads(out)["metrics"] == {"twice": 2}
    _, out, err = command("solve", "own.py:rig", "--inline", "--evaluations=2", "--algorithm=faga")
    assert "warning" not in err and Path("results/a-rig/runs").is_dir()


@pytest.mark.parametrize(
    ("name", "limit", "ending"),
    [
        ("rig", 0, "so far: 3\n  at r = 1"),
        ("bare", 0, "so far: 0\n  at x = 1"),
        ("bare", 1, "so far: nothing feasible; the nearest is\n  at x = 1"),
    ],
)
def test_an_interrupt_shows_the_best_evaluation_so_far(
    project, command, monkeypatch, name, limit, ending
):
    monkeypatch.setenv("STOP_AT", "6"), monkeypatch.setenv("LIMIT", str(limit))
    config = f'problems = "own.py:{name}"\nseeds = 1\nalgorithms = {{ name = "faga" }}'
    project({"own.py": OWN, "s.toml": config})
    code, out, err = command("run", "s.toml", "--inline", "--set", "budget.evaluations=9")
    assert code == 130 and f"the best of 5 evaluations {ending}" in out
    assert "faga-sweep run s.toml --set budget.evaluations=9 --inline" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("f10 --front=f.csv", "--front takes one problem"),
        ("zdt --front=f.csv", "--front takes one problem"),
        ("f10 --set =3", "--set takes NAME=VALUE"),
        ("f10 --set alpha", "--set takes NAME=VALUE"),
        ("own.py:pair --front=mine.py --algorithm=mine.py:f", "is an input"),
    ],
)
def test_options_that_make_no_sense_are_refused(project, command, words, message):
    project({"own.py": OWN, "mine.py": "def f(problem, budget, rng): pass"})
    code, _, err = command("solve", *words.split())
    assert code == 2 and message in err


def test_a_batch_chooses_an_algorithm_that_has_one_and_a_front_may_replace_a_file(project, command):
    project({"own.py": OWN, "front.csv": "old"})
    words = "--batch=2", "--evaluations=4", "--json"
    assert json.loads(command("solve", "sphere", *words)[1])["algorithm"] == "faga-adaptive"
    code, out, _ = command("solve", "own.py:pair", *words, "--front=front.csv")
    assert (code, json.loads(out)["algorithm"]) == (0, "faga-pareto")
    assert Path("front.csv").read_text() != "old"
