"""What the benchmarks share."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import psutil
import tomli_w

import problems
import sweep
from problems import patching
from problems.base import BaseProblem
from sweep.engine.cores import usable_cores
from sweep.repeats.self_check import SelfCheck

CONFIGS = Path(__file__).parents[1] / "configs"
SEEDS = range(30)
COMMAND = [sys.executable, "-m", "sweep"]


def figure(what: str, measured: str) -> None:
    note(f"{what}: {measured}")


def note(text: str) -> None:
    print(text, flush=True)


def papers_fifty() -> list[BaseProblem]:
    return problems.load_all("skp") + problems.load_all("weish")


def on_each_core(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """`map`, in fresh processes, one to a core."""
    with (
        patching.environment({"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}),
        ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool,
    ):
        return list(pool.map(function, *arguments))


def quiet_run(
    config: dict[str, Any] | Path, out: str | Path, overrides: dict[str, int] | None = None
) -> sweep.Results:
    """Run inline, with neither the page nor the sweep's check of itself, which change no figure."""
    with (
        mock.patch.object(sweep.Results, "write_report"),
        mock.patch.object(SelfCheck, "at_the_end"),
    ):
        return sweep.run(config, out, inline=True, progress=False, overrides=overrides)


def write_config(folder: Path, config: dict[str, Any]) -> Path:
    (path := folder / "sweep.toml").write_text(tomli_w.dumps(config))
    return path


def chosen_parts(description: str | None, parts: dict[str, Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--folder", type=Path, help="of public problems; see docs/benchmarks.md")
    arguments = parser.parse_args()
    if arguments.folder:
        os.environ["BENCHMARK_PROBLEMS"] = str(arguments.folder)
    for name in arguments.parts or parts:
        parts[name]()


class Timing(NamedTuple):
    seconds: float
    peak_bytes: int
    started_ray: bool


def time_command(*words: object) -> Timing:
    """A `faga-sweep` command from start to exit, as a user waits for it."""
    started, peak, started_ray = time.perf_counter(), 0, False
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([*COMMAND, *map(str, words)], stdout=log, stderr=log)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
                started_ray = started_ray or any(c.name() == "raylet" for c in process.children())
            time.sleep(0.05)
        if ended[1]:
            log.seek(0)
            raise RuntimeError(log.read())
    return Timing(time.perf_counter() - started, max(peak, ended[2].ru_maxrss * 1024), started_ray)


def busy_actors(driver: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        children = driver.children(recursive=True)
        return [c for c in children if "".join(c.cmdline()).startswith("ray::SweepActor.exec")]
    return []


def python_with(root: Path, folder: str) -> Callable[..., str]:
    """Return what runs Python in a folder with the source in `root`, and gives its output."""

    def python(*words: str) -> str:
        variables = os.environ | {"PYTHONPATH": str(root.resolve())}
        done = subprocess.run(
            [sys.executable, *words], cwd=folder, env=variables, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    return python
