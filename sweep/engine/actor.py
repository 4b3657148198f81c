"""What Ray runs on a node: the actor around a Worker, and the inquiry after a lost one."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep.engine.serving import Server
    from sweep.isolation.child import ChildWorker


def actor_class() -> type:
    """Return the actor's class.

    It is defined here so that Ray sends the class itself, not its name.

    It imports nothing of ours until asked, and so can report from a node where the package is
    missing or different.
    """

    class SweepActor:
        worker: "ChildWorker | Server"

        def start(
            self, expected: str, options: bytes, shipment: bytes, environment: dict[str, str]
        ) -> dict[str, str]:
            import os
            import socket
            import sys
            from pathlib import Path

            import ray

            os.environ.update(environment, NUMBA_NUM_THREADS="1")
            # Ray puts the driver's working folder first, where a user's sweep.py would hide ours.
            whole_path, names = sys.path[:], ("problems", "faga", "sweep")
            sys.path[:] = [
                place
                for place in whole_path
                if not any(
                    Path(place, f"{name}.py").exists()
                    or Path(place, name, "__init__.py").exists()
                    > Path(place, name, "py.typed").exists()
                    for name in names
                )
            ]
            try:
                from sweep.version import fingerprint

                if (found := fingerprint()) == expected and shipment:
                    from sweep.isolation.child import ChildWorker

                    sys.path[:] = whole_path
                    self.worker = child = ChildWorker(options, shipment)
                    if trouble := child.start():
                        found = f"none that works ({trouble})"
                elif found == expected:
                    from sweep.engine.serving import Server

                    self.worker = Server(options, shipment)
            except Exception as error:
                found = f"none that works ({type(error).__name__}: {error})"
            sys.path[:] = whole_path
            return {
                "version": found,
                "host": f"{socket.gethostname()} ({ray.util.get_node_ip_address()})",
                "node": ray.get_runtime_context().get_node_id(),
            }

        def execute(self, request: bytes, owners: list[bytes]) -> bytes | None:
            return self.worker.execute(request, owners)

        def so_far(self, batch_number: int) -> bytes | None:
            return self.worker.so_far(batch_number)

    return SweepActor


def inquiry() -> Callable[[Any], bool]:
    """Return the task that tells whether an actor lives, when it is run on the actor's node.

    Like the actor's class, it is sent whole.
    """

    def is_alive(actor: Any) -> bool:
        import time

        import ray

        while True:
            try:
                return ray.get(actor.__ray_ready__.remote())
            except ray.exceptions.ActorDiedError:
                return False
            except ray.exceptions.ActorUnavailableError:
                time.sleep(0.1)

    return is_alive
