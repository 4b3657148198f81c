"""Helpers that several test files share."""

import os
import platform
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import psutil
import pyarrow as pa
import pytest

import sweep

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
PATCHES = ()
"""Statements that each command runs first. The fixture `patch_everywhere` adds to them."""


def config(**changes):
    base = {
        "problems": ["f10", "weish01"],
        "seeds": 3,
        "budget": {"evaluations": 300},
        "algorithms": [{"name": "faga"}],
    }
    return base | changes


def run_inline(source, out, **options):
    return sweep.run(source, out, inline=True, progress=False, **options)


def command_line(*arguments):
    patched = "; ".join([*PATCHES, "import sweep.cli", "sweep.cli.main()"])
    return [
        sys.executable,
        *(["-c", patched] if PATCHES else ["-m", "sweep"]),
        *map(str, arguments),
    ]


def cli(*arguments, **options):
    words = command_line(*arguments)
    return subprocess.run(words, capture_output=True, text=True, timeout=200, **options)


@contextmanager
def background(*arguments, **options):
    """A `faga-sweep` command, with whatever it started ended afterwards."""
    words = command_line(*arguments)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, start_new_session=True, **pipes | options) as process:
        try:
            yield process
        finally:
            end_tree(process)


def descendants(process):
    try:
        return psutil.Process(process.pid).children(recursive=True)
    except psutil.NoSuchProcess:
        return []


def end_tree(process):
    if process.poll() is None:
        for child in descendants(process):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        process.kill()
        process.wait()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


def stored(out, table="runs"):
    try:
        return len(pd.read_parquet(Path(out) / table, columns=["seed"]))
    except (FileNotFoundError, pa.ArrowInvalid):  # the folder is not made yet
        return 0


def comparable(frame):
    """In a fixed order, without timings or keys, and with lists that compare by value."""
    frame = frame.drop(columns=["seconds", "cpu_seconds", "peak_memory", "key"], errors="ignore")
    frame = frame.sort_values("run_id").reset_index(drop=True)
    for name in ("solution", "trace_evaluations", "trace_values"):
        frame[name] = frame[name].map(lambda value: None if value is None else tuple(value))
    for name in {"front", "front_solutions"} & set(frame):
        frame[name] = frame[name].map(
            lambda rows: None if rows is None else tuple(map(tuple, rows))
        )
    return frame


def assert_same_results(out, expected):
    got, wanted = sweep.load(out), sweep.load(expected)
    assert len(wanted.runs)
    for table in ("runs", "search_runs", "default_runs"):
        assert getattr(got, table)["run_id"].is_unique
        pd.testing.assert_frame_equal(
            *(comparable(getattr(each, table)) for each in (got, wanted)), check_exact=True
        )
    pd.testing.assert_frame_equal(got.trials, wanted.trials, check_exact=True)


def has_the_pinned_arithmetic(*other_libraries):
    """Whether linear algebra gives the last digits from which the pinned results came."""
    pins = (ROOT / "configs/constraints.txt").read_text().split()
    libraries = "numpy", "scipy", "numba", *other_libraries
    is_pinned = all(f"{name}=={version(name)}" in pins for name in libraries)
    return is_pinned and (sys.platform, platform.machine()) == ("linux", "x86_64")


def require(available, what):
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return available


def require_tool(name):
    return require(shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin"), name)


def require_namespaces():
    probe = shutil.which("unshare") and subprocess.run(["unshare", "--net", "--mount", "true"])
    require(probe and probe.returncode == 0, "root on Linux, for namespaces")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def covering_tmp(folder):
    """Shell commands that mount a folder over /tmp, where this clone or its Python may lie."""
    places = (Path(each).resolve() for each in (ROOT, sys.prefix, sys.base_prefix))
    inner = sorted({place.parts[2] for place in places if place.is_relative_to("/tmp")})
    kept = [f"mkdir {folder}/{name} && mount --rbind /tmp/{name} {folder}/{name}" for name in inner]
    return " && ".join([*kept, f"mount --rbind {folder} /tmp"])
