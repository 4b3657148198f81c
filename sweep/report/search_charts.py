"""Figures of the searches' progress."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep.report import style
from sweep.report.blocks import Chart
from sweep.report.data import ReportData
from sweep.search.scores import EFFORT_DECADES, INFEASIBLE

SEARCHES = 6
MARKS = (
    "Blue trials ran in full, grey crosses were stopped early and show an estimate, and the star "
    "is the chosen one."
)


def search_history(data: ReportData) -> Iterator[Chart]:
    if searches := dict(list(data.trials.groupby("search", sort=False))[:SEARCHES]):
        total = data.trials["search"].nunique()
        cut = f" The first {SEARCHES} of {total} searches are shown." if total > SEARCHES else ""
        yield _history(searches, cut)


def search_front(data: ReportData) -> Iterator[Chart]:
    """Yield the trials of searches for both gap and effort, with those that no other beats."""
    both = data.trials.dropna(subset="effort")
    both = both[both["score"] < INFEASIBLE]
    if not (searches := list(both.groupby("search", sort=False))[:SEARCHES]):
        return
    figure, axes = style.panels(len(searches), 2, 2.8)
    for panel, (name, trials) in zip(axes, searches, strict=True):
        trials = trials.assign(spent=10 ** (EFFORT_DECADES * trials["effort"])).sort_values("spent")
        scatter(panel, trials, "spent")
        front = trials[trials["score"] == trials["score"].cummin()]
        panel.step(front["spent"], front["score"], where="post", color=style.COLOURS[2])
        panel.set(title=style.clipped(name), xlabel="Evaluations", ylabel="Gap")
        style.log_x(panel)
    caption = f"Evaluations are a geometric mean, and the line is the front. {MARKS}"
    yield Chart("search-front", "Gap against effort", figure, caption)


def scatter(panel: Axes, trials: pd.DataFrame, across: str) -> None:
    stopped = trials["state"] == "pruned"
    for rows, marker, colour, size in (
        (trials[stopped], "x", style.GREY, 4),
        (trials[~stopped], "o", style.COLOURS[0], 3.5),
        (trials[trials["chosen"]], "*", style.COLOURS[1], 11),
    ):
        panel.plot(rows[across], rows["score"], marker, color=colour, markersize=size)
    if trials["score"].min() > 0 and trials["score"].max() > 20 * trials["score"].min():
        panel.set_yscale("log")
    elif 0 < 20 * (low := trials["score"].abs().quantile(0.25)) < trials["score"].max():
        panel.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(low)))  # estimates can be < 0
    else:
        panel.yaxis.set_major_locator(MaxNLocator(4))
    style.plain_ticks(panel.yaxis)


def _history(searches: dict[str, pd.DataFrame], cut: str) -> Chart:
    figure, axes = style.panels(len(searches), 2 if len(searches) <= 4 else 3, 2.1)
    for panel, (name, trials) in zip(axes, searches.items(), strict=True):
        scatter(panel, trials, "trial")
        best = trials["score"].where(trials["state"] != "pruned").cummin().ffill()
        panel.step(trials["trial"], best, where="post", color=style.COLOURS[0], linewidth=1)
        panel.set(title=style.clipped(name), xlabel="Trial", ylabel="Score")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.fix_margins(figure, between=0.85)
    return Chart("search-history", "Search history", figure, f"Lower is better. {MARKS}{cut}")
