"""A batch on a worker: its slice of time, its timings, its caps and its watchdog. Time is faked."""

import signal
from types import SimpleNamespace

import numpy as np
import pytest

from problems.observation import Observation
from sweep.boundary import Description, Target
from sweep.engine import rows, worker
from sweep.engine.interrupts import Interrupts
from sweep.engine.worker import Worker, WorkerOptions
from sweep.plan.columns import column_types
from sweep.plan.keys import ITSELF, Keys
from sweep.plan.planning import make_plan
from sweep.plan.settings import Cell
from sweep.store.schema import run_schema
from sweep.targets import KINDS
from tests.support import config


@pytest.fixture
def bench(monkeypatch):
    """A worker whose runs take a second each, and note their number and their cap."""

    class Second(Target):
        description = Description("second", "", "1")

        def __init__(self, *_):
            pass

        def as_written(self, home):
            return {}

        def bind(self, instance, parameters, site):
            def run(seed, budget, cap):
                own.now += own.step
                own.seen.append((site.run_number, cap))
                return Observation(instance.optimum - 5, 1.0)

            return run

    def execute(seeds, **options):
        return own.worker.execute(70, [Cell(plan.settings[0], "f10", np.arange(seeds), **options)])

    own = SimpleNamespace(now=1000.0, step=1, seen=[], alarms=[], execute=execute)
    alarm = SimpleNamespace(
        dump_traceback_later=lambda seconds, **_: own.alarms.append(seconds),
        cancel_dump_traceback_later=lambda: own.alarms.append(None),
    )
    monkeypatch.setitem(KINDS, "second", Second)
    monkeypatch.setattr(worker, "time", SimpleNamespace(monotonic=lambda: own.now))
    monkeypatch.setattr(worker, "faulthandler", alarm)
    plan = make_plan(config(problems="f10", algorithms={"second": 1}, failures={"time_limit": 150}))
    own.schema = run_schema(column_types(plan.parameter_values()))
    own.worker = Worker(
        WorkerOptions.of(plan, own.schema, Keys({k: {ITSELF: ""} for k in plan.owners}))
    )
    own.worker.add_owners(plan.owners)
    return own


def test_a_batch_ends_with_its_slice_of_time_and_says_what_a_run_took(bench):
    reply = bench.execute(9)
    assert (reply.seconds, reply.seconds_per_run) == (5, [1])
    assert bench.seen == [(number, None) for number in range(70, 75)]
    assert rows.unpack(reply.rows, bench.schema)["shortfall"].to_pylist() == [5] * 5
    assert bench.worker.so_far(70).rows == reply.rows and not bench.worker.so_far(71).rows


def test_a_batch_ends_before_its_solutions_grow_too_large(bench, monkeypatch):
    monkeypatch.setattr(worker, "SLICE_VALUES", 50)  # the problem has 20 items
    bench.execute(9)
    assert len(bench.seen) == 3


@pytest.mark.parametrize(("cap", "passed_on"), [(149, 149), (150, None)])
def test_a_cap_counts_only_below_the_time_limit(bench, cap, passed_on):
    bench.execute(1, cap=cap)
    assert bench.seen == [(70, passed_on)]


def test_the_watchdog_is_set_anew_after_a_hundredth_of_the_limit_and_ends_with_the_batch(bench):
    bench.execute(5)
    assert bench.alarms == [151.5] * 3 + [None]


def test_an_interrupt_waits_for_the_outermost_hold_and_nohup_keeps_its_word():
    before, steps = signal.signal(signal.SIGHUP, signal.SIG_IGN), []
    try:
        with pytest.raises(KeyboardInterrupt), Interrupts(lambda: steps.append("heard")) as own:
            signal.raise_signal(signal.SIGHUP)
            with own.held():
                with own.held():
                    signal.raise_signal(signal.SIGINT)
                steps.append("went on")
    finally:
        signal.signal(signal.SIGHUP, before)
    assert steps == ["heard", "went on"]
