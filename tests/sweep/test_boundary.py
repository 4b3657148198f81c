"""A new kind of run needs nothing but its own class."""

import pytest

import sweep
from problems.observation import Observation
from sweep.boundary import Description, Target
from sweep.targets import KINDS
from tests.support import config, run_inline


class Parabola(Target):
    """Gives a value and a time, and no counts, solution or trace."""

    def __init__(self, written, folder, live):
        self._peak = written

    @property
    def description(self):
        return Description("parabola", "the optimum, less a square", str(self._peak))

    def as_written(self, home):
        return {"peak": self._peak}

    def bind(self, instance, parameters, site):
        value = instance.optimum - round(50 * (parameters["x"] - self._peak) ** 2)
        return lambda seed, budget, cap: Observation(value, 0.01)


@pytest.mark.slow
def test_a_new_kind_is_swept_searched_and_reported_beside_ours(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "peak", Parabola)
    entries = [{"peak": 0.3, "x": {"low": 0.0, "high": 1.0}}, {"name": "ga"}]
    results = run_inline(
        config(algorithms=entries, search={"trials": 25}, report={"export": True}), tmp_path
    )
    own = results.runs.query("label == 'parabola'")
    assert own["hit"].all() and (own["gap"] == 0).all() and own["evaluations"].isna().all()
    assert "the optimum, less a square" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "export/ranking.csv").exists() and len(results.run_times())
    assert sweep.check(tmp_path / "best.toml").settings == 2
