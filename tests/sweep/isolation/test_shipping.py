"""Users' code arrives as it was planned, whatever the worker finds on its own disk."""

import functools
import pickle
import shutil
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from problems import Problem, Real, load, load_all
from sweep.isolation.shipping import Shipment, UnsendableError
from sweep.isolation.site import Limits, Site

CODE = """
import os, threading, helper
from problems import Problem, Real
LOCK = threading.Lock()
def f(x):
    with LOCK:
        return helper.ONE + float(open("data.txt").read()) + float(os.environ["FEE"])
p = [Problem(f, [Real(0, 1)], name=name) for name in "ab"]
"""


@pytest.fixture
def arrive(tmp_path, monkeypatch):
    """Pack problems, and give a function that opens them as a worker would."""

    def _arrive(problems, inputs=None):
        packed = pickle.dumps(Shipment(dict(enumerate(problems)), inputs))
        return lambda: list(pickle.loads(packed).open(Site(Limits(), None, tmp_path)).values())

    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return _arrive


def value_of(problem):
    with problem.activated():
        return problem.evaluate(np.zeros(1))[0]


@pytest.mark.parametrize("is_far", [False, True])
@pytest.mark.parametrize("change", ["none", "edited code", "edited data", "namesake", "no folder"])
def test_a_worker_runs_the_planned_code_in_the_real_folder_if_it_has_that(
    project, arrive, monkeypatch, change, is_far
):

    project({"own.py": CODE, "helper.py": "ONE = 1", "data.txt": "20"})
    monkeypatch.setenv("FEE", "300")
    home, opened = Path.cwd(), arrive(load_all("own.py:p"), [] if is_far else None)
    if is_far:
        monkeypatch.delenv("FEE")
    if change in ("namesake", "no folder"):
        home.rename(home.with_name("moved"))
    if change == "namesake":
        home.mkdir()
    edits = {"edited code": {"helper.py": "ONE = 2"}, "edited data": {"data.txt": "40"}}
    project(edits.get(change, {}))
    first, second = opened()
    is_here = change not in ("namesake", "no folder")
    assert (Path.cwd() == home, first.name, second.name) == (is_here, "a", "b")
    assert first.source.workspace.home.is_dir()
    if is_here or is_far:
        assert value_of(second) == (341 if change == "edited data" else 321)


def test_a_far_node_with_the_same_inode_but_not_the_files_is_not_the_drivers(project, arrive):
    project({"own.py": CODE, "helper.py": "ONE = 1", "data.txt": "20"})

    home, opened = Path.cwd(), arrive(load_all("own.py:p"), [])
    Path("data.txt").unlink()
    opened()
    assert Path.cwd() != home and Path("data.txt").read_text() == "20"


def test_code_that_loads_otherwise_each_time_goes_as_a_pickle_if_it_can(project, arrive):
    code = "import threading, time, problems\nK, L = time.time_ns() % 10**9, {}\n"
    code += "p = problems.Problem(lambda x: K if L else 0, [problems.Real(0, 1)])"
    project({"plain.py": code.format(1), "locked.py": code.format("threading.Lock()")})
    (sent,) = arrive([planned := load("plain.py:p")])()
    assert value_of(sent) == value_of(planned)
    with pytest.raises(UnsendableError, match=r"neither loaded .*otherwise each time"):
        arrive([load("locked.py:p")])()


def test_live_code_travels_whole_with_its_caches_or_is_refused(project, arrive):
    @functools.cache
    def total(n):
        return n and n + total(n - 1)

    lock = threading.Lock()
    (sent,) = arrive([Problem(lambda x: total(4), [Real(0, 1)])])()
    assert value_of(sent) == 10
    with pytest.raises(UnsendableError, match="cannot be sent to workers"):
        arrive([Problem(lambda x: lock.locked(), [Real(0, 1)])])


def test_a_module_that_the_caller_imported_travels_by_value(project, arrive, monkeypatch):
    project(
        {"mine.py": "import functools\n@functools.cache\ndef k(): return 7\ndef f(x): return k()"}
    )
    monkeypatch.syspath_prepend(Path.cwd())
    opened = arrive([Problem(__import__("mine").f, [Real(0, 1)])])
    del sys.modules["mine"]
    shutil.rmtree("__pycache__", ignore_errors=True)
    Path("mine.py").write_text("1 / 0")
    assert value_of(opened()[0]) == 7 and "mine" not in sys.modules
