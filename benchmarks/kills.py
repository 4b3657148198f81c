"""Kills drivers and actors, and flips stored bytes; then compares with an undisturbed sweep."""

import io
import logging
import random
import shutil
import subprocess
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import psutil
import pyarrow.parquet as pq

import sweep
from benchmarks.common import COMMAND, busy_actors, chosen_parts, note, on_each_core, write_config
from sweep.store.folder import Folder
from tests.sweep.store.slow_s3 import slow_s3

FLIPS = 1000
TABLES = ("runs", "search_runs", "default_runs", "trials")
CONFIG = {
    "problems": ["weish10", "weish20", "weish30"],
    "seeds": 500,
    "budget": {"evaluations": 100_000},
    "search": {"trials": 60, "seeds": 40},
    "failures": {"retries": 100},  # so that no run is blamed for our kills
    "algorithms": [{"name": "faga", "mutation_rate": {"low": 0.01, "high": 0.1}}],
}


def disturb(config: Path, out: str, rng: random.Random, kills: Counter[str], most: int) -> None:
    """Until the sweep is finished. Most drivers run inline, since Ray is slow to start."""
    while True:
        is_inline = rng.random() < 0.75 or kills.total() >= most
        words = [*COMMAND, "run", str(config), "--out", out, *["--inline"] * is_inline]
        driver = psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        if rng.random() < 0.8:  # the others die as they start
            driver.stderr.readline()
        while driver.poll() is None and kills.total() < most:
            if is_inline or busy_actors(driver):
                time.sleep(rng.uniform(0, 2.5 if is_inline else 0.7))
                actors = busy_actors(driver)
                victim = rng.choice(actors) if actors and rng.random() < 0.8 else driver
                with suppress(psutil.NoSuchProcess):
                    if driver.poll() is None:
                        victim.kill()
                        kills["drivers" if victim is driver else "actors"] += 1
                if victim is driver:
                    break
            time.sleep(0.05)
        errors = driver.communicate()[1]
        if driver.returncode > 0:
            raise RuntimeError(errors)
        if driver.returncode == 0:
            return


def rows(out: str | Path) -> Counter[str]:
    """Read part by part, since `sweep.load` would hide a doubled row."""
    folder, lines = Folder(out), Counter[str]()
    parts = [
        f"{table}/{part}" for table in TABLES[:3] for part in folder.sizes(table) if part[0] != "."
    ]
    for name in (*parts, "trials.parquet"):
        # Not pandas, whose whole numbers become floats in any part that holds a null.
        table = pq.read_table(io.BytesIO(folder.read(name) or b""))
        lines.update(repr(row | {"seconds": None}) for row in table.to_pylist())
    return lines


def kills(most: int, on_s3: bool) -> None:
    counts: Counter[str] = Counter()
    rng, wrong, sweeps = random.Random(most), 0, 0
    with TemporaryDirectory() as scratch, slow_s3():
        config = write_config(Path(scratch), CONFIG)
        calm = rows(sweep.run(config, f"{scratch}/calm", inline=True, progress=False).location)
        while counts.total() < most:
            sweeps += 1
            disturb(
                config,
                out := f"{'s3://bucket' if on_s3 else scratch}/{sweeps}",
                rng,
                counts,
                most,
            )
            found = rows(out)
            for what, lines in (("extra", found - calm), ("missing", calm - found)):
                for line in lines.elements():
                    wrong += 1
                    note(f"{what} in sweep {sweeps}: {line}")
    note(f"killed {dict(counts)} over {sweeps} sweeps of {calm.total():,} rows: {wrong} rows wrong")


def bad_flips(seed: int, count: int) -> int:
    """Those that change a figure without a warning, or that the next run leaves unmended."""
    config = CONFIG | {
        "seeds": 2,
        "budget": {"evaluations": 100},
        "search": {"trials": 2, "seeds": 1},
    }
    rng, bad, warnings = random.Random(seed), 0, mock.Mock(level=logging.WARNING)
    logging.getLogger("sweep").handlers, logging.getLogger("sweep").propagate = [warnings], False

    def figures(out: Path) -> list[str]:
        results = sweep.load(out)
        tables = (getattr(results, name) for name in (*TABLES, "summary"))
        return [t.drop(columns=[c for c in t if "seconds" in c]).to_json() for t in tables]

    def quick_report(results: sweep.Results) -> None:
        Path(results.location, "report.html").write_bytes(page)

    with TemporaryDirectory() as scratch:
        sweep.run(config, calm := Path(scratch, "calm"), inline=True, progress=False)
        page, right, out = (calm / "report.html").read_bytes(), figures(calm), Path(scratch, "out")
        files = [
            p.relative_to(calm)
            for p in sorted(calm.rglob("*"))
            if p.is_file() and p.stat().st_size and p.name != ".lock"
        ]
        for _ in range(count):
            shutil.rmtree(out, ignore_errors=True)
            data = bytearray((path := shutil.copytree(calm, out) / rng.choice(files)).read_bytes())
            data[rng.randrange(len(data))] ^= rng.randrange(1, 256)
            path.write_bytes(data)
            warnings.reset_mock()
            is_silent = figures(out) != right and not warnings.handle.called
            with mock.patch.object(sweep.Results, "write_report", quick_report):
                sweep.run(config, out, inline=True, progress=False)
            bad += (
                is_silent or figures(out) != right or (path.exists() and path.read_bytes() == data)
            )
    return bad


def flips() -> None:
    note(f"{sum(on_each_core(bad_flips, range(2), [FLIPS // 2] * 2))} of {FLIPS:,} flips did harm")


if __name__ == "__main__":
    parts = {"local": partial(kills, 200, False), "s3": partial(kills, 100, True)}
    chosen_parts(__doc__, {**parts, "flips": flips})
