"""Which batches may run together, and which files are watched for them."""

from pathlib import Path

import numpy as np
import pytest

from sweep.engine.backlog import Batch, Request
from sweep.engine.folder_watch import QUICK, THOROUGH, FolderWatch, Watch
from sweep.engine.turns import Turns
from sweep.plan.planning import make_plan
from sweep.plan.settings import Cell


@pytest.fixture
def turns_of(project):
    def _turns_of(program="sh run.sh", **keys):
        project({"run.sh": "echo 1", "../beside/table.txt": ""})
        entry = {"program": program} | keys
        plan = make_plan({"problems": {"instances": ["a"]}, "seeds": 1, "algorithms": entry})
        cells = [Cell(plan.settings[0], "a", np.arange(1))]
        return Turns(plan, is_parallel=True), lambda: Batch(Request("runs", cells), cells)

    return _turns_of


def test_code_runs_alone_until_a_batch_has_changed_nothing(turns_of):
    turns, batch = turns_of()
    turns.start(first := batch())
    assert first.watch.most == THOROUGH and not turns.may_start(batch())
    assert turns.end(first, [])
    turns.start(second := batch())
    assert second.watch.most == QUICK and turns.may_start(batch())


def test_batches_that_met_a_change_in_company_do_not_count(turns_of, caplog):
    turns, batch = turns_of()
    turns.start(first := batch())
    turns.end(first, [])
    turns.start(one := batch())
    turns.start(other := batch())
    assert not turns.end(one, ["log"]) and not turns.end(other, ["log"])
    for is_warned in (False, True):  # the first write may have built a cache
        turns.start(alone := batch())
        assert not turns.may_start(batch()) and turns.end(alone, ["log"])
        assert ("write log, so they go one at a time" in caplog.text) == is_warned
    turns.start(last := batch())
    assert last.watch.most == 0


def test_shared_code_is_neither_held_back_nor_watched(turns_of):
    turns, batch = turns_of(workdir="shared")
    turns.start(first := batch())
    assert first.watch is None and turns.may_start(batch())


def test_what_a_command_names_beside_its_folder_is_watched(turns_of):
    turns, batch = turns_of("sh run.sh ../beside/table.txt ../logs/new.txt /etc/hosts")
    turns.start(first := batch())
    here = Path.cwd()
    named = ["beside/table.txt", "logs/new.txt", "logs", "project/run.sh", "project"]
    assert set(first.watch.places) == {str(here.parent / name) for name in named}


@pytest.mark.parametrize(
    ("name", "is_seen"),
    [
        ("old.txt", True),
        ("deep/er/new.txt", True),
        (".git/index", False),
        ("__pycache__/a.pyc", False),
        ("notes.ipynb", False),
        ("env/lib.py", False),
        ("out/runs/part", False),
        ("out/mine.txt", True),
        ("ignored.log", False),
    ],
)
def test_a_watch_sees_what_runs_write_and_not_what_tools_do(project, name, is_seen):
    project({"old.txt": "", "deep/er/a": "", "env/pyvenv.cfg": "", "out/manifest.json": ""})
    here, folders = Path.cwd(), FolderWatch()
    with folders.during(Watch((str(here),), frozenset([str(here / "ignored.log")]), QUICK)):
        project({name: "changed"})
        assert folders.changes() == ([str(here / name)] if is_seen else [])
