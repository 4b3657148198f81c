"""Which of the files that a run touches are its inputs."""

import os
from pathlib import Path

import pytest

from problems.user_code import data_files
from sweep.isolation.input_watch import InputWatch
from sweep.isolation.site import Limits, Site

LABEL = "label", "a"
INPUT, OUTPUT = ["input"], ["output"]


def read():
    Path("old").read_text()


def overwrite():
    Path("old").write_text("other")


def update():
    with Path("old").open("r+") as file:
        file.write("longer than before")


def open_to_update():
    Path("old").open("r+").close()


def shell_edits_and_read():
    os.system("sed -i s/mine/longer/ ol?")
    read()


def read_twice_around_an_edit():
    read()
    os.system("touch -d 2002-02-02 ol?")
    read()


def scratch():
    Path("new").write_text("1")
    Path("new").read_text()
    Path("new").unlink()


def list_a_folder():
    os.close(os.open(".", os.O_RDONLY))


def look_for_an_absent_file():
    with pytest.raises(FileNotFoundError):
        Path("absent").read_text()


@pytest.fixture
def watch(project):
    project({"old": "mine"})
    os.utime("old", (1e9, 1e9))
    return InputWatch(Site(Limits(), None, None))


def verdicts(watch):
    found, watch.found = watch.found, []
    assert all(each.digest in (None, data_files.digest(each.name)) for each in found)
    return ["output" if each.digest is None else "input" for each in found]


@pytest.mark.parametrize(
    "story",
    [
        [(read, INPUT), (read, []), (overwrite, OUTPUT), (read, [])],
        [(overwrite, []), (read, [])],
        [(open_to_update, INPUT), (update, OUTPUT)],
        [(shell_edits_and_read, OUTPUT), (read, [])],
        [(read, INPUT), (shell_edits_and_read, INPUT)],
        [(read_twice_around_an_edit, OUTPUT)],
        [(scratch, []), (list_a_folder, []), (look_for_an_absent_file, INPUT)],
    ],
)
def test_a_file_is_an_input_until_a_run_writes_it(watch, story):
    for act, expected in story:
        with watch.run(("problem", "p"), LABEL, set()):
            act()
        assert verdicts(watch) == expected, act.__name__


def test_a_file_with_a_date_in_the_future_is_an_input_and_a_known_one_is_left_out(watch):
    os.utime("old", (4e9, 4e9))
    for known, expected in (({str(Path("old").absolute())}, []), (set(), INPUT)):
        with watch.run(("problem", "p"), LABEL, known):
            read()
        assert verdicts(watch) == expected


def test_a_file_of_a_program_is_an_input_unless_it_changes_during_the_run(watch):
    for act, expected in ((read, INPUT), (overwrite, OUTPUT)):
        with watch.program(LABEL, ["old", "absent"]):
            act()
        assert verdicts(watch) == expected
