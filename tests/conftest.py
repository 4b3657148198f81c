import gc
import os
import signal
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

from sweep.cli import main
from sweep.engine.ray_session import ray_session
from sweep.isolation.shipping import UnsendableError
from tests import support

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# No test may reach a user's cluster, or a cloud's metadata address.
os.environ.pop("RAY_ADDRESS", None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", RAY_USAGE_STATS_ENABLED="0")
# A test's own cluster would give way to the other half of the tests, and wait.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
gc.set_threshold(50_000)  # as the command does; compiling and drawing make many objects
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` leaves it ignored


def pytest_collection_modifyitems(items):
    """Begin with the tests that take longest, so that no core idles at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_guides.py", "test_ray_up.py"))


@pytest.fixture
def write(tmp_path):
    """Write a file into the test's folder, and give its path."""

    def _write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return _write


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Work in an empty folder, and give a function that writes files there by name."""
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")

    def _write(files):
        for name, text in files.items():
            (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(textwrap.dedent(text))
            path.chmod(0o755)

    return _write


@pytest.fixture(scope="module")
def local_ray():
    """One Ray for the sweeps that a file's tests run in this process, since starting it is slow."""
    with ray_session(None, 2):
        yield


@pytest.fixture
def script(write):
    """Write an executable shell script."""

    def _script(name, body):
        (path := write(name, f"#!/bin/sh\n{body}\n")).chmod(0o755)
        return path

    return _script


@pytest.fixture
def command(capfd):
    """Run `faga-sweep` in this process, and give its exit code, its output and its errors."""

    def _command(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capfd.readouterr()

    return _command


@pytest.fixture
def patch_everywhere(monkeypatch):
    """Set a name to the value of some code, both here and in the commands that the test starts."""

    def _patch(name, code):
        owner, _, attribute = name.rpartition(".")
        monkeypatch.setattr(name, eval(code))
        statement = f"import pkgutil; pkgutil.resolve_name({owner!r}).{attribute} = {code}"
        monkeypatch.setattr(support, "PATCHES", (*support.PATCHES, statement))

    return _patch


@pytest.fixture
def no_report(patch_everywhere):
    """Drawing takes longer than a tiny sweep, so tests of other things leave it out."""
    patch_everywhere("sweep.results.Results.write_report", "lambda self: None")


@pytest.fixture
def no_self_check(patch_everywhere):
    patch_everywhere("sweep.repeats.self_check.SelfCheck.at_the_end", "lambda *_: None")


@pytest.fixture
def saves_often(patch_everywhere):
    """Store rows soon after they are made, so that a short sweep can be caught halfway."""
    patch_everywhere("sweep.store.saver.SAVE_SECONDS", "0.1")
    patch_everywhere("sweep.engine.backlog.batch_seconds", "lambda *_: 0.1")


@pytest.fixture(autouse=True)
def repeats_in_this_process(request, monkeypatch):
    """Spare the self-check its fresh process, which takes a second, in tests of other things."""

    def unsendable(*_):
        raise UnsendableError

    if not request.node.get_closest_marker("fresh_processes"):
        monkeypatch.setattr("sweep.repeats.repeating._in_a_child", unsendable)
