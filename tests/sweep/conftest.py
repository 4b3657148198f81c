import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than a tiny sweep, so tests of other things leave it out."""
    monkeypatch.setattr("sweep.Results.write_report", lambda self: None)
