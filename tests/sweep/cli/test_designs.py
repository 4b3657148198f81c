"""The known designs that `solve --start` reads, and the advice that `solve` gives."""

import pytest

from problems import Category, InputError, Permutation, Problem, Real, load
from problems.readers.options import FileOptions
from sweep.cli.designs import read_designs
from sweep.cli.solving import Task, describe, runs

PROBLEM = Problem(
    len, {"r": Real(0, 9), "alloy": Category(["tin", "zinc"]), "order": Permutation(3)}
)


@pytest.mark.parametrize(
    "content",
    [
        "r,alloy,order\n4.5,zinc,2 0 1\n",
        "sep=;\nMy designs;;;\nOrder;R;cost;Alloy\n;;;\n2 0 1;4,5;7;zinc\n;;;\n",
        "r\talloy\torder\r\n4.5\tzinc\t2 0 1\r\n".encode("utf-16"),
        '[{"r": 4.5, "alloy": "zinc", "order": [2, 0, 1]}]',
    ],
)
def test_a_file_of_designs_reads_like_the_option(write, content):
    options = [str(write("designs", content)), "r=4.5, alloy=zinc, order=2 0 1"]
    points = PROBLEM.space.read_all(read_designs(options, PROBLEM, FileOptions()))
    assert [point.tolist() for point in points] == [[4.5, 1, 2, 0, 1]] * 2


@pytest.mark.parametrize("content", ["", "r,alloy\n1,tin\n", "r,alloy,order\n"])
def test_a_file_without_designs_is_refused(write, content):
    with pytest.raises(InputError, match="designs: expected a heading with the columns r, alloy"):
        read_designs([str(write("designs", content))], PROBLEM, FileOptions())


@pytest.mark.parametrize(
    ("name", "hint"),
    [("pisinger", "dp is exact on one constraint"), ("chu-beasley", "beam usually finds more")],
)
def test_an_unproven_packing_names_the_better_algorithm(name, hint):
    problem = load(name)
    assert hint in describe(
        problem, next(runs([problem], Task("faga-repair", 0, 1, None, {}), None, {}))
    )
