"""What a poor machine does to a sweep: a full temporary disk, a slow Ray, and no home folder."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import sweep
from tests import support
from tests.support import command_line, require_namespaces

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report", "no_self_check")]
CONFIG = """
problems = [{ instances = ["i"] }]
seeds = 1
[[algorithms]]
program = "sh run.sh {scratch} {k}"
k = [1, 2, 3]
"""


def test_a_full_temporary_disk_stops_the_sweep_and_stores_no_false_run(project, command):
    require_namespaces()
    project({"s.toml": CONFIG, "run.sh": "[ $2 = 3 ] && head -c 3000000 /dev/zero > $1/a; echo $2"})
    Path("../small").mkdir()
    mount = 'mount -t tmpfs -o size=1m none "$TMPDIR" && exec "$@"'
    words = ["run", "s.toml", "--inline", "--out=out"]
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", mount, "sh", *command_line(*words)],
        env=os.environ | {"TMPDIR": str(Path("../small").resolve())},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "disk is full" in done.stderr and "Traceback" not in done.stderr
    assert sweep.load("out").runs["best_value"].tolist() == [1, 2]
    assert command(*words)[0] == 0 and len(sweep.load("out").runs) == 3


def test_ray_is_tried_again_and_leaves_no_temporary_file(project):
    main = """
        import ray, sweep
        def fail_once(**options):
            ray.init = usual
            raise TimeoutError("the agent did not register")
        usual, ray.init, sweep.Results.write_report = ray.init, fail_once, lambda self: None
        print(sweep.run("s.toml", "out", workers=1).runs["best_value"].sum())
        """
    project({"s.toml": CONFIG, "run.sh": "echo $2", "main.py": main})
    with TemporaryDirectory(dir="/tmp") as folder:
        environment = os.environ | {"TMPDIR": folder}
        said = subprocess.check_output([sys.executable, "main.py"], env=environment, text=True)
        assert said == "6.0\n"
        support.wait_until(lambda: not any(Path(folder).iterdir()), 10)


def test_faga_imports_with_no_home_folder():
    code = "import pwd; pwd.getpwuid = {}.__getitem__; import faga"
    homeless = {k: v for k, v in os.environ.items() if k not in ("HOME", "XDG_CACHE_HOME")}
    assert subprocess.run([sys.executable, "-c", code], env=homeless).returncode == 0


def test_ray_starts_at_the_callers_priority_though_its_agent_never_comes_up(project):
    """On a busy machine it comes up late. Ray itself gives it 15 s. The other one never starts."""
    main = """
        import os, ray
        from sweep.engine.ray_session import ray_session
        def fail_once(**options):
            ray.init = usual
            raise TimeoutError("the agent did not register")
        usual, ray.init = ray.init, fail_once
        with ray_session(None, 1):
            print(ray.get(ray.remote(lambda: os.nice(0)).remote()) - os.nice(0))
        """
    stall = """
        import sys, time
        for kind, script in dict(dashboard="/agent.py", runtime_env="/agent/main.py").items():
            if any(word.endswith(script) for word in sys.orig_argv):
                print(kind, file=open(f"{__file__}.log", "a"), flush=True)
                time.sleep(60)
        """
    project({"main.py": main, "site/sitecustomize.py": stall})
    environment = {k: v for k, v in os.environ.items() if k != "RAY_worker_niceness"}
    environment["PYTHONPATH"] = os.pathsep.join([str(Path("site").resolve()), str(support.ROOT)])
    assert subprocess.check_output([sys.executable, "main.py"], env=environment) == b"0\n"
    assert Path("site/sitecustomize.py.log").read_text() == "runtime_env\n"


def test_a_private_ray_refuses_a_stranger_whatever_the_environment_says(project):
    main = """
        import os, subprocess, sys, ray
        from sweep.engine.ray_session import ray_session
        with ray_session(None, 1):
            print(ray.get(ray.remote(lambda: "ours").remote()))
            address = ray.get_runtime_context().gcs_address
            ask = f"import ray; ray._raylet.GcsClient({address!r}).internal_kv_keys(b'', None, 5)"
            print(subprocess.run([sys.executable, "-c", ask], capture_output=True).stderr.decode())
        """
    project({"main.py": main})
    environment = os.environ | {"RAY_AUTH_MODE": "disabled"}
    said = subprocess.check_output([sys.executable, "main.py"], env=environment, text=True)
    assert said.startswith("ours") and "AuthenticationError" in said
