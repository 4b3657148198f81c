"""Figures of the searches: history, parameter importance, and the score against each parameter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep.report import style
from sweep.report.blocks import Chart
from sweep.report.data import ReportData

SEARCHES = 6
TRIALS_FOR_IMPORTANCE = 10
_MARKS = (
    "Blue trials ran in full, grey crosses were stopped early and show an estimate, and the star "
    "is the chosen one."
)


def search_charts(data: ReportData) -> Iterator[Chart]:
    searches = dict(list(data.trials.groupby("search", sort=False))[:SEARCHES])
    if not searches:
        return
    total = data.trials["search"].nunique()
    cut = f" The first {SEARCHES} of {total} searches are shown." if total > SEARCHES else ""
    yield _history(searches, cut)
    varied = {
        name: trials
        for name, trials in searches.items()
        if len(trials) >= TRIALS_FOR_IMPORTANCE
        and trials["score"].nunique() > 1
        and _searched(trials)
    }
    if varied:
        yield _importance(varied)
    for number, (name, trials) in enumerate(searches.items(), 1):
        if _searched(trials):
            yield _slices(number, name, trials, data.as_configured(trials["label"].iloc[0]))


def _searched(trials: pd.DataFrame) -> list[str]:
    return [
        key for key in trials if key.startswith("param_") and trials[key].nunique(dropna=False) > 1
    ]


def _scatter(panel: Axes, trials: pd.DataFrame, across: str) -> None:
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
        _scatter(panel, trials, "trial")
        best = trials["score"].where(trials["state"] != "pruned").cummin().ffill()
        panel.step(trials["trial"], best, where="post", color=style.COLOURS[0], linewidth=1)
        panel.set(title=style.clipped(name), xlabel="Trial", ylabel="Score")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.fix_margins(figure, between=0.85)
    return Chart("search-history", "Search history", figure, f"Lower is better. {_MARKS}{cut}")


def importances(trials: pd.DataFrame) -> pd.Series:
    """Optuna's PED-ANOVA, on each parameter's ranks, so that its scale does not matter."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    points, unit = {}, dict[str, Any]()
    for key in _searched(trials):
        values, name = trials[key], key.removeprefix("param_")
        if values.isna().any() or not _is_numeric(values):
            points[name] = values.map(str)
            if _is_numeric(values):  # inactive, or in the lower or upper half
                points[name] = values.gt(values.median()).map(str).where(values.notna(), "")
            unit[name] = optuna.distributions.CategoricalDistribution(sorted(set(points[name])))
        else:
            points[name], unit[name] = (
                values.rank(pct=True),
                optuna.distributions.FloatDistribution(0, 1),
            )
    shares = pd.DataFrame(points)
    study = optuna.create_study()
    study.add_trials(
        optuna.trial.create_trial(params=point, distributions=dict(unit), value=score)
        for point, score in zip(shares.to_dict("records"), trials["score"], strict=True)
    )
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.2)
    return pd.Series(optuna.importance.get_param_importances(study, evaluator=evaluator))


def _importance(searches: dict[str, pd.DataFrame]) -> Chart:
    figure, axes = style.panels(len(searches), 2 if len(searches) <= 4 else 3, 2.0)
    for panel, (name, trials) in zip(axes, searches.items(), strict=True):
        shares = importances(trials).sort_values()
        panel.barh(shares.index, 100 * shares, color=style.COLOURS[0])
        panel.set_title(style.clipped(name))
        style.plain_ticks(panel.xaxis, "%")
    return Chart(
        "importance",
        "Parameter importance",
        figure,
        "How much each parameter sets the best fifth of the trials apart from the rest "
        "(PED-ANOVA). With few trials it is a rough guide.",
    )


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "if"


def _slices(number: int, name: str, trials: pd.DataFrame, given: dict[str, Any]) -> Chart:
    """Draw the score against each parameter, on the scale that it was searched on."""
    keys = _searched(trials)
    figure, axes = style.panels(len(keys), 5, 1.9, sharey=True)
    for panel, key in zip(axes, keys, strict=True):
        active, label = trials[trials[key].notna()], key.removeprefix("param_")
        span = given.get(label.lower()) if isinstance(given.get(label.lower()), dict) else {}
        values, origin = active[key], span.get("origin", 0)  # type: ignore[union-attr]
        if _is_numeric(values):
            _scatter(panel, active.assign(x=values - origin), "x")
            panel.xaxis.set_major_locator(MaxNLocator(3))
            if span.get("log"):  # type: ignore[union-attr]
                style.log_x(panel)
        else:
            places, choices = pd.factorize(values.map(str), sort=True)
            _scatter(panel, active.assign(x=places), "x")
            panel.set_xticks(
                range(len(choices)), [style.clipped(c, 10) for c in choices], rotation=25, size=7
            )
            panel.set_xlim(-0.5, len(choices) - 0.5)
        panel.set_xlabel(f"{label} − {origin:g}" if origin else label)
    figure.supylabel("Score", x=0.0, fontsize=9)
    style.fix_margins(figure, between=0.2)
    return Chart(
        f"search-{number}-parameters", f"Score against each parameter: {name}", figure, _MARKS
    )
