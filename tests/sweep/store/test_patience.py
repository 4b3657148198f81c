"""How long a failing store is waited for, and another driver's lease. Time is faked."""

import json
import socket
from types import SimpleNamespace

import pytest

from problems import InputError
from sweep import SweepError
from sweep.store import lock, remote
from sweep.store.folder import Folder, _with_region


@pytest.fixture
def clock(monkeypatch):
    def sleep(seconds):
        own.now += seconds
        own.sleeps.append(seconds)
        own.meanwhile()

    own = SimpleNamespace(now=1000.0, sleeps=[], sleep=sleep, meanwhile=lambda: None)
    own.monotonic = own.time = lambda: own.now
    for module in (lock, remote):
        monkeypatch.setattr(module, "time", own)
    return own


@pytest.mark.parametrize(
    ("kind", "has_answered", "may_pass"),
    [
        ("SLOW_DOWN", False, True),
        ("UNKNOWN (HTTP status 503)", False, True),
        ("UNKNOWN (HTTP status 403)", True, False),
        ("ACCESS_DENIED", True, False),
        ("NETWORK_CONNECTION", False, False),
        ("NETWORK_CONNECTION", True, True),
    ],
)
def test_only_an_error_that_may_pass_is_waited_out_for_six_minutes(
    clock, caplog, kind, has_answered, may_pass
):
    def fail():
        raise OSError(f"AWS Error {kind} during PutObject")

    requests = remote.Requests("the bucket")
    requests.given_up = SimpleNamespace(wait=clock.sleep)
    if has_answered:
        requests.make(int)
    with pytest.raises(OSError, match="during PutObject"):
        requests.make(fail)
    assert clock.now - 1000 == pytest.approx(360.54 * may_pass)
    left = [int(message.split("up to ")[1].split()[0]) for message in caplog.messages]
    assert left == [355, 293, 231, 169, 107, 45] * may_pass


@pytest.mark.parametrize(
    ("given", "region", "opened"),
    [
        ("s3://a", "x", "s3://a?region=x"),
        ("s3://a?k=1", "x", "s3://a?k=1&region=x"),
        ("s3://a?region=y", "x", "s3://a?region=y"),
        ("s3://a", "", "s3://a"),
        ("gs://a", "x", "gs://a"),
    ],
)
def test_the_users_region_is_added_to_an_s3_address(monkeypatch, given, region, opened):
    (
        monkeypatch.delenv("AWS_REGION", raising=False),
        monkeypatch.setenv("AWS_DEFAULT_REGION", region),
    )
    assert _with_region(given) == opened


def leave_note(folder, **changes):
    note = {"host": "elsewhere", "pid": 2**22 + 1, "time": 0, "token": "theirs"} | changes
    folder.write_once(lock.LOCK, json.dumps(note).encode())


@pytest.mark.parametrize(
    ("note", "waits"),
    [
        ({}, 12.5),
        ({"host": socket.gethostname()}, 0.5),
        ({"host": socket.gethostname(), "namespace": "a container's"}, 12.5),
    ],
)
def test_a_silent_holder_is_waited_for_unless_it_is_known_to_be_dead(clock, tmp_path, note, waits):
    leave_note(folder := Folder(tmp_path), **note)
    with lock.locked(folder):
        assert sum(clock.sleeps) == waits


def test_a_claim_waits_as_long_as_a_rivals_write_may_take_up_to_a_third_of_the_lease(
    clock, tmp_path, monkeypatch
):
    folder = Folder(tmp_path)
    write = folder.write_once
    for seconds, wait in ((1, 2.5), (9, 4)):
        monkeypatch.setattr(folder, "write_once", lambda *a, s=seconds: clock.sleep(s) or write(*a))
        assert lock._Lease(folder)._write_and_confirm() and clock.sleeps[-2:] == [seconds, wait]


@pytest.mark.parametrize("after_sleeps", [3, 24, 25])
def test_a_holder_that_stirs_or_a_rival_that_writes_later_keeps_the_folder(
    clock, tmp_path, after_sleeps
):
    leave_note(folder := Folder(tmp_path))
    clock.meanwhile = lambda: len(clock.sleeps) == after_sleeps and leave_note(folder, time=1)
    with pytest.raises(InputError, match="on elsewhere"), lock.locked(folder):
        pass
    assert len(clock.sleeps) == after_sleeps


@pytest.mark.parametrize(
    ("asleep", "meanwhile", "sleeps"),
    [(5, "", []), (7, "", [0.5]), (7, "ousted", None), (0, "replaced", None)],
)
def test_a_driver_that_slept_writes_only_once_its_lease_is_sure(
    clock, tmp_path, asleep, meanwhile, sleeps
):
    with lock.locked(folder := Folder(tmp_path)):
        clock.now += asleep
        if meanwhile == "ousted":
            folder.write_once(lock._notice(lock._holder(folder).token), b"")
        if meanwhile == "replaced":
            leave_note(folder)
        if meanwhile:
            with pytest.raises(SweepError, match="has taken this folder over"):
                folder.write("part", b"")
        else:
            folder.write("part", b"")
            assert clock.sleeps == sleeps
