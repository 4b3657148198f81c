"""Which setting is better, and whether the difference is real."""

import numpy as np
import pandas as pd
from scipy import stats

from problems.base import Floats
from problems.errors import unknown

SIGNIFICANCE = 0.05
# SciPy's own limits for exact p-values, with ties or zeros and without.
_ENUMERATE_UP_TO, _EXACT_UP_TO = 13, 50


def references(runs: pd.DataFrame) -> pd.Series:
    """For each run: its problem's optimum, or the best known, or the best that any run found."""
    sign = np.where(runs["maximize"].astype(bool), 1.0, -1.0)
    found = (runs["best_value"] * sign).groupby(runs["problem"], observed=True).transform(
        "max"
    ) * sign
    return runs["optimum"].fillna(runs["best_known"]).fillna(found)


def run_losses(runs: pd.DataFrame, metric: str) -> pd.Series:
    """Lower is better. A failed or infeasible run counts as worse than any other on its problem."""
    if metric == "gap":
        reference = references(runs)
        shortfall = (reference - runs["best_value"]) * np.where(
            runs["maximize"].astype(bool), 1, -1
        )
        losses = shortfall / reference.abs().replace(0, 1)
    elif metric == "evaluations":
        spent = runs["evaluations_to_optimum"].fillna(runs["evaluations"])
        losses = spent.where(runs["best_value"].notna())
    else:
        raise unknown("metric", metric, ("gap", "evaluations"))
    worst = losses.groupby(runs["problem"], observed=True).transform("max")
    return losses.fillna(np.fmax(1.0, 2 * worst))


def paired_scores(runs: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Mean losses: a column per setting, and a row per problem that every setting has run.

    A sweep of a single problem is paired by seed instead.
    """
    block = "seed" if runs["problem"].nunique() == 1 else "problem"
    means = run_losses(runs, metric).groupby([runs[block], runs["setting"]], observed=True).mean()
    table = means.unstack().dropna()
    table.columns = table.columns.astype(str)
    return table


def _settled(values: Floats, size: Floats) -> Floats:
    """Rounded to 12 digits of `size`, so that the order of a sum cannot break a tie."""
    unit = 10.0 ** np.maximum(np.floor(np.log10(np.maximum(size, 1e-300))) - 11, -300)
    return np.round(values / unit) * unit


def ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """The settings from best to worst, by mean rank and then by mean score."""
    values = scores.to_numpy()
    ranks = pd.DataFrame(_settled(values, np.abs(values)), columns=scores.columns).rank(axis=1)
    table = pd.DataFrame({"mean_rank": ranks.mean(), "mean_score": scores.mean()}).dropna()
    order = table.sort_values(["mean_rank", "mean_score"], kind="stable")
    return order.rename_axis("setting").reset_index()


def friedman(scores: pd.DataFrame) -> pd.DataFrame:
    """One row, or none where there are under three settings or two problems to compare."""
    (blocks, settings), rows = scores.shape, []
    if settings >= 3 and blocks >= 2:
        values = _settled(scores.to_numpy(), np.abs(scores.to_numpy()))
        all_tied = (values == values[:, :1]).all()
        statistic, p_value = (0.0, 1.0) if all_tied else stats.friedmanchisquare(*values.T)
        rows.append((settings, blocks, statistic, p_value, statistic / (blocks * (settings - 1))))
    return pd.DataFrame(rows, columns=["settings", "pairs", "statistic", "p_value", "kendall_w"])


def pairwise(scores: pd.DataFrame) -> pd.DataFrame:
    """Two-sided Wilcoxon signed-rank tests of every pair, the better-ranked setting first."""
    names = ranking(scores)["setting"].to_numpy()
    values = scores[names].to_numpy().T
    first, second = np.triu_indices(len(names), k=1)
    size = np.maximum(np.abs(values[first]), np.abs(values[second]))
    leads = _settled(values[second] - values[first], size)
    zeros = (leads == 0).sum(axis=1, keepdims=True)
    ranks = np.where(leads == 0, 0.0, stats.rankdata(np.abs(leads), axis=1) - zeros)
    p_values = _wilcoxon(leads, ranks) if len(leads) else np.empty(0)
    p_holm = holm(p_values)
    return pd.DataFrame(
        {
            "setting": names[first],
            "other": names[second],
            "pairs": len(scores),
            "wins": (leads > 0).sum(axis=1),
            "ties": zeros.ravel(),
            "losses": (leads < 0).sum(axis=1),
            "mean_lead": leads.sum(axis=1) / max(len(scores), 1),
            "effect_size": (ranks * np.sign(leads)).sum(axis=1) / np.maximum(ranks.sum(axis=1), 1),
            "p_value": p_values,
            "p_holm": p_holm,
            "significant": p_holm < SIGNIFICANCE,
        }
    )


def _wilcoxon(leads: Floats, ranks: Floats) -> Floats:
    """The p-values that scipy.stats.wilcoxon gives row by row, fast enough for 20,000 rows."""
    count, p_values = leads.shape[1], np.ones(len(leads))
    if count <= _ENUMERATE_UP_TO:
        signs = 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)
        observed = np.abs((ranks * np.sign(leads)).sum(axis=1))
        return np.array(
            [(np.abs(signs @ r) >= o).mean() for r, o in zip(ranks, observed, strict=True)]
        )
    untied = (np.sort(ranks, axis=1) == np.arange(1, count + 1)).all(axis=1)
    is_exact = untied & (count <= _EXACT_UP_TO)
    for method, rows in (("exact", is_exact), ("asymptotic", ~is_exact & leads.any(axis=1))):
        if rows.any():
            p_values[rows] = stats.wilcoxon(leads[rows], axis=1, method=method).pvalue
    return p_values


def holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def critical_difference(settings: int, blocks: int) -> float:
    """Nemenyi's: the smallest significant difference in mean rank (Demšar, 2006)."""
    q = stats.studentized_range.ppf(1 - SIGNIFICANCE, settings, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(settings * (settings + 1) / (6 * blocks)))
