"""A built-in name stands for the same problem in every release, since people cite it."""

import json
from pathlib import Path

import numpy as np
import pytest

from problems import InputError, load, load_all
from problems.suites import builtin, published
from problems.suites.naming import short_names

PINS = json.loads(Path(__file__).with_name("pins.json").read_text())
"""What `facts` gave in release 1.2, or in the release that brought the problem."""


def facts(problem):
    """Return a problem's known values, and what it gives at three points."""
    points = np.random.RandomState(0).uniform(*problem.bounds, (3, problem.size))
    if hasattr(getattr(problem, "objective", None), "py_func"):  # spare the compiler
        problem.objective = problem.objective.py_func
        problem.inequalities = tuple(each.py_func for each in problem.inequalities)
    found = [np.hstack(problem.evaluate(problem.nearest(x))) for x in points]
    known = [problem.size, problem.checkpoint, problem.optimum or 0, problem.best_known or 0]
    if problem.aims:
        known += [*problem.aims.reference_point, *problem.known_front.mean(axis=0)]
    return [float(f"{value:.12g}") for value in np.hstack([known, *found])]


@pytest.mark.parametrize("name", PINS)
def test_a_name_keeps_its_problem(name):
    assert facts(load(name)) == pytest.approx(PINS[name], rel=1e-9)


@pytest.mark.parametrize(
    ("options", "is_known"),
    [
        ("dimensions=16, functions=22", True),
        ("dimensions=16, functions=22, instances=2", False),
        ("dimensions=16, functions=23", True),
        ("dimensions=9, functions=23", False),
        ("dimensions=10, functions=24", True),
        ("dimensions=9, functions=24", False),
    ],
)
def test_an_optimum_that_ioh_has_wrong_is_left_unknown(options, is_known):
    assert (load(f"pbo({options})").optimum is not None) == is_known


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("pbo(dimensions=10, functions=20)", "a square"),
        ("bbob(instances=1-500)", "more than 10,000 problems"),
        ("bbob(functions=x)", "takes 3, 1-5"),
        ("bbob(functions=25)", "from 1 to 24"),
        ("sphere(shift=-1)", "from 0 to 4,294,967,295"),
    ],
)
def test_options_out_of_range_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        load_all(name)


def test_a_name_is_known_in_any_case_and_the_papers_own_figures_by_it():
    assert builtin.is_name(" Sphere (shift=1)") and not builtin.is_name("sphere.csv")
    assert published.faga_figures.__wrapped__("mean")["weish01"] == 4540.93
    assert published.faga_figures.__wrapped__("mean")["spring"] == 2.66


@pytest.mark.parametrize(
    ("names", "short", "common"),
    [
        ("", "", ""),
        ("bbob(dimensions=5,functions=1)", "F1", "BBOB, 5 dimensions"),
        (
            "pbo(functions=1,instances=1) pbo(functions=1,instances=2)",
            "F1 (instance 1)|F1 (instance 2)",
            "PBO",
        ),
        ("cec2017(functions=3) sphere(shift=1)", "CEC 2017 F3|sphere (shift 1)", ""),
        ("mine(k=1) mine(k=2)", "mine(k=1)|mine(k=2)", ""),
    ],
)
def test_short_names_leave_out_what_all_share(names, short, common):
    found = short_names(names.split())
    assert ("|".join(found.names.values()), found.common) == (short, common)
