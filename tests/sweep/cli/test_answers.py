"""What `solve` says of constraints and metrics, and `check --time` of a job's cost."""

import re
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("no_report")
PROBLEMS = """
    from problems import Problem, Real

    def beam(p):
        return {"value": p["w"], "inequalities": {"mass": p["w"] - 9, "sag": 5 - p["w"]}}

    def pair(p):
        return {"value": [p["w"], 1 - p["w"]], "double": 2 * p["w"]}

    costly = %s
    tight = Problem(beam, {"w": Real(0, 1)}, expensive=costly)
    two = Problem(pair, {"w": Real(0, 1)}, objectives=2, reference_point=[2, 2], expensive=costly)
"""


@pytest.mark.slow
@pytest.mark.parametrize("is_expensive", [False, True])
def test_an_answer_names_what_it_breaks_and_a_front_has_its_metrics(project, command, is_expensive):
    project({"own.py": PROBLEMS % is_expensive})
    options = "--evaluations", 20, "--inline"
    assert re.search(r"breaks +sag by 4[\d.]*\n", command("solve", "own.py:tight", *options)[1])
    assert command("solve", "own.py:two", "--front", "front.csv", *options)[0] == 0
    front = pd.read_csv("front.csv")
    assert len(front) > 1 and front["double"].tolist() == pytest.approx(list(2 * front["w"]))


@pytest.mark.slow
def test_timing_foretells_the_cost_and_stores_nothing(project, command, monkeypatch, caplog):
    monkeypatch.setattr("sweep.repeats.timing.SAMPLE_SECONDS", 0.3)
    entry = "algorithms = { program = \"sh -c 'sleep 0.1; echo 1'\" }"
    project({"a.toml": f"problems = {{ instances = [1, 2] }}\nseeds = 18000\n{entry}"})
    code, out, errors = command("check", "a.toml", "--time", "--workers", 4)
    hours = float(re.search(r"about (\S+) core-hours, or .* on 4 workers", out)[1])
    assert code == 0 and 1 <= hours < 100 and "your code" in errors + caplog.text
    assert not Path("results").exists()
