import json
import logging
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import tomli_w

from faga.compiled import cache
from sweep.cli import main
from tests.support import ROOT, cli, command_line, config


@pytest.mark.slow
def test_run_prints_ours_beside_the_papers(command, write, tmp_path):
    path = write("a.toml", tomli_w.dumps(config()))
    code, out, err = command("run", path, "--inline", "--out", tmp_path / "out")
    assert code == 0
    assert re.search(r"weish +the paper's FAGA +1/1 +– +0.287% +7,060", out)
    assert "0/6 runs" in err and "6 runs done" in err  # no terminal, so lines and no bar
    assert "runs    6 of 6 (100%)" in command("status", tmp_path / "out")[1]
    (tmp_path / "out" / "report.html").unlink()
    assert command("report", tmp_path / "out")[0] == 0
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.slow
def test_a_terminal_gets_a_bar(write, tmp_path, no_report, no_self_check):
    nap = "def nap(problem, budget, rng):\n    time.sleep(0.3)\n    return problem.bounds[0]\n"
    code = write("own.py", f"import time\n{nap}")
    path = write("a.toml", tomli_w.dumps(config(seeds=4, algorithms={"name": f"{code}:nap"})))
    ours, theirs = pty.openpty()
    words = command_line("run", path, "--inline", "--out", tmp_path / "out")
    with subprocess.Popen(words, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 9999):
                shown += chunk
    assert process.returncode == 0
    assert re.search(r"━.*/s .*left", shown.decode())


@pytest.mark.slow
def test_bad_input_exits_with_2_and_no_traceback(write, tmp_path):
    done = cli("run", write("a.toml", tomli_w.dumps(config(seedz=1))), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {tmp_path}/a.toml: unknown key 'seedz'; did you mean 'seeds'?\n"
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    "words",
    ["status nowhere", "check nowhere.toml", "solve f1 --seconds 0", "solve f1 --set seed=1"],
)
def test_other_bad_input_exits_with_2(command, words):
    code, _, err = command(*words.split())
    assert (code, err[:6]) == (2, "error:")


def test_solve_names_the_items_and_proves_a_bound(command, write):
    path = write("trip.csv", "name,value,kg\n[bold]tent,5,0.1\nrope,6,0.2\nanvil,7,0.3\n")
    code, out, _ = command("solve", path, "--capacity", "kg=0.3")
    assert code == 0
    for text in (
        "faga-repair",
        "11 (proven: this solution is optimal)",
        "kg: 0.3 of 0.3",
        "[bold]tent, rope",
    ):
        assert text in out


@pytest.mark.slow
def test_an_ascii_terminal_can_show_any_name(write):
    path = write("trip.csv", "name,value,kg\ncafé,5,1\ncapacity,,1\n")
    done = cli("solve", path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert r"1 of 1: caf\xe9" in done.stdout


def test_solve_json_is_a_line_per_problem(command):
    runs = [
        json.loads(line) for line in command("solve", "skp", "--json", "--seed", 3)[1].splitlines()
    ]
    assert len(runs) == 20
    assert (runs[4]["best_value"], runs[4]["seed"], runs[4]["status"]) == (481.069368, 3, "ok")


@pytest.mark.slow
def test_a_failing_problem_exits_with_1_and_prints_nothing_but_results(write):
    code = write(
        "own.py",
        "import problems\np = problems.Problem(lambda x: print('hi') or 1 / 0, "
        "[problems.Real(0, 1)])",
    )
    done = cli("solve", f"{code}:p", "--json")
    assert done.returncode == 1
    assert "ZeroDivisionError" in json.loads(done.stdout)["error"]


def test_problems_lists_every_suite(command):
    assert len(re.findall(r"(?m)^(skp|weish|functions|design) ", command("problems")[1])) == 60


@pytest.mark.slow
def test_an_installed_wheel_writes_and_runs_its_configs(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    options["env"].pop("NUMBA_CACHE_DIR", None)
    # The wheel has the same source, so the kernels that are compiled already serve it too.
    kernels = tmp_path / "site/faga/__pycache__" / Path(cache.FOLDER).name
    shutil.copytree(cache.FOLDER, kernels, ignore=shutil.ignore_patterns("*.tmp", "*.compiled"))
    assert cli("init", **options).returncode == 0
    ours, theirs = ({p.name for p in home.glob("configs/**/*.*")} for home in (ROOT, tmp_path))
    assert theirs == {name for name in ours if not name.endswith(".pyc")}
    (tmp_path / "configs" / "paper.toml").write_text("mine")
    assert "kept  configs/paper.toml" in cli("init", **options).stdout
    assert cli("run", "configs/grid.toml", "--inline", "--set=seeds=2", **options).returncode == 0
    assert (tmp_path / "results" / "grid" / "report.html").exists()
    assert list(kernels.glob("*.compiled"))


def test_windows_gets_a_message_that_names_wsl(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    with pytest.raises(SystemExit, match="WSL"):
        main(["problems"])


def test_check_says_how_the_first_files_were_read(project, command, monkeypatch):
    table = "name,value,kg\ntent,5,1\ncapacity,,{}\n"
    project({f"{name}.csv": table.format(k) for k, name in enumerate("abc", 1)})
    project({"s.toml": tomli_w.dumps(config(problems=["a.csv", "b.csv", "c.csv"]))})
    monkeypatch.setattr("sweep.cli.printing.FILES_SHOWN", 2)
    names = [line.split(":")[0] for line in command("check", "s.toml")[1].splitlines()[3:]]
    assert names == ["  a", "  b", "  and 1 more file"]


def test_status_tells_how_to_resume_only_a_stopped_sweep(project, command, monkeypatch, no_report):
    project({"s.toml": tomli_w.dumps(config())})
    command("run", "s.toml", "--inline")
    assert command("status", "results/s")[1].startswith("results/s: finished\n")
    monkeypatch.setattr("sweep.engine.pool.InlinePool.wait", lambda _: signal.raise_signal(2))
    assert command("run", "s.toml", "--inline", "--set=seeds=9")[:2] == (130, "")
    out = command("status", "results/s")[1]
    assert "stopped; run the same command again" in out and "left    about 0:00:0" in out


def test_init_names_the_next_step_and_a_warning_is_printed_once(project, command, capfd):
    assert command("init", "my configs")[1].endswith("run 'my configs/paper.toml'\n")
    for text in "aab":
        logging.getLogger("faga").warning(text)
    assert capfd.readouterr().err == "warning: a\nwarning: b\n"
