"""How much faster a default search of 200 trials is on many workers than on one."""

import heapq
import time
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np

import faga
import sweep
from benchmarks.common import chosen_parts, note
from problems import Problem, Real
from sweep.engine import scheduler
from sweep.engine.backlog import Backlog, Batch
from sweep.engine.pool import InlinePool
from sweep.engine.worker import Reply

PROBLEMS, SLEEP_SECONDS = 10, 0.1


def nap(
    problem: faga.MeteredProblem,
    budget: faga.Budget,
    rng: np.random.Generator,
    a: float,
    b: float,
    seconds: float = 0.0,
) -> Any:
    """Its length is from half to one and a half times `seconds`. It logs when it ran."""
    started = time.time()
    time.sleep(seconds * rng.uniform(0.5, 1.5))
    return [min(1, (a - 0.3) ** 2 + (b - 0.6) ** 2 + 0.1 * rng.random()), started % 1e6]


def search(out: str, seconds: float, **options: Any) -> sweep.Results:
    box, unit = [Real(0, 1), Real(0, 1e6)], {"low": 0.0, "high": 1.0}
    config = {
        "problems": [
            Problem(lambda x: x[0], box, name=f"p{k}", optimum=0) for k in range(PROBLEMS)
        ],
        "seeds": 1,
        "budget": {"evaluations": 1},
        "search": {"trials": 200},
        "algorithms": {"name": nap, "a": unit, "b": unit, "seconds": seconds},
    }
    with mock.patch.object(sweep.Results, "write_report"):
        return sweep.run(config, out, progress=False, **options)


class SimulatedPool(InlinePool):
    """Does each batch at once, and hands it in when so many workers would have."""

    workers, unit, now, work = 1, 1.0, 0.0, 0.0

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._busy: list[tuple[float, int, Batch, Reply]] = []
        self._rng, SimulatedPool.now, SimulatedPool.work = np.random.default_rng(0), 0.0, 0.0

    def feed(self, backlog: Backlog) -> None:
        while backlog.runs and len(self._busy) < self.workers:
            batch = backlog.take(self.workers)
            reply = self._worker.execute(batch.number, batch.cells)
            seconds = self.unit * self._rng.uniform(0.5, 1.5, batch.size).sum()
            SimulatedPool.work += seconds
            reply = reply._replace(seconds_per_run=[seconds / batch.size] * len(batch.cells))
            heapq.heappush(self._busy, (self.now + seconds, batch.number, batch, reply))

    def answers(self) -> Any:
        SimulatedPool.now, _, batch, reply = heapq.heappop(self._busy)
        return [(batch, reply)]


def simulated() -> None:
    times = {}
    for SimulatedPool.workers in (1, 64):
        with TemporaryDirectory() as out, mock.patch.object(scheduler, "InlinePool", SimulatedPool):
            search(out, 0.0, inline=True)
        times[SimulatedPool.workers] = SimulatedPool.now
    one, many = times.values()
    note(f"simulated: {one:.0f} s on one, {many:.0f} s on 64, {one / many:.1f} times")


def real() -> None:
    """One worker would take at least the sum of the runs' times."""
    with TemporaryDirectory() as out:
        started, results = time.time(), search(out, SLEEP_SECONDS, workers=8)
        runs = results.search_runs
    begins = np.array([solution[1] for solution in runs["solution"]])
    ends = begins + runs["seconds"].to_numpy()
    all_up = next(t for t in np.sort(begins) if ((begins <= t) & (t < ends)).sum() >= 8)
    work, span = np.maximum(ends - np.maximum(begins, all_up), 0).sum(), ends.max() - all_up
    start_up = all_up - started % 1e6
    note(f"8 actors: all are up after {start_up:.1f} s; from then on, {work / span:.1f} times")


if __name__ == "__main__":
    chosen_parts(__doc__, {"simulated": simulated, "real": real})
