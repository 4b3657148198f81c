"""Figures of progress over evaluations."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from problems.base import Floats
from sweep.analysis import compare, per_problem
from sweep.formats import count, percent
from sweep.plan.selection import select_problems
from sweep.report import style
from sweep.report.blocks import Chart, Table, titled
from sweep.report.data import CURVE_SETTINGS, ReportData
from sweep.report.paper.figures import PLOTTED_PROBLEMS
from sweep.store.schema import DEFAULT_RUNS

PANELS, MOST_PANELS = 8, 60
"""The most panels in a figure: by default, and when the user names the problems."""
POINTS = 120
DECADES = 100
"""Errors that differ by this factor get a logarithmic axis."""
QUARTILES = (0.25, 0.5, 0.75)


def _moments(last: float) -> Floats:
    return np.unique(np.geomspace(1, max(last, 2), POINTS).round())


def _plotted(data: ReportData) -> list[str]:
    """Return the settings that get curves. The exact solvers count no evaluations."""
    counted = set(data.summary.dropna(subset="mean_evaluations")["setting"])
    return [name for name in data.leaders if name in counted and data.counts(name) != "steps"]


def _shown_problems(data: ReportData, settings: list[str], share: float = 0.0) -> list[str]:
    """Return a spread of the problems on which some setting has over this share of feasible
    runs.
    """
    rows = data.summary[data.summary["setting"].isin(settings)]
    solved = set(rows.loc[rows["feasible"] > share * rows["runs"], "problem"])
    usable = [name for name in data.problems if name in solved]
    if wanted := data.choices.figure_problems:
        chosen = select_problems(wanted, data.stored.suites, data.stored.tuned_on)
        return [name for name in chosen if name in solved][:MOST_PANELS]
    spread = np.linspace(0, len(usable) - 1, min(PANELS, len(usable))).round().astype(int)
    return (
        list(PLOTTED_PROBLEMS) if set(PLOTTED_PROBLEMS) <= solved else [usable[k] for k in spread]
    )


def _only(problems: list[str], settings: list[str], data: ReportData) -> str:
    """Return a sentence that says so, if a plot shows only some of the problems or settings."""
    pairs = ("problems", problems, data.problems), ("settings", settings, data.settings)
    parts = [
        f"{len(shown):,} of {len(every):,} {what}"
        for what, shown, every in pairs
        if len(shown) < len(every)
    ]
    return f" Shown are {' and '.join(parts)}." if parts else ""


def _panels(problems: list[str], data: ReportData) -> tuple[Figure, list[Axes]]:
    columns = min(4, max(2, math.ceil(len(problems) / 2)))
    figure, axes = style.panels(len(problems), columns, 2.5)
    for panel, problem in zip(axes, problems, strict=True):
        panel.set_title(style.panel_title(data.problem_names[problem], 96 // columns))
    return figure, axes


def _facts(data: ReportData) -> pd.DataFrame:
    """Return a run of each problem, with the `reference` that errors are measured from."""
    runs = data.runs.assign(reference=compare.references(data.runs))
    return runs.drop_duplicates("problem").set_index("problem")


def convergence(data: ReportData) -> Iterator[Chart]:
    settings = _plotted(data)
    if not (shown := _shown_problems(data, settings, share=0.5)):
        return
    traces = data.traced[data.traced["status"] == "ok"]
    facts = _facts(data)
    figure, axes = _panels(shown, data)
    for panel, problem in zip(axes, shown, strict=True):
        reference, maximize = facts.loc[problem, ["reference", "maximize"]]
        unit = 0 if problem in data.absolute else abs(reference)
        _draw_convergence(
            panel, traces[traces["problem"] == problem], settings, reference, maximize, unit
        )
        panel.set_ylabel("Gap" if unit else "Shortfall")
    style.add_legend(figure, settings)
    yield Chart(
        "convergence",
        titled("Convergence", data.common),
        figure,
        "The best feasible solution so far: the median over seeds, with a band from the first to "
        "the third quartile. The scale is logarithmic, with any 0 at its foot. A curve starts once "
        f"most runs are feasible.{_only(shown, settings, data)}" + data.evaluations_note,
    )


def box_plots(data: ReportData) -> Iterator[Chart]:
    if not (shown := _shown_problems(data, settings := data.leaders)):
        return
    figure, axes = _panels(shown, data)
    rows = data.quartiles.dropna(subset="median").query("setting in @settings")
    facts = _facts(data)
    for panel, problem in zip(axes, shown, strict=True):
        own = rows[rows["problem"] == problem]
        values = own[["lowest", "q1", "median", "q3", "highest"]].to_numpy(float)
        reference, maximize = facts.loc[problem, ["reference", "maximize"]]
        errors = (reference - values) * (1 if maximize else -1)
        positive = errors[errors > 0]
        spans_decades = len(positive) > 0 and positive.max() > DECADES * positive.min()
        is_logarithmic = spans_decades and errors.min() >= 0
        for setting, ends in zip(own["setting"], errors if is_logarithmic else values, strict=True):
            place = settings.index(setting)
            look: dict[str, Any] = {"color": style.COLOURS[place], "solid_capstyle": "butt"}
            panel.plot([place] * 2, ends[[0, 4]], linewidth=1, **look)
            panel.plot([place] * 2, ends[[1, 3]], linewidth=10, alpha=0.45, **look)
            panel.plot([place - 0.35, place + 0.35], [ends[2]] * 2, linewidth=2, **look)
        panel.set(xticks=[], xlim=(-0.7, len(settings) - 0.3))
        panel.set_ylabel("Error" if is_logarithmic else "Best value")
        if is_logarithmic:  # linear below the least error, so that 0 has a place
            panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())))
            panel.set_ylim(bottom=errors.min() / 2)
            panel.locator_params(axis="y", numticks=5)
            panel.yaxis.set_major_formatter("{x:g}")
        else:
            panel.locator_params(axis="y", nbins=4)
    style.add_legend(figure, settings)
    caption = (
        "The median, the quartiles and the extremes of the feasible runs, in the legend's order."
    )
    yield Chart(
        "box-plots",
        titled("Box plots", data.common),
        figure,
        caption + _only(shown, settings, data),
    )


def _draw_convergence(
    panel: Axes,
    runs: pd.DataFrame,
    settings: list[str],
    reference: float,
    maximize: bool,
    unit: float,
) -> None:
    """Draw one problem's curves.

    `unit` is the size of the reference, or 0 for plain differences.
    """
    moments = _moments(runs["evaluations"].max() if len(runs) else 2)
    bands = {}
    for setting, own in runs[runs["setting"].isin(settings)].groupby("setting"):
        curves = [
            np.append(np.inf, (reference - values) * (1 if maximize else -1) / (unit or 1))[
                np.searchsorted(when, moments, "right")
            ]
            for when, values in zip(own["trace_evaluations"], own["trace_values"], strict=True)
        ]
        # The midpoint by hand, since NumPy's makes NaN of the infinite gaps of infeasible runs.
        ends = [np.quantile(curves, QUARTILES, axis=0, method=end) for end in ("lower", "higher")]
        bands[setting] = np.mean(ends, axis=0)
    figures = np.concatenate([[], *(band[np.isfinite(band)] for band in bands.values())])
    ticks, low, high, step = _log_ticks(figures[figures > 0])
    foot = low - 0.8 * step
    has_zero = bool((figures <= 0).any())
    for setting, band in bands.items():
        heights = np.where(band > 0, np.log10(np.clip(band, 1e-320, None)), foot)
        look = style.line_style(settings.index(setting))
        panel.plot(moments, heights[1], drawstyle="steps-post", **look)
        panel.fill_between(
            moments, heights[0], heights[2], step="post", color=look["color"], alpha=0.15, lw=0
        )
    labels = {t: f"{100 * 10.0**t:.3g}%" if unit else f"{10.0**t:.3g}" for t in ticks}
    labels = ({foot: "0"} if has_zero else {}) | labels
    panel.set_yticks(list(labels), [style.plain_exponent(text) for text in labels.values()])
    margin = 0.05 * (high - (bottom := foot if has_zero else low))
    panel.set(xlabel="Evaluations", ylim=(bottom - margin, high + margin))
    style.log_x(panel)


def _log_ticks(sizes: Floats) -> tuple[Floats, float, float, float]:
    """Return ticks within these sizes, their range and the ticks' spacing, all as logarithms."""
    low, high = np.log10([sizes.min(), sizes.max()]) if len(sizes) else (-2.0, 0.0)
    low, high = (low, high) if high - low > 0.02 else (low - 0.05, high + 0.05)
    if high - low >= 2:
        step = np.ceil((high - low) / 5)
        return np.arange(np.ceil(low / step) * step, high + 1e-9, step), low, high, step
    locator = LogLocator(subs=(1, 2, 5)) if high - low > 0.8 else MaxNLocator(4)
    values = np.asarray(locator.tick_values(10**low, 10**high))
    ticks = np.log10(values[values > 0])
    return ticks[(low <= ticks) & (ticks <= high)], low, high, (high - low) / 4


def share_solved(data: ReportData) -> Iterator[Chart]:
    settings = _plotted(data)
    runs = data.runs[data.runs["optimum"].notna() & data.runs["setting"].isin(settings)]
    if not runs["evaluations_to_optimum"].notna().any():
        return
    figure, axes = style.panels(2, 2, 3.0, sharey=True)
    # A run that went on after its hit is taken to have spent its time evenly.
    seconds = runs["seconds"] * runs["evaluations_to_optimum"] / runs["evaluations"]
    efforts = {"Evaluations": runs["evaluations_to_optimum"], "Seconds": seconds}
    spans = (
        (1, max(2, runs["evaluations"].max())),
        (runs["seconds"].min() / 10, runs["seconds"].max()),
    )
    for panel, (name, effort), span in zip(axes, efforts.items(), spans, strict=True):
        moments = np.geomspace(*span, POINTS)
        for setting, own in effort.groupby(runs["setting"], observed=True):
            share = 100 * np.searchsorted(np.sort(own.dropna()), moments, "right") / len(own)
            panel.plot(moments, share, **style.line_style(settings.index(setting)))
        _as_shares(panel, name)
    axes[0].set_ylabel("Runs at the optimum")
    style.add_legend(figure, settings)
    yield Chart(
        "share-solved",
        "Share of runs solved",
        figure,
        "Over all seeds and every problem with a proven optimum. Failed runs count as unsolved."
        f"{data.evaluations_note} Seconds include all of a run's work; in a run that went on "
        f"after its hit, they are prorated.{_only(list(runs['problem'].unique()), settings, data)}",
    )


def run_times(data: ReportData) -> Iterator[Chart | Table]:
    settings = _plotted(data)
    table = per_problem.run_times(data.traced.query("setting in @settings"))
    if not table["share"].any():
        return
    figure, (panel,) = style.panels(1, 1, 3.2)
    for setting, own in table.groupby("setting"):
        panel.plot(
            own["evaluations"], 100 * own["share"], **style.line_style(settings.index(setting))
        )
    _as_shares(panel, "Evaluations")
    panel.set_ylabel("Targets reached")
    style.add_legend(figure, settings)
    caption = (
        "Over all runs and targets, five to a decade: shortfalls from 100 to 1e-8, as in COCO, "
        "where the optimum is 0 or the tolerance absolute, and otherwise gaps from 100% to 1e-6%."
        + _only(list(data.traced.dropna(subset="optimum")["problem"].unique()), settings, data)
    )
    yield Chart("run-times", "Run times over many targets", figure, caption + data.evaluations_note)
    shares = table.pivot(index="evaluations", columns="setting", values="share")
    rows = [[count(moment), *map(percent, row)] for moment, *row in shares.itertuples()]
    yield Table(
        "run-time-shares",
        "The same as figures",
        ["Evaluations", *shares],
        rows,
        text_columns=0,
        is_folded=True,
    )


def solved_against_time(data: ReportData) -> Iterator[Chart]:
    """Yield the share of runs that finish within each time, where time is the score."""
    if data.metric != "seconds":
        return
    both = [data.runs[data.runs["setting"].isin(data.leaders)], data.stored.scored(DEFAULT_RUNS)]
    runs = pd.concat([each.astype({"setting": str}) for each in both])
    if not (times := runs.loc[runs["is_solved"], "seconds"].clip(lower=1e-6)).size:
        return
    figure, (panel,) = style.panels(1, 1, 3.2)
    settings = list(dict.fromkeys([*data.leaders, *runs["setting"]]))[:CURVE_SETTINGS]
    ends = times.min() / 1.5, np.nanmax([runs["time_out"].max(), 1.5 * times.max()])
    for place, setting in enumerate(settings):
        own = runs[runs["setting"] == setting]
        solved = np.sort(own.loc[own["is_solved"], "seconds"].clip(lower=1e-6))
        shares = 100 * np.r_[np.arange(len(solved) + 1), len(solved)] / len(own)
        line = style.line_style(place)
        panel.step(np.r_[ends[0], solved, ends[1]], shares, where="post", **line)
    _as_shares(panel, "Seconds")
    panel.set_ylabel("Runs solved")
    style.add_legend(figure, settings)
    caption = "The share of the final runs, over all instances and seeds, that finish in that time."
    yield Chart("solved-against-time", "Instances solved against time", figure, caption)


def _as_shares(panel: Axes, across: str) -> None:
    panel.set(xlabel=across, ylim=(-2, 102))
    panel.grid(alpha=0.25)
    style.log_x(panel)
    style.plain_ticks(panel.yaxis, "%")
