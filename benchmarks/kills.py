"""Kills drivers and actors at random moments, then compares with an undisturbed sweep."""

import random
import subprocess
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import psutil

import sweep
from benchmarks.common import COMMAND, figure, note, time_command, write_config

KILLS = 50
CONFIG = {
    "problems": ["weish10", "weish20", "weish30"],
    "seeds": 1000,
    "budget": {"evaluations": 100_000},
    "search": {"trials": 60, "seeds": 40},
    "algorithms": [{"name": "faga", "mutation_rate": {"low": 0.01, "high": 0.1}}],
}


def busy_actors(driver: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [
            c
            for c in driver.children(True)
            if "".join(c.cmdline()).startswith("ray::SweepActor.exec")
        ]
    return []


def disturb(config: Path, out: Path, chance: random.Random, kills: Counter[str]) -> None:
    """Until the sweep is finished. One driver in five dies while it is still starting."""
    while True:
        words = [*COMMAND, "run", str(config), "--out", str(out)]
        driver = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        is_early = chance.random() < 0.2
        while driver.poll() is None:
            if kills.total() < KILLS and (is_early or busy_actors(driver)):
                time.sleep(chance.uniform(0, 3))
                actors = busy_actors(driver)
                victim = chance.choice(actors) if actors and chance.random() < 0.55 else driver
                if driver.poll() is None:
                    with suppress(psutil.NoSuchProcess):
                        victim.kill()
                        kills["drivers" if victim is driver else "actors"] += 1
                if victim is driver:
                    driver.wait()
            time.sleep(0.1)
        if driver.returncode >= 0:
            return


def wrong_rows(out: Path, calm: Path) -> int:
    """Rows that are lost, doubled or changed, in every table."""

    def rows(folder: Path, table: str) -> Counter[str]:
        frame = pd.read_parquet(folder / table).drop(columns="seconds", errors="ignore")
        return Counter(
            frame.to_json(orient="records", lines=True, double_precision=15).splitlines()
        )

    pairs = [
        (rows(out, t), rows(calm, t))
        for t in ("runs", "search_runs", "default_runs", "trials.parquet")
    ]
    return sum(((got - wanted) + (wanted - got)).total() for got, wanted in pairs)


def main() -> None:
    kills: Counter[str] = Counter()
    chance, wrong, sweeps = random.Random(0), 0, 0
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        config = write_config(folder, CONFIG)
        time_command("run", config, "--out", folder / "calm")
        while kills.total() < KILLS:
            sweeps += 1
            disturb(config, out := folder / str(sweeps), chance, kills)
            wrong += wrong_rows(out, folder / "calm")
        results = sweep.load(folder / "calm")
        size = len(results.runs) + len(results.search_runs) + len(results.default_runs)
    note(f"killed {dict(kills)} over {sweeps} sweep(s) of {size:,} runs")
    figure(f"{KILLS} kills", f"{wrong} rows lost, doubled or changed")


if __name__ == "__main__":
    main()
