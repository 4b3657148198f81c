"""Ray starts where it saves time, or where the user or the runs need it."""

import numpy as np
import pytest

import sweep
from problems import Problem, Real
from sweep.engine import placement
from sweep.engine.backlog import Batch
from sweep.engine.placement import Forecast, Placement
from sweep.engine.scheduler import Scheduler
from sweep.engine.worker import Reply
from sweep.plan.planning import make_plan
from sweep.plan.settings import Cell
from sweep.targets.optimiser import Optimiser
from tests.support import assert_same_results, config, run_inline

pytestmark = pytest.mark.usefixtures("no_report")
OPEN = Placement(None, None, False)
SEARCH = config(
    search={"trials": 8, "seeds": 2},
    algorithms=[{"name": "ga", "mutation_rate": {"low": 0.01, "high": 0.2}}, {"name": "fa"}],
)


def square(x):
    return float(x @ x)


def test_a_small_sweep_starts_no_ray(tmp_path, monkeypatch):
    monkeypatch.delattr(Scheduler, "_open_ray")
    assert len(sweep.run(config(), tmp_path, progress=False).runs) == 6


@pytest.mark.parametrize(
    ("asked", "changes"),
    [
        (Placement(2, None, False), {}),
        (Placement(None, "auto", False), {}),
        (OPEN, {"failures": {"time_limit": 5}}),
        (OPEN, {"budget": {"seconds": 5}}),
        (OPEN, {"budget": {"evaluations": 10**9}}),
        (OPEN, {"algorithms": [{"name": "faga"}, {"name": "highs"}]}),
        (OPEN, {"problems": [Problem(square, [Real(-1, 1)])]}),
    ],
)
def test_runs_that_may_be_long_or_need_a_process_begin_on_ray(asked, changes):
    assert OPEN.begins_here(make_plan(config()))
    assert not asked.begins_here(make_plan(config(**changes)))


@pytest.mark.parametrize(
    ("cores", "seconds", "runs", "is_worth_it"),
    [
        (2, 0.1, 50, False),
        (2, 0.1, 70, True),
        (16, 0.1, 50, True),
        (1, 0.1, 10**6, False),
        (2, 0.01, 10**6, False),  # too little has been timed
    ],
)
def test_ray_is_favoured_once_it_would_finish_sooner(
    monkeypatch, cores, seconds, runs, is_worth_it
):
    monkeypatch.setattr(placement, "usable_cores", lambda: cores)
    forecast = Forecast(runs)
    forecast.note(Batch(None, [Cell(None, "f1", np.arange(10))]), Reply(b"", 0, [seconds]))
    assert forecast.favours_ray == is_worth_it


@pytest.mark.slow
def test_a_search_that_moves_to_ray_halfway_gives_the_same_rows(tmp_path, monkeypatch):
    opened = []
    open_ray = Scheduler._open_ray

    def noting(scheduler, *arguments):
        opened.append(scheduler._forecast._done)
        return open_ray(scheduler, *arguments)

    monkeypatch.setattr(Scheduler, "_open_ray", noting)
    monkeypatch.setattr(Forecast, "favours_ray", property(lambda self: self._done >= 5))
    sweep.run(SEARCH, tmp_path / "moved", progress=False)
    assert len(opened) == 1 and opened[0] >= 5
    run_inline(SEARCH, tmp_path / "inline")
    assert_same_results(tmp_path / "moved", tmp_path / "inline")


@pytest.mark.slow
def test_the_driver_compiles_for_its_actors_while_ray_starts(tmp_path, monkeypatch):
    compiled = []
    monkeypatch.setattr(Optimiser, "is_compiled", lambda *_: bool(compiled))
    monkeypatch.setattr(Optimiser, "compile", lambda _, problem: compiled.append(problem.name))
    assert len(sweep.run(config(), tmp_path, workers=1, progress=False).runs) == 6
    assert compiled == ["f10"]
