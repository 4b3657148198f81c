"""Which parameters matter, where they are best, and whether that moves with a problem's size."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sweep.analysis import effects
from sweep.analysis.experiments import Experiment
from sweep.analysis.importance import Importance
from sweep.analysis.surface import Curve
from sweep.boundary import Value
from sweep.formats import percent, some
from sweep.plan.ranges import Range

MANY_SETTINGS, MOST_ADVISED, BANDS = 8, 3, 3
"""A label with so many settings is a study of its parameters. Its advice names a few of them, and
splits the problems into a few bands by size."""
SLIGHT = 0.02
"""A parameter with a smaller share of the variation is not said to matter."""


class Advice(NamedTuple):
    parameter: str
    overall: Curve
    by_size: dict[str, Curve]
    """By the sizes of a third of the problems, from the smallest up."""


def is_a_study(found: Importance) -> bool:
    experiment = found.experiment
    is_of_settings = not experiment.search and "evaluation" not in experiment.runs
    return is_of_settings and len(experiment.settings) >= MANY_SETTINGS


def advice(found: Importance) -> list[Advice]:
    experiment = found.experiment
    bands = dict(_bands(experiment))
    names = [name for name in found.clear if found.shares.loc[name, "importance"] >= SLIGHT]
    return [
        Advice(
            name,
            effects.curve(experiment, name),
            {sizes: effects.curve(own, name) for sizes, own in bands.items()},
        )
        for name in names[:MOST_ADVISED]
    ]


def _bands(experiment: Experiment) -> Iterator[tuple[str, Experiment]]:
    runs = experiment.runs
    sizes = runs.drop_duplicates("problem")["size"].dropna()
    if sizes.nunique() < 2:
        return
    edges = np.unique(sizes.quantile(np.arange(1, BANDS) / BANDS, "lower"))
    for _, own in runs.groupby(np.searchsorted(edges, runs["size"].to_numpy(float))):
        if own["number"].nunique() > 1 and own["size"].notna().all():
            ends = dict.fromkeys([int(own["size"].min()), int(own["size"].max())])
            yield " to ".join(f"{end:,}" for end in ends), experiment.on(own)


def sentences(found: Importance, advised: list[Advice]) -> Iterator[str]:
    experiment = found.experiment
    shares = found.shares["importance"]
    if not advised:
        yield f"No parameter of {experiment.label} has a clear effect on the {experiment.metric}."
        return
    *others, last = (f"{a.parameter} ({percent(shares[a.parameter])})" for a in advised)
    named = f"{', '.join(others)} and {last}" if others else last
    verb = "matters" if len(advised) == 1 else "matter"
    yield f"For {experiment.label}, {named} {verb} most to the {experiment.metric}."
    for each in advised:
        yield _on_one_parameter(each, experiment)
    if idle := [name for name in shares.index if name not in found.clear]:
        yield f"The runs show no clear effect of {some(idle)}."


def _on_one_parameter(advised: Advice, experiment: Experiment) -> str:
    span = experiment.space.ranges[advised.parameter]
    levels = [values[-1] for values in advised.overall.values]

    def good(found: Curve) -> list[Value]:
        return effects.as_good_as_the_best(found, experiment.is_maximised)

    if good(advised.overall) == levels:
        return f"More runs are needed to tell where {advised.parameter} is best."
    text = (
        f"With {advised.parameter} {_where(good(advised.overall), levels, span)}, "
        f"the mean {experiment.metric} cannot be told from the best."
    )
    by_size = {sizes: good(found) for sizes, found in advised.by_size.items()}
    if not by_size:
        return text
    curves = list(advised.by_size.values())
    way = np.argmax if experiment.is_maximised else np.argmin
    is_best_too = [[levels[way(one.means)] in good(other) for other in curves] for one in curves]
    if (is_best_too | np.transpose(is_best_too)).all():
        return f"{text} That does not clearly move with the problems' size."
    parts = (f"{_where(own, levels, span)} at sizes {sizes}" for sizes, own in by_size.items())
    return f"{text} That moves with size: it is best {'; '.join(parts)}."


def _where(values: list[Value], levels: list[Value], span: Range) -> str:
    """Return the values in words. Those that follow each other in an order are one range."""

    def shown(value: Value) -> str:
        if isinstance(value, float) and not span.choices:
            value = span.origin + float(f"{value - span.origin:.2g}")
        text = f"{value:g}" if isinstance(value, float) else str(value)
        return f"{text}/{span.per}" if span.per else text

    if span.choices and not span.ordered:
        return f"at {' or '.join(map(shown, values))}"
    stretches = ([*own] for is_good, own in groupby(levels, values.__contains__) if is_good)
    return " or ".join(
        f"from {shown(own[0])} to {shown(own[-1])}" if own[1:] else f"at {shown(own[0])}"
        for own in stretches
    )
