"""Every combination of a problem's features works, through `solve`, `Optimizer` and a sweep."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import faga
from problems import Category, InputError, Integer, Permutation, Problem, Real
from tests.support import config, run_inline

BUDGET = 40
VARIABLES = {
    "width": Real(0.01, 100, log=True),
    "turns": Integer(2, 20, step=2),
    "alloy": Category(["steel", "zinc"]),
    "order": Permutation(4),
}
START = {"width": 2.0, "turns": 4, "alloy": "zinc", "order": [3, 1, 0, 2]}


class Features(NamedTuple):
    several: bool
    constrained: bool
    noisy: bool
    expensive: bool
    vectorized: bool
    batched: bool
    failing: bool

    def __str__(self):
        return "-".join(name for name, has in self._asdict().items() if has) or "plain"

    def __call__(self, p):
        """Simulate one point, or a column of them."""
        width, turns = np.log10(p["width"]), np.asarray(p["turns"])
        cost = (
            width**2 + turns + (np.asarray(p["alloy"]) == "zinc") + np.asarray(p["order"])[..., 0]
        )
        if self.noisy:
            cost = cost + 0.01 * np.random.normal(size=np.shape(cost))
        if self.failing:
            cost = np.where(width > 1, np.nan, cost)
        value = np.stack([cost, 30.0 - turns], axis=-1) if self.several else cost
        limits = {"inequalities": {"turns": 4.0 - turns}} if self.constrained else {}
        return {"value": value, "twice": 2.0 * turns, **limits}

    @property
    def options(self):
        several = {"objectives": 2, "reference_point": [40, 40]} if self.several else {}
        return {"noisy": self.noisy, "on_failure": "worst" if self.failing else "raise", **several}

    @property
    def batch(self):
        return 4 if self.batched else 1

    def problem(self, function=None):
        how = {"expensive": self.expensive, "vectorized": self.vectorized}
        return Problem(function or self, VARIABLES, name=str(self), **self.options, **how)

    def check(self, points, value):
        """The answer is feasible, and no worse than the known design."""
        assert all(p["width"] <= 10 or not self.failing for p in points)
        assert all(p["turns"] >= 4 or not self.constrained for p in points)
        assert all(sorted(p["order"]) == [0, 1, 2, 3] for p in points)
        known = self(START)["value"]
        assert value >= np.prod(40 - known) if self.several else value <= known + 0.1


EVERY = [Features(*each) for each in itertools.product((False, True), repeat=7)]
ALLOWED = [each for each in EVERY if not (each.several and each.noisy)]


@pytest.mark.parametrize("features", ALLOWED, ids=str)
def test_solve(features):
    def simulate(p):
        widths.extend(np.atleast_1d(p["width"]))
        return features(p)

    widths = []
    result = faga.solve(
        features.problem(simulate), evaluations=BUDGET, batch=features.batch, start=START
    )
    features.check(result.point if features.several else [result.point], result.best_value)
    assert widths[0] == START["width"]
    if features.expensive:
        assert len(widths) <= BUDGET
    if not features.several:
        assert result.metrics == {"twice": 2.0 * result.point["turns"]}


@pytest.mark.parametrize(
    "features", [f for f in ALLOWED if not f.expensive + f.vectorized], ids=str
)
def test_ask_and_tell(features):
    optimizer = faga.Optimizer(
        VARIABLES, BUDGET, batch=features.batch, start=START, **features.options
    )
    told = 0
    while not optimizer.done:
        told += len(points := optimizer.ask())
        optimizer.tell([features(point) for point in points])
    result = optimizer.result
    features.check(result.point if features.several else [result.point], result.best_value)
    assert told <= BUDGET


@pytest.mark.slow
@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("several", [False, True])
def test_a_sweep(several, batched, tmp_path, no_report, no_self_check):
    own = [each for each in ALLOWED if (each.several, each.batched) == (several, batched)]
    name = "faga-pareto" if several else "faga-adaptive"
    source = config(
        problems=[{"source": each.problem(), "start": [START]} for each in own],
        seeds=1,
        budget={"evaluations": BUDGET},
        algorithms=[{"name": name, "batch": own[0].batch}],
    )
    results = run_inline(source, tmp_path)
    runs = results.runs.set_index("problem")
    for each in own:
        alone = faga.solve(each.problem(), evaluations=BUDGET, batch=each.batch, start=START)
        stored = runs.loc[str(each)]
        assert stored["status"] == "ok", stored["error"]
        if not each.noisy:
            assert stored["best_value"] == alone.best_value
    counts = results.evaluations.groupby("problem", observed=True).size()
    assert set(counts.index) == {str(each) for each in own if each.expensive}
    assert counts.max() <= BUDGET


def test_only_noise_with_several_objectives_is_refused():
    with pytest.raises(InputError, match="several objectives cannot be noisy"):
        Problem(sum, VARIABLES, objectives=2, noisy=True)
