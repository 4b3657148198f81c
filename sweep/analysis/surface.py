"""A Gaussian process of some settings' mean results, from which effects and importance are read.

One method serves a grid, a sample, a list of entries and a search. Each problem's own level is
taken out first, and the spread of the runs says how much of the rest is noise.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from problems.base import Counts, Floats
from sweep.analysis.summary import Z_95
from sweep.boundary import Value
from sweep.isolation.threads import threads
from sweep.plan.space import Drawn, SearchSpace
from sweep.search.model import Model

MOST_SETTINGS = 500
BACKGROUND, LARGEST_GRID = 128, 512
"""The other parameters are averaged over so many points, or over all of a small grid."""
LEVELLING_ROUNDS, POOLED_RUNS = 30, 6
"""A setting's noise is that of its own runs, together with so many runs of the usual noise."""
LEAST_NOISE = 1e-6
"""It keeps the covariance matrix invertible where runs have no noise."""
FREE, WIDE = 100.0, 0.5
"""The least prior variance of the curve that is read: over a few values, and over a whole range.
A fitted one would draw a weak effect towards none, and its intervals would miss."""


class Means(NamedTuple):
    """Some runs, by setting."""

    settings: Counts
    values: Floats
    """The mean result, as if the setting had run on every problem."""
    variances: Floats
    """Of each mean. They are NaN if no run is repeated."""
    runs: Counts
    shared_margin: float
    """Half a 95% interval for the luck that all the settings share, through their seeds."""
    quantile: float
    """Student's 97.5% quantile, for the runs that the variances are from."""


def means_of(runs: pd.DataFrame) -> Means:
    """Sum up runs that have a `result`, a `problem`, a `seed` and the `number` of their setting."""
    results = runs["result"].to_numpy(float)
    settings, own = np.unique(runs["number"], return_inverse=True)
    problems = runs.groupby("problem", observed=True).ngroup().to_numpy()
    instances = runs.groupby(["problem", "seed"], observed=True).ngroup().to_numpy()
    levels = _mean_by(problems, results)
    for _ in range(LEVELLING_ROUNDS):
        leads = _mean_by(own, results - levels[problems])
        levels = _mean_by(problems, results - leads[own])
    rest = results - leads[own] - levels[problems]
    freedom = len(results) - len(settings) - len(levels) + 1
    repeats = instances.max() + 1 - len(levels)
    shared = 0.0
    if repeats and len(results) == len(settings) * (instances.max() + 1):  # all ran on all
        rest -= _mean_by(cells := own * len(levels) + problems, rest)[cells]
        luck = _mean_by(instances, rest)
        rest -= luck[instances]
        freedom = (len(settings) - 1) * repeats
        shared = stats.t.ppf(0.975, repeats) * np.sqrt(luck @ luck / repeats / len(luck))
    counts = np.bincount(own)
    variances = np.full(len(settings), np.nan)
    if freedom > 0:
        squares = np.bincount(own, rest**2) * len(results) / freedom
        usual = squares.sum() / len(results)
        variances = (squares + POOLED_RUNS * usual) / (counts + POOLED_RUNS) / counts
    quantile = stats.t.ppf(0.975, freedom) if freedom > 0 else Z_95
    return Means(settings, leads + levels.mean(), variances, counts, shared, quantile)


def _mean_by(groups: Counts, values: Floats) -> Floats:
    return np.bincount(groups, values) / np.bincount(groups)


class Curve(NamedTuple):
    """The mean result at some values of the parameters, with the others averaged out."""

    values: list[tuple[Value, ...]]
    means: Floats
    margins: Floats
    """Half the width of each mean's 95% interval."""
    differences: Floats
    """Half the width of the 95% interval of the difference between each two means."""


class Surface:
    def __init__(self, space: SearchSpace, settings: list[Drawn], means: Means) -> None:
        """`means` has the numbers of those of the `settings` that have run."""
        self.space = space
        self._means = means
        order = np.random.RandomState(0).permutation(len(means.settings))
        kept = np.sort(order[np.argsort(-means.runs[order], kind="stable")[:MOST_SETTINGS]])
        values = means.values[kept]
        noise = means.variances[kept]
        self._middle = values.mean()
        self._spread = np.sqrt(max(values.var(), np.nan_to_num(noise).mean()))
        self.is_flat = not values.std() > 1e-12 * np.abs(values).max()
        self._spread = self._spread if self._spread > 1e-12 * abs(self._middle) else 1.0
        is_known = not np.isnan(noise).any()
        noise = noise / self._spread**2 + LEAST_NOISE if is_known else np.full(len(kept), 0.02)
        points = np.array([space.to_cube(settings[k]) for k in means.settings[kept]])
        self.model = Model(space.choice_counts, 0.1 if is_known else 2.0)
        with threads():
            self.model.learn(points, (values - self._middle) / self._spread, np.diag(noise), True)

    def points(self, count: int, seed: int = 0) -> Floats:
        """Return settings that are spread evenly over the space, as points of the cube."""
        shares = stats.qmc.Sobol(len(self.space.ranges), seed=seed).random(count)
        return self._settled(shares)

    def _settled(self, points: Floats) -> Floats:
        """Return the points as settings would have them: on their choices, and where active."""
        return np.array([self.space.to_cube(self.space.from_cube(each) or {}) for each in points])

    def moved(self, points: Floats, name: str, shares: Floats | float) -> Floats:
        """Return the points with other values of one parameter."""
        ranges = self.space.ranges
        moved = points.copy()
        moved[:, list(ranges).index(name)] = shares
        is_linked = ranges[name].when or any(name in each.parents for each in ranges.values())
        return self._settled(moved) if is_linked else moved

    @cached_property
    def _background(self) -> Floats:
        choices = [each.choices or () for each in self.space.ranges.values()]
        if not 0 < np.prod([float(len(each)) for each in choices]) <= LARGEST_GRID:
            return self.points(BACKGROUND)
        shares = [(np.arange(len(each)) + 0.5) / len(each) for each in choices]
        return self._settled(np.array(list(product(*shares))))

    def curve(self, levels: dict[str, list[Value]]) -> Curve:
        """Return the mean at each combination of these values, where their parameters act."""
        ranges = self.space.ranges
        background = self._background
        for name in (name for name in levels if ranges[name].when):
            is_active = [(self.space.from_cube(p) or {}).get(name) is not None for p in background]
            background = background[is_active] if any(is_active) else background
        values = list(product(*levels.values()))
        groups = []
        for own in values:
            points = background
            for name, value in zip(levels, own, strict=True):
                points = self.moved(points, name, ranges[name].share_of(value))
            groups.append(np.unique(points, axis=0))
        least = [(k in levels) * (FREE if span.choices else WIDE) for k, span in ranges.items()]
        with threads():
            means, covariance = self.model.widened(np.array(least)).averages(groups)
        variances = np.diag(covariance).clip(0)
        apart = (variances[:, None] + variances - 2 * covariance).clip(0)
        unit = self._means.quantile * self._spread * (not self.is_flat)
        return Curve(
            values,
            self._middle + self._spread * means,
            np.hypot(unit * np.sqrt(variances), self._means.shared_margin),
            unit * np.sqrt(apart),
        )
