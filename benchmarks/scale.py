"""A million short runs, resuming them, and how many cores one driver could feed."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np

import faga
import sweep
from benchmarks.common import figure, note, time_command, write_config
from sweep.engine import backlog
from sweep.engine.scheduler import Scheduler
from sweep.store import parts
from sweep.store.writer import Store

CORES, RUN_SECONDS = 1000, 0.01


def config_of(runs: int, evaluations: int = 1000) -> dict[str, Any]:
    return {
        "problems": ["skp", "weish"],
        "seeds": runs // 50,
        "budget": {"evaluations": evaluations},
        "algorithms": [{"name": "faga"}],
    }


def million(folder: Path) -> None:
    small = time_command("run", write_config(folder, config_of(100_000)), "--out", folder / "small")
    command = "run", write_config(folder, config_of(1_000_000)), "--out", folder / "large"
    large, again = time_command(*command), time_command(*command)
    ratio, share = large.seconds / small.seconds, again.seconds / large.seconds
    files = len(list(folder.glob("large/runs/*.parquet")))
    measured = f"{large.seconds:.0f} s against {small.seconds:.0f} s, {ratio:.1f} times"
    figure("1,000,000 runs against 100,000", measured)
    figure("the driver's peak memory", f"{large.peak_bytes / 1e9:.2f} GB")
    figure("part files", str(files))
    measured = (
        f"{again.seconds:.1f} s, {share:.1%}, {'with' if again.started_ray else 'without'} Ray"
    )
    figure("resuming it when finished", measured)


def driver_cost(folder: Path, batch_runs: int, runs: int) -> tuple[float, ...]:
    """Batches, rows, and the CPU seconds of the whole driver and of its saving thread."""
    receive, save = Scheduler._receive, Store.save
    marks, saving = [], [0.0]

    def counted(*arguments: Any) -> None:
        receive(*arguments)
        marks.append((arguments[1].size, time.process_time(), saving[0]))

    def timed(store: Store) -> None:
        save(store)
        saving[0] = time.thread_time()

    with (
        mock.patch.object(backlog, "MAX_BATCH_RUNS", batch_runs),
        # At such a rate a part fills between two saves, so no row is written twice.
        mock.patch.object(parts, "PART_ROWS", 1),
        mock.patch.object(Scheduler, "_receive", counted),
        mock.patch.object(Store, "save", timed),
    ):
        sweep.run(config_of(runs, 200), folder / f"batches-{batch_runs}", progress=False)
    sizes, whole, saved = np.array(marks).T
    return len(sizes) - 1, sizes[1:].sum(), whole[-1] - whole[0], saved[-1] - saved[0]


def projection(folder: Path) -> None:
    full = int(backlog.batch_seconds(CORES) / RUN_SECONDS)
    costs = np.array([driver_cost(folder, 10, 40_000), driver_cost(folder, full, 300_000)])
    whole, saving = np.linalg.solve(costs[:, :2], costs[:, 2:]).T
    cores = []
    for part, (per_batch, per_row) in {
        "the whole driver": whole,
        "its saving thread": saving,
        "its other threads": whole - saving,
    }.items():
        cores.append(RUN_SECONDS / (per_row + per_batch / full))
        note(f"{part}: {per_batch * 1e6:.0f} µs a batch and {per_row * 1e6:.1f} µs a row")
    for what, fed in (("one core", cores[0]), ("two cores", min(cores[1:]))):
        what = f"cores that a driver with {what} feeds at {full} runs a batch, projected"
        figure(what, f"{fed:,.0f}")


def main() -> None:
    faga.solve("f1", "faga")
    with TemporaryDirectory() as folder:
        million(Path(folder))
        projection(Path(folder))


if __name__ == "__main__":
    main()
