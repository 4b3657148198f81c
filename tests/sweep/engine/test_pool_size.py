"""How many actors the pool keeps, and when it complains. Ray and time are faked here."""

import pickle
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest

from problems import InputError
from sweep import SweepError
from sweep.engine import ray_pool
from sweep.engine.backlog import Backlog, Request
from sweep.engine.turns import Turns
from sweep.engine.worker import Reply, WorkerOptions
from sweep.plan.planning import make_plan
from sweep.plan.settings import Cell
from sweep.version import fingerprint


class Cluster:
    """Stands for the module `ray`, the module `time`, and the scheduler around a pool."""

    exceptions = SimpleNamespace(RayTaskError=type("RayTaskError", (Exception,), {}))

    def __init__(self, cores, runs, most=None, is_local=False, reserved=1):
        self.cores, self.now, self.handles, self.free = cores, 1000.0, [], 0
        self.inquiries = []
        entry = {"program": "echo 1", "cores": reserved, "workdir": "shared"}
        source = {"problems": {"instances": ["a"]}, "seeds": 1, "failures": {"time_limit": 50}}
        plan = make_plan(source | {"algorithms": entry})
        self.backlog = Backlog()
        self.setting = plan.settings[0]
        self.add_runs(runs)
        ray_pool.ray = ray_pool.time = self
        options = WorkerOptions.of(plan, None, None)
        self.pool = ray_pool.RayPool(options, plan.owners, set(), most, is_local, Turns(plan))

    def add_runs(self, count):
        self.backlog.add(Request("runs", [Cell(self.setting, "a", np.arange(count))]))

    def monotonic(self):
        return self.now

    def put(self, value):
        return value

    def remote(self, num_cpus, **_):
        def inquire(_):
            self.inquiries.append(Future())
            return SimpleNamespace(future=lambda: self.inquiries[-1])

        if not num_cpus:
            return lambda _: SimpleNamespace(options=lambda **_: SimpleNamespace(remote=inquire))

        def start():
            self.handles.append(handle := SimpleNamespace(calls=[]))
            call = SimpleNamespace(future=lambda: handle.calls.append(Future()) or handle.calls[-1])
            handle.start = handle.execute = SimpleNamespace(remote=lambda *_: call)
            return handle

        return lambda _: SimpleNamespace(remote=start)

    def kill(self, handle):
        self.handles = [each for each in self.handles if each is not handle]

    def cluster_resources(self):
        return {"CPU": sum(self.cores.values())}

    def available_resources(self):
        return {"CPU": self.free}

    def nodes(self):
        return [
            {"NodeID": k, "Alive": True, "Resources": {"CPU": n}} for k, n in self.cores.items()
        ]

    def greet(self, place, node="a", version=None):
        greeting = {"node": node, "host": node, "version": version or fingerprint()}
        self.handles[place].calls[0].set_result(greeting)

    def turn(self, seconds=1):
        """Let time pass, and give the answers that came and the count of actors."""
        self.now += seconds
        self.answers = self.pool.answers()
        self.pool.feed(self.backlog)
        return len(self.handles)


@pytest.fixture(autouse=True)
def _real_modules_come_back(monkeypatch):
    monkeypatch.setattr(ray_pool, "NodeAffinitySchedulingStrategy", lambda *_, **__: None)
    for name in ("ray", "time"):
        monkeypatch.setattr(ray_pool, name, getattr(ray_pool, name))


@pytest.mark.parametrize(
    ("cores", "runs", "options", "actors"),
    [
        (4, 9, {}, 4),
        (4, 3, {}, 3),
        (4, 9, {"most": 2}, 2),
        (0, 9, {}, 1),
        (8, 3, {"reserved": 2}, 6),
    ],
)
def test_an_actor_starts_for_each_core_that_has_work(cores, runs, options, actors):
    assert Cluster({"a": cores}, runs, **options).turn() == actors


@pytest.mark.parametrize(
    ("is_local", "seconds", "actors"), [(False, 0.3, 99), (False, 9, 264), (True, 9, 4)]
)
def test_a_cluster_is_asked_for_a_core_for_each_30_s_of_work(is_local, seconds, actors):
    cluster = Cluster({"a": 4}, 10_000, is_local=is_local)
    cluster.turn()
    cluster.backlog.settle(cluster.backlog.take(1), 1, [seconds])
    assert [cluster.turn(0.5), cluster.turn(0.5)] == [4, actors]
    cluster.greet(0)
    cluster.backlog._typical_seconds = 0
    assert cluster.turn() == 4 and cluster.pool.size == 1


def test_a_run_that_reserves_cores_waits_for_idle_actors_on_one_node():
    cluster = Cluster({"a": 2, "b": 1}, 9, reserved=2)
    cluster.turn(), cluster.greet(0, "b"), cluster.greet(1, "a"), cluster.turn()
    assert [len(handle.calls) for handle in cluster.handles] == [1, 1, 1]
    cluster.greet(2, "a"), cluster.turn()
    assert [len(handle.calls) for handle in cluster.handles] == [1, 2, 1]
    cluster = Cluster({"a": 1}, 9, reserved=2)
    cluster.turn(), cluster.greet(0)
    with pytest.raises(InputError, match="no node has more than 1"):
        cluster.turn()


@pytest.mark.parametrize(
    ("seconds", "is_alive", "loss"),
    [
        (49, False, ("crashed", True)),
        (51, False, ("time limit of 50 s", True)),
        (1, True, ("crashed", False)),
        (1, OSError("the node has died"), ("crashed", False)),
    ],
)
def test_a_lost_batch_is_blamed_only_if_its_actor_died_on_a_node_that_answers(
    seconds, is_alive, loss
):
    cluster = Cluster({"a": 1}, 9)
    cluster.turn(), cluster.greet(0), cluster.turn()
    cluster.handles[0].calls[1].set_exception(OSError())
    cluster.turn(seconds)
    assert cluster.answers == []
    (inquiry,) = cluster.inquiries
    (inquiry.set_result if isinstance(is_alive, bool) else inquiry.set_exception)(is_alive)
    assert cluster.turn(13) == 1 and cluster.pool.size == 0
    ((_, found),) = cluster.answers
    assert loss[0] in found.cause and found.may_be_the_runs_fault == loss[1]


@pytest.mark.parametrize("does_answer", [True, False])
def test_a_silent_nodes_idle_actors_get_no_work_until_it_answers(does_answer):
    cluster = Cluster({"a": 2}, 2)
    cluster.turn(), cluster.greet(0), cluster.greet(1), cluster.turn()
    idle, lost = cluster.handles
    idle.calls[1].set_result(pickle.dumps(Reply(b""))), lost.calls[1].set_exception(OSError())
    cluster.turn(), cluster.add_runs(1), cluster.turn()
    assert len(idle.calls) == 2
    (inquiry,) = cluster.inquiries
    inquiry.set_result(False) if does_answer else inquiry.set_exception(OSError())
    cluster.turn()
    assert len(idle.calls) == 2 + does_answer and cluster.pool.size == does_answer


def test_an_actor_that_idles_for_a_minute_is_given_back_and_returns_with_the_work():
    cluster = Cluster({"a": 1, "b": 1}, 2)
    cluster.turn(), cluster.greet(0, "a"), cluster.greet(1, "b"), cluster.turn()
    cluster.handles[0].calls[1].set_result(pickle.dumps(Reply(b"")))
    assert [cluster.turn(), cluster.turn(58), cluster.pool.nodes] == [2, 2, 2]
    assert [cluster.turn(3), cluster.turn(), cluster.pool.nodes] == [1, 1, 1]
    cluster.add_runs(1)
    assert cluster.turn() == 2


def test_more_cores_are_asked_for_while_the_first_run_is_still_under_way():
    cluster = Cluster({"a": 1}, 40)
    cluster.turn(), cluster.greet(0), cluster.turn()
    assert [cluster.turn(20), cluster.turn(20)] == [1, 40]


def test_actors_that_keep_dying_as_they_start_end_the_sweep():
    cluster = Cluster({"a": 2}, 9)
    cluster.turn()
    for _ in range(21):
        cluster.handles[0].calls[0].set_exception(OSError()), cluster.turn()
    cluster.handles[0].calls[0].set_exception(OSError())
    with pytest.raises(SweepError, match="keep dying"):
        cluster.turn()


def test_a_node_of_another_version_is_named_once_and_holds_its_cores_while_it_lives(caplog):
    cluster = Cluster({"a": 1, "b": 2}, 9)
    cluster.turn(), cluster.greet(0, "b", "old"), cluster.greet(1, "b", "old")
    assert cluster.turn() == 3 and len(caplog.messages) == 1
    cluster.cores = {"a": 2}
    assert cluster.turn() == 4


@pytest.mark.parametrize(
    ("options", "free", "times"), [({}, 0, [5, 65]), ({}, 1, []), ({"is_local": True}, 0, [])]
)
def test_a_full_cluster_is_announced_after_five_seconds_and_then_each_minute(
    caplog, options, free, times
):
    cluster, said = Cluster({"a": 1}, 9, **options), []
    cluster.free = free
    for second in range(1, 70):
        caplog.clear(), cluster.turn()
        said += [second] * ("no free CPU" in caplog.text)
    assert said == times


@pytest.mark.parametrize(("started", "times"), [(1, [32]), (2, [])])
def test_a_pool_that_stays_short_for_half_a_minute_says_so_once(caplog, started, times):
    cluster, said = Cluster({"a": 2}, 9), []
    cluster.turn()
    for place in range(started):
        cluster.greet(place)
    for second in range(1, 70):
        caplog.clear(), cluster.turn()
        said += [second] * bool(caplog.text)
    assert said == times
