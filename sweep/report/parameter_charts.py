"""Figures of the parameters: their importance, and their effects in searches and grids."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from sweep.analysis.effects import curve
from sweep.analysis.experiments import Experiment
from sweep.analysis.importance import Importance, as_table
from sweep.analysis.surface import Curve
from sweep.formats import Row, percent, short
from sweep.report import style
from sweep.report.blocks import Chart, Table, numbered
from sweep.report.data import ReportData
from sweep.report.rank_charts import paint

MOST_PANELS, MOST_BARS, MOST_EFFECTS = 6, 12, 20
_METHOD = (
    "Each parameter's share of the variation over its whole range, interactions included (Sobol's "
    "total effect), with its 95% interval. A parameter with a narrow range may matter more "
    "outside it."
)
_EFFECTS = (
    "A line is the mean at each value with the other parameters averaged out, and its band a 95% "
    "interval."
)


def importance(data: ReportData) -> Iterator[Chart | Table]:
    table = as_table(data.importances)
    if known := list(table.dropna(subset="importance").groupby("label", sort=False))[:MOST_PANELS]:
        bars = min(MOST_BARS, max(len(rows) for _, rows in known))
        figure, axes = style.panels(len(known), 2 if len(known) <= 4 else 3, 0.5 + 0.17 * bars)
        for panel, (label, rows) in zip(axes, known, strict=True):
            top = rows.head(MOST_BARS)[::-1]
            names = [style.clipped(name, 24) for name in top["parameter"]]
            share, low, high = (100 * top[key] for key in ("importance", "low", "high"))
            reach = np.abs([share - low, high - share])
            panel.barh(range(len(top)), share, xerr=reach, color=style.COLOURS[0], ecolor="0.3")
            panel.set_yticks(range(len(top)), names)
            panel.set(title=style.clipped(label), xlim=(0, 100))
            style.plain_ticks(panel.xaxis, "%")
        yield Chart("importance", "Parameter importance", figure, _METHOD)
    if len(table):
        yield Table(
            "importance-shares",
            "Parameter importance as figures",
            ["Label", "Parameter", "Importance", "From", "To"],
            [
                [r.label, r.parameter, *map(percent, (r.importance, r.low, r.high))]
                for r in table.itertuples()
            ],
            _METHOD,
            text_columns=2,
            notes=list(dict.fromkeys(f"{r.label}. {r.note}" for r in table.itertuples() if r.note)),
            is_folded=bool((table["note"] == "").all()),
        )


def answer(data: ReportData) -> Iterator[Chart]:
    """Yield the parameters that matter in each study, on small and on large problems."""
    for number, (found, advised) in enumerate(filter(lambda study: study[1], data.studies), 1):
        experiment = found.experiment
        figure, axes = style.panels(len(advised), len(advised), 2.7, sharey=True)
        for panel, each in zip(axes, advised, strict=True):
            for place, one in enumerate((each.by_size or {"": each.overall}).values()):
                _draw(panel, each.parameter, experiment, one, style.line_style(place))
        _label_the_results(axes[0], experiment, data)
        if sizes := advised[0].by_size:
            style.add_legend(figure, [f"Size {each}" for each in sizes])
        title = f"The parameters that matter: {experiment.label}"
        yield Chart(numbered("effects", number), title, figure, _EFFECTS)


def effects(data: ReportData) -> Iterator[Chart]:
    """Yield a chart for each search, and each label with several settings."""
    searches = [found for found in data.importances if found.experiment.search]
    grids = [found for found in data.importances if not found.experiment.search]
    for kind, group in (("search", searches), ("grid", grids)):
        for number, found in enumerate(group[:MOST_PANELS], 1):
            yield _effects(f"{kind}-{number}-parameters", found, data)


def _effects(slug: str, found: Importance, data: ReportData) -> Chart:
    experiment = found.experiment
    names = found.shares.index[:MOST_EFFECTS]
    figure, axes = style.panels(len(names), 5, 1.9, sharey=True)
    for panel, name in zip(axes, names, strict=True):
        _draw(panel, name, experiment, curve(experiment, name), style.line_style(0))
    _label_the_results(axes[0], experiment, data)
    style.fix_margins(figure, between=0.2)
    parts = [found.note, _EFFECTS]
    if len(names) < len(found.shares):
        parts.append(f"The {len(names)} most important of {len(found.shares)} are shown.")
    title = f"Each parameter's effect: {experiment.search or experiment.label}"
    return Chart(slug, title, figure, " ".join(filter(None, parts)))


def _label_the_results(panel: Axes, experiment: Experiment, data: ReportData) -> None:
    shown = data.shown if experiment.metric == data.metric else short
    panel.yaxis.set_major_formatter(lambda value, _: shown(value))
    panel.set_ylabel(f"Mean {experiment.metric}")


def _draw(panel: Axes, name: str, experiment: Experiment, found: Curve, look: Row) -> None:
    """Draw on the scale that was searched on. Choices, and a grid's values, stand evenly apart."""
    span = experiment.space.ranges[name]
    levels = [values[-1] for values in found.values]
    x = np.arange(len(levels)) if span.choices else np.array(levels, float) - span.origin
    panel.plot(x, found.means, marker="o" if span.choices else None, markersize=3, **look)
    edges = found.means - found.margins, found.means + found.margins
    panel.fill_between(x, *edges, color=look["color"], alpha=0.2, linewidth=0)
    if span.choices:
        texts = [short(v) if isinstance(v, float) else style.clipped(str(v), 10) for v in levels]
        panel.set_xticks(x, texts, rotation=25, size=7)
        panel.set_xlim(-0.5, len(texts) - 0.5)
    elif span.log:
        style.log_x(panel)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(3))
    shift = f" − {span.origin:g}" if span.origin else ""
    panel.set_xlabel(style.clipped(name, 22) + shift + (f" × {span.per}" if span.per else ""))


def _pairs_of_axes(data: ReportData) -> Iterator[tuple[str, pd.DataFrame]]:
    if not len(data.scores):
        return
    for label, settings in data.stored.fixed_settings().items():
        parameters = pd.DataFrame.from_dict(settings, orient="index").dropna(axis=1)
        counts = parameters.nunique()
        axes = counts.index[(counts > 1) & (counts <= len(parameters) / 2)]  # as in no sample
        texts = {key: str for key in axes if parameters[key].dtype == object}
        rows = parameters.astype(texts).assign(**{" score": data.scores.mean()})
        for down, across in combinations(axes, 2):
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
        if max(scores.shape) <= 6:
            for (row, column), score in np.ndenumerate(scores):
                colour = "white" if norm(score) < 0.55 else "black"
                panel.text(
                    column, row, data.shown(score), ha="center", va="center", color=colour, size=7.5
                )
    caption = (
        f"The mean {data.noun} over all problems and a grid's other parameters. Darker is better."
    )
    yield Chart("grids", "Grids", figure, caption)
