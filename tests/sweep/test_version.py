"""Which code a worker must share with the driver."""

from importlib import metadata

import pytest

from sweep import version


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("faga/a.py", True),
        ("problems/suites/b.toml", True),
        ("sweep/notes.txt", False),
        ("sweep/configs/paper.toml", False),
    ],
)
def test_the_fingerprint_covers_code_and_data_but_no_config(tmp_path, monkeypatch, file, counts):
    monkeypatch.setattr(version, "__file__", str(tmp_path / "sweep/version.py"))
    before = version.fingerprint.__wrapped__()
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1")
    assert (version.fingerprint.__wrapped__() != before) == counts


def test_a_module_is_known_by_the_distribution_that_provides_it(monkeypatch):
    monkeypatch.setattr(version, "_providers", lambda: {"yaml": ["PyYAML"]})
    expected = {name: metadata.version(name) for name in ("PyYAML", "numpy")}
    assert version.versions_of({"yaml", "numpy", "os", "faga", "absent"}) == expected
