"""Figures of progress over evaluations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from problems.base import Floats, gap_to
from sweep.analysis import compare
from sweep.report import style
from sweep.report.blocks import Chart
from sweep.report.evidence import Evidence

# The problems of the paper's Figs. 17 and 18.
PAPER_PANELS = ("f1", "f5", "f15", "f20", "weish01", "weish10", "weish20", "weish30")
PANELS = 8
POINTS = 120
QUARTILES = (0.25, 0.5, 0.75)


def _moments(last: float) -> Floats:
    return np.unique(np.geomspace(1, max(last, 2), POINTS).round())


def _plotted(evidence: Evidence) -> list[str]:
    """HiGHS reports no progress along the way."""
    return [name for name in evidence.leaders if evidence.algorithm_of[name] != "highs"]


def convergence(evidence: Evidence) -> Iterator[Chart]:
    settings = _plotted(evidence)
    solved = set(evidence.summary.query("feasible > 0 and setting in @settings")["problem"])
    usable = [name for name in evidence.problems if name in solved]
    if not usable:
        return
    spread = np.linspace(0, len(usable) - 1, min(PANELS, len(usable))).round().astype(int)
    shown = list(PAPER_PANELS) if set(PAPER_PANELS) <= solved else [usable[k] for k in spread]
    traces = evidence.traces(shown)
    facts = evidence.runs.assign(reference=compare.references(evidence.runs))
    facts = facts.drop_duplicates("problem").set_index("problem")
    columns = 4 if len(shown) > 6 else 3 if len(shown) > 4 else 2
    figure, axes = style.panels(len(shown), columns, 2.5)
    for panel, problem in zip(axes, shown, strict=True):
        runs = traces[traces["problem"] == problem]
        reference, maximize = facts.loc[problem, ["reference", "maximize"]]
        _draw_convergence(panel, runs, settings, reference, maximize)
        panel.set_title(style.panel_title(problem, 96 // columns))
        panel.set_ylabel("" if reference else "as a difference")
    figure.supylabel("Gap", fontsize=9)
    style.add_legend(figure, settings)
    yield Chart(
        "convergence",
        "Convergence",
        figure,
        "The gap of the best feasible solution so far: the median over seeds, with a band from the "
        "first to the third quartile. The scale is logarithmic, with 0 at its foot. A curve starts "
        f"once most runs are feasible. {len(shown)} of {len(evidence.problems)} problems shown.",
    )


def _draw_convergence(
    panel: Axes, runs: pd.DataFrame, settings: list[str], reference: float, maximize: bool
) -> None:
    moments, bands = _moments(runs["evaluations"].max() if len(runs) else 2), {}
    for setting, own in runs[runs["setting"].isin(settings)].groupby("setting"):
        curves = [
            np.append(np.inf, gap_to(reference, values, maximize))[
                np.searchsorted(when, moments, "right")
            ]
            for when, values in zip(own["trace_evaluations"], own["trace_values"], strict=True)
        ]
        # The midpoint by hand, since NumPy's makes NaN of the infinite gaps of infeasible runs.
        ends = [np.quantile(curves, QUARTILES, axis=0, method=end) for end in ("lower", "higher")]
        bands[setting] = np.mean(ends, axis=0)
    # Heights are powers of ten, with a step below the smallest for a gap of 0.
    sizes = np.concatenate([[], *(band[np.isfinite(band) & (band > 0)] for band in bands.values())])
    low, high = np.log10([sizes.min(), sizes.max()]) if len(sizes) else (-2.0, 0.0)
    step = int(max(1, np.ceil((high - low) / 5)))
    ticks = np.arange(np.floor(low / step) * step, high + 0.5 * step, step)
    foot = ticks[0] - 0.8 * step
    for setting, band in bands.items():
        heights = np.where(band > 0, np.log10(np.clip(band, 1e-320, None)), foot)
        look = style.line_style(settings.index(setting))
        panel.plot(moments, heights[1], drawstyle="steps-post", **look)
        panel.fill_between(
            moments, heights[0], heights[2], step="post", color=look["color"], alpha=0.15, lw=0
        )
    labels = [f"{100 * 10.0**t:g}%" if reference and -6 < t < 3 else f"1e{t:.0f}" for t in ticks]
    panel.set_yticks([foot, *ticks], ["0", *labels])
    panel.set_xlabel("Evaluations")
    style.log_x(panel)


def share_solved(evidence: Evidence) -> Iterator[Chart]:
    settings = _plotted(evidence)
    runs = evidence.runs[evidence.runs["optimum"].notna() & evidence.runs["setting"].isin(settings)]
    if not runs["evaluations"].notna().any():
        return
    figure, (panel,) = style.panels(1, 1, 3.2)
    moments = _moments(runs["evaluations"].max())
    for setting, own in runs.groupby("setting", observed=True):
        reached = np.sort(own["evaluations_to_optimum"].dropna())
        share = 100 * np.searchsorted(reached, moments, "right") / len(own)
        panel.plot(moments, share, **style.line_style(settings.index(setting)))
    panel.set(xscale="log", xlabel="Evaluations", ylabel="Runs at the optimum", ylim=(-2, 102))
    panel.grid(alpha=0.25)
    style.plain_ticks(panel.xaxis)
    style.plain_ticks(panel.yaxis, "%")
    style.add_legend(figure, settings)
    yield Chart(
        "share-solved",
        "Share of runs solved",
        figure,
        "Over all seeds and every problem with a proven optimum. Failed runs count as unsolved.",
    )
