from pathlib import Path

import pytest

from problems import InputError, Problem, Real
from sweep.plan.planning import make_plan

SCENARIO = 'trainInstancesDir = ""\ntrainInstancesFile = "list.txt"\nmaxExperiments = 60\n'


def plan(**entry):
    return make_plan({"problems": {"instances": ["i"]}, "algorithms": {"label": "s"} | entry})


@pytest.mark.parametrize(
    ("workdir", "error"),
    [
        ("private", 'must be "shared" or'),
        ({"copy": ["gone"]}, "workdir: no file matches .*gone"),
        ({"copy": ["."]}, "whole working folder"),
        ("/scratch", 'must be "shared" or'),
        ({"copy": [1]}, "must list files"),
        ({"copy": [], "link": []}, "not link"),
    ],
)
def test_a_bad_workdir_is_refused(project, workdir, error):
    with pytest.raises(InputError, match=f"algorithms.1.*{error}"):
        plan(program="echo 1", workdir=workdir)


def test_copies_count_as_inputs_and_leave_a_problems_identity_alone(project):
    project({"case/a.txt": "", "b1.dat": ""})
    found = plan(program="echo 1", workdir={"COPY": ["case", "b*.dat"]})
    assert [Path(name).name for name in found.depends_on["label", "s"]] == ["case", "b*.dat"]
    plain, shared = (Problem(sum, [Real(0, 1)], workdir=each) for each in (None, "shared"))
    assert (plain.digest, plain.stream_key) == (shared.digest, shared.stream_key)


@pytest.mark.parametrize(
    ("line", "has_workers", "is_shared"),
    [
        ("", False, False),
        ("parallel = 1", False, False),
        ("parallel = 2", False, True),
        ("", True, True),
    ],
)
def test_a_scenario_is_serial_unless_it_is_told_otherwise(project, line, has_workers, is_shared):
    project({"target-runner": "", "parameters.txt": 'x "" r (0, 1)\n', "list.txt": "a\n"})
    project({"scenario.txt": SCENARIO + line})
    assert bool(make_plan("scenario.txt", is_parallel=has_workers).workdirs) == is_shared
