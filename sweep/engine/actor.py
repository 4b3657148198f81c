"""The Ray actor around a Worker."""


def actor_class() -> type:
    """Return the actor's class.

    It is defined here so that Ray sends the class itself, not its name.

    It imports nothing of ours until asked, and so can report from a node where the package is
    missing or different.
    """

    class SweepActor:
        def start(
            self, expected: str, options: bytes, shipment: bytes, environment: dict[str, str]
        ) -> dict[str, str]:
            import os
            import pickle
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

                if (found := fingerprint()) == expected:
                    import sweep.targets  # noqa: F401
                    from sweep.engine.child import ChildWorker
                    from sweep.engine.worker import Worker
            except Exception as error:
                found = f"none that works ({type(error).__name__}: {error})"
            sys.path[:] = whole_path
            if found == expected:
                self.worker: Worker | ChildWorker
                if shipment:
                    self.worker = ChildWorker(pickle.loads(options), shipment)
                    self.worker.launch()
                else:
                    self.worker = Worker(pickle.loads(options))
            return {
                "version": found,
                "host": f"{socket.gethostname()} ({ray.util.get_node_ip_address()})",
                "node": ray.get_runtime_context().get_node_id(),
            }

        def execute(self, message: bytes) -> object:
            import pickle

            number, cells, supplies, copies, watch = pickle.loads(message)
            self.worker.supply({key: pickle.loads(data) for key, data in supplies.items()})
            return self.worker.execute(number, cells, copies, watch)

        def so_far(self, batch_number: int) -> object:
            return self.worker.so_far(batch_number)

    return SweepActor
