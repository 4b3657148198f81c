"""Figures that compare settings: critical differences and heat maps."""

import math
from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure

from sweep.analysis import compare
from sweep.formats import percent, short
from sweep.report import style
from sweep.report.blocks import Chart
from sweep.report.data import ReportData

RANKED = 20
HEAT_SETTINGS, HEAT_PROBLEMS = 25, 60
GRID_PANELS = 6


def critical_difference(data: ReportData) -> Iterator[Chart]:
    blocks, settings = data.scores.shape
    if settings < 2 or blocks < 2:
        return
    top = data.ranking.head(RANKED)
    names, ranks = top["setting"].tolist(), top["mean_rank"].to_numpy()
    figure, (panel,) = style.panels(1, 1, 0.9 + 0.26 * len(top))
    panel.scatter(ranks, range(len(top)), color=style.COLOURS[0], zorder=3)
    for row, rank in enumerate(ranks):
        panel.annotate(f"{rank:.2f}", (rank, row), (6, 0), textcoords="offset points", va="center")
    reach = compare.critical_difference(settings, blocks)
    panel.plot([ranks[0], ranks[0] + reach], [-1, -1], color="black", marker="|")
    panel.annotate(f"CD = {reach:.2f}", (ranks[0], -1), (0, 5), textcoords="offset points")
    span = max(ranks[-1] - ranks[0], reach)
    right = ranks[0] + 1.2 * span
    for place, (first, last) in enumerate(_groups(names, data.pairwise)):
        x = right + 0.025 * span * place
        panel.plot([x, x], [first - 0.15, last + 0.15], color=style.COLOURS[1], linewidth=3)
    panel.set_yticks(range(len(top)), map(style.clipped, names))
    panel.set(xlabel="Mean rank (lower is better)", ylim=(len(top) - 0.5, -2))
    panel.margins(x=0.1)
    panel.grid(axis="y", alpha=0.25)
    yield Chart(
        "critical-difference",
        "Critical differences",
        figure,
        "A vertical bar joins settings that the Holm-corrected Wilcoxon tests do not tell apart. "
        "CD is Nemenyi's critical difference at 5%, a test on ranks that can disagree with them."
        + (f" The best {RANKED} of {settings} settings are shown." if settings > RANKED else ""),
    )


def _groups(names: list[str], pairwise: pd.DataFrame) -> Iterator[tuple[int, int]]:
    """Yield the longest stretches of the ranking with no significant pair inside."""
    significant = pairwise[pairwise["significant"]]
    apart = set(zip(significant["setting"], significant["other"], strict=True))
    covered = 0
    for first in range(len(names)):
        last = first
        while last + 1 < len(names) and apart.isdisjoint(combinations(names[first : last + 2], 2)):
            last += 1
        if last > max(first, covered):
            yield first, last
            covered = last


def _paint(figure: Figure, panel: Axes, gaps: pd.DataFrame, norm: Normalize, noun: str) -> None:
    shown = short if noun == "shortfall" else percent
    colours = colormaps[style.HEAT].with_extremes(bad="white")
    image = panel.imshow(
        gaps.to_numpy(float), aspect="auto", cmap=colours, norm=norm, interpolation="none"
    )
    bar = figure.colorbar(
        image, ax=panel, label=f"Mean {noun}", format=lambda value, _: shown(value)
    )
    bar.minorticks_off()
    ticks = [tick for tick in bar.get_ticks() if norm.vmin <= tick <= norm.vmax]
    bar.set_ticks(ticks[:: 1 + len(ticks) // 7])
    panel.set_xticks(range(gaps.shape[1]), [style.clipped(str(n), 30) for n in gaps.columns])
    panel.set_yticks(range(gaps.shape[0]), [style.clipped(str(n), 36) for n in gaps.index])


def problem_heat_maps(data: ReportData) -> Iterator[Chart]:
    """Yield heat maps of problems against settings.

    Fractions and plain differences never share a scale.
    """
    is_absolute = data.gaps.index.isin(data.absolute)
    yield from _heat_map(data.gaps[~is_absolute], "heat-map", "gap")
    yield from _heat_map(data.gaps[is_absolute], "shortfall-heat-map", "shortfall")


def _heat_map(whole: pd.DataFrame, slug: str, noun: str) -> Iterator[Chart]:
    gaps = whole.iloc[:, :HEAT_SETTINGS]
    if len(gaps) < 2:
        return
    telling = (gaps.max(axis=1) - gaps.min(axis=1)).nlargest(HEAT_PROBLEMS).index
    gaps = gaps[gaps.index.isin(telling)].T
    label_inches = 0.075 * min(30, max(map(len, gaps.columns)))
    height = label_inches + max(1.8, 0.8 + 0.24 * len(gaps))
    figure = Figure((style.WIDTH, height), layout="constrained")
    values = gaps.to_numpy(float)
    largest = max(np.nanmax(values), 1e-290)
    smallest = max(values[values > 0].min(initial=largest), 1e-10 * largest)
    linear_below = 10 ** np.floor(np.log10(smallest))
    norm = SymLogNorm(linear_below, vmin=min(0, np.nanmin(values)), vmax=largest)
    _paint(figure, panel := figure.subplots(), gaps, norm, noun)
    panel.tick_params(axis="x", labelrotation=90, labelsize=7 if gaps.shape[1] > 30 else 9)
    caption = "Darker is better, on a logarithmic scale; white was not run."
    if gaps.size < whole.size:
        caption += (
            f" Shown are the best {len(gaps)} settings, "
            f"on the {gaps.shape[1]} problems where they differ most."
        )
    yield Chart(slug, f"{noun.capitalize()} by problem and setting", figure, caption)


def _grids(data: ReportData) -> Iterator[tuple[str, pd.DataFrame]]:
    table = data.parameters
    if "label" not in table or data.scores.empty:
        return
    for label, rows in table.groupby("label", sort=False):
        varying = [
            key for key in rows if rows[key].nunique() > 1 and not rows[key].eq("varies").any()
        ]
        if math.prod(rows[key].nunique() for key in varying) != len(rows):
            varying = [
                k for k in varying if isinstance(data.as_configured(label).get(k.lower()), list)
            ]
        if math.prod(rows[key].nunique() for key in varying) != len(rows):
            continue  # these settings form no grid
        rows = rows[varying].assign(**{" gap": data.scores.mean(), " ": ""})
        axes: Any = (
            combinations(varying, 2) if len(varying) > 1 else [(" ", key) for key in varying]
        )
        for down, across in axes:
            yield label, rows.pivot_table(" gap", down, across)


def grid_heat_maps(data: ReportData) -> Iterator[Chart]:
    grids = list(islice(_grids(data), GRID_PANELS))
    if not grids:
        return
    figure, axes = style.panels(len(grids), 2, 3.0)
    for panel, (label, gaps) in zip(axes, grids, strict=True):
        _paint(figure, panel, gaps, norm := Normalize(), data.noun)
        panel.set(title=style.clipped(label), xlabel=gaps.columns.name, ylabel=gaps.index.name)
        for axis, names in ((panel.xaxis, gaps.columns), (panel.yaxis, gaps.index)):
            places = range(0, len(names), 1 + len(names) // 13)
            axis.set_ticks(
                places, [short(n) if isinstance(n := names[k], float) else str(n) for k in places]
            )
        if max(gaps.shape) <= 6:
            for (row, column), gap in np.ndenumerate(gaps.to_numpy(float)):
                colour = "white" if norm(gap) < 0.55 else "black"
                panel.text(
                    column,
                    row,
                    data.shown(gap),
                    ha="center",
                    va="center",
                    color=colour,
                    size=7.5,
                )
    yield Chart(
        "grids",
        "Grids",
        figure,
        f"The mean {data.noun} over all problems and a grid's other parameters. Darker is better.",
    )
