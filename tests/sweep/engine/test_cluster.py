import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import ray
import tomli_w
import yaml

import sweep
from sweep.engine.ray_internals import free_port
from sweep.engine.ray_pool import RayPool
from sweep.engine.ray_session import ray_session
from tests.support import (
    ROOT,
    assert_same_results,
    background,
    cli,
    config,
    end_tree,
    require_namespaces,
    require_tool,
    run_inline,
    stored,
    wait_until,
)
from tests.sweep.engine.cluster import Cluster

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report", "no_self_check")]
shares_the_cluster = pytest.mark.xdist_group("cluster")

OWN_CODE = """
import numba, problems, shape

@numba.njit
def fast(x):
    return x[0] ** 2 + x[1]

def slow(x):
    class Inner:
        measure = shape.height
    return Inner.measure(x)

plain = problems.Problem(slow, [problems.Real(-1, 1)] * 2)
compiled = problems.Problem(fast, [problems.Real(-1, 1), problems.Integer(1, 5)])
"""


LOCKED = """
import pathlib, problems, threading

LOCK, DATA = threading.Lock(), pathlib.Path(__file__).with_name("data.txt")

def f(x):
    import shape
    with LOCK:
        return shape.height(x) + float(DATA.read_text())

p = problems.Problem(f, [problems.Real(-1, 1)])
"""


@pytest.fixture(scope="module")
def head():
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        cluster = Cluster(Path(home))
        yield cluster
        cluster.close()


@pytest.fixture
def cluster(head):
    yield head
    head.remove_workers()


@shares_the_cluster
def test_a_worker_of_another_version_is_refused_by_name(cluster, tmp_path, write):
    (tmp_path / "faga_sweep-0.0.7.dist-info").mkdir()
    write("faga_sweep-0.0.7.dist-info/METADATA", "Name: faga-sweep\nVersion: 0.0.7\n")
    cluster.add_node(PYTHONPATH=str(tmp_path))
    (work := tmp_path / "work").mkdir()
    done = cli(
        "run",
        write("a.toml", tomli_w.dumps(config())),
        "--address",
        cluster.address,
        env=cluster.env,
        cwd=work,
    )
    assert done.returncode == 2
    assert "its faga-sweep is 0.0.7" in done.stderr and "`ray up` again" in done.stderr
    assert stored(work / "results" / "a") == 0


def is_asking(cluster):
    return "pending tasks/actors" in cluster.ray("status", "--address", cluster.address).stdout


@shares_the_cluster
def test_a_killed_drivers_request_for_cores_ends_with_it(cluster, tmp_path, write):
    arguments = "run", write("a.toml", tomli_w.dumps(config())), "--address", cluster.address
    with background(*arguments, env=cluster.env, cwd=tmp_path) as driver:
        wait_until(lambda: is_asking(cluster))
        driver.kill()
    wait_until(lambda: not is_asking(cluster), seconds=60)


@shares_the_cluster
def test_the_pool_waits_for_nodes_uses_them_and_outlives_them(
    cluster, tmp_path, write, patch_everywhere, saves_often
):
    patch_everywhere("sweep.engine.ray_pool.STARVED_AFTER_SECONDS", "0.5")
    path = write("a.toml", tomli_w.dumps(config(seeds=300, budget={"evaluations": 40_000})))
    out, log = tmp_path / "out", tmp_path / "log"
    arguments = "run", path, "--out", out, "--address", cluster.address
    with log.open("w") as err, background(*arguments, env=cluster.env, stderr=err) as driver:
        run_inline(path, tmp_path / "local")
        wait_until(lambda: "no free CPU" in log.read_text())
        wait_until(lambda: is_asking(cluster))
        first = cluster.add_node()
        wait_until(lambda: stored(out))
        end_tree(first)
        assert stored(out) < 600
        cluster.add_node()
        assert driver.wait(120) == 0
    assert_same_results(out, tmp_path / "local")


@shares_the_cluster
def test_a_job_sends_files_and_code_to_a_node_that_cannot_see_them(cluster, tmp_path, write):
    require_namespaces()
    write("own.py", OWN_CODE)
    write("shape.py", "def height(x):\n    return abs(x).sum()")
    write("bag.kp", "3 5\n4 2\n5 3\n6 4\n")
    write("locked.py", LOCKED)
    write("data.txt", "7")
    sources = ["own.py:plain", "own:compiled", "bag.kp", "locked.py:p"]
    path = write("a.toml", tomli_w.dumps(config(problems=sources)))
    hide = f'mount -t tmpfs tmpfs {tmp_path} && exec "$@"'
    cluster.add_node(wrapper=["unshare", "--mount", "sh", "-c", hide, "sh"])
    done = cluster.ray(
        "job",
        "submit",
        "--address",
        cluster.jobs,
        "--",
        "faga-sweep",
        "run",
        path,
        "--out",
        tmp_path / "out",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    run_inline(path, tmp_path / "local")
    assert_same_results(tmp_path / "out", tmp_path / "local")


@shares_the_cluster
def test_programs_and_their_instances_reach_a_node_that_cannot_see_them(cluster, tmp_path, write):
    require_namespaces()
    shutil.copy(require_tool("minisat"), tmp_path)
    (tmp_path / "cnf").mkdir()
    for seed in range(3):
        write(f"cnf/{seed}.cnf", random_formula(seed))
    write("wrap.sh", 'exec ./minisat "$@"')
    size = "def size(instance, seed):\n    open('log', 'a').close()\n"
    write("size.py", f"{size}    return len(open(instance).read())")
    command, value = "{instance} -rnd-seed={seed} -rnd-freq={noise}", r"conflicts\s*: (\d+)"
    entries = [
        {"program": {"command": f"./minisat {command}", "value": value}, "noise": [0.0, 0.2]},
        {"program": {"command": f"sh wrap.sh {command}", "value": value}, "noise": 0.2},
        {"function": "size.py:size"},
    ]
    source = {"problems": [{"instances": "cnf"}], "seeds": 2, "algorithms": entries}
    path = write("a.toml", tomli_w.dumps(source))
    hide = f'mount -t tmpfs tmpfs {tmp_path} && exec "$@"'
    cluster.add_node(wrapper=["unshare", "--mount", "sh", "-c", hide, "sh"])
    done = cli(
        "run",
        path,
        "--address",
        cluster.address,
        "--out",
        tmp_path / "out",
        env=cluster.env,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "stay on their nodes" in done.stdout
    with chdir(tmp_path):
        runs = run_inline(path, tmp_path / "local").runs
    assert_same_results(tmp_path / "out", tmp_path / "local")
    assert runs.query("label == 'minisat'")["best_value"].nunique() > 5


def random_formula(seed, variables=90):
    rng = np.random.default_rng(seed)
    clauses = rng.integers(1, variables + 1, (384, 3)) * rng.choice([-1, 1], (384, 3))
    return f"p cnf {variables} 384\n" + "".join(f"{a} {b} {c} 0\n" for a, b, c in clauses)


def test_an_address_where_nothing_listens_is_refused(write, tmp_path):
    done = cli(
        "run",
        write("a.toml", tomli_w.dumps(config())),
        "--address",
        f"127.0.0.1:{free_port()}",
        cwd=tmp_path,
    )
    assert done.returncode == 2
    assert "cannot join the Ray cluster" in done.stderr


@pytest.mark.parametrize("name", ["cluster.yaml", "cluster-aws.yaml"])
def test_the_cluster_files_fit_rays_schema(name):
    from ray.autoscaler._private.util import prepare_config, validate_config

    filled = prepare_config(yaml.safe_load((ROOT / "configs" / name).read_text()))
    validate_config(filled)
    assert "ray stop" not in str(
        filled["head_start_ray_commands"] + filled["worker_start_ray_commands"]
    )


def test_a_pool_that_stays_below_its_cores_says_so(tmp_path, monkeypatch, caplog):
    def wait_for_the_warning(pool):
        usual(pool)
        if "workers have started" in caplog.text:
            raise KeyboardInterrupt

    usual = RayPool.wait
    monkeypatch.setattr(RayPool, "wait", wait_for_the_warning)
    monkeypatch.setattr("sweep.engine.ray_pool.SHORT_AFTER_SECONDS", 0.5)
    source = config(seeds=2, budget={"seconds": 20})
    with ray_session(None, 2), pytest.raises(KeyboardInterrupt):
        hog = ray.remote(num_cpus=1)(type("Hog", (), {})).remote()
        ray.get(hog.__ray_ready__.remote())
        sweep.run(source, tmp_path, progress=False)
    assert "only 1 of 2 workers have started" in caplog.text and "ulimit -n" in caplog.text
