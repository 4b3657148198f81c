"""The keeper's limits and measurements, on real commands."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from sweep.isolation import keeper_script
from sweep.isolation.keeper import Keeper
from tests.support import is_alive, wait_until

SPIN = "while :; do :; done"


@pytest.fixture
def keeper():
    yield (own := Keeper())
    own.close()
    wait_until(lambda: not own.folder.exists(), 10)


@pytest.fixture
def start(keeper, tmp_path):
    def _start(script, **limits):
        with Path(os.devnull).open() as nothing, (tmp_path / "out").open("w") as out:
            files = [nothing.fileno(), out.fileno(), out.fileno()]
            keeper.start(["/bin/sh", "-c", script], files, tmp_path, **limits)
        return keeper

    return _start


def test_a_command_within_its_limits_ends_by_itself(start, tmp_path):
    limits = {"seconds": 60, "cpu_seconds": 60, "memory": 10**9}
    ending = start("sleep 0.3; echo $WORD; exit 3", environment={"WORD": "hi"}, **limits).wait()
    assert (ending.code, ending.cause, (tmp_path / "out").read_text()) == (3, "", "hi\n")
    assert ending.cpu_seconds < 0.3 <= ending.seconds < 60 and 10**5 < ending.peak_memory < 10**8


def test_the_clock_ends_a_command_that_sleeps_and_the_cpu_limit_does_not(start):
    ending = start("sleep 60", seconds=0.4, cpu_seconds=0.2).wait()
    assert (ending.code, ending.cause) == (-signal.SIGKILL, "time") and 0.4 <= ending.seconds < 30


def test_the_cpu_limit_counts_the_commands_children(start):
    ending = start(f"({SPIN}) & wait", cpu_seconds=0.3, seconds=60).wait()
    assert ending.cause == "time" and 0.3 <= ending.cpu_seconds < 0.9


def test_the_memory_limit_counts_the_commands_children(start):
    hog = f"{sys.executable} -S -c \"import time; a = b'x' * 60_000_000; time.sleep(60)\""
    ending = start(f"{hog} & {hog} & wait", memory=100_000_000, seconds=30).wait()
    assert ending.cause == "memory" and 100_000_000 < ending.peak_memory < 200_000_000


def test_a_stopped_command_takes_with_it_a_child_that_left_its_group(start, tmp_path):
    keeper = start("setsid sleep 60 & echo $!; wait")
    child = psutil.Process(int(wait_until((tmp_path / "out").read_text, 10)))
    keeper.stop()
    assert keeper.wait().cause == "stopped" and not is_alive(child)


def test_a_filter_may_pass_on_the_end_of_the_output(start, tmp_path):
    start("{ echo late | { sleep 0.3; cat; }; } & sleep 0.1").wait()
    assert (tmp_path / "out").read_text() == "late\n"


def test_a_command_that_cannot_start_says_why_and_a_script_needs_no_first_line(keeper, tmp_path):
    keeper.start([str(script := tmp_path / "script")], [], tmp_path)
    assert "cannot be started" in keeper.wait().cause
    script.write_text("exit 4")
    script.chmod(0o755)
    keeper.start([str(script)], [], tmp_path)
    assert keeper.wait().code == 4


def test_a_peak_of_memory_between_two_samples_still_counts(start):
    hog = f"exec {sys.executable} -IS -c \"b'x' * int('40000000')\""
    assert start(hog, memory=30_000_000).wait().cause == "memory"


def test_a_leftover_that_is_no_filter_is_ended_at_once(start, tmp_path):
    start("{ sleep 2; echo late; } </dev/null &").wait()
    assert (tmp_path / "out").read_text() == ""


def test_a_message_of_any_length_arrives_whole_and_alone():
    ours, theirs = socket.socketpair()
    with ours, theirs, ThreadPoolExecutor(1) as sender:
        sender.submit(lambda: [keeper_script.send(ours, each) for each in ("x" * 10**6, "next")])
        assert [len(keeper_script.receive(theirs)[0]) for _ in range(2)] == [10**6, 4]


def test_a_keeper_that_never_gets_going_leaves_no_folder(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(script("python", "kill -9 $$")))
    with pytest.raises(subprocess.CalledProcessError):
        Keeper(tmp_path)
    assert list(tmp_path.glob("faga-sweep-*")) == []


def test_its_folder_is_private_and_a_failure_to_make_it_gives_the_cause(keeper, tmp_path):
    assert keeper.folder.stat().st_mode & 0o777 == 0o700
    with pytest.raises(FileNotFoundError, match="absent"):
        Keeper(tmp_path / "absent")
