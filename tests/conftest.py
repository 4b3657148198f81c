import gc
import os
import signal
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

from sweep.engine.ray_session import ray_session
from sweep.isolation.shipping import UnsendableError

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# No test may reach a user's cluster, or a cloud's metadata address.
os.environ.pop("RAY_ADDRESS", None)
os.environ.update(AWS_EC2_METADATA_DISABLED="true", RAY_USAGE_STATS_ENABLED="0")
# A test's own cluster would give way to the other half of the tests, and wait.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
gc.set_threshold(50_000)  # as the command does; compiling and drawing make many objects
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` leaves it ignored
pytest.register_assert_rewrite("tests.support")


def pytest_collection_modifyitems(items):
    """Begin with the guides, which take longest, so that no core idles at the end."""
    items.sort(key=lambda item: item.path.name != "test_guides.py")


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
def no_report(monkeypatch):
    """Drawing takes longer than a tiny sweep, so tests of other things leave it out."""
    monkeypatch.setattr("sweep.Results.write_report", lambda self: None)
    patched = "import sweep.cli; sweep.Results.write_report = lambda self: None; sweep.cli.main()"
    monkeypatch.setattr("tests.support.ENTRY", ["-c", patched])


@pytest.fixture
def no_self_check(monkeypatch):
    monkeypatch.setattr("sweep.repeats.self_check.SelfCheck.at_the_end", lambda *_: None)


@pytest.fixture(autouse=True)
def repeats_in_this_process(request, monkeypatch):
    """Spare the self-check its fresh process, which takes a second, in tests of other things."""

    def unsendable(*_):
        raise UnsendableError

    if not request.node.get_closest_marker("fresh_processes"):
        monkeypatch.setattr("sweep.repeats.repeating._in_a_child", unsendable)
