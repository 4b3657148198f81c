"""A parameter's effect: the mean result at its values, with the others averaged out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from problems.errors import InputError, unknown
from sweep.analysis.experiments import Experiment, varying
from sweep.analysis.surface import Curve
from sweep.boundary import Value
from sweep.plan.ranges import Range

GROUPS = ("size", "constraints", "suite", "problem")
LEVELS = 9
"""A range's curve is read at so many evenly spaced values."""
SHARES_OF_A_SECOND = (1 / 6, 1 / 2, 5 / 6)
"""Where in its range a second parameter is held."""


def levels_of(span: Range, shares: tuple[float, ...] = ()) -> list[Value]:
    return span.choices or [*dict.fromkeys(map(span.at, shares or np.linspace(0, 1, LEVELS)))]


def curve(experiment: Experiment, parameter: str, second: str | None = None) -> Curve:
    """Return a parameter's curve in the metric's own units, or one for each value of a second."""
    ranges = experiment.space.ranges
    levels = {second: levels_of(ranges[second], SHARES_OF_A_SECOND)} if second else {}
    values, *figures = experiment.surface.curve(levels | {parameter: levels_of(ranges[parameter])})
    return Curve(values, *(experiment.unit * each for each in figures))


def effects(found: list[Experiment], parameter: str, by: str | None) -> pd.DataFrame:
    rows = [
        {"label": each.label, "search": each.search, **row, "metric": each.metric}
        for each in varying(parameter, found)
        for row in _rows(each, parameter, by)
    ]
    table = pd.DataFrame(rows)
    return table if table["search"].notna().any() else table.drop(columns="search")


def _rows(experiment: Experiment, parameter: str, by: str | None) -> Iterator[dict[str, object]]:
    others = [name for name in experiment.space.ranges if name != parameter]
    if by not in (None, *others, *GROUPS):
        raise unknown("group or second parameter", str(by), [*GROUPS, *others])
    second = by if by in others else None
    for group, own in groups(experiment, None if second else by):
        found = curve(own, parameter, second)
        for values, mean, margin in zip(found.values, found.means, found.margins, strict=True):
            level = values[0] if second else group
            row = {by: level} if by else {}
            yield row | {
                "value": values[-1],
                "mean": mean,
                "low": mean - margin,
                "high": mean + margin,
            }


def groups(experiment: Experiment, by: str | None) -> Iterator[tuple[object, Experiment]]:
    """Yield the experiment on each group of its problems, or whole."""
    if by is None:
        yield None, experiment
        return
    if by not in GROUPS:
        raise unknown("group", by, GROUPS)
    if by not in experiment.runs or experiment.runs[by].isna().all():
        raise InputError(f"by: the runs of {experiment.label} have no {by}")
    for group, runs in experiment.runs.groupby(by, observed=True):
        if runs["number"].nunique() > 1:
            yield group, experiment.on(runs)


def as_good_as_the_best(found: Curve, is_maximised: bool) -> list[Value]:
    """Return the values whose means cannot be told from the best mean."""
    best = int(np.argmax(found.means) if is_maximised else np.argmin(found.means))
    is_near = np.abs(found.means - found.means[best]) <= found.differences[best]
    return [values[-1] for values, near in zip(found.values, is_near, strict=True) if near]
