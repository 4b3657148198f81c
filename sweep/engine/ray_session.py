"""Starts a private local Ray, or joins a cluster."""

import logging
import os
import secrets
import shutil
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from problems import patching
from problems.errors import InputError
from sweep.engine import ray_internals
from sweep.engine.cores import usable_cores
from sweep.errors import SweepError
from sweep.isolation.disk import check_temporary_disk

# Ray's sockets lie 82 bytes below it, and a socket's path holds 103 on macOS.
LONGEST_TMPDIR = 21
START_ATTEMPTS = 3
_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
# Under `uv run`, Ray would upload the working folder and restart its workers through uv.
_ALWAYS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
# Without a token, any user of this machine could run code as ours.
_AUTHENTICATED = {"RAY_AUTH_MODE": "token"}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Nobody reads a private Ray's metrics or task events, and they take time from the runs.
_LEAN = {"RAY_enable_metrics_collection": "0", "RAY_task_events_report_interval_ms": "0"}
# On a busy machine, a process that is slow to start or to answer is not dead.
_PATIENT = {
    "RAY_agent_register_timeout_ms": "600000",
    "RAY_worker_register_timeout_seconds": "600",
    "RAY_gcs_server_port_wait_time_s": "600",
    "RAY_health_check_timeout_ms": "120000",
}
# Ray would give its workers a low priority, at which a busy machine all but stops them.
_NICENESS = "RAY_worker_niceness"
log = logging.getLogger(__name__)


class _Shared:
    """A process has one Ray, which the last of its sweeps ends."""

    lock = threading.Lock()
    starter = ThreadPoolExecutor(1, "ray")
    ending = ExitStack()
    users = 0
    is_local = False


_shared = _Shared()


@contextmanager
def ray_session(
    address: str | None, workers: int | None, meanwhile: Callable[[], None] = lambda: None
) -> Iterator[bool]:
    """Start or join Ray, and yield whether it is our own local one.

    One that is already running is left so. `meanwhile` is called while a local one starts.
    """
    with patching.environment(_ALWAYS):
        import ray

    with _shared.lock:
        is_callers = ray.is_initialized() and not _shared.users
        if not is_callers and not _shared.users:
            with ExitStack() as stack:
                _shared.is_local = address in (None, "local")
                if _shared.is_local:
                    folder = stack.enter_context(_temporary_folder())
                    stack.callback(ray.shutdown)
                    stack.enter_context(ray_internals.loopback_only())
                    _start_beside(meanwhile, workers or usable_cores(), folder)
                else:
                    stack.callback(ray.shutdown)
                    _join(str(address))
                _shared.ending = stack.pop_all()
        _shared.users += not is_callers
    try:
        yield not is_callers and _shared.is_local
    finally:
        with _shared.lock:
            _shared.users -= not is_callers
            if not is_callers and not _shared.users:
                _shared.ending.__exit__(*sys.exc_info())


@contextmanager
def _temporary_folder() -> Iterator[str]:
    """Yield a folder for a local Ray's sockets and logs. It is kept only if the sweep fails."""
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    parent = parent if len(os.fsencode(parent)) <= LONGEST_TMPDIR else "/tmp"
    Path(parent).mkdir(parents=True, exist_ok=True)
    folder = tempfile.mkdtemp(prefix="faga-", dir=parent)
    has_failed = False
    try:
        yield folder
    except SweepError:
        has_failed = True
        raise
    finally:
        if not has_failed or not any(Path(folder).iterdir()):
            shutil.rmtree(folder, ignore_errors=True)


def _start_beside(meanwhile: Callable[[], None], cores: int, folder: str) -> None:
    """Start Ray in a thread that lasts.

    Ray's processes end with the thread that started them, and another sweep may outlive ours.
    """
    starting = _shared.starter.submit(_start_local, cores, folder)
    try:
        meanwhile()
    finally:
        starting.result()


def _start_local(cores: int, folder: str) -> None:
    import ray

    private = {"HOME": _private_home().name, "PYTHONUSERBASE": site.getuserbase()}
    private |= {"RAY_TMPDIR": folder, _NICENESS: os.environ.get(_NICENESS, "0")}
    private |= _AUTHENTICATED
    for attempt in range(1, START_ATTEMPTS + 1):
        with (
            patching.environment(_ALWAYS | _LOOPBACK_ONLY | _LEAN | _PATIENT | private),
            ray_internals.without_helpers(),
            ray_internals.without_the_dashboards_agent(),
            ray_internals.without_waiting_for_runtime_envs() if attempt > 1 else nullcontext(),
        ):
            ray_internals.read_the_environment_again()
            try:
                ray.init(
                    address="local",
                    num_cpus=cores,
                    num_gpus=0,
                    include_dashboard=False,
                    object_store_memory=200_000_000 + 50_000_000 * cores,
                    **_QUIET,
                )
                return
            except Exception as error:
                ray.shutdown()
                check_temporary_disk(folder)
                if attempt == START_ATTEMPTS:
                    raise SweepError(
                        f"Ray did not start (--inline needs no Ray). Its logs are in {folder}: "
                        f"{error}"
                    ) from None
        log.warning("Ray did not start, as can happen on a busy machine; trying again")


@cache
def _private_home() -> tempfile.TemporaryDirectory[str]:
    """Return a home folder for Ray's processes.

    A head asks cloud metadata addresses who hosts it, unless its home holds this file.
    """
    home = tempfile.TemporaryDirectory(prefix="faga-sweep-")
    (Path(home.name) / "ray_bootstrap_config.yaml").write_text("{}")
    token = secrets.token_hex(32).encode()
    with suppress(
        OSError, RuntimeError
    ):  # Ray reads its token once per process, so keep to the user's own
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
