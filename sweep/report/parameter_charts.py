"""Figures of the parameters: their importance, and their effects in searches and grids."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from sweep.analysis.importance import Effect, Importance, as_table
from sweep.boundary import Value
from sweep.formats import percent, short
from sweep.plan.ranges import Range
from sweep.report import style
from sweep.report.blocks import Chart, Table
from sweep.report.data import ReportData
from sweep.report.rank_charts import paint
from sweep.report.search_charts import MARKS, scatter

MOST_PANELS, MOST_BARS, MOST_EFFECTS = 6, 12, 20
_METHOD = (
    "Each parameter's share of the variation over its whole range, interactions included (Sobol's "
    "total effect). A parameter with a narrow range may matter more outside it."
)


def importance(data: ReportData) -> Iterator[Chart | Table]:
    table = as_table(data.importances)
    if known := list(table.dropna(subset="importance").groupby("label", sort=False))[:MOST_PANELS]:
        bars = min(MOST_BARS, max(len(rows) for _, rows in known))
        figure, axes = style.panels(len(known), 2 if len(known) <= 4 else 3, 0.5 + 0.17 * bars)
        for panel, (label, rows) in zip(axes, known, strict=True):
            top = rows.head(MOST_BARS)[::-1]
            names = [style.clipped(name, 24) for name in top["parameter"]]
            panel.barh(range(len(top)), 100 * top["importance"], color=style.COLOURS[0])
            panel.set_yticks(range(len(top)), names)
            panel.set(title=style.clipped(label), xlim=(0, 100))
            style.plain_ticks(panel.xaxis, "%")
        yield Chart("importance", "Parameter importance", figure, _METHOD)
    if len(table):
        yield Table(
            "importance-shares",
            "Parameter importance as figures",
            ["Label", "Parameter", "Importance"],
            [[r.label, r.parameter, percent(r.importance)] for r in table.itertuples()],
            _METHOD,
            text_columns=2,
            notes=list(dict.fromkeys(f"{r.label}. {r.note}" for r in table.itertuples() if r.note)),
            is_folded=bool((table["note"] == "").all()),
        )


def effects(data: ReportData) -> Iterator[Chart]:
    """Yield a chart for each search and each grid, with a panel for each parameter."""
    searches = [found for found in data.importances if found.search][:MOST_PANELS]
    grids = [found for found in data.importances if not found.search and found.effects]
    for kind, group in (("search", searches), ("grid", grids[:MOST_PANELS])):
        for number, found in enumerate(group, 1):
            yield _effects(f"{kind}-{number}-parameters", found, data)


def _effects(slug: str, found: Importance, data: ReportData) -> Chart:
    names = sorted(found.shares, key=lambda name: -np.nan_to_num(found.shares[name]))[:MOST_EFFECTS]
    figure, axes = style.panels(len(names), 5, 1.9, sharey=True)
    trials = data.trials[data.trials["search"] == found.search]
    ranges = data.stored.ranges(found.label)
    for panel, name in zip(axes, names, strict=True):
        span = ranges.get(name.lower(), Range())
        _draw_effect(panel, name, span, found.effects.get(name), trials)
    if not found.search:
        axes[0].yaxis.set_major_formatter(lambda value, _: data.shown(value))
    figure.supylabel("Score" if found.search else f"Mean {data.noun}", x=0.0, fontsize=9)
    style.fix_margins(figure, between=0.2)
    caption = (
        "The line is the mean at each value with the other parameters averaged out, and the band "
        "a 95% interval for how far that lies from the mean over all values. Lower is better."
    )
    parts = [found.note, (caption if found.effects else ""), (MARKS if found.search else "")]
    if len(names) < len(found.shares):
        parts.append(f"The {len(names)} most important of {len(found.shares)} are shown.")
    title = f"Each parameter's effect: {found.search or found.label}"
    return Chart(slug, title, figure, " ".join(filter(None, parts)))


def _draw_effect(
    panel: Axes, name: str, span: Range, effect: Effect | None, trials: pd.DataFrame
) -> None:
    """Draw on the scale that was searched on. Choices, and a grid's values, stand evenly apart."""
    tried = trials.dropna(subset=f"param_{name}") if len(trials) else trials
    values: list[Value] = tried[f"param_{name}"].tolist() if len(tried) else []
    is_scale = len(tried) and not span.choices and tried[f"param_{name}"].dtype.kind in "if"
    levels = effect.values if effect else sorted(set(values))

    def places(values: list[Value]) -> np.ndarray:
        return (
            np.array(values, float) - span.origin
            if is_scale
            else np.array([*map(levels.index, values)])
        )

    if len(tried):
        scatter(panel, tried.assign(x=places(values)), "x")
    if effect:
        limits = panel.get_ylim()
        x = places(effect.values)
        panel.plot(x, effect.means, "-" if is_scale else "o-", color=style.COLOURS[2], markersize=3)
        edges = effect.means - effect.margins, effect.means + effect.margins
        panel.fill_between(x, *edges, color=style.COLOURS[2], alpha=0.25, linewidth=0)
        if panel.get_yscale() != "linear":
            panel.set_ylim(limits)
    if not is_scale:
        texts = [short(v) if isinstance(v, float) else style.clipped(str(v), 10) for v in levels]
        panel.set_xticks(range(len(texts)), texts, rotation=25, size=7)
        panel.set_xlim(-0.5, len(texts) - 0.5)
    elif span.log:
        style.log_x(panel)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(3))
    panel.set_xlabel(style.clipped(f"{name} − {span.origin:g}" if span.origin else name, 22))


def _pairs_of_axes(data: ReportData) -> Iterator[tuple[str, pd.DataFrame]]:
    for label, parameters in data.stored.grids().items() if len(data.scores) else ():
        rows = parameters.assign(**{" score": data.scores.mean()})
        for down, across in combinations(parameters.columns, 2):
            if (table := rows.pivot_table(" score", down, across)).size:
                yield label, table


def grid_heat_maps(data: ReportData) -> Iterator[Chart]:
    if not (grids := list(islice(_pairs_of_axes(data), MOST_PANELS))):
        return
    figure, axes = style.panels(len(grids), 2, 3.0)
    for panel, (label, scores) in zip(axes, grids, strict=True):
        paint(figure, panel, scores, norm := Normalize(), data.noun, data.shown)
        panel.set(title=style.clipped(label), xlabel=scores.columns.name, ylabel=scores.index.name)
        for axis, names in ((panel.xaxis, scores.columns), (panel.yaxis, scores.index)):
            places = range(0, len(names), 1 + len(names) // 13)
            texts = [short(n) if isinstance(n := names[k], float) else str(n) for k in places]
            axis.set_ticks(places, texts)
        for (row, column), score in np.ndenumerate(scores) if max(scores.shape) <= 6 else ():
            colour = "white" if norm(score) < 0.55 else "black"
            panel.text(
                column, row, data.shown(score), ha="center", va="center", color=colour, size=7.5
            )
    caption = (
        f"The mean {data.noun} over all problems and a grid's other parameters. Darker is better."
    )
    yield Chart("grids", "Grids", figure, caption)
