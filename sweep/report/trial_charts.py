"""Figures of where a search looked: parallel coordinates, and the values sampled over time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from problems.base import Floats
from sweep.formats import short
from sweep.plan.columns import from_columns
from sweep.plan.ranges import Range
from sweep.report import style
from sweep.report.blocks import Chart, numbered
from sweep.report.data import ReportData

SEARCHES, PARAMETERS, MOST_LINES = 4, 12, 500
BINS, MOST_CHOICES, PERIODS = 4, 8, 10


class _Axis:
    """One parameter's values in a search's trials, as shares of its range."""

    def __init__(self, name: str, span: Range, trials: pd.DataFrame) -> None:
        rows = trials.filter(like=f"param_{name}").astype(object)
        rows = rows.where(rows.notna(), None).to_dict("records")
        values = [from_columns(row, {name: span}).get(name) for row in rows]
        known = [value for value in values if value is not None]
        if span.choices or not known or isinstance(known[0], str | bool):
            listed = [choice for choice in span.choices or () if choice in known]
            span = Range(choices=list(dict.fromkeys([*listed, *known])) or [None])
        elif None in (span.low, span.high):  # an end depends on other parameters
            span = Range(min(known), max(known))
        self.name = name
        self.span = span
        self.shares: Floats = np.array([np.nan if v is None else span.share_of(v) for v in values])

    def ticks(self) -> dict[float, str]:
        span = self.span
        values = span.choices[:MOST_CHOICES] if span.choices else [span.low, span.high]
        return {span.share_of(value): _written(value) for value in values}

    def bins(self) -> dict[str, np.ndarray]:
        """Return which trials have each of its values, or one in each part of its range."""
        span = self.span
        if span.choices:
            return {
                _written(v): self.shares == span.share_of(v) for v in span.choices[:MOST_CHOICES]
            }
        if span.is_whole and span.high - span.low < MOST_CHOICES:
            values = range(int(span.low), int(span.high) + 1)
            return {str(value): self.shares == span.share_of(value) for value in values}
        places = np.minimum(np.floor(self.shares * BINS), BINS - 1)
        edges = [_written(span.at(k / BINS)) for k in range(BINS + 1)]
        return {f"{edges[k]} to {edges[k + 1]}": places == k for k in range(BINS)}


def _written(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else style.clipped(str(value), 12)


def trial_charts(data: ReportData) -> Iterator[Chart]:
    searches = [found for found in data.importances if found.experiment.search][:SEARCHES]
    for number, found in enumerate(searches, 1):
        trials = data.trials[data.trials["search"] == found.experiment.search]
        ranges = data.stored.ranges(found.experiment.label)
        names = found.shares.index.tolist()
        axes = [
            _Axis(name, ranges.get(name.lower(), Range()), trials) for name in names[:PARAMETERS]
        ]
        cut = (
            f" The {len(axes)} most important of {len(names)} parameters are shown."
            if len(names) > len(axes)
            else ""
        )
        if len(trials) > 1 and axes:
            for chart in (_parallel_coordinates(axes, trials), _sampling(axes, trials)):
                title = f"{chart.title}: {found.experiment.search}"
                yield Chart(numbered(chart.slug, number), title, chart.figure, chart.caption + cut)


def _parallel_coordinates(axes: list[_Axis], trials: pd.DataFrame) -> Chart:
    figure = style.ReportFigure((style.WIDTH, 3.4))
    panel = figure.add_axes((0.04, 0.2, 0.92, 0.76), frameon=False, yticks=[])
    ranks = trials["score"].rank(pct=True).to_numpy()
    heights = np.column_stack([*(axis.shares for axis in axes), ranks])
    lines = np.dstack([np.broadcast_to(np.arange(len(axes) + 1), heights.shape), heights])
    order = np.argsort(-ranks, kind="stable")[:: 1 + len(ranks) // MOST_LINES]
    panel.add_collection(
        LineCollection(list(lines[order]), array=ranks[order], cmap=style.HEAT, lw=0.8, alpha=0.6)
    )
    for line in lines[trials["chosen"].to_numpy(bool)]:
        panel.plot(*line.T, "o-", color=style.COLOURS[1], linewidth=2, markersize=4)
    ends = {ranks.min(): short(trials["score"].min()), ranks.max(): short(trials["score"].max())}
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8}
    for place, ticks in enumerate([*(axis.ticks() for axis in axes), ends]):
        panel.plot([place, place], [0, 1], color="black", linewidth=0.7)
        for height, text in ticks.items():
            panel.text(place + 0.04, height, text, size=7, va="center", bbox=box)
    names = [*(style.clipped(axis.name, 20) for axis in axes), "Score"]
    panel.set_xticks(range(len(names)), names, rotation=20 if len(names) > 7 else 0)
    panel.set(xlim=(-0.1, len(axes) + 0.4), ylim=(-0.04, 1.04))
    caption = (
        "Each line is a trial. Darker lines have a better score, and the red one is the chosen "
        "trial. The last axis places scores by rank. A line breaks at an inactive parameter."
    )
    return Chart("parallel-coordinates", "Parallel coordinates", figure, caption)


def _sampling(axes: list[_Axis], trials: pd.DataFrame) -> Chart:
    periods = np.array_split(np.arange(len(trials)), min(PERIODS, max(1, len(trials) // 8)))
    rows = []
    names = []
    edges = []
    for axis in axes:
        for value, has_it in axis.bins().items():
            rows.append([100 * has_it[period].mean() for period in periods])
            names.append(f"{style.clipped(axis.name, 24)}: {value}")
        edges.append(len(rows) - 0.5)
    height = 0.7 + 0.15 * max(len(rows), 8)
    figure = style.ReportFigure((7.5, height))
    panel = figure.add_axes((0.34, 0.5 / height, 0.57, 1 - 0.6 / height))
    image = panel.imshow(rows, "Blues", aspect="auto", interpolation="none", vmin=0, vmax=100)
    panel.hlines(edges[:-1], -0.5, len(periods) - 0.5, color="black", linewidth=0.7)
    panel.set_yticks(range(len(names)), names, size=7.5)
    panel.set_xticks(np.arange(len(periods)) - 0.5, [str(period[0]) for period in periods])
    panel.set_xlabel("Trial")
    figure.colorbar(image, ax=panel, format="%d%%", label="Share of the trials", fraction=0.06)
    caption = "The share of the trials that had each value, in each part of the search."
    return Chart("sampling", "Values sampled over time", figure, caption)
