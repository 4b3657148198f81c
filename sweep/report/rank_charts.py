"""Figures that compare settings: critical differences and heat maps."""

from collections.abc import Callable, Iterator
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
from sweep.report.blocks import Chart, titled
from sweep.report.data import ReportData

RANKED, MOST_BARS = 12, 36
HEAT_SETTINGS, HEAT_PROBLEMS = 25, 60


def critical_difference(data: ReportData) -> Iterator[Chart]:
    """Yield the mean ranks, with bars between the settings that the tests do not tell apart."""
    blocks, settings = data.scores.shape
    if settings < 2 or blocks < 2:
        return
    top = data.ranking.head(RANKED)
    names = top["setting"].tolist()
    ranks = top["mean_rank"].to_numpy()
    figure, (panel,) = style.panels(1, 1, 0.3 + 0.36 * len(top), width=4.6)
    has_all_pairs = settings <= compare.MOST_IN_ALL_PAIRS
    reach = compare.critical_difference(settings, blocks) if has_all_pairs else 0.0
    span = max(ranks[-1] - ranks[0], reach) or 1.0
    left = ranks[0] - 0.05 * span
    right = ranks[0] + 1.18 * span
    panel.scatter(ranks, range(len(top)), color=style.COLOURS[0], zorder=3)
    beside: dict[str, Any] = {"textcoords": "offset points", "va": "center"}
    for row, (name, rank) in enumerate(zip(names, ranks, strict=True)):
        panel.annotate(style.clipped(name, 52), (left, row), (0, 10), **beside)
        panel.annotate(short(rank), (rank, row), (6, -1), size=8, color="#565d66", **beside)
        panel.plot([left, rank], [row, row], color=style.GREY, linewidth=0.6)
    if reach:
        panel.plot([ranks[0], ranks[0] + reach], [-1.1, -1.1], color="black", marker="|")
        panel.annotate(f"CD = {reach:.2f}", (ranks[0], -1.1), (3, 7), size=8, **beside)
    bars = _bars(names, data.pairwise)[:MOST_BARS]
    for place, rows in enumerate(bars):
        x = [right + 0.035 * span * place] * len(rows)
        panel.plot(x, rows, "o-", color=style.COLOURS[1], linewidth=1.5, markersize=4)
    panel.set(xlabel=f"Mean rank by {data.noun} (lower is better)", yticks=[])
    panel.set_xlim(left, right + 0.035 * span * len(bars))
    panel.set_ylim(len(top) - 0.5, -1.7 if reach else -0.8)
    panel.spines["left"].set_visible(False)
    caption = "Settings joined by a bar do not differ significantly."
    if has_all_pairs:
        caption += " CD is Nemenyi's critical difference, a test on ranks that can disagree."
    else:
        caption = "The settings on the bar do not differ significantly from the leader."
    caption += (
        f" The best {RANKED} of {settings:,} settings are shown." if settings > RANKED else ""
    )
    yield Chart("critical-difference", "Critical differences", figure, caption)


def _bars(names: list[str], pairwise: pd.DataFrame) -> list[list[int]]:
    """Return groups of places in the ranking, such that each pair that is not told apart is in one.

    The members of a group need not be neighbours: the leader may beat the second, and not the
    third.
    """
    places = {name: place for place, name in enumerate(names)}
    shown = pairwise[~pairwise["significant"] & pairwise["other"].isin(names)]
    alike = {(places[r.setting], places[r.other]) for r in shown.itertuples()}
    if pairwise["setting"].nunique() == 1 and alike:
        return [sorted({place for pair in alike for place in pair})]
    bars: list[list[int]] = []
    for pair in sorted(alike):
        if not any(set(pair) <= set(bar) for bar in bars):
            bar = list(pair)
            for other in range(len(names)):
                if all(tuple(sorted((other, member))) in alike for member in bar):
                    bar.append(other)
            bars.append(sorted(bar))
    return bars


def paint(
    figure: Figure,
    panel: Axes,
    gaps: pd.DataFrame,
    norm: Normalize,
    noun: str,
    shown: Callable[[float], str],
) -> None:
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
    panel.set_xticks(range(gaps.shape[1]), style.told_apart(gaps.columns, 30))
    panel.set_yticks(range(gaps.shape[0]), style.told_apart(gaps.index, 36))


def problem_heat_maps(data: ReportData) -> Iterator[Chart]:
    """Yield heat maps of problems against settings.

    Fractions and plain differences never share a scale.
    """
    is_absolute = data.gaps.index.isin(data.absolute)
    gaps = data.gaps.rename(index=data.problem_names)
    yield from _heat_map(gaps[~is_absolute], "heat-map", "gap", data)
    yield from _heat_map(gaps[is_absolute], "shortfall-heat-map", "shortfall", data)


def _heat_map(whole: pd.DataFrame, slug: str, noun: str, data: ReportData) -> Iterator[Chart]:
    gaps = whole.iloc[:, :HEAT_SETTINGS]
    if len(gaps) < 2 or not gaps.fillna(0).any(axis=None):
        return
    telling = (gaps.max(axis=1) - gaps.min(axis=1)).fillna(0).nlargest(HEAT_PROBLEMS).index
    gaps = gaps[gaps.index.isin(telling)].T
    label_inches = 0.075 * min(30, max(map(len, gaps.columns)))
    height = label_inches + max(1.8, 0.8 + 0.24 * len(gaps))
    figure = style.ReportFigure((style.WIDTH, height), layout="constrained")
    values = gaps.to_numpy(float)
    largest = max(np.nanmax(values), 1e-290)
    smallest = max(values[values > 0].min(initial=largest), 1e-10 * largest)
    linear_below = 10 ** np.floor(np.log10(smallest))
    norm = SymLogNorm(linear_below, vmin=min(0, np.nanmin(values)), vmax=largest)
    paint(figure, panel := figure.subplots(), gaps, norm, noun, percent if noun == "gap" else short)
    panel.tick_params(axis="x", labelrotation=90, labelsize=7 if gaps.shape[1] > 30 else 9)
    caption = (
        "The mean over the feasible runs, on a logarithmic scale. Darker is better, and white "
        "means that no run was feasible."
    )
    if gaps.size < len(whole) * len(data.settings):
        caption += (
            f" Shown are the best {len(gaps)} settings, "
            f"on the {gaps.shape[1]} problems where they differ most."
        )
    yield Chart(
        slug, titled(f"{noun.capitalize()} by problem and setting", data.common), figure, caption
    )
