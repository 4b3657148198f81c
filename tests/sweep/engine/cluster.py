"""A real Ray cluster on loopback, whose nodes the tests add and remove."""

import os
import subprocess
import sys
from pathlib import Path

from sweep.engine.ray_internals import free_port
from tests.support import BIN, end_tree, is_listening, wait_until

# The setting that keeps Ray on loopback also makes `ray start` refuse a second node. Lift that.
RAY = """
from types import SimpleNamespace
from ray.scripts import scripts
constants = vars(scripts.ray_constants) | {"ENABLE_RAY_CLUSTER": True}
scripts.ray_constants = SimpleNamespace(**constants)
scripts.main()
"""


class Cluster:
    """Its head has no CPUs, so every run takes place on another node."""

    def __init__(self, home: Path):
        (home / "ray_bootstrap_config.yaml").write_text("{}")  # or the head asks cloud metadata
        self.env = os.environ | {
            "HOME": str(home),
            "PATH": f"{BIN}:{os.environ['PATH']}",
            "RAY_TMPDIR": str(home),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_health_check_period_ms": "500",
            "RAY_health_check_initial_delay_ms": "500",
        }
        self.nodes = []
        port, self._dashboard = free_port(), free_port()
        self.address, self.jobs = f"127.0.0.1:{port}", f"http://127.0.0.1:{self._dashboard}"
        self.ray("get-auth-token", "--generate")
        self._start(
            0,
            "--head",
            f"--port={port}",
            f"--dashboard-port={self._dashboard}",
            f"--ray-client-server-port={free_port()}",
        )
        wait_until(
            lambda: (
                is_listening(self._dashboard) and (home / "ray" / "ray_current_cluster").exists()
            )
        )

    def ray(self, *words):
        return subprocess.run(
            [BIN / "ray", *map(str, words)],
            env=self.env,
            capture_output=True,
            text=True,
            timeout=200,
        )

    def add_node(self, wrapper=(), **env):
        return self._start(1, f"--address={self.address}", wrapper=wrapper, **env)

    def _start(self, cpus, *words, wrapper=(), **env):
        options = [
            "--block",
            "--disable-usage-stats",
            "--include-log-monitor=false",
            f"--num-cpus={cpus}",
            "--object-store-memory=100000000",
            "--min-worker-port=0",
            "--max-worker-port=0",
            f"--dashboard-agent-listen-port={free_port()}",
        ]
        command = [*wrapper, sys.executable, "-c", RAY, "start", *words, *options]
        # Its output is left to pytest, since that is where Ray says why a node has ended.
        self.nodes.append(subprocess.Popen(command, env=self.env | env, cwd=self.env["HOME"]))
        return self.nodes[-1]

    def remove_workers(self):
        while len(self.nodes) > 1:
            end_tree(self.nodes.pop())

    def close(self):
        self.remove_workers()
        end_tree(self.nodes.pop())
