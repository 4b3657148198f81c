"""Long-lived Ray actors, one to a core, that follow the cluster as it grows and shrinks."""

import concurrent.futures
import logging
import math
import os
import pickle
import queue
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import cloudpickle
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from problems.errors import InputError
from sweep.boundary import Target
from sweep.engine.actor import actor_class, inquiry
from sweep.engine.backlog import Backlog, Batch
from sweep.engine.cores import usable_cores
from sweep.engine.pool import Loss
from sweep.engine.serving import reply_in, request_for
from sweep.engine.turns import Turns
from sweep.engine.worker import Owners, Reply, WorkerOptions
from sweep.errors import SweepError
from sweep.isolation.disk import full_disk, is_disk_full
from sweep.isolation.shipping import Shipment
from sweep.isolation.site import copies_of
from sweep.owners import Key
from sweep.store.records import LOCAL
from sweep.version import fingerprint

RESIZE_SECONDS = 1.0
SALVAGE_SECONDS = 0.8
"""How long an interrupt waits for finished runs. `ray job stop` kills 3 s after its SIGTERM."""
ASK_SECONDS = 8.0
STARVED_AFTER_SECONDS, SHORT_AFTER_SECONDS = 5.0, 30.0
# The autoscaler is asked for no core that would have less than this much to do.
WORK_PER_CORE_SECONDS = 30.0
# It is asked by actors that wait for a core, since those end with the driver, however that ends.
FIRST_REQUEST = 256
MAX_FAILED_STARTS = 20
# An actor that has idled for so long gives its core back, so that the autoscaler can end its node.
IDLE_SECONDS = 60.0
UPGRADE = (
    "To give every host this version, run `pip wheel --no-deps --wheel-dir dist SOURCE` and "
    "`ray up` again; or on that host, `pip install --force-reinstall --no-deps WHEEL`"
)
_CRASH = Loss("the run's process crashed or was killed")
log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Actor:
    handle: ray.actor.ActorHandle
    node: str = ""
    """The actor's node, which is empty until it has started."""
    host: str = ""
    owners_sent: set[Key] = field(default_factory=set)
    batch: Batch | None = None
    sent_at: float = 0.0
    asked_at: float = 0.0
    idle_since: float = 0.0
    helpers: list["_Actor"] = field(default_factory=list)
    """Idle actors on the same node, which keep cores free for this actor's runs."""


class RayPool:
    def __init__(
        self,
        options: WorkerOptions,
        owners: Owners,
        inputs: set[str],
        most: int | None,
        is_local: bool,
        turns: Turns,
    ) -> None:
        self._turns = turns
        self._options = options
        self._most = most or math.inf
        self._is_local = is_local
        own = {key: value for key, value in owners.items() if value.own_code}
        to_send = None if is_local else inputs
        self._shipment = ray.put(pickle.dumps(Shipment(own, to_send)) if own else b"")
        self._has_own_code = bool(own)
        self._warned = set[str]()
        self._unsent = {key: value for key, value in owners.items() if key not in own}
        self._pickled = cache(lambda key: cloudpickle.dumps({key: self._unsent[key]}))
        self._cores = {k[1]: v.cores for k, v in owners.items() if isinstance(v, Target)}
        self._held: Batch | None = None
        """A batch that waits for its turn, or for enough idle actors on one node."""
        # The second thread lets the driver fetch finished runs from the middle of a batch.
        self._class = ray.remote(num_cpus=1, max_concurrency=2)(actor_class())
        self._actors: set[_Actor] = set()
        self._idle: list[_Actor] = []
        self._refused: list[_Actor] = []
        """Refused actors are kept alive: while they hold their cores, Ray puts no new actor there.
        """
        self._refusal = ""
        self._doubted: list[_Actor] = []
        """Idle actors that get no work, since their node has a lost one."""
        self._lost: dict[_Actor, Loss] = {}
        """Actors that gave no answer, until their node has either answered or been declared dead.
        Ray takes some ten seconds longer to miss a node than an actor."""
        self._inquiry = ray.remote(num_cpus=0, max_retries=0)(inquiry())
        self._done: queue.SimpleQueue[tuple[_Actor, Future]] = queue.SimpleQueue()
        self._first_done: list[tuple[_Actor, Future]] = []
        self.size = self._failed_starts = 0
        self._short_since = time.monotonic(), 0
        self._resize_at = 0.0
        self._complain_at = time.monotonic() + STARVED_AFTER_SECONDS

    @property
    def nodes(self) -> int:
        return len({actor.node for actor in self._actors if actor.node})

    def feed(self, backlog: Backlog) -> None:
        if time.monotonic() >= self._resize_at:
            self._resize(backlog)
            if self._has_own_code:
                self._ask_long_batches_for_warnings()
        while self._idle and (self._held or backlog.runs):
            batch = self._held or backlog.take(min(len(self._actors), 2 * self.size))
            cores = self._cores[batch.cells[0].setting.label]
            team = self._team(cores) if self._turns.may_start(batch) else []
            self._held = None if team else batch
            if not team:
                break
            actor, *actor.helpers = team
            actor.batch = batch
            batch.node = LOCAL if self._is_local else actor.host
            self._turns.start(batch)
            self._send(actor, batch, {})

    def _team(self, cores: int) -> list[_Actor]:
        """Take an idle actor for each core from one node, or none if they must be waited for."""
        if cores == 1:
            return [self._idle.pop()]
        node, count = Counter(actor.node for actor in self._idle).most_common(1)[0]
        if count < cores:
            if len(self._idle) < len(self._actors):
                return []
            sizes = [each["Resources"].get("CPU", 0) for each in ray.nodes() if each["Alive"]]
            if (most := int(max(*sizes, usable_cores() if self._is_local else 0))) < cores:
                raise InputError(f"cores: a run reserves {cores}, and no node has more than {most}")
            if len(self._actors) < min(self._most, sum(sizes)):
                return []
        team = [actor for actor in self._idle if actor.node == node][:cores]
        self._idle = [actor for actor in self._idle if actor not in team]
        return team

    def _send(self, actor: _Actor, batch: Batch, copies: dict[str, bytes]) -> None:
        needed: set[Key] = {("problem", cell.problem) for cell in batch.cells}
        needed |= {("label", cell.setting.label) for cell in batch.cells}
        owners = [self._pickled(key) for key in needed - actor.owners_sent if key in self._unsent]
        actor.owners_sent |= needed
        actor.sent_at = actor.asked_at = time.monotonic()
        request = request_for(batch.number, batch.cells, copies, batch.is_writer)
        self._watch(actor, actor.handle.execute.remote(request, owners))

    def wait(self) -> None:
        with suppress(queue.Empty):
            self._first_done.append(self._done.get(timeout=0.1))

    def answers(self) -> list[tuple[Batch, Reply | Loss]]:
        done = self._first_done
        self._first_done = []
        done += [self._done.get() for _ in range(self._done.qsize())]
        return [answer for actor, future in done for answer in self._hear(actor, future)]

    def salvage(self) -> list[tuple[Batch, Reply]]:
        asked = {
            actor.handle.so_far.remote(actor.batch.number).future(): actor.batch
            for actor in self._actors
            if actor.batch and actor not in self._lost
        }
        answered, _ = concurrent.futures.wait(asked, SALVAGE_SECONDS)
        replies = ((asked[f], reply_in(f.result())) for f in answered if not f.exception())
        return [(batch, reply) for batch, reply in replies if reply]

    def close(self) -> None:
        for actor in (*self._actors, *self._refused):
            ray.kill(actor.handle)

    def _watch(self, actor: _Actor, call: ray.ObjectRef) -> None:
        """Queue the call's answer when it comes.

        This is a callback, since ray.wait costs time for every actor on every call.
        """
        call.future().add_done_callback(lambda future: self._done.put((actor, future)))

    def _hear(self, actor: _Actor, future: Future) -> Iterator[tuple[Batch, Reply | Loss]]:
        if actor not in self._actors:  # it was withdrawn
            return
        if actor in self._lost:
            yield from self._give_verdict(actor, future)
            return
        error = future.exception()
        if isinstance(error, ray.exceptions.RayTaskError):
            if is_disk_full(error.cause):
                raise full_disk("a worker's temporary folder")
            raise SweepError(f"a worker could not load or store a batch: {error.cause!r}")
        if not (batch := actor.batch):
            self._hear_start(actor, future)
        elif error:
            self._inquire(actor)
        elif (reply := reply_in(future.result())) and reply.lacking:
            self._send(actor, batch, copies_of(reply.lacking))
        else:
            self._rest([*actor.helpers, actor])
            if reply:
                self._warn(reply)
            yield batch, reply or (self._loss(actor) if future.result() is None else _CRASH)

    def _rest(self, actors: list[_Actor]) -> None:
        """Make these actors idle. Those on a node with a lost actor wait for its verdict."""
        silent_nodes = {actor.node for actor in self._lost}
        for actor in actors:
            actor.batch = None
            actor.helpers = []
            actor.idle_since = time.monotonic()
            (self._doubted if actor.node in silent_nodes else self._idle).append(actor)

    def _inquire(self, actor: _Actor) -> None:
        """Ask an actor's node what became of it. If the node is gone, the question fails."""
        self._lost[actor] = self._loss(actor)
        neighbours = [other for other in self._idle if other.node == actor.node]
        self._idle = [other for other in self._idle if other.node != actor.node]
        self._rest([*neighbours, *actor.helpers])
        there = NodeAffinitySchedulingStrategy(actor.node, soft=False)
        self._watch(actor, self._inquiry.options(scheduling_strategy=there).remote(actor.handle))

    def _give_verdict(self, actor: _Actor, is_alive: Future) -> Iterator[tuple[Batch, Loss]]:
        """Blame a lost batch only if its actor died on a node that still answers."""
        loss = self._lost.pop(actor)
        neighbours = [other for other in self._doubted if other.node == actor.node]
        self._doubted = [other for other in self._doubted if other.node != actor.node]
        if is_alive.exception():
            self._warn_once(f"lost the node {actor.host}; its runs go to other workers")
            self._release([actor, *neighbours])
            is_blamed = False
        else:
            self._release([actor])
            self._rest(neighbours)
            is_blamed = not is_alive.result()
        self._resize_at = 0.0
        assert actor.batch
        yield actor.batch, loss._replace(may_be_the_runs_fault=is_blamed)

    def _release(self, actors: list[_Actor]) -> None:
        for actor in actors:
            self._actors.remove(actor)
            self.size -= bool(actor.node)
            ray.kill(actor.handle)

    def _hear_start(self, actor: _Actor, greeting: Future) -> None:
        if not (error := greeting.exception()):
            self._admit(actor, greeting.result())
            return
        self._release([actor])
        self._resize_at = 0.0
        self._failed_starts += 1
        if self._failed_starts > MAX_FAILED_STARTS + len(self._actors):
            raise SweepError(f"workers keep dying as they start: {error}")

    def _admit(self, actor: _Actor, greeting: dict[str, str]) -> None:
        actor.node = greeting["node"]
        actor.host = greeting["host"]
        self._failed_starts = 0
        if greeting["version"] == fingerprint():
            self._rest([actor])
            self.size += 1
            return
        self._actors.remove(actor)
        self._refusal = (
            f"refusing the worker on {actor.host}: its faga-sweep is {greeting['version']}, "
            f"and the driver's is {fingerprint()}. {UPGRADE}"
        )
        self._warn_once(self._refusal)
        self._refused.append(actor)

    def _loss(self, actor: _Actor) -> Loss:
        limit = self._options.limits.seconds or math.inf
        if time.monotonic() - actor.sent_at < limit:
            return _CRASH
        return Loss(f"the run passed the time limit of {limit:g} s (failures.time_limit)", limit)

    def _warn(self, reply: Reply) -> None:
        for message in reply.warnings:
            self._warn_once(message)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)

    def _ask_long_batches_for_warnings(self) -> None:
        """Ask ever more rarely, since a run that never ends may have said why."""
        now = time.monotonic()
        for actor in self._actors:
            pause = ASK_SECONDS + (actor.asked_at - actor.sent_at)
            if actor.batch and now - actor.asked_at > pause:
                actor.asked_at = now
                asked = actor.handle.so_far.remote(actor.batch.number).future()
                asked.add_done_callback(self._hear_warnings)

    def _hear_warnings(self, asked: Future) -> None:
        if not asked.exception() and (reply := reply_in(asked.result())):
            self._warn(reply)

    def _resize(self, backlog: Backlog) -> None:
        self._resize_at = time.monotonic() + RESIZE_SECONDS
        if self._refused:
            live = {node["NodeID"] for node in ray.nodes() if node["Alive"]}
            self._refused = [actor for actor in self._refused if actor.node in live]
        cores = int(ray.cluster_resources().get("CPU", 0)) - len(self._refused)
        if self._refused and cores <= 0:
            raise InputError(f"no usable worker; {self._refusal}")
        waiting_runs = backlog.runs + bool(self._held)
        if not waiting_runs:
            self._release_idle_actors()
        busy = self.size - len(self._idle)
        useful = min(self._most, busy + waiting_runs * max(self._cores.values()))
        if self._held:  # a team may form on any node, but more actors bring no turn nearer
            useful = min(self._most, cores) if self._turns.may_start(self._held) else 0
        worthwhile = 0.0 if self._is_local else self._work(backlog) / WORK_PER_CORE_SECONDS
        wanted = max(cores, 1, int(min(worthwhile, 2 * cores + FIRST_REQUEST)))
        for _ in range(int(min(useful, wanted)) - len(self._actors)):
            self._start_actor()
        unstarted = [actor for actor in self._actors if not actor.node]
        self._release(unstarted[: max(0, len(self._actors) - wanted)])
        if not self._is_local:
            self._complain_if_starved()
        self._complain_if_short(min(len(self._actors), cores))

    def _release_idle_actors(self) -> None:
        since = time.monotonic() - IDLE_SECONDS
        self._release([actor for actor in self._idle if actor.idle_since <= since])
        self._idle = [actor for actor in self._idle if actor.idle_since > since]

    def _work(self, backlog: Backlog) -> float:
        """Return the seconds of work to come, as far as finished runs and running ones show.

        A running one counts only once it is worth a core, since it may just be compiling.
        """
        now = time.monotonic()
        ages = [(now - each.sent_at) / each.batch.size for each in self._actors if each.batch]
        age = statistics.median(ages or [0])
        if backlog.runs and age >= WORK_PER_CORE_SECONDS:
            return max(backlog.seconds, age * (backlog.runs + len(ages)))
        return backlog.seconds

    def _complain_if_short(self, expected: int) -> None:
        """Say so if the pool has long stayed smaller than its cores and its work allow."""
        now = time.monotonic()
        if self.size >= expected or self.size != self._short_since[1]:
            self._short_since = now, self.size
        elif self.size and now - self._short_since[0] > SHORT_AFTER_SECONDS:
            self._short_since = math.inf, self.size
            log.warning(
                "only %d of %d workers have started. Other jobs may hold the rest of the cores, or "
                "the limit on open files (ulimit -n) may have been too low where Ray was started",
                *(self.size, expected),
            )

    def _start_actor(self) -> None:
        actor = _Actor(self._class.remote())
        self._actors.add(actor)
        # A local Ray has a private home, but users' code should see the real one.
        home = {"HOME": os.environ["HOME"]} if self._is_local and "HOME" in os.environ else {}
        self._watch(
            actor,
            actor.handle.start.remote(
                fingerprint(), pickle.dumps(self._options), self._shipment, home
            ),
        )

    def _complain_if_starved(self) -> None:
        now = time.monotonic()
        if self.size or ray.available_resources().get("CPU", 0) >= 1:
            self._complain_at = now + STARVED_AFTER_SECONDS
        elif now >= self._complain_at:
            log.warning(
                "the cluster has no free CPU and no worker is up yet; waiting (Ctrl-C stops)"
            )
            self._complain_at = now + 60
