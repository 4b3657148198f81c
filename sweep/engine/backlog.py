"""The runs that wait, and how they are cut into batches."""

import math
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sweep.plan.settings import Cell
from sweep.store.records import LOCAL

MAX_BATCH_RUNS = 5000
# A call costs about a millisecond, so a batch is worth at least this much work.
SHORTEST_BATCH_SECONDS = 0.02
SUSPECTS_PER_PIECE = 100
"""A large batch that was lost is first cut into pieces of this size, and only then into runs."""


class Request:
    """Runs that someone waits for. Urgent ones hold up a search, so they go first."""

    def __init__(self, dataset: str, cells: Iterable[Cell], urgent: bool = False) -> None:
        self.dataset = dataset
        self.urgent = urgent
        self.waiting = deque(cells)
        self.unfinished = count_runs(self.waiting)
        self.is_queued = False
        self.of_defaults: list[str] = []
        """The settings whose rows go to default_runs/, in place of `dataset`."""


class Ahead(NamedTuple):
    """A request that is made now, and waited for later."""

    request: Request


class Save:
    """Asks that every finished run be in storage before the job goes on."""


@dataclass(eq=False)
class Batch:
    request: Request
    cells: list[Cell]
    losses: int = 0
    """How often this very run, sent alone, has ended its process."""
    number: int = 0
    """The number of the batch's first run. No two runs that are sent out share a number."""
    node: str = LOCAL
    """The host that it was sent to."""
    is_writer: bool = False
    """Whether its runs hold their folder's lock from their start."""

    @property
    def size(self) -> int:
        return count_runs(self.cells)


def batch_seconds(workers: int, may_delay_a_search: bool = False) -> float:
    """Return how long a batch should last.

    More workers need longer batches, or the driver could not answer them all.
    """
    return min(3.8, max(0.25 if may_delay_a_search else 1.0, 0.004 * workers))


def count_runs(cells: Iterable[Cell]) -> int:
    return sum(len(cell.seeds) for cell in cells)


def _take_runs(cells: deque[Cell], count: int) -> list[Cell]:
    taken = []
    while cells and count:
        cell = cells.popleft()
        if len(cell.seeds) > count:
            cells.appendleft(cell._replace(seeds=cell.seeds[count:]))
            cell = cell._replace(seeds=cell.seeds[:count])
        taken.append(cell)
        count -= len(cell.seeds)
    return taken


class Backlog:
    def __init__(self, kind_of: Callable[[Cell], object] = lambda _: None) -> None:
        """Make an empty backlog. Only cells of one kind will share a batch."""
        self.runs = 0
        self._kind_of = kind_of
        self._serves_a_search = False
        self._urgent: deque[Request] = deque()
        self._other: deque[Request] = deque()
        self._suspects: deque[Batch] = deque()
        self._seconds_per_run: dict[tuple[str, str], float] = {}
        self._typical_seconds = 0.0
        # Programs may name files by it, and two sweeps may share a folder.
        self._next_number = 1 + secrets.randbelow(10**9)

    def add(self, request: Request) -> None:
        if request.is_queued or not request.waiting:
            return
        request.is_queued = True
        (self._urgent if request.urgent else self._other).append(request)
        self.runs += count_runs(request.waiting)
        self._serves_a_search |= request.urgent

    @property
    def seconds(self) -> float:
        """A rough figure for the work that waits, which is 0 until something has been timed."""
        return self.runs * self._typical_seconds

    def take(self, workers: int) -> Batch:
        """Return a batch: long enough to be worth a call, and short enough to leave others a
        share.
        """
        batch = self._suspects.popleft() if self._suspects else self._cut(workers)
        batch.number = self._next_number
        self.runs, self._next_number = self.runs - batch.size, self._next_number + batch.size
        return batch

    def _cut(self, workers: int) -> Batch:
        queue = self._urgent or self._other
        request = queue[0]
        wanted = batch_seconds(workers, self._serves_a_search)
        share = math.ceil(self.runs / (2 * workers))
        cells: list[Cell] = []
        runs, seconds = 0, 0.0
        while request.waiting:
            cell = request.waiting[0]
            # Until a pair has been timed, any one of its runs might take a minute.
            cost = self._seconds_per_run.get((cell.setting.label, cell.problem), wanted)
            fair = max(share - runs, int((SHORTEST_BATCH_SECONDS - seconds) / cost))
            room = min(int((wanted - seconds) / cost), fair, MAX_BATCH_RUNS - runs)
            if cells and (room <= 0 or cell.point or self._differ(cell, cells[0])):
                break
            count = min(max(room, 1), len(cell.seeds))
            cells += _take_runs(request.waiting, count)
            runs = runs + count
            seconds = seconds + count * cost
        if not request.waiting:
            queue.popleft()
        return Batch(request, cells)

    def _differ(self, one: Cell, other: Cell) -> bool:
        return self._kind_of(one) != self._kind_of(other)

    def settle(self, batch: Batch, finished: int, seconds_per_run: Sequence[float]) -> None:
        """Learn from a batch's timings, and take back the runs that it did not reach."""
        for cell, seconds in zip(batch.cells, seconds_per_run, strict=False):
            key = (cell.setting.label, cell.problem)
            seconds = max(seconds, 1e-6)
            self._seconds_per_run[key] = (self._seconds_per_run.get(key, seconds) + seconds) / 2
            self._typical_seconds = self._seconds_per_run[key]
        if left := batch.size - finished:
            cells = deque(batch.cells)
            request = batch.request
            _take_runs(cells, finished)
            if not request.waiting:
                (self._urgent if request.urgent else self._other).appendleft(request)
            request.waiting.extendleft(reversed(cells))
            self.runs += left

    def retry(self, batch: Batch, losses: int) -> None:
        """Send a lost batch again in pieces, so that a run that crashes ends up alone."""
        piece = SUSPECTS_PER_PIECE if batch.size > SUSPECTS_PER_PIECE else 1
        cells = deque(batch.cells)
        while cells:
            self._suspects.append(Batch(batch.request, _take_runs(cells, piece), losses))
        self.runs += batch.size
