"""A worker's view of the user's files, its copies of them, and its disk."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from problems import InputError
from problems.digest import digest_of_file
from sweep import SweepError
from sweep.isolation import disk
from sweep.isolation.folder_lock import Claim, FolderLock
from sweep.isolation.site import CopyList, Limits, Site, copies_of


@pytest.fixture
def site(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    return Site(Limits(), tmp_path / "out/workdirs", temporary)


def test_a_file_is_lacking_until_its_planned_content_has_arrived(site, write):
    files = {str(path := write("a.txt", "planned")): digest_of_file(path)}
    sent = copies_of(files)
    assert not site.lacking(files) and site.local(str(path)) == site.public(str(path)) == str(path)
    path.write_text("edited")
    assert site.lacking(files) == files
    with pytest.raises(InputError, match=r"a\.txt has changed during the sweep"):
        copies_of(files)
    site.receive(sent)
    assert not site.lacking(files) and Path(site.local(str(path))).read_text() == "planned"
    assert site.public(site.local(str(path))) == str(path)


def test_a_file_of_any_content_is_asked_for_once(site, write, tmp_path):
    there, absent = str(write("there", "")), str(tmp_path / "absent")
    files = {there: "", absent: ""}
    assert [site.lacking(files), site.lacking(files)] == [{absent: ""}, {}]
    assert copies_of(files) == {there: b""}


def test_a_program_starts_in_a_copy_once_its_folder_lacks_a_file(site, write, tmp_path):
    (folder := tmp_path / "job").mkdir()
    names = {"job/script": "hash", "scratch": "", "elsewhere": "hash"}
    files = {str(write(name, name)): digest for name, digest in names.items()}
    assert site.working_folder(folder, files) == folder
    assert site.working_folder(tmp_path / "absent", {}).is_dir()
    site.receive({f"{folder}/instance": b"sent"})
    copy = site.working_folder(folder, files | {f"{folder}/gone": ""})
    found = {str(path.relative_to(copy.parent)) for path in copy.parent.rglob("*")}
    assert found == {"absent", "job", "job/script", "job/instance", "scratch"}
    assert site.newly_written() == []
    (copy / "script").write_text("changed by a run")
    assert (site.working_folder(folder, files) / "script").read_text() == "changed by a run"
    assert len(site.newly_written()) == 1 and site.newly_written() == []


@pytest.mark.parametrize("has_output", [False, True])
def test_a_workdir_is_copied_once_and_into_the_output_if_that_is_here(
    site, write, tmp_path, has_output
):
    if has_output:
        (tmp_path / "out").mkdir()
    wanted = CopyList(str(tmp_path), (str(deck := write("deck", "0")),), ())
    for seen in ("0", "01"):
        with site.working_in(wanted, "a label"):
            assert Path("deck").read_text() == seen
            Path("deck").write_text(seen + "1")
            assert site.public(str(place := Path("deck").absolute())) is None
    assert place.is_relative_to(tmp_path / "out") == has_output and deck.read_text() == "0"
    assert len(site.newly_written()) == (not has_output)


def test_closing_removes_the_copies_that_no_run_changed(tmp_path):
    site = Site(Limits(), None, None)
    site.receive({"/nowhere/kept": b"", "/nowhere/same": b""})
    (kept := Path(site.local("/nowhere/kept"))).write_text("changed")
    site.close()
    assert list(kept.parent.iterdir()) == [kept]
    kept.unlink(), kept.parent.rmdir(), site.copies.root.rmdir()


@pytest.mark.parametrize(
    ("user", "changes", "is_full"),
    [
        (1, {}, False),
        (1, {"f_bavail": 15}, True),
        (0, {"f_bavail": 15}, False),
        (1, {"f_ffree": 0}, True),
        (1, {"f_blocks": 0, "f_bavail": 0, "f_files": 0, "f_ffree": 0}, False),
    ],
)
def test_a_disk_is_full_if_this_user_has_no_block_or_inode(monkeypatch, user, changes, is_full):
    roomy = dict.fromkeys(("f_blocks", "f_bfree", "f_bavail", "f_files", "f_ffree"), 16)
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_frsize=4096, **roomy | changes))
    monkeypatch.setattr(os, "geteuid", lambda: user)
    try:
        disk.check_temporary_disk("there")
    except SweepError as error:
        assert is_full and "cannot write to there" in str(error)
    else:
        assert not is_full


def test_only_a_full_disk_is_reported_as_one():
    with pytest.raises(SweepError, match="to a/b: the disk is full"), disk.reporting_a_full_disk():
        raise OSError(errno.ENOSPC, "", "a/b")
    with pytest.raises(PermissionError), disk.reporting_a_full_disk():
        raise OSError(errno.EACCES, "")


def test_a_folders_lock_is_passed_on_to_its_holders_sweeps_and_keeps_others_out(tmp_path):
    def locked(work):
        return FolderLock(True, nullcontext).run(Claim("p", (str(tmp_path),), (), True), work, True)

    def holder():
        assert other.submit(locked, os.getpid).result(10)
        del os.environ["FAGA_SWEEP_FOLDER_LOCK"]
        with pytest.raises(TimeoutError):
            (waiting := other.submit(locked, os.getpid)).result(0.1)
        return waiting

    with ThreadPoolExecutor(1) as other:
        assert locked(holder).result(10)
