"""A real Slurm with two nodes, on loopback in namespaces of its own."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import tomli_w

import sweep
from sweep.engine.cores import usable_cores
from tests.support import (
    BIN,
    ROOT,
    assert_same_results,
    config,
    covering_tmp,
    require_namespaces,
    require_tool,
    run_inline,
)

SLURM = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/%n
SlurmctldPidFile={home}/ctld.pid
SlurmdPidFile={home}/%n.pid
SlurmctldLogFile={home}/ctld.log
SlurmdLogFile={home}/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
AuthInfo=socket={home}/munge.socket,cred_expire=5
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 Port=17001 CPUs=2
NodeName=n2 NodeHostname=localhost NodeAddr=127.0.0.1 Port=17002 CPUs=2
PartitionName=all Nodes=n1,n2 Default=YES
"""
START = """
ip link set lo up && ip address add 127.0.0.9/32 dev lo label lo:1 && hostname localhost
head -c 128 /dev/urandom >munge.key && chmod 600 munge.key
munged --force --key-file munge.key --socket $PWD/munge.socket --pid-file munge.pid \\
  --log-file munge.log --seed-file munge.seed
ulimit -Sn 300 && slurmctld
for node in n1 n2; do
  mkdir -m 1777 tmp-$node && unshare --mount sh -ec "{with_own_tmp}; slurmd -N $node"
done
until [ "$(sinfo -h -t idle -o %D)" = 2 ]; do sleep 0.3; done
"""
SCRIPT = """
job=$(sbatch --parsable --nodes=2 --cpus-per-task=1 --output=job.log \\
  --export=PATH,SLURM_CONF {script} a.toml --out out)
sbatch --wait --nodes=1 --output=cores.log --wrap \\
  "python -c 'from sweep.engine.cores import usable_cores; print(usable_cores())'"
until grep -qs "2 workers" job.log && [ -s started ]; do squeue -h | grep -q .; sleep 0.3; done
for pid in $(pgrep -x 'raylet|gcs_server'); do grep 'open files' /proc/$pid/limits; done >limits
scancel --batch --signal=USR1 $job
until grep -qs Interrupted job.log; do sleep 0.3; done
touch resumed
until [ -z "$(squeue -h)" ]; do sleep 0.5; done
! ps -eo stat,comm | grep -v ^Z | grep -E 'raylet|gcs_server'
"""
WAITS = """
import os, time
def act(problem, budget, rng):
    if rng.random() < 0.2:
        here = os.path.dirname(__file__)
        open(f"{here}/started", "w").write("x")
        while not os.path.exists(f"{here}/resumed"):
            time.sleep(0.1)
    return rng.random(problem.size) < 0.1
"""


@contextmanager
def slurm_job(monkeypatch, commands, batch_file, code, source):
    """Run commands beside a new Slurm, and stay in their folder."""
    require_namespaces()
    for tool in ("slurmctld", "slurmd", "sbatch", "munged", "ip"):
        require_tool(tool)
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        monkeypatch.chdir(home := Path(folder))
        (home / "slurm.conf").write_text(SLURM.format(home=home))
        (home / "own.py").write_text(code)
        (home / "a.toml").write_text(tomli_w.dumps(source))
        env = os.environ | {
            "SLURM_CONF": f"{home}/slurm.conf",
            "PATH": f"{BIN}:{os.environ['PATH']}:/usr/sbin",
        }
        # Everything in these namespaces ends with the script.
        namespaces = [
            "unshare",
            "--net",
            "--uts",
            "--pid",
            "--fork",
            "--mount-proc",
            "--kill-child",
        ]
        script = (START + commands).format(
            script=ROOT / "configs" / batch_file, with_own_tmp=covering_tmp("tmp-$node")
        )
        try:
            subprocess.run([*namespaces, "bash", "-ec", script], env=env, check=True, timeout=200)
        finally:
            for log in home.glob("[jn]*.log"):
                print(log.name, log.read_text()[-2500:])
        yield home


@pytest.mark.slow
def test_a_job_uses_two_nodes_saves_at_the_limit_and_finishes_when_requeued(monkeypatch, no_report):
    source = config(seeds=40, algorithms={"name": "own.py:act"})
    with slurm_job(monkeypatch, SCRIPT, "slurm.sbatch", WAITS, source) as home:
        assert (home / "cores.log").read_text() == "1\n"
        # A worker that is killed leaves its empty lock file, for the next one to remove.
        assert [path for path in home.glob("tmp-*/faga-*") if path.suffix != ".lock"] == []
        limits = [line.split()[3:5] for line in (home / "limits").read_text().splitlines()]
        assert len(limits) == 4 and all(soft == hard for soft, hard in limits)
        assert sweep.load("out").status()["state"] == "finished"
        run_inline("a.toml", "calm")
        assert_same_results("out", "calm")


@pytest.mark.parametrize(
    "files",
    [
        {"cpu.max": "50000 100000"},
        {"job/cpu.max": "100000 100000", "job/step/cpu.max": "max 100000"},
        {"cpu/job/cpu.cfs_quota_us": "150000", "cpu/job/cpu.cfs_period_us": "100000"},
    ],
)
def test_a_quota_of_either_cgroup_version_limits_the_cores(tmp_path, monkeypatch, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert usable_cores(tmp_path) == 8
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "0::/job/step\n3:cpu,cpuacct:/job\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == 1


ARRAY = """
job=$(sbatch --parsable --array=1-3 --output=job.log {script} 3 a.toml --out out)
until [ -s started ]; do squeue -h | grep -q .; sleep 0.3; done
scancel --signal=KILL --full $(cat started)
touch resumed
until [ -z "$(squeue -h)" ]; do sleep 0.5; done
faga-sweep status out >status.log
"""
HANGS = """
import os, time
def act(problem, budget, rng):
    if os.environ.get("SLURM_ARRAY_TASK_ID") == "2" and rng.random() < 0.5:
        open("started", "w").write(os.environ["SLURM_ARRAY_JOB_ID"] + "_2")
        time.sleep(600)
    return [problem.name == "f10"] + [0] * (problem.size - 1)
"""


@pytest.mark.slow
def test_an_array_with_a_killed_task_is_finished_by_a_plain_run(monkeypatch, no_report):
    entry = {"name": "own.py:act", "workdir": "shared"}
    with slurm_job(monkeypatch, ARRAY, "array.sbatch", HANGS, config(seeds=12, algorithms=entry)):
        assert "missing or unfinished: 2/3\n" in Path("status.log").read_text()
        assert 16 <= len(sweep.load("out").runs) < 24
        run_inline("a.toml", "out")
        run_inline("a.toml", "calm")
        assert_same_results("out", "calm")
