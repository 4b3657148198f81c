"""What outdates stored runs, and what does not."""

import sys
from pathlib import Path

import pytest

import faga
import problems
from problems.user_code.identity import identify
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


TAIL = "\nimport problems\np = problems.Problem(f, [problems.Binary()])"
PROPERTY = "import functools\nclass A:\n    @{}\n    def k(self): return ?\nf = lambda x: A().k"


@pytest.mark.parametrize(
    "code",
    [
        "def f(x, *, a?=0, b=0): return b",
        "T = {'k': ?}\nf = lambda x: T['k']",
        "import numpy as np\nT = np.array([None, lambda: ?])\nf = lambda x: T[1]()",
        "import numpy as np\nT = np.arange(9999) * (np.arange(9999) != 500?)\nf = lambda x: T",
        "import collections\nT = collections.deque([?])\nf = lambda x: T[0]",
        "import enum\nclass E(enum.Enum):\n    A = ?\nK = E.A\nf = lambda x: K.value",
        "import json\njson.marker = ?\nf = lambda x: 0",
        "K = ?\ndef f(x):\n    global K\n    K += 1\n    return K",
        PROPERTY.format("property"),
        PROPERTY.format("functools.cached_property"),
    ],
)
def test_a_value_counts_however_the_code_reaches_it(write, code):
    files = (write("own.py", code.replace("?", digit) + TAIL) for digit in "112")
    first, again, other = (problems.load(f"{file}:p").digest for file in files)
    vars(sys.modules["json"]).pop("marker", None)
    assert first == again != other


@pytest.mark.parametrize(
    ("code", "edited"),
    [
        ("def f(x):\n    from pack import part\n    return part.K", "pack/part.py"),
        ("def f(x):\n    import pack.part\n    return pack.part.K", "pack/part.py"),
        ("import pack.part\nf = lambda x: pack.part.K", "pack/part.py"),
        ("def f(x):\n    import loose.part\n    return loose.part.K", "loose/part.py"),
    ],
)
def test_a_module_counts_however_it_is_imported(project, code, edited):
    project({"own.py": code + TAIL, "pack/__init__.py": "", edited: "K = 1"})
    before = problems.load("own.py:p")
    assert Path(edited).resolve() in before.identity.files
    project({edited: "K = 2"})
    assert problems.load("own.py:p").digest != before.digest


def test_a_counter_of_live_code_is_no_edit():
    names = {}
    exec("calls = 0\ndef f(x):\n    global calls\n    calls += 1\n    return 0", names)
    before = identify(names["f"], None).digest
    names["f"](0)
    assert identify(names["f"], None).digest == before


@pytest.mark.parametrize(
    ("file", "module"), [("own", "own"), ("json", "_user_json"), ("my-own", "_user_my-own")]
)
def test_a_file_never_takes_the_name_of_another_module(project, file, module):
    project({f"{file}.py": "f = lambda x: 0" + TAIL})
    assert problems.load(f"{file}.py:p").objective.__module__ == module


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("own.py:_hidden_", "^(?!.*did you mean)"),
        ("own.py:pp", "did you mean 'p'"),
        ("absent.py:p", "no file or module named"),
        ("absent:p", "no file or module named"),
    ],
)
def test_a_name_that_is_not_there_is_refused(project, reference, message):
    project({"own.py": "_hidden = f = lambda x: 0" + TAIL})
    with pytest.raises(problems.InputError, match=message):
        problems.load(reference)
