"""All our uses of Ray's private names. Where a name is gone, Ray's own behaviour stands."""

import importlib
import random
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial

from problems import patching

_AGENT_PORTS = (
    "metrics_agent_port",
    "metrics_export_port",
    "dashboard_agent_listen_port",
    "runtime_env_agent_port",
)
_HELPERS = ("start_monitor", "start_api_server", "start_log_monitor")
# Below the range that the system hands out, so that nothing takes one by chance.
_QUIET_PORTS = range(20_000, 32_000)


def loopback_only() -> AbstractContextManager[None]:
    """Keep a Ray that starts in this block on the loopback address.

    Ray reads the public setting once, at its import, and the caller may have imported it already.
    """
    constants = _private("ray_constants", "ENABLE_RAY_CLUSTER")
    return (
        patching.attribute(constants, "ENABLE_RAY_CLUSTER", False) if constants else nullcontext()
    )


@contextmanager
def without_helpers() -> Iterator[None]:
    """Start no autoscaler, dashboard server or log forwarder for a Ray that starts in this block.

    A private Ray uses none of them, and they take a third of the time that its start does.
    """
    node = getattr(_private("node", "Node"), "Node", None)
    with ExitStack() as stack:
        for name in filter(partial(hasattr, node), _HELPERS):
            stack.enter_context(patching.attribute(node, name, lambda *_, **__: None))
        yield


@contextmanager
def without_waiting_for_agents() -> Iterator[None]:
    """Choose the ports of the agents of a Ray that starts in this block.

    Left to itself, Ray waits a fixed 15 s for each agent to choose a port, and then gives up.
    """
    if not (module := _private("parameter", "RayParams")):
        yield
        return
    usual = vars(module)["RayParams"]

    def with_ports(*arguments: object, **options: object) -> object:
        parameters = usual(*arguments, **options)
        vars(parameters).update(zip(_AGENT_PORTS, _free_ports(), strict=False))
        return parameters

    with patching.attribute(module, "RayParams", with_ports):
        yield


def _private(module: str, name: str) -> object:
    """Return the private module of Ray, or None unless it has this name."""
    with suppress(ImportError):
        if hasattr(found := importlib.import_module(f"ray._private.{module}"), name):
            return found
    return None


def _free_ports() -> Iterator[int]:
    for port in random.SystemRandom().sample(_QUIET_PORTS, 100):
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port
