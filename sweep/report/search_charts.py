"""Figures of the searches: history, parameter importance, and the score against each parameter."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep.report import style
from sweep.report.blocks import Chart
from sweep.report.evidence import Evidence

SEARCHES = 6
TRIALS_FOR_IMPORTANCE = 10
_MARKS = (
    "Blue trials ran in full, grey crosses were stopped early and show an estimate, and the star "
    "is the chosen one."
)


def search_charts(evidence: Evidence) -> Iterator[Chart]:
    searches = dict(list(evidence.trials.groupby("search", sort=False))[:SEARCHES])
    if not searches:
        return
    total = evidence.trials["search"].nunique()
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
            yield _slices(number, name, trials)


def _searched(trials: pd.DataFrame) -> list[str]:
    return [key for key in trials if key.startswith("param_") and trials[key].nunique() > 1]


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
    shares = (
        trials[_searched(trials)].rank(pct=True).rename(columns=lambda k: k.removeprefix("param_"))
    )
    unit = {key: optuna.distributions.FloatDistribution(0, 1) for key in shares}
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


def _spans_two_decade_ticks(values: pd.Series) -> bool:
    low, high = values.min(), values.max()
    return low > 0 and np.floor(np.log10(high)) > np.ceil(np.log10(low))


def _slices(number: int, name: str, trials: pd.DataFrame) -> Chart:
    keys = _searched(trials)
    figure, axes = style.panels(len(keys), 5, 1.9, sharey=True)
    for panel, key in zip(axes, keys, strict=True):
        _scatter(panel, trials, key)
        panel.set_xlabel(key.removeprefix("param_"))
        if _spans_two_decade_ticks(trials[key]):
            style.log_x(panel)
        else:
            panel.xaxis.set_major_locator(MaxNLocator(3))
    figure.supylabel("Score", x=0.0, fontsize=9)
    style.fix_margins(figure, between=0.2)
    return Chart(
        f"search-{number}-parameters", f"Score against each parameter: {name}", figure, _MARKS
    )
