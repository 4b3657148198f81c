"""One expensive run: how well its evaluations spread over actors, and whether it survives kills."""

import random
import subprocess
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

import sweep
from benchmarks.common import COMMAND, busy_actors, chosen_parts, note

RIG = """
import os, time, problems

def height(x):
    started = time.time()
    time.sleep({nap})
    with open({log!r}, "a") as log:
        print(started, time.time(), os.getpid(), file=log)
    return float(((x - 1) ** 2).sum() + (x[0] * x[1]) ** 2)

problem = problems.Problem(height, [problems.Real(-5, 5)] * 10, expensive=True, workdir="shared")
"""
KILLS = 100


def rig(folder: Path, nap: float, evaluations: int) -> Path:
    (log := folder / "log").write_text("")
    (folder / "rig.py").write_text(RIG.format(nap=nap, log=str(log)))
    (config := folder / "rig.toml").write_text(
        f'problems = "rig.py:problem"\nseeds = 1\nbudget.evaluations = {evaluations}\n'
        'failures.retries = 100\nalgorithms = [{ name = "faga-adaptive", batch = 16 }]'
    )
    return config


def pace(workers: int, evaluations: int) -> float:
    """Return the evaluations in a second, once every actor has done one."""
    with TemporaryDirectory() as scratch:
        config = rig(Path(scratch), 0.2, evaluations)
        sweep.run(config, f"{scratch}/out", workers=workers, progress=False)
        starts, ends, actors = np.loadtxt(f"{scratch}/log")[:evaluations].T
    first = 16 * (max(np.unique(actors, return_index=True)[1]) // 16 + 1)
    return float((evaluations - first) / (ends.max() - starts[first:].min()))


def actors() -> None:
    note(f"8 actors are {pace(8, 800) / pace(1, 80):.2f} times as fast as one")


def _stored(out: Path) -> list[str]:
    tables = (
        pd.read_parquet(out / name).drop(columns="seconds") for name in ("evaluations", "runs")
    )
    return sorted(
        line for t in tables for line in t.to_json(orient="records", lines=True).split("\n")
    )


def _disturb(config: Path, out: Path, rng: random.Random, kills: Counter[str]) -> int:
    """Run the sweep once, killing workers until the driver's turn comes. Return its exit code."""
    log, quiet = config.with_name("log"), subprocess.DEVNULL
    words = [*COMMAND, "run", str(config), "--out", str(out)]
    driver, size = psutil.Popen(words, stdout=quiet, stderr=quiet), log.stat().st_size
    while driver.poll() is None and kills.total() < KILLS:
        time.sleep(rng.uniform(0.1, 1.0))
        if log.stat().st_size > size:
            with suppress(psutil.Error):
                if busy := busy_actors(driver):
                    (victim := driver if rng.random() < 0.15 else rng.choice(busy)).kill()
                    kills["drivers" if victim is driver else "actors"] += 1
            size = log.stat().st_size
    return int(driver.wait())


def kills() -> None:
    counts, rng, wrong, sweeps = Counter[str](), random.Random(0), 0, 0
    with TemporaryDirectory() as scratch:
        config, calm = rig(Path(scratch), 0.02, 1000), Path(scratch, "calm")
        sweep.run(config, calm, progress=False)
        while counts.total() < KILLS:
            out = Path(scratch, str(sweeps := sweeps + 1))
            while code := _disturb(config, out, rng, counts):
                if code > 0:
                    raise RuntimeError(f"sweep {sweeps} ended with the exit code {code}")
            wrong += _stored(out) != _stored(calm)
    note(f"killed {dict(counts)} over {sweeps} sweeps: {wrong} differ from an undisturbed one")


if __name__ == "__main__":
    chosen_parts(__doc__, {"actors": actors, "kills": kills})
