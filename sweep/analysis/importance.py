"""How much each parameter matters: Sobol's total effect over its whole range, as a share.

A search's trials crowd round its best settings, so how they lie says little. The effects are
measured on the fitted surface, with all ranges sampled evenly.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from problems.base import Floats
from sweep.analysis.effects import groups
from sweep.analysis.experiments import Experiment
from sweep.analysis.summary import Z_95
from sweep.analysis.surface import Surface
from sweep.isolation.threads import threads

FEWEST_TRIALS = 10
SAMPLES, FEWER_SAMPLES, MANY_PARAMETERS = 256, 64, 20
"""The points of Sobol's estimate. Its cost grows with the parameters, so many get fewer."""
CLEAR = 3.0
"""Some parameter's effect must be so many of its standard errors, or no shares are given."""
FENCE = 10
"""A run that is further from the rest than so many times their spread is drawn in to there."""
_COLUMNS = ["label", "parameter", "importance", "low", "high", "note"]


class Importance(NamedTuple):
    experiment: Experiment
    shares: pd.DataFrame
    """By parameter, the most important first: `importance`, which is NaN where the data cannot
    tell, and its interval from `low` to `high`."""
    note: str = ""

    @property
    def clear(self) -> list[str]:
        """The parameters that surely have an effect."""
        return self.shares.index[self.shares["low"] > 0].tolist()


def importance(experiment: Experiment) -> Importance:
    ranges = experiment.space.ranges
    unknown = pd.DataFrame(np.nan, list(ranges), ["importance", "low", "high"])
    combinations = np.prod([float(len(span.choices or ()) or np.inf) for span in ranges.values()])
    if experiment.runs["number"].nunique() < min(FEWEST_TRIALS, combinations / 2):
        return Importance(experiment, unknown, "The data cannot tell: there are too few settings.")
    surface = _tamed(experiment).surface
    if surface.is_flat:
        return Importance(experiment, unknown, "The data cannot tell: all settings scored alike.")
    totals, errors, lows, highs = _total_effects(surface)
    if not (totals > CLEAR * errors / 2).any():
        why = "The data cannot tell: the settings differ no more than their runs do."
        return Importance(experiment, unknown, why)
    shares = {
        "importance": totals / totals.sum(),
        "low": lows / (lows + highs.sum() - highs + 1e-300),
        "high": highs / (highs + lows.sum() - lows),
    }
    table = pd.DataFrame(shares, list(ranges))
    return Importance(experiment, table.sort_values("importance", ascending=False, kind="stable"))


def _tamed(experiment: Experiment) -> Experiment:
    """Return it with wild runs drawn in, and failures a little beyond the worst that is left."""
    runs = experiment.runs
    losses = runs["result"] / experiment.unit * (-1 if experiment.is_maximised else 1)
    problems = losses.groupby(runs["problem"], observed=True)
    low, high = (problems.transform("quantile", share) for share in (0.1, 0.9))
    spread = (high - low).clip(lower=(high - low).mean())
    tamed = losses.clip(upper=(high + FENCE * spread).where(spread > 0))
    if tamed.equals(losses) and losses.notna().all():
        return experiment
    worst = tamed.groupby(runs["problem"], observed=True).transform("max")
    return experiment.on(runs.assign(result=tamed.fillna(worst + (spread.mean() or 1)).fillna(0)))


def _total_effects(surface: Surface) -> Floats:
    """Return the variance that each parameter takes part in, by Jansen's estimator.

    With it come its standard error, and the ends of its interval.
    """
    names = list(surface.space.ranges)
    count = SAMPLES if len(names) <= MANY_PARAMETERS else FEWER_SAMPLES
    points, others = surface.points(count), surface.points(count, seed=1)
    others = others[np.random.RandomState(0).permutation(count)]
    rows = []
    for axis, name in enumerate(names):
        with threads():
            steps, covariance = surface.model.steps(
                points, surface.moved(points, name, others[:, axis])
            )
        total = np.mean(steps**2) + 1e-300
        error = 2 * np.sqrt(np.abs(steps @ covariance @ steps)) / count
        of_sampling = np.std(steps**2) / np.sqrt(count)
        unseen = np.trace(covariance) / count
        of_the_unseen = np.sqrt(2 * (covariance**2).sum()) / count
        low = np.maximum(0, total - Z_95 * np.hypot(error, of_sampling))
        high = total + unseen + Z_95 * np.linalg.norm([error, of_sampling, of_the_unseen])
        rows.append((total, error, low, high))
    return np.transpose(rows)


def as_table(found: list[Importance]) -> pd.DataFrame:
    """Return a row for each label and parameter. A label's several searches are averaged."""
    rows = [(i.experiment.label, *row, i.note) for i in found for row in i.shares.itertuples()]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[2:5], float))
    ways = dict.fromkeys(_COLUMNS[2:5], "mean") | {"note": "min"}
    table = table.groupby(["label", "parameter"], sort=False).agg(ways).reset_index()
    order = {label: place for place, label in enumerate(table["label"].unique())}
    table = table.sort_values("importance", ascending=False, kind="stable")
    return table.sort_values("label", key=lambda s: s.map(order), kind="stable", ignore_index=True)


def by_group(found: list[Experiment], by: str | None) -> pd.DataFrame:
    """Return `as_table` for each group of problems, or for all of them."""
    grouped: dict[object, list[Importance]] = {}
    for group, own in (pair for experiment in found for pair in groups(experiment, by)):
        grouped.setdefault(group, []).append(importance(own))
    if not (by and grouped):
        return as_table(grouped.get(None, []))
    tables = {group: as_table(own) for group, own in grouped.items()}
    return pd.concat(tables, names=[by]).reset_index(by).reset_index(drop=True)
