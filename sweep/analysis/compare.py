"""Which setting is better, and whether the difference is real."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from problems.base import Floats
from problems.errors import unknown
from sweep import signed_rank
from sweep.boundary import TIME_OUT_PENALTY

SIGNIFICANCE = 0.05
METRICS = ("gap", "shortfall", "rank", "evaluations", "seconds")
MOST_IN_ALL_PAIRS = 40
"""With more settings, only the leader is tested against the others."""
PERMUTED_UP_TO, PERMUTATIONS = 2000, 9999
"""Ties upset Friedman's approximation on small tables, so up to this many cells are permuted."""


def references(runs: pd.DataFrame) -> pd.Series:
    """Return for each run its problem's optimum, or the best known, or the best that any run
    found.
    """
    sign = np.where(runs["maximize"].astype(bool), 1.0, -1.0)
    found = (runs["best_value"] * sign).groupby(runs["problem"], observed=True).transform(
        "max"
    ) * sign
    return runs["optimum"].fillna(runs["best_known"]).fillna(found)


def shortfalls(runs: pd.DataFrame) -> pd.Series:
    """Return how far each feasible run is from its reference, in the objective's units."""
    sign = np.where(runs["maximize"].astype(bool), 1, -1)
    return (references(runs) - runs["best_value"]) * sign + 0.0


def run_losses(runs: pd.DataFrame, metric: str) -> pd.Series:
    """Return each run's loss.

    Lower is better. A failed or infeasible run counts as worse than any other on its problem.
    """
    if metric not in METRICS:
        raise unknown("metric", metric, METRICS)
    if metric == "seconds":
        longest = runs["seconds"].groupby(runs["problem"], observed=True).transform("max")
        penalty = TIME_OUT_PENALTY * runs["time_out"].fillna(longest).fillna(1)
        return runs["seconds"].where(runs["is_solved"], penalty)
    if metric == "evaluations":
        spent = runs["evaluations_to_optimum"].fillna(runs["evaluations"])
        losses = spent.where(runs["best_value"].notna())
    else:
        losses = shortfalls(runs).mask(runs["is_within_tolerance"], 0.0)
        losses = losses / references(runs).abs().replace(0, 1) if metric == "gap" else losses
    problems = losses.groupby(runs["problem"], observed=True)
    if metric == "rank":
        return (problems.rank(na_option="bottom") - 0.5) / problems.transform("size")
    worst = problems.transform("max")
    if metric == "shortfall":
        return losses.fillna(worst + 2 * (worst - problems.transform("min")).replace(0, 1)).fillna(
            1
        )
    return losses.fillna(np.fmax(1.0, 2 * worst))


def paired_scores(runs: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Return mean losses: a column per setting, and a row per problem that every setting has run.

    A sweep of a single problem is paired by seed instead, if the settings share any.
    """
    losses = run_losses(runs, metric)
    blocks = ["seed", "problem"] if runs["problem"].nunique() == 1 else ["problem"]
    for block in blocks:
        table = (
            losses.groupby([runs[block], runs["setting"]], observed=True).mean().unstack().dropna()
        )
        if len(table):
            break
    table.columns = table.columns.astype(str)
    return table


def settled(values: Floats, size: Floats) -> Floats:
    """Round to 12 digits of `size`, so that the order of a sum cannot break a tie."""
    unit = 10.0 ** np.maximum(np.floor(np.log10(np.maximum(size, 1e-300))) - 11, -300)
    return np.round(values / unit) * unit


def ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the settings from best to worst, by mean rank and then by mean score."""
    values = scores.to_numpy()
    ranks = pd.DataFrame(settled(values, np.abs(values)), columns=scores.columns).rank(axis=1)
    table = pd.DataFrame({"mean_rank": ranks.mean(), "mean_score": scores.mean()}).dropna()
    order = table.sort_values(["mean_rank", "mean_score"], kind="stable")
    return order.rename_axis("setting").reset_index()


def friedman(scores: pd.DataFrame) -> pd.DataFrame:
    """Return Friedman's test as one row, or none with under three settings or two problems."""
    blocks, settings = scores.shape
    rows = []
    if settings >= 3 and blocks >= 2:
        values = settled(scores.to_numpy(), np.abs(scores.to_numpy()))
        all_tied = (values == values[:, :1]).all()
        statistic = 0.0 if all_tied else _friedmans_statistic(stats.rankdata(values, axis=1))
        p_value = stats.chi2.sf(statistic, settings - 1)
        ranks = stats.rankdata(values[(values != values[:, :1]).any(axis=1)], axis=1)
        has_ties = any(len(set(row)) < settings for row in values.tolist())
        if has_ties and 0 < ranks.size <= PERMUTED_UP_TO:
            p_value = _permuted(ranks)
        rows.append((settings, blocks, statistic, p_value, statistic / (blocks * (settings - 1))))
    return pd.DataFrame(rows, columns=["settings", "pairs", "statistic", "p_value", "kendall_w"])


def _friedmans_statistic(ranks: Floats) -> float:
    """Return Friedman's statistic, corrected for ties. SciPy's is too slow for thousands of
    settings.
    """
    centred = ranks - ranks.mean()
    return float((ranks.shape[1] - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum())


def _permuted(ranks: Floats) -> float:
    """Return Friedman's p from shuffles of each problem's ranks.

    With ties the chi-squared law is poor.
    """
    rng = np.random.default_rng(0)
    sums = np.zeros((PERMUTATIONS, ranks.shape[1]))
    for row in ranks:
        sums += rng.permuted(np.broadcast_to(row, sums.shape), axis=1)
    as_uneven = (sums**2).sum(axis=1) >= (ranks.sum(axis=0) ** 2).sum()
    return (1 + as_uneven.sum()) / (1 + PERMUTATIONS)


def pairwise(scores: pd.DataFrame) -> pd.DataFrame:
    """Return two-sided Wilcoxon signed-rank tests of every pair, the better-ranked setting
    first.
    """
    names = ranking(scores)["setting"].to_numpy()
    values = scores[names].to_numpy().T
    if len(names) <= MOST_IN_ALL_PAIRS:
        first, second = np.triu_indices(len(names), k=1)
    else:
        first = np.zeros(len(names) - 1, int)
        second = np.arange(1, len(names))
    size = np.maximum(np.abs(values[first]), np.abs(values[second]))
    leads = settled(values[second] - values[first], size)
    zeros = (leads == 0).sum(axis=1, keepdims=True)
    ranks = np.where(leads == 0, 0.0, stats.rankdata(np.abs(leads), axis=1) - zeros)
    p_values = np.array([signed_rank.two_sided(row) for row in leads])
    # The leader was picked by these very scores, so all pairs count, though not all are tested.
    p_holm = holm(p_values, pairs_among(len(names)))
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


def pairs_among(settings: int) -> int:
    return settings * (settings - 1) // 2


def fewest_to_differ(tests: int) -> int:
    """Return how many unequal pairs it takes for the best of so many tests to be significant."""
    return math.floor(math.log2(2 * tests / SIGNIFICANCE)) + 1


def holm(p_values: Floats, tests: int | None = None) -> Floats:
    """Return Holm's corrected p-values, as the smallest of so many tests."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(
        p_values[order] * ((tests or len(order)) - np.arange(len(order)))
    )
    return np.minimum(adjusted, 1)


def critical_difference(settings: int, blocks: int) -> float:
    """Return Nemenyi's smallest significant difference in mean rank (Demšar, 2006)."""
    q = stats.studentized_range.ppf(1 - SIGNIFICANCE, settings, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(settings * (settings + 1) / (6 * blocks)))
