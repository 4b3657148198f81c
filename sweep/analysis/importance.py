"""How much each parameter matters: Sobol's total effect over its whole range, as a share.

A search's trials crowd round its best settings, so how they lie says little. A Gaussian process is
fitted to their scores, and the effects are measured on that, with all ranges sampled evenly. A grid
covers its ranges evenly by itself, and its seeds say how much is noise.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from problems.base import Floats
from sweep.analysis import compare
from sweep.analysis.comparison import Comparison
from sweep.boundary import Value
from sweep.isolation.threads import threads
from sweep.plan.ranges import Range
from sweep.plan.space import Drawn, SearchSpace
from sweep.search.model import MOST_TRIALS, Model

FEWEST_TRIALS, MOST_SEARCHES = 10, 6
FIRST_TRIALS = 12
SAMPLES, BACKGROUND, LEVELS = 400, 20, 9
LEAST_EXPLAINED = 0.3
"""A model must explain this share of the variance, with each trial predicted from the others."""
GRID_SIGNIFICANCE = 0.01
Z_95 = 1.96


class Effect(NamedTuple):
    """The mean score at some values of a parameter, with the other parameters averaged out."""

    values: list[Value]
    means: Floats
    margins: Floats
    """Half the width of a 95% interval, for the difference from the mean over all the values."""


class Importance(NamedTuple):
    label: str
    search: str | None
    """The search's name, or None for a grid."""
    shares: dict[str, float]
    """Each parameter's importance, which is NaN where the data cannot tell."""
    effects: dict[str, Effect]
    note: str = ""


def importances(comparison: Comparison) -> Iterator[Importance]:
    trials = comparison.stored.trials
    for label, own in trials.groupby("label", sort=False):
        for search, rows in list(own.groupby("search", sort=False))[:MOST_SEARCHES]:
            if found := of_search(rows, comparison.stored.ranges(label)):
                yield found._replace(label=label, search=search)
    for label, parameters in comparison.stored.grids().items():
        yield of_grid(comparison, parameters)._replace(label=label)


def as_table(found: list[Importance]) -> pd.DataFrame:
    """Return a row for each label and parameter. A label's several searches are averaged."""
    rows = [(i.label, name, share, i.note) for i in found for name, share in i.shares.items()]
    table = pd.DataFrame(rows, columns=["label", "parameter", "importance", "note"])
    groups = table.astype({"importance": float}).groupby(["label", "parameter"], sort=False)
    table = groups.agg(importance=("importance", "mean"), note=("note", "min")).reset_index()
    order = {label: place for place, label in enumerate(table["label"].unique())}
    table = table.sort_values("importance", ascending=False, kind="stable")
    return table.sort_values("label", key=lambda s: s.map(order), kind="stable", ignore_index=True)


def of_search(trials: pd.DataFrame, configured: Mapping[str, Range]) -> Importance | None:
    """Measure the effects on a model of one search's trials."""
    columns = [key for key in trials if key.startswith("param_")]
    table = trials[columns].dropna(axis=1, how="all").rename(columns=lambda key: key[6:])
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    if not (ranges := _ranges(table, records, configured)):
        return None
    if trials["setting"].nunique() < min(FEWEST_TRIALS, _combinations(ranges)):
        return _unknown(ranges, "there are too few trials")
    space = SearchSpace(ranges, records[0])
    scores = trials["score"].to_numpy(float)
    # A failure scores far above the rest. The first trials are random, so they say what is usual.
    low, high = np.quantile(scores[:FIRST_TRIALS], (0.25, 0.75))
    scores = np.minimum(scores, high + 3 * (high - low)) if high > low else scores
    if not (spread := scores.std()) > 1e-12 * np.abs(scores).max():
        return _unknown(ranges, "all the trials scored alike")
    last = ~trials.sort_values("runs").duplicated("setting", keep="last").sort_index().to_numpy()
    points = np.array([space.to_cube(record) for record in records])
    with threads():
        model = Model(space.choice_counts)
        heights = (scores - scores.mean()) / spread
        runs = trials["runs"].to_numpy(float)
        kept = np.flatnonzero(last)[np.argsort(-runs[last], kind="stable")[:MOST_TRIALS]]
        model.learn(points[kept], heights[kept], np.diag(1 / runs[kept]), is_thorough=True)
        if last.sum() >= FEWEST_TRIALS and model.explained() < LEAST_EXPLAINED:
            return _unknown(ranges, "the scores' differences are mostly noise")
        totals = _total_effects(model, space)
        effects = {name: _effect(model, space, name, scores.mean(), spread) for name in ranges}
    return Importance("", None, dict(zip(ranges, totals / totals.sum(), strict=True)), effects)


def _unknown(names: Mapping[str, object], why: str) -> Importance:
    return Importance("", None, dict.fromkeys(names, np.nan), {}, f"The data cannot tell: {why}.")


def _combinations(ranges: Mapping[str, Range]) -> float:
    return float(np.prod([len(span.choices or ()) or np.inf for span in ranges.values()]))


def _ranges(
    table: pd.DataFrame, records: list[dict[str, Value | None]], configured: Mapping[str, Range]
) -> dict[str, Range]:
    """Return the range of each column that varies: the config's where it fits the trials."""
    order = {name: place for place, name in enumerate(configured)}
    ranges = {}
    for name in sorted(table, key=lambda name: order.get(name.lower(), len(order))):
        if table[name].nunique() < 2:
            continue
        values = table[name].dropna()
        span = configured.get(name.lower(), Range())
        if span.choices or values.dtype.kind not in "if":
            seen = set(values.tolist())
            order_ = span.choices if span.ordered else None
            is_ordered = bool(order_) and seen <= set(order_ or ())
            choices = (
                [each for each in order_ or () if each in seen] if is_ordered else sorted(seen)
            )
            span = Range(choices=choices, ordered=is_ordered, when=span.when)
        elif None in (span.low, span.high) or values.min() < span.low or values.max() > span.high:
            span = Range(values.min().item(), values.max().item(), values.dtype.kind == "i")
        elif (values % 1).any():
            span = replace(span, is_whole=False)
        if any((span.given(record) is None) != (record[name] is None) for record in records):
            span = replace(span, when=None)
        ranges[name] = span
    return ranges


def _setting(space: SearchSpace, point: Floats) -> Drawn:
    return space.from_cube(point) or {}


def _settled(space: SearchSpace, points: Floats) -> Floats:
    """Return the points as settings would have them: on their choices, and where active."""
    return np.array([space.to_cube(_setting(space, point)) for point in points])


def _total_effects(model: Model, space: SearchSpace) -> Floats:
    """Return the variance that each parameter takes part in, by Jansen's estimator."""
    axes = len(space.ranges)
    points, others = np.split(stats.qmc.Halton(2 * axes, seed=0).random(SAMPLES), 2, axis=1)
    base = model.mean(_settled(space, points))
    totals = []
    for axis in range(axes):
        moved = np.where(np.arange(axes) == axis, others, points)
        totals.append(np.mean((model.mean(_settled(space, moved)) - base) ** 2))
    return np.array(totals) + 1e-300


def _effect(model: Model, space: SearchSpace, name: str, middle: float, spread: float) -> Effect:
    axis = list(space.ranges).index(name)
    span = space.ranges[name]
    count = len(span.choices) if span.choices else LEVELS
    levels = (np.arange(count) + 0.5) / count if span.choices else np.linspace(0, 1, count)
    candidates = stats.qmc.Halton(len(space.ranges), seed=1).random(10 * BACKGROUND)
    active = (point for point in candidates if _setting(space, point)[name] is not None)
    background = np.array([*islice(active, max(2, BACKGROUND * LEVELS // count))] or candidates[:2])
    points = np.tile(background, (count, 1))
    points[:, axis] = np.repeat(levels, len(background))
    values = [_setting(space, point)[name] for point in points[:: len(background)]]
    points = _settled(space, points)
    averaging = np.kron(np.eye(count), np.full(len(background), 1 / len(background)))
    centred = averaging - averaging.mean(axis=0)
    variances = np.diag(centred @ model.covariance(points) @ centred.T).clip(0)
    means = middle + spread * averaging @ model.mean(points)
    return Effect(values, means, Z_95 * spread * np.sqrt(variances))


def of_grid(comparison: Comparison, parameters: pd.DataFrame) -> Importance:
    """Measure the effects on a grid, whose `parameters` have a row for each setting."""
    runs = comparison.runs.assign(loss=compare.run_losses(comparison.runs, comparison.metric))
    runs = runs[runs["setting"].isin(parameters.index)].astype({"setting": str})
    repeat = "seed" if runs["seed"].nunique() > 1 else "problem"
    by_cell = runs.set_index(["setting", "problem", "seed"])["loss"].unstack("setting").dropna()
    losses = by_cell.groupby(repeat, observed=True).mean().T  # settings by repeats
    if len(losses) < 2 or losses.empty:
        return _unknown(dict(parameters), "too few settings have run")
    parameters = parameters.loc[losses.index]
    repeats = losses.shape[1]
    totals = {}
    effects = {}
    for name in parameters:
        others = parameters.drop(columns=name).assign(one=0).astype(str)
        lines = losses.groupby([others[key] for key in others])
        totals[name] = _signal(losses - lines.transform("mean"), lines.ngroups, parameters.shape[1])
        means = losses.groupby(parameters[name]).mean()
        errors = (means - means.mean()).sem(axis=1).to_numpy()
        margins = errors * stats.t.ppf(0.975, repeats - 1)
        effects[name] = Effect(means.index.tolist(), means.mean(axis=1).to_numpy(), margins)
    if not (whole := sum(totals.values())) > 1e-24 * (losses**2).mean(axis=None):
        unknown = _unknown(dict(parameters), "the settings differ no more than the seeds do")
        return unknown._replace(effects=effects)
    note = "There is one run of each setting, so noise counts as an effect." if repeats == 1 else ""
    return Importance(
        "", None, {name: total / whole for name, total in totals.items()}, effects, note
    )


def _signal(deviations: pd.DataFrame, lines: int, tests: int) -> float:
    """Return the variance along a parameter less that of the noise, or 0 if it may all be noise."""
    repeats = deviations.shape[1]
    freedom = len(deviations) - lines
    observed = float((deviations.mean(axis=1) ** 2).mean())
    noise = float(deviations.var(axis=1).mean()) / repeats if repeats > 1 else 0.0
    if noise and freedom:
        # Settings differ in their noise and share random numbers, so allow few degrees of freedom.
        freedom = min(freedom, 3)
        limit = stats.f.isf(GRID_SIGNIFICANCE / tests, freedom, freedom * (repeats - 1))
        return observed - noise if observed > limit * noise else 0.0
    return observed
