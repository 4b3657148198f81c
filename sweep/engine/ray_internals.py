"""All our uses of Ray's private names. Where a name is gone, Ray's own behaviour stands."""

import importlib
import random
import socket
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial

from problems import patching

_DASHBOARD_PORTS = ("metrics_agent_port", "metrics_export_port", "dashboard_agent_listen_port")
_NO_PORT = -1
_HELPERS = ("start_monitor", "start_api_server", "start_log_monitor")
# Below the range that the system hands out, so that nothing takes one by chance.
_QUIET_PORTS = range(20_000, 32_000)


def loopback_only() -> AbstractContextManager[None]:
    """Keep a Ray that starts in this block on the loopback address.

    Ray reads the public setting once, at its import, and the caller may have imported it already.
    """
    if _private("_private.ray_constants", "ENABLE_RAY_CLUSTER") is None:
        return nullcontext()
    return patching.attribute(
        sys.modules["ray._private.ray_constants"], "ENABLE_RAY_CLUSTER", False
    )


@contextmanager
def without_helpers() -> Iterator[None]:
    """Start no autoscaler, dashboard server or log forwarder for a Ray that starts in this block.

    A private Ray uses none of them, and they take a third of the time that its start does.
    """
    node = _private("_private.node", "Node")
    with ExitStack() as stack:
        for name in filter(partial(hasattr, node), _HELPERS):
            stack.enter_context(patching.attribute(node, name, lambda *_, **__: None))
        yield


def without_waiting_for_the_dashboard() -> AbstractContextManager[None]:
    """Tell a Ray that starts in this block that its dashboard's agent serves no port.

    Left to itself, Ray gives the agent a fixed 15 s to write its ports into files, and then gives
    up. Nothing in a private Ray calls that agent, so we write the files first.
    """
    node = _private("_private.node", "Node")
    usual = getattr(node, "start_raylet", None)
    persist_port = _private("_raylet", "persist_port")
    if not (usual and callable(persist_port)):
        return nullcontext()

    def start_raylet(self: object, *arguments: object, **options: object) -> object:
        with suppress(KeyError, TypeError):
            for name in _DASHBOARD_PORTS:
                persist_port(vars(self)["_session_dir"], vars(self)["_node_id"], name, _NO_PORT)
        return usual(self, *arguments, **options)

    return patching.attribute(node, "start_raylet", start_raylet)


def without_waiting_for_runtime_envs() -> AbstractContextManager[None]:
    """Choose the port of the agent for runtime environments, for a Ray that starts in this block.

    Ray waits 15 s for this agent too, unless it is given the port. Another process could take that
    port in the meantime, so this is for a second attempt.
    """
    usual = _private("_private.parameter", "RayParams")
    if not callable(usual):
        return nullcontext()

    def with_a_port(*arguments: object, **options: object) -> object:
        parameters = usual(*arguments, **options)
        vars(parameters)["runtime_env_agent_port"] = next(_free_ports(), 0)
        return parameters

    return patching.attribute(sys.modules["ray._private.parameter"], "RayParams", with_a_port)


def _private(module: str, name: str) -> object:
    """Return what has this name in a private module of Ray, or None."""
    with suppress(ImportError):
        return getattr(importlib.import_module(f"ray.{module}"), name, None)
    return None


def _free_ports() -> Iterator[int]:
    for port in random.SystemRandom().sample(_QUIET_PORTS, 100):
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port
