"""What outdates stored runs, and what does not."""

import pytest

import faga
import problems
from problems.user_code.ownership import is_own_file

CODE = """
import functools, threading
from pathlib import Path
import numba, numpy as np, pandas as pd
from problems import Problem, Real

TABLE = pd.read_csv("top.csv")
LOCK = threading.Lock()

class Shape:
    power = 2
    def dependencies(self):
        return []
    def of(self, x):
        return x ** self.power

@functools.cache
def offset():
    return float((Path(__file__).parent / "late.txt").read_text())

@numba.njit(cache=True)
def scaled(value):
    return SCALE * value

SCALE = float(TABLE.c[0])

def f(x):
    import helper
    class Local:
        pass
    with LOCK:
        return scaled(Shape().of(x[0])) + offset() + helper.ONE

p = Problem(f, [Real(1, 2)])
"""
FILES = {"p.py": CODE, "helper.py": "ONE = 1\nTWO = 2\n", "top.csv": "c\n3\n", "late.txt": "5"}


@pytest.fixture
def edited(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(file="", old="", new=""):
        for name, text in FILES.items():
            write(name, text.replace(old, new) if name == file else text)
        return problems.load("p.py:p")

    return load


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "lowest"),
    [
        ("p.py", "power = 2", "power = 0", 9),
        ("p.py", "+ offset()", "- offset()", -1),
        ("helper.py", "ONE = 1", "ONE = 2", 10),
        ("top.csv", "3", "4", 10),
    ],
)
def test_what_the_code_depends_on_is_its_identity_and_is_fresh(edited, file, old, new, lowest):
    before = edited()
    assert faga.solve(before, evaluations=2000).best_value == pytest.approx(9)
    after = edited(file, old, new)
    assert after.digest != before.digest and after.stream_key == before.stream_key
    assert faga.solve(after, evaluations=2000).best_value == pytest.approx(lowest)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("p.py", "def f(x):\n", '# A note.\n\ndef f(\n    x,\n):\n    """Words."""\n'),
        (
            "p.py",
            "p = P",
            "import math\nK = 3\ndef rival(problem, budget, rng):\n    pass\nq = 1\np = P",
        ),
        ("helper.py", "TWO = 2", "TWO = 22"),
    ],
)
def test_comments_layout_and_unrelated_code_are_not(edited, file, old, new):
    assert edited().digest == edited(file, old, new).digest


def test_what_cannot_be_taken_apart_depends_on_all_the_source(write):
    code = (
        "from problems import *\nG = (k for k in [{}])\np = Problem(lambda x: next(G), [Binary()])"
    )
    assert len({problems.load(f"{write('p.py', code.format(k))}:p").digest for k in (1, 1, 2)}) == 2


@pytest.mark.parametrize(
    ("suite", "names"),
    [
        ("s = [make(), make()]", ["s#1", "s#2"]),
        ("s = {'a': make(), 'b': make(name='c')}", ["a", "c"]),
        ("def s():\n    yield make()", ["s#1"]),
    ],
)
def test_a_name_can_be_a_suite(write, suite, names):
    head = "import problems\nmake = lambda **k: problems.Problem(sum, [problems.Real(0, 1)], **k)\n"
    found = problems.load_all(f"{write('p.py', head + suite)}:s")
    assert [(p.name, p.suite) for p in found] == [(name, "s") for name in names]


@pytest.mark.parametrize("folder", ["site-packages", "dist-packages", "project"])
def test_a_package_of_any_environment_is_not_the_users_own(folder):
    assert is_own_file(f"/elsewhere/{folder}/a.py") == (folder == "project")
