"""Whose clock times a program's run, and what a cap and a budget do to it."""

from pathlib import Path

import pytest

from problems.budget import Budget
from sweep.boundary import Failure, RunError
from sweep.isolation.keeper import Ending
from sweep.isolation.site import Limits, Site
from sweep.plan.planning import make_plan
from sweep.targets.output import COST_AND_TIME, Output, Tail
from sweep.targets.program import Program

LIMIT = 100


def plan_of(program, score="seconds", **changes):
    search = {"search": {"score": score, "trials": 1}, "budget": {"seconds": 10}}
    source = {"problems": {"instances": ["a"]}, "seeds": 1, "failures": {"time_limit": LIMIT}}
    return make_plan(source | search | {"algorithms": {"program": program} | changes})


@pytest.fixture(scope="module")
def site():
    yield (own := Site(Limits(LIMIT), None, None))
    own.close()


@pytest.fixture
def run(site, monkeypatch):
    """Give the outcome, limits and words of a run that took 3 s, 2 of them on the CPU."""

    def _run(program, printed="", cap=None, cause="", code=0):
        def execute(self, words, instance, scratch, limits):
            given.extend([(limits.seconds, limits.cpu_seconds), words[1:]])
            (output := Output(self._pattern)).feed(printed.encode())
            return Ending(code, 3.0, 2.0, 0, cause), output, Tail()

        given, plan = [], plan_of(program)
        monkeypatch.setattr(Program, "_execute", execute)
        (target,) = plan.targets.values()
        try:
            return target.bind(plan.problems["a"], {}, site)(0, Budget(seconds=10), cap), *given
        except RunError as error:
            return error, *given

    return _run


@pytest.mark.parametrize(
    ("program", "cap", "limits", "words"),
    [
        ("echo", None, (10, None), []),
        ("echo", 4.5, (4.5, None), []),
        ("echo", 20, (10, None), []),
        ("echo {seconds}", None, (LIMIT, None), ["10"]),
        ({"command": "echo", "clock": "cpu"}, None, (LIMIT, 10), []),
        ({"command": "echo", "clock": "cpu"}, 4.5, (LIMIT, 4.5), []),
        ({"command": "echo", "clock": "value"}, None, (LIMIT, None), []),
        ({"command": "echo {seconds}", "clock": "value"}, 4.5, (LIMIT, None), ["5"]),
        ({"command": "echo {seconds}", "clock": "value"}, 20, (LIMIT, None), ["10"]),
    ],
)
def test_we_end_a_run_by_our_clock_and_tell_one_that_keeps_its_own(
    run, program, cap, limits, words
):
    assert run(program, "1", cap)[1:] == (limits, words)


@pytest.mark.parametrize(
    ("table", "printed", "seconds"),
    [
        ({}, "", 3),
        ({"clock": "cpu"}, "", 2),
        ({"clock": "cpu", "value": r"(\d) (?P<cpu>\d)"}, "1 7", 7),
        ({"clock": "cpu", "value": r"(\d)"}, "1", 2),
        ({"clock": "value"}, "7", 7),
        ({"clock": "value"}, "70", 10),
        ({"clock": "t"}, '{"value": 1, "t": 70}', 70),
        ({"clock": "time", "value": COST_AND_TIME}, "Inf 7", 7),
        ({"value": COST_AND_TIME}, "Inf 7", 3),
    ],
)
def test_a_run_takes_the_time_of_the_clock_that_the_config_names(run, table, printed, seconds):
    assert run({"command": "echo"} | table, printed)[0].seconds == seconds


@pytest.mark.parametrize(
    ("table", "printed", "cause", "message", "is_final"),
    [
        ({"clock": "t"}, '{"value": 1}', "", "it gave no t of 0 or more", False),
        ({"clock": "t"}, '{"value": 1, "t": -1}', "", "it gave no t of 0 or more", False),
        ({"value": "x"}, "", "", "It printed nothing.", False),
        ({}, "", "time", "passed its budget of 10 s", True),
        ({"clock": "cpu"}, "", "time", "passed its budget of 10 s", True),
        ({"clock": "value"}, "", "time", "passed the time limit of 100 s", True),
    ],
)
def test_a_failure_says_which_clock_or_limit(run, table, printed, cause, message, is_final):
    error = run({"command": "echo"} | table, printed, cause=cause)[0]
    assert message in str(error) and error.is_final == is_final


def test_a_run_that_reaches_its_cap_is_stopped_but_a_time_out_and_a_crash_are_not(run):
    own = {"command": "echo {seconds}", "clock": "value"}
    assert run(own, "5", cap=5)[0] == Failure(None, 5) and run(own, "4", cap=5)[0].seconds == 4
    assert run(own, "10", cap=9.5)[0].best_value == 10
    assert run("echo", cap=3, cause="time")[0] == Failure(None, 3)
    assert isinstance(run("echo", cap=4, code=1)[0], RunError)


def test_a_program_is_named_after_its_script_and_keeps_its_revision_when_it_moves(project):
    def described(folder, command):
        program = {
            "command": command.replace("HERE", str(Path(folder).resolve())),
            "folder": folder,
        }
        return next(iter(plan_of(program).targets.values())).description

    project({f"{folder}/{name}": "" for folder in "ab" for name in ("run.sh", "data")})
    commands = "sh run.sh", "./run.sh data", "echo 1"
    assert [described("a", each).name for each in commands] == ["run.sh", "run.sh", "echo"]
    assert described("a", "sh HERE/run.sh").revision == described("b", "sh HERE/run.sh").revision
