"""Which files are the user's, and which of them a piece of code names or touches."""

import os
import subprocess
from pathlib import Path

import pytest

from problems import load
from problems.user_code import data_files
from problems.user_code.watching import watching


@pytest.mark.parametrize(
    ("path", "folder", "is_data"),
    [
        ("/home/a/b.txt", "/", True),
        ("/home/a/b.nbc", "/", False),
        ("/home/a/__pycache__/b", "/", False),
        ("/home/a/site-packages/b.txt", "/", False),
        ("/usr/src/app/b.txt", "/", False),
        ("/usr/src/app/b.txt", "/usr/src/app", True),
        ("/usr/share/b.txt", "/usr/src/app", False),
    ],
)
def test_the_systems_files_and_caches_are_no_data(monkeypatch, path, folder, is_data):
    with monkeypatch.context() as patch:
        patch.setattr(os, "getcwd", lambda: folder)
        found = data_files.is_data(path)
    assert found == is_data


def test_a_hash_follows_content_but_not_comments_or_bytecode(project):
    def digests():
        return [data_files.digest(name) for name in ("d", "d/a.py", "d/*.txt")]

    assert digests() == [data_files.ABSENT] * 3
    project({"d/a.py": "x = 1", "d/b.txt": "x = 1"})
    before = digests()
    project({"d/a.py": "x = 1  # one", "d/c.pyc": "", "d/empty/e.pyc": ""})
    assert digests() == before and all(before)
    project({"d/b.txt": "x = 1  # one"})
    assert [old != new for old, new in zip(before, digests(), strict=True)] == [1, 0, 1]


def test_a_text_names_files_and_the_folders_below_the_home_but_no_output(project):
    names = ["a.txt", "word", "data/in", "data/deep/in", "data/c.pyc", "unnamed", "../up/far"]
    project(dict.fromkeys([*names, "results/x", "out/manifest.json", "long", "line"], ""))
    texts = ["a.txt", "cat word", "data", ".", "../up", "results", "out", "long" + " x" * 200]
    found = data_files.named([*texts, "line\n", "\0"], [Path.cwd()])
    assert found == {Path(name).resolve() for name in names[:3]}


def test_of_too_many_texts_those_like_a_files_name_are_tried(project, monkeypatch):
    project({"a": "", "z.txt": ""})
    monkeypatch.setattr(data_files, "MOST_TEXTS", 1)
    assert data_files.named(["a", "z.txt"], [Path.cwd()]) == {Path("z.txt").resolve()}


def test_the_watch_sees_programs_on_the_path(project, monkeypatch):
    project({"bin/own-tool": "#!/bin/sh"})
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")
    seen = []
    with watching(seen.append), watching(lambda _: None):
        subprocess.run(["sh", "-c", "own-tool"], check=True)
    assert [Path(each.name).name for each in seen] == ["own-tool"]


def test_a_file_that_loading_reads_counts_unless_loading_wrote_it(project):
    code = """
        import problems, time
        open("cache", "w").write(str(time.time_ns()))
        G = (k for k in [open("cache").read(), open("input").read()])
        p = problems.Problem(lambda x: len(next(G)), [problems.Binary()])
        """
    project({"own.py": code, "input": "1"})
    first, again = (load("own.py:p").digest for _ in range(2))
    project({"input": "2"})
    assert first == again != load("own.py:p").digest
