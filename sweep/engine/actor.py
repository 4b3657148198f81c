"""The Ray actor around a Worker."""

from typing import Any


def actor_class() -> type:
    """Defined in a function so that Ray sends the class itself, rather than its name.

    It imports nothing of ours until asked, and so can report from a node where the package is
    missing or different.
    """

    class SweepActor:
        def start(self, expected: str, rules: bytes, environment: dict[str, str]) -> dict[str, Any]:
            import os
            import pickle
            import socket

            import ray

            os.environ.update(environment, NUMBA_NUM_THREADS="1")
            try:
                from sweep.version import fingerprint

                found = fingerprint()
                if found == expected:
                    from sweep.engine.worker import Worker

                    self.worker = Worker(pickle.loads(rules))
            except Exception as error:
                found = f"none that works ({type(error).__name__}: {error})"
            return {
                "version": found,
                "host": f"{socket.gethostname()} ({ray.util.get_node_ip_address()})",
                "node": ray.get_runtime_context().get_node_id(),
            }

        def execute(self, parcel: bytes) -> Any:
            import pickle

            number, cells, supplies = pickle.loads(parcel)
            self.worker.supplies.update({key: pickle.loads(data) for key, data in supplies.items()})
            return self.worker.execute(number, cells)

        def finished_rows(self, batch_number: int) -> bytes:
            return self.worker.finished_rows(batch_number)

    return SweepActor
