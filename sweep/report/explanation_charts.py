"""The ablation path and the sensitivity analysis, as figures and tables."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter

from sweep.analysis import explanation
from sweep.formats import count, percent, plural, short
from sweep.report import style
from sweep.report.blocks import Chart, Table, numbered
from sweep.report.data import ReportData

SEARCHES, MOST_BARS = 6, 48
_NOUNS = {"rank": "percentile", "seconds": "penalised time"}


def _by_search(table: pd.DataFrame) -> Iterator[tuple[int, str, pd.DataFrame]]:
    for number, (search, rows) in enumerate(
        list(table.groupby("search", sort=False))[:SEARCHES], 1
    ):
        yield number, str(search), rows


def _terms(rows: pd.DataFrame) -> tuple[str, Callable[[float], str], str]:
    """Return what the scores are called, how they are written, and what they were measured on."""
    metric, runs, is_held_out = rows[["metric", "runs", "held_out"]].iloc[0]
    where = "held-out problems" if is_held_out else "the tuning problems, with new seeds"
    basis = f"Each setting had {plural(runs, 'run')} on {where}."
    return _NOUNS.get(metric, metric), percent if metric in ("gap", "rank") else short, basis


def _formatter(shown: Callable[[float], str]) -> FuncFormatter:
    return FuncFormatter(lambda value, _: shown(value))


def _value(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_value, value)) if len(value) <= 3 else "…"
    return (
        "inactive" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
    )


def ablation(data: ReportData) -> Iterator[Chart | Table]:
    for number, search, rows in _by_search(explanation.ablation(data)):
        noun, shown, basis = _terms(rows)
        scores = [rows["score"].iloc[0] + rows["gain"].iloc[0], *rows["score"]]
        steps = [f"{r.parameter} = {_value(r.chosen)}" for r in rows.itertuples()]
        figure, (panel,) = style.panels(1, 1, 0.3 + 0.24 * len(scores))
        panel.plot(scores, range(len(scores)), "o-", color=style.COLOURS[0])
        names = ["the defaults", *(style.clipped(step, 40) for step in steps)]
        panel.set_yticks(range(len(scores)), names)
        panel.set(xlabel=f"Mean {noun} (lower is better)", ylim=(len(scores) - 0.5, -0.5))
        panel.xaxis.set_major_formatter(_formatter(shown))
        panel.grid(alpha=0.25)
        caption = (
            "From the top, each step gives one more parameter its chosen value: the one that "
            "helped "
            f"most on the tuning problems (Fawcett and Hoos, 2016). {basis}"
        )
        yield Chart(numbered("ablation", number), f"Ablation path: {search}", figure, caption)
        yield Table(
            numbered("ablation-steps", number),
            f"Ablation steps: {search}",
            ["Step", "Parameter", "Default", "Chosen", f"Mean {noun}", "Share of the gain"],
            [
                [
                    *(count(r.step), r.parameter, _value(r.default), _value(r.chosen)),
                    *(shown(r.score), percent(r.share)),
                ]
                for r in rows.itertuples()
            ],
            f"The defaults have a mean {noun} of {shown(scores[0])}. {basis}",
            text_columns=2,
            is_folded=True,
        )


def sensitivity(data: ReportData) -> Iterator[Chart]:
    for number, search, rows in _by_search(explanation.sensitivity(data)):
        noun, shown, basis = _terms(rows)
        reach = rows["change"].abs().groupby(rows["parameter"]).transform("max")
        places = rows["value"].map(lambda value: value if isinstance(value, int | float) else 0)
        rows = rows.assign(reach=-reach, place=places).sort_values(["reach", "parameter", "place"])
        rows = rows.head(MOST_BARS)
        figure, (panel,) = style.panels(1, 1, 0.5 + 0.19 * len(rows))
        colours = [style.COLOURS[k % 2 * 5] for k in pd.factorize(rows["parameter"])[0]]
        margins = np.nan_to_num((rows["high"] - rows["change"]).to_numpy(float))
        panel.barh(range(len(rows)), rows["change"], xerr=margins, color=colours, ecolor=style.GREY)
        names = (
            f"{r.parameter}: {_value(r.chosen)} → {_value(r.value)}" for r in rows.itertuples()
        )
        panel.set_yticks(range(len(rows)), [style.clipped(name, 48) for name in names], size=8)
        panel.axvline(0, color="black", linewidth=0.7)
        panel.set(
            xlabel=f"Change in the mean {noun} (above 0 is worse)", ylim=(len(rows) - 0.4, -0.6)
        )
        panel.xaxis.set_major_formatter(_formatter(shown))
        caption = (
            "Each bar moves one parameter away from its chosen value, and keeps the others. "
            "The line "
            f"is a 95% interval, paired by instance. {basis}"
        )
        yield Chart(numbered("sensitivity", number), f"Sensitivity: {search}", figure, caption)
