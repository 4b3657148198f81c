"""`ray up`, `ray submit` and `ray rsync-down` with the shipped file, on three separate hosts."""

import shutil
import subprocess
from contextlib import chdir

import pytest
import tomli_w
import yaml

import sweep
from tests.support import ROOT, assert_same_results, run_inline
from tests.sweep.engine.hosts import ADDRESSES, KEY, on_a_laptop

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_report")]

# While a host's home holds `hold`, its runs say that they have begun, and wait.
PROGRAM = """
while [ -e ~/hold ]; do touch ~/begun; sleep 0.2; done
echo $(($1 % 1000))
"""
SCRIPT = """
on() {{ ssh -q -i {key} -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null "$@"; }}
ray up -y --no-config-cache configs/cluster.yaml
for host in {head} {first} {second}; do on $host touch hold; done
ray submit configs/cluster.yaml configs/submit.py configs/a.toml >submit.log 2>&1 &
driver=$!
for host in {head} {first} {second}; do
  until on $host test -e begun; do kill -0 $driver; sleep 0.5; done
done
until grep -q 'on 3 nodes' submit.log; do sleep 0.5; done
on {head} faga-sweep status results/a >status.log
ip link set second down
on {head} rm hold && on {first} rm hold
wait $driver
ray rsync-down configs/cluster.yaml '~/results/' results/

echo new >dist/faga_sweep.whl
ray up -y --no-config-cache configs/cluster.yaml
until [ "$(on {first} cat installed)" = new ]; do sleep 0.5; done
on {head} 'grep "open files" /proc/$(pgrep -x gcs_server)/limits' >limits.log
"""


def test_every_host_joins_a_lost_one_costs_no_run_and_a_new_wheel_reaches_the_workers(tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    (tmp_path / "dist").mkdir()
    (tmp_path / "dist/faga_sweep.whl").write_text("old")
    (tmp_path / "configs/run.sh").write_text(PROGRAM)
    source = {
        "problems": {"instances": ["a", "b"]},
        "seeds": 200,
        "failures": {"retries": 0},
        "algorithms": {"program": "sh run.sh {seed}", "workdir": "shared"},
    }
    (tmp_path / "configs/a.toml").write_text(tomli_w.dumps(source))
    file = tmp_path / "configs/cluster.yaml"
    cluster = yaml.safe_load(file.read_text())
    head, *workers = ADDRESSES.values()
    cluster["provider"] |= {"head_ip": head, "worker_ips": workers}
    cluster["auth"] = {"ssh_user": "root", "ssh_private_key": KEY}
    cluster["setup_commands"] = ["cp ~/faga-sweep-wheel/*.whl ~/installed"]
    file.write_text(yaml.safe_dump(cluster))
    try:
        on_a_laptop(SCRIPT.format(key=KEY, **ADDRESSES), tmp_path, seconds=400)
    finally:
        print(*(log.read_text() for log in tmp_path.glob("*.log")))

    assert "on 3 nodes" in (tmp_path / "status.log").read_text()
    said = (tmp_path / "submit.log").read_text()
    assert f"lost the node second ({workers[1]})" in said and "Runs by node: " in said
    counts = sweep.load(tmp_path / "results/a").manifest["runs_by_node"]
    assert counts.keys() == {f"head ({head})", f"first ({workers[0]})"}
    assert sum(counts.values()) == 400
    with chdir(tmp_path):
        run_inline("configs/a.toml", "local")
    assert_same_results(tmp_path / "results/a", tmp_path / "local")
    soft, hard = (tmp_path / "limits.log").read_text().split()[3:5]
    assert soft == hard


def test_a_ray_that_cannot_start_says_why(tmp_path):
    words = ["bash", ROOT / "configs/restart-ray.sh", "sh", "-c", "echo the port is taken"]
    environment = {"HOME": str(tmp_path), "PATH": "/usr/bin:/bin"}
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "the port is taken\n")
