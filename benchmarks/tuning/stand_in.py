"""A stand-in for a solver, fitted to its recorded runs, so that hundreds of searches are cheap.

Boosted trees give a setting's level on each instance. The noise is drawn from their errors on runs
that they had not seen, at about that level. Trees share nothing with the model in our search.
"""

import os
import pickle
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tuning.solvers import SCENARIOS, Setting
from problems.base import Floats
from sweep.plan.planning import make_plan
from sweep.plan.space import SearchSpace

TRAINING, HELD_OUT = range(24), range(24, 48)
ROUNDS = (1400, 600, 600, 600)
"""The first runs are of random settings, and later ones lie ever nearer the best."""
LEVELS = 8
FOLDER = Path(os.environ.get("STAND_INS", "results/stand-ins")).resolve()


@cache
def space_of(name: str) -> SearchSpace:
    entry = {"program": "true {flags}"} | SCENARIOS[name].space
    return (
        make_plan({"problems": {"instances": ["-"]}, "search": {}, "algorithms": entry})
        .searches[0]
        .space
    )


def active(setting: Setting) -> Setting:
    return {key: value for key, value in setting.items() if value is not None}


class StandIn:
    def __init__(self, name: str, runs: list[tuple[Setting, int, float]], folds: int = 5) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor
        from sklearn.model_selection import cross_val_predict

        self.name, self.counts_work, self.runs = name, SCENARIOS[name].counts_work, runs
        settings, instances, costs = map(list, zip(*runs, strict=True))
        numbers, values = np.array(instances), np.array(costs)
        self.best = np.array([values[numbers == k].min() for k in range(HELD_OUT.stop)])
        gaps = values if self.counts_work else self.gap(values, numbers)
        self._floor = 0.0 if self.counts_work else float(np.quantile(gaps[gaps > 0], 0.25))
        heights = np.log(gaps + self._floor)
        self._usual = np.array([heights[numbers == k].mean() for k in range(HELD_OUT.stop)])
        features = self._features(settings, numbers)
        self._trees = HistGradientBoostingRegressor(max_iter=120, max_leaf_nodes=12, random_state=0)
        excess = heights - self._usual[numbers]
        unseen = cross_val_predict(self._trees, features, excess, cv=_folds(len(runs), folds))
        self.explained = 1 - np.var(excess - unseen) / np.var(excess)
        self._trees.fit(features, excess)
        self._edges = np.quantile(unseen, np.arange(1, LEVELS) / LEVELS)
        errors = [
            (excess - unseen)[np.searchsorted(self._edges, unseen) == k] for k in range(LEVELS)
        ]
        self._errors = [each - each.mean() for each in errors]
        self._known: dict[str, Floats] = {}

    def gap(self, costs: Any, instances: Any) -> Any:
        return (costs - self.best[instances]) / np.abs(self.best[instances])

    def _features(self, settings: list[Setting], numbers: Any) -> Floats:
        space = space_of(self.name)
        points = {
            id(s): np.where([s.get(k) is None for k in space.ranges], -1, space.to_cube(s))
            for s in {id(s): s for s in settings}.values()
        }
        rows = [points[id(each)] for each in settings]
        return np.column_stack([rows, numbers % 3, numbers % 8, self._usual[numbers]])

    def levels(self, settings: list[Setting], numbers: Any) -> Floats:
        return self._trees.predict(self._features(settings, np.array(numbers)))

    def _costs(self, setting: Setting, instance: int) -> Floats:
        """Return the costs that a run is equally likely to have."""
        if (key := repr(sorted(active(setting).items()))) not in self._known:
            self._known[key] = self.levels([setting] * HELD_OUT.stop, range(HELD_OUT.stop))
        level = self._known[key][instance]
        errors = self._errors[np.searchsorted(self._edges, level)]
        sizes = np.exp(self._usual[instance] + level + errors) - self._floor
        return sizes if self.counts_work else self.best[instance] + sizes * abs(self.best[instance])

    def solve(self, instance: int, seed: int, setting: Setting) -> float:
        costs = self._costs(setting, instance)
        luck = zlib.crc32(repr((instance, seed, sorted(active(setting).items()))).encode())
        return float(costs[np.random.default_rng(luck).integers(len(costs))])

    def loss(self, costs: Floats, instance: int) -> float:
        """Return the mean work, or the mean gap to the best recorded run."""
        return float(np.mean(costs if self.counts_work else self.gap(costs, instance)))

    def held_out(self, setting: Setting) -> float:
        return float(np.mean([self.loss(self._costs(setting, k), k) for k in HELD_OUT]))


def _folds(count: int, folds: int) -> list[tuple[Any, Any]]:
    places = np.arange(count)
    return [(places[places % folds != k], places[places % folds == k]) for k in range(folds)]


def record(name: str) -> StandIn:
    rng, space, runs = np.random.default_rng(0), space_of(name), list[tuple[Setting, int, float]]()
    for number, count in enumerate(ROUNDS):
        settings = _promising(StandIn(name, runs, 2), count, rng) if number else []
        for setting in settings or [space.random(rng) for _ in range(count)]:
            instance = len(runs) % HELD_OUT.stop
            runs.append(
                (setting, instance, SCENARIOS[name].solve(instance, len(runs), active(setting)))
            )
    return StandIn(name, runs)


def _promising(model: StandIn, count: int, rng: np.random.Generator) -> list[Setting]:
    """Return the better third of some variations on the best recorded settings."""
    space, known = space_of(model.name), [run[0] for run in model.runs]
    best = np.argsort(model.levels(known, [0] * len(known)))[:60]
    points = np.array([space.to_cube(known[k]) for k in rng.choice(best, 3 * count)])
    points = np.where(rng.random(points.shape) < 0.35, rng.random(points.shape), points)
    settings = [drawn for point in points if (drawn := space.from_cube(point))]
    levels = model.levels(settings, rng.integers(HELD_OUT.stop, size=len(settings)))
    return [settings[k] for k in rng.permutation(np.argsort(levels)[:count])]


@cache
def stand_in(name: str) -> StandIn:
    """Return the stand-in, which is recorded once and then kept under results/."""
    if not (path := FOLDER / f"{name}.pickle").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(record(name)))
    return pickle.loads(path.read_bytes())
