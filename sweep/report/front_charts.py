"""The report's section on fronts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from problems.fronts import thinned
from sweep.analysis.fronts import Fronts
from sweep.formats import count, number, short
from sweep.report import style
from sweep.report.blocks import Chart, Table
from sweep.report.data import ReportData

MOST_PANELS, MOST_DOTS = 9, 150


def indicators(data: ReportData) -> Iterator[Table]:
    rows = [
        [
            *(
                setting,
                each.problem,
                number(own["best_value"].mean()),
                short(own["igd_plus"].mean()),
            ),
            *(count(own["front"].map(len).mean()), "known" if each.is_known else "found"),
        ]
        for each in data.fronts
        for setting, own in each.runs.groupby("setting", sort=False)
    ]
    if rows:
        yield Table(
            "indicators",
            "Hypervolume and IGD+",
            ["Setting", "Problem", "Hypervolume", "IGD+", "Points", "Reference front"],
            rows[: data.most_rows],
            "Means over the runs that have a front. A higher hypervolume is better, and a lower "
            "IGD+. That is the mean distance by which a front falls short of the reference, with "
            "each objective scaled so that the reference spans 0 to 1. Where no front is known, "
            "the best points of all these runs are the reference.",
            text_columns=2,
            all_rows=len(rows),
        )


def fronts(data: ReportData) -> Iterator[Chart]:
    if shown := data.fronts[:MOST_PANELS]:
        figure, panels = style.panels(len(shown), 3, 2.6)
        for panel, each in zip(panels, shown, strict=True):
            _draw_median_runs(panel, each, data.leaders)
        style.add_legend(figure, data.leaders)
        caption = (
            f"Each setting's run of median hypervolume, as up to {MOST_DOTS} of its points; the "
            "reference front is grey. Of more than two objectives, the first two are shown."
        )
        yield Chart("fronts", "The fronts", figure, caption)


def _draw_median_runs(panel: Axes, found: Fronts, settings: list[str]) -> None:
    grey = found.reference[thinned(found.reference * found.signs, 3 * MOST_DOTS)]
    panel.plot(*grey.T[:2], ".", color="0.8", markersize=5)
    for place, setting in enumerate(settings):
        own = found.runs[found.runs["setting"] == setting].sort_values("best_value")
        for front in own["front"].iloc[len(own) // 2 :][:1]:
            dots = front[thinned(front * found.signs, MOST_DOTS)]
            panel.plot(*dots.T[:2], ".", color=style.line_style(place)["color"], markersize=2.5)
    _label(panel, found)


def _label(panel: Axes, found: Fronts) -> None:
    x, y = (
        f"{style.clipped(name, 20)} ({'min' if s > 0 else 'max'})"
        for name, s in zip(found.names[:2], found.signs, strict=False)
    )
    panel.set(title=style.panel_title(found.problem, 30), xlabel=x, ylabel=y)
    panel.locator_params(nbins=4)


def attainment(data: ReportData) -> Iterator[Chart]:
    shown = [
        each for each in data.fronts if len(each.signs) == 2 and each.runs["seed"].nunique() > 1
    ]
    if not (shown := shown[:MOST_PANELS]):
        return
    figure, panels = style.panels(len(shown), 3, 2.6)
    for panel, each in zip(panels, shown, strict=True):
        for place, setting in enumerate(data.leaders):
            if len(own := each.runs.loc[each.runs["setting"] == setting, "front"]):
                _draw_surfaces(panel, [front * each.signs for front in own], each.signs, place)
        _label(panel, each)
    style.add_legend(figure, data.leaders)
    caption = (
        "The bold line bounds what half of a setting's seeds attain. The faint ones bound what any "
        "attains, and what all do."
    )
    yield Chart("attainment", "Attainment surfaces over seeds", figure, caption)


def _draw_surfaces(panel: Axes, costs: list[np.ndarray], signs: np.ndarray, place: int) -> None:
    import moocore

    sets = np.repeat(np.arange(len(costs)), list(map(len, costs)))
    levels = moocore.eaf(np.vstack(costs), sets=sets, percentiles=[0, 50, 100])
    for level in (0, 50, 100):
        surface = levels[levels[:, 2] == level, :2]
        surface = surface[thinned(surface, 3 * MOST_DOTS)]
        faint: dict[str, Any] = {} if level == 50 else {"linewidth": 0.6, "alpha": 0.45}
        panel.step(
            *(surface[np.argsort(surface[:, 0])] * signs).T,
            where="post",
            **style.line_style(place) | faint,
        )
