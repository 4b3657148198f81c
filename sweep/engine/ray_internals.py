"""All our uses of Ray's private names. Where a name is gone, Ray's own behaviour stands."""

import importlib
import random
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import reduce
from typing import Any

from problems import patching

_HELPERS = ("start_monitor", "start_api_server", "start_log_monitor")
_DASHBOARD_PORTS = ("metrics_agent_port", "metrics_export_port", "dashboard_agent_listen_port")
_NO_PORT = -1
_AGENT_OPTION = "--dashboard_agent_command="
_IDLE = "import os, time\nparent = os.getppid()\nwhile os.getppid() == parent > 1: time.sleep(1)"
# Below the range that the system hands out, so that nothing takes one by chance.
_QUIET_PORTS = range(20_000, 32_000)


def loopback_only() -> AbstractContextManager[None]:
    """Keep a Ray that starts in this block on the loopback address.

    Ray reads the public setting once, at its import, and the caller may have imported it already.
    """
    return _replaced("_private.ray_constants", "ENABLE_RAY_CLUSTER", lambda _: False)


def read_the_environment_again() -> None:
    """Make Ray in this process follow settings that were made after its import."""
    if callable(initialize := _private("_raylet", "Config", "initialize")):
        initialize("")


@contextmanager
def without_helpers() -> Iterator[None]:
    """Start no autoscaler, dashboard server or log forwarder for a Ray that starts in this block.

    A private Ray uses none of them, and they take a third of the time that its start does.
    """
    with ExitStack() as stack:
        for name in _HELPERS:
            stack.enter_context(_replaced("_private.node", f"Node.{name}", lambda _: _nothing))
        yield


@contextmanager
def without_the_dashboards_agent() -> Iterator[None]:
    """Give a Ray that starts in this block an idle process in place of its dashboard's agent.

    Nothing in a private Ray calls that agent, which is slow to start. Ray insists on some process,
    and gives it a fixed 15 s to write its ports into files, so we write those files first.
    """
    persist_port = _private("_raylet", "persist_port")
    if not callable(persist_port):
        yield
        return

    def with_no_ports(start_raylet: Callable[..., object]) -> Callable[..., object]:
        def start(node: object, *arguments: object, **options: object) -> object:
            with ExitStack() as stack:
                with suppress(KeyError, TypeError):
                    place = vars(node)["_session_dir"], vars(node)["_node_id"]
                    for name in _DASHBOARD_PORTS:
                        persist_port(*place, name, _NO_PORT)
                    stack.enter_context(_with_an_idle_agent())
                return start_raylet(node, *arguments, **options)

        return start

    with _replaced("_private.node", "Node.start_raylet", with_no_ports):
        yield


@contextmanager
def _with_an_idle_agent() -> Iterator[None]:
    """Change the agent's command, and spare Ray the slow imports that choose its options."""
    idle = _AGENT_OPTION + subprocess.list2cmdline([sys.executable, "-IS", "-c", _IDLE])

    def with_that_command(start_process: Callable[..., object]) -> Callable[..., object]:
        def start(command: list[str], *arguments: object, **options: object) -> object:
            words = [idle if word.startswith(_AGENT_OPTION) else word for word in command]
            return start_process(words, *arguments, **options)

        return start

    with (
        _replaced("_private.services", "start_ray_process", with_that_command),
        _replaced("_private.utils", "get_dashboard_dependency_error", lambda _: _nothing),
    ):
        yield


def without_waiting_for_runtime_envs() -> AbstractContextManager[None]:
    """Choose the port of the agent for runtime environments, for a Ray that starts in this block.

    Ray waits 15 s for this agent too, unless it is given the port. Another process could take that
    port in the meantime, so this is for a second attempt.
    """

    def with_a_port(make_parameters: Callable[..., object]) -> Callable[..., object]:
        def make(*arguments: object, **options: object) -> object:
            parameters = make_parameters(*arguments, **options)
            vars(parameters)["runtime_env_agent_port"] = free_port()
            return parameters

        return make

    return _replaced("_private.parameter", "RayParams", with_a_port)


def _replaced(
    module: str, path: str, replace: Callable[[Any], object]
) -> AbstractContextManager[None]:
    """Give a private name what `replace` makes of its value, for the length of a block."""
    *parents, name = path.split(".")
    owner = _private(module, *parents)
    if not hasattr(owner, name):
        return nullcontext()
    return patching.attribute(owner, name, replace(getattr(owner, name)))


def _private(module: str, *names: str) -> object:
    """Return a private module of Ray, or what these names lead to within it; or else None."""
    with suppress(ImportError, AttributeError):
        return reduce(getattr, names, importlib.import_module(f"ray.{module}"))
    return None


def _nothing(*_: object, **__: object) -> None:
    pass


def free_port() -> int:
    """Return a port that is likely to stay free until Ray binds it, or else 0."""
    for port in random.SystemRandom().sample(_QUIET_PORTS, 100):
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            return port
    return 0
