"""Starts a private local Ray, or joins a cluster."""

import logging
import os
import secrets
import site
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from problems import patching
from problems.errors import InputError
from sweep.engine.cores import usable_cores
from sweep.errors import SweepError

# Ray's sockets lie 68 bytes below it, and a socket's path holds 103 on macOS.
LONGEST_TMPDIR = 35
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
# Under `uv run`, Ray would upload the working folder and restart its workers through uv.
_ALWAYS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Nobody reads a private Ray's metrics or task events, and they take time from the runs.
_LEAN = {"RAY_enable_metrics_collection": "0", "RAY_task_events_report_interval_ms": "0"}


class _Shared:
    """A process has one Ray, which the last of its sweeps ends."""

    lock, starter, ending = threading.Lock(), ThreadPoolExecutor(1, "ray"), ExitStack()
    users, is_local = 0, False


_shared = _Shared()


@contextmanager
def ray_session(address: str | None, workers: int | None) -> Iterator[bool]:
    """Start or join Ray, and yield whether it is our own local one.

    One that is already running is left so.
    """
    with patching.environment(_ALWAYS):
        import ray
        from ray._private import ray_constants

    with _shared.lock:
        is_callers = ray.is_initialized() and not _shared.users
        if not is_callers and not _shared.users:
            with ExitStack() as stack:
                stack.callback(ray.shutdown)
                _shared.is_local = address in (None, "local")
                if _shared.is_local:
                    stack.enter_context(
                        patching.attribute(ray_constants, "ENABLE_RAY_CLUSTER", False)
                    )
                    _in_a_lasting_thread(partial(_start_local, workers or usable_cores()))
                else:
                    _join(str(address))
                _shared.ending = stack.pop_all()
        _shared.users += not is_callers
    try:
        yield not is_callers and _shared.is_local
    finally:
        with _shared.lock:
            _shared.users -= not is_callers
            if not is_callers and not _shared.users:
                _shared.ending.close()


def _in_a_lasting_thread(start: Callable[[], None]) -> None:
    """Start Ray in a thread that lasts.

    Ray's processes end with the thread that started them, and another sweep may outlive ours.
    """
    if threading.current_thread() is threading.main_thread():
        start()
    else:
        _shared.starter.submit(start).result()


def _start_local(cores: int) -> None:
    import ray

    private = {"HOME": _private_home().name, "PYTHONUSERBASE": site.getuserbase()}
    if len(os.fsencode(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir())) > LONGEST_TMPDIR:
        private["RAY_TMPDIR"] = "/tmp"
    with patching.environment(_ALWAYS | _LOOPBACK_ONLY | _LEAN | private):
        try:
            ray.init(
                address="local",
                num_cpus=cores,
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=200_000_000 + 50_000_000 * cores,
                **_QUIET,
            )
        except Exception as error:
            raise SweepError(f"Ray did not start (--inline needs no Ray): {error}") from None


@cache
def _private_home() -> tempfile.TemporaryDirectory[str]:
    """Return a home folder for Ray's processes.

    A head asks cloud metadata addresses who hosts it, unless its home holds this file.
    """
    home = tempfile.TemporaryDirectory(prefix="faga-sweep-")
    (Path(home.name) / "ray_bootstrap_config.yaml").write_text("{}")
    token = secrets.token_hex(32).encode()
    with suppress(OSError):  # Ray reads its token once per process, so keep to the user's own
        token = (Path.home() / ".ray" / "auth_token").read_bytes()
    (Path(home.name) / ".ray").mkdir(mode=0o700)
    (file := Path(home.name) / ".ray" / "auth_token").touch(mode=0o600)
    file.write_bytes(token)
    return home


def _join(address: str) -> None:
    import ray

    try:
        head = urlsplit(address if "://" in address else f"//{address}")
        if head.port:  # Ray itself would keep trying for minutes
            socket.create_connection((head.hostname, head.port), timeout=10).close()
        with patching.environment(_ALWAYS):
            ray.init(address=address, **_QUIET)
    except Exception as error:
        raise InputError(f"cannot join the Ray cluster at {address}: {error}") from None
