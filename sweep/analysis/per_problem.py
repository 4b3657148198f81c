"""What papers in this field print: quartiles with marks, intervals, and run times over targets."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from problems.base import Counts, Floats
from sweep import signed_rank
from sweep.analysis import compare
from sweep.analysis.summary import ALL_PROBLEMS
from sweep.formats import some

BETTER, EQUAL, WORSE = "+", "=", "−"
RESAMPLES, MOST_DRAWS = 1000, 6_000_000
"""The bootstrap's resamples. A large sweep gets fewer, to bound the time."""
# COCO's 51, five to a decade. As fractions of the optimum, only those up to 100% are used.
TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)
MOMENTS = 120
QUARTILES = np.linspace(0, 1, 5)
SIGNED_RANK, RANK_SUM, WELCH = "signed-rank", "rank-sum", "Welch"


def marks(runs: pd.DataFrame, against: str) -> pd.DataFrame:
    """Return the values' quartiles, and a test on each problem, corrected over problems."""
    keys = ["setting", "problem"]
    of_runs = runs["best_value"].mask(runs["is_summary"])
    values = of_runs.groupby([runs[key] for key in keys], observed=True).quantile(QUARTILES)
    table = values.unstack().set_axis(["lowest", "q1", "median", "q3", "highest"], axis=1)
    tests = pd.DataFrame(_tests(runs, against), columns=[*keys, "test", "p_value", "is_ahead"])
    tests["p_holm"] = tests.groupby("setting")["p_value"].transform(
        lambda p: compare.holm(p.to_numpy())
    )
    verdicts = np.where(tests.pop("is_ahead"), BETTER, WORSE)
    tests["mark"] = np.where(tests["p_holm"] < compare.SIGNIFICANCE, verdicts, EQUAL)
    table = table.reset_index().astype(dict.fromkeys(keys, str))
    return table.merge(tests.astype(dict.fromkeys(keys, str)), "left", keys).assign(against=against)


def _tests(runs: pd.DataFrame, against: str) -> Iterator[tuple[str, str, str, float, bool]]:
    """Yield a setting, a problem, the test that suits their runs, its p, and who is ahead."""
    cells = runs.groupby(["setting", "problem"], observed=True).indices
    losses = runs["loss"].to_numpy(float)
    seeds = runs["seed"].to_numpy()
    is_summary = runs["is_summary"].to_numpy(bool)
    for (setting, problem), ours in cells.items():
        if setting == against or (theirs := cells.get((against, problem))) is None:
            continue
        ours, theirs = (places[np.argsort(seeds[places])] for places in (ours, theirs))
        if is_summary[ours[0]] or is_summary[theirs[0]]:
            if verdict := _welch(runs.iloc[ours], runs.iloc[theirs]):
                yield setting, problem, WELCH, *verdict
        elif np.array_equal(seeds[ours], seeds[theirs]):
            yield setting, problem, SIGNED_RANK, *_signed_rank(losses[ours], losses[theirs])
        else:
            yield setting, problem, RANK_SUM, *_rank_sum(losses[ours], losses[theirs])


def _signed_rank(ours: Floats, theirs: Floats) -> tuple[float, bool]:
    leads = compare.settled(theirs - ours, np.fmax(np.abs(theirs), np.abs(ours)))
    ahead = signed_rank.one_sided(leads)
    behind = signed_rank.one_sided(-leads)
    return min(1.0, 2 * min(ahead, behind)), ahead < behind


def _rank_sum(ours: Floats, theirs: Floats) -> tuple[float, bool]:
    ours, theirs = (compare.settled(each, np.abs(each)) for each in (ours, theirs))
    if len({*ours, *theirs}) == 1:
        return 1.0, False
    test = stats.mannwhitneyu(ours, theirs)
    return test.pvalue, test.statistic < len(ours) * len(theirs) / 2


def _welch(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[float, bool] | None:
    """Return Welch's test, unless a side lacks a deviation or a count, or has unusable runs."""
    moments = []
    for side in (ours, theirs):
        errors = side["error"]
        spread = errors.std(skipna=False), len(errors)
        if side["is_summary"].iloc[0]:
            spread = side["stated_deviation"].iloc[0], side["stated_runs"].iloc[0]
        moments.append((errors.mean(skipna=False), *spread))
    (mean, deviation, count), (other_mean, other_deviation, other_count) = moments
    if np.isnan(moments).any() or min(count, other_count) < 2:
        return None
    if not (deviation or other_deviation):
        return float(math.isclose(mean, other_mean, abs_tol=1e-12)), mean < other_mean
    test = stats.ttest_ind_from_stats(*moments[0], *moments[1], equal_var=False)
    return test.pvalue, mean < other_mean


def notes_on(marked: pd.DataFrame) -> Iterator[str]:
    """Yield which test gave which marks, unless all were paired, and why any is missing."""
    others = marked[marked["setting"] != marked["against"]]
    reasons = {
        SIGNED_RANK: "Wilcoxon's signed-rank test, over the same seeds",
        RANK_SUM: "the rank-sum test, as the seeds differ",
        WELCH: "Welch's test, from a reported mean, deviation and count",
    }

    def where(rows: pd.DataFrame) -> str:
        totals = others["setting"].value_counts()
        return some(
            str(name) if len(own) == totals[name] else f"{name} on {some(own['problem'], 3)}"
            for name, own in rows.groupby("setting", sort=False)
        )

    if set(others["test"].dropna()) - {SIGNED_RANK}:
        for test, rows in others.groupby("test"):
            yield f"The marks of {where(rows)} are by {reasons[str(test)]}."
    if len(blank := others[others["mark"].isna()]):
        yield (
            f"There is no mark for {where(blank)}: {marked['against'].iloc[0]} has no run there at "
            "that budget, or a reported mean cannot be tested, for want of a deviation, a count "
            "or feasible runs."
        )


def win_tie_loss(marked: pd.DataFrame) -> pd.DataFrame:
    marked = marked.dropna(subset="mark")
    counts = {
        k: marked["mark"] == v for k, v in (("wins", BETTER), ("ties", EQUAL), ("losses", WORSE))
    }
    groups = marked.assign(**counts).groupby(["setting", "against"], sort=False)
    return groups[list(counts)].sum().reset_index()


def intervals(runs: pd.DataFrame) -> pd.DataFrame:
    """Return 95% percentile intervals, from resampling each problem's seeds with a fixed seed."""
    runs = runs[~runs["is_summary"]]
    spent = runs["evaluations_to_optimum"].fillna(runs["evaluations"]).fillna(0)
    gaps = runs["gap"].to_numpy(float)
    terms = np.array(
        [
            np.nan_to_num(gaps),
            ~np.isnan(gaps),
            spent.where(runs["optimum"].notna() & ~runs["is_reported"]),
            runs["hit"].eq(True).fillna(False),
        ],
        float,
    )
    cells_of: dict[str, dict[str, Counts]] = defaultdict(dict)
    cells = runs.groupby(["setting", "problem"], observed=True).indices
    for (setting, problem), cell in sorted(cells.items(), key=lambda pair: pair[1][0]):
        cells_of[setting][problem] = cell
    resampled = lru_cache(maxsize=1)(_resampled)
    names = []
    figures = [np.empty((0, 6))]
    for setting, own in cells_of.items():
        weights = resampled(tuple(map(len, own.values())))
        sums = np.array([terms[:, k] @ w for k, w in zip(own.values(), weights, strict=True)])
        with np.errstate(all="ignore"):
            means = sums[:, 0] / sums[:, 1]
            overall = np.nansum(means, axis=0) / (~np.isnan(means)).sum(axis=0)
            efforts = [*(sums[:, 2] / sums[:, 3]), overall * np.nan]
        names += [(setting, problem) for problem in (*own, ALL_PROBLEMS)]
        figures.append(
            np.hstack([_intervals(np.vstack([means, overall])), _intervals(np.array(efforts))])
        )
    ends = [
        f"{k}{end}" for k in ("mean_gap", "expected_evaluations") for end in ("", "_low", "_high")
    ]
    table = pd.DataFrame(np.vstack(figures), columns=ends)
    return pd.DataFrame(names, columns=["setting", "problem"]).join(table)


def _resampled(sizes: tuple[int, ...]) -> list[NDArray[np.uint8]]:
    """Return for cells of these sizes how often each run is in each resample.

    The first resample is the runs as they are. A count takes one byte, since a million runs have
    200 million of them, and the chance that one passes 255 is below 1e-500.
    """
    rng = np.random.default_rng(0)
    count = 1 + int(np.clip(MOST_DRAWS // sum(sizes), 200, RESAMPLES))
    weights = []
    for size in sizes:
        draws = rng.integers(size, size=(count, size), dtype=np.int32)
        draws[0] = np.arange(size)
        places = draws + size * np.arange(count)[:, None]
        times = np.bincount(places.ravel(), minlength=draws.size).reshape(count, size)
        weights.append(times.T.astype(np.uint8))
    return weights


def _intervals(figures: Floats) -> Floats:
    """Return for each row its first figure, and the ends of the interval of the others."""
    others = np.sort(figures[:, 1:], axis=1)
    counts = (~np.isnan(others)).sum(axis=1, keepdims=True)
    ends = np.take_along_axis(others, (counts * [0.025, 0.975]).astype(int), axis=1)
    return np.hstack([figures[:, :1], np.where(np.isnan(figures[:, :1]), np.nan, ends)])


def run_times(traced: pd.DataFrame) -> pd.DataFrame:
    """Return the share of pairs of a run and a target that is reached by each number of
    evaluations.
    """
    traced = traced[traced["optimum"].notna()]
    last = max(2, traced["evaluations"].fillna(0).max()) if len(traced) else 2
    moments = np.unique(np.geomspace(1, last, MOMENTS).round())
    frames = []
    for setting, own in traced.groupby("setting", observed=True, sort=False):
        times = np.sort(np.concatenate([_hitting_times(run) for run in own.itertuples()]))
        share = np.searchsorted(times, moments, "right") / len(times)
        frames.append(pd.DataFrame({"setting": setting, "evaluations": moments, "share": share}))
    return pd.concat(
        frames or [pd.DataFrame(columns=["setting", "evaluations", "share"])], ignore_index=True
    )


def _hitting_times(run: pd.Series) -> Floats:
    targets = TARGETS if run.is_absolute else TARGETS[TARGETS <= 1] * abs(run.optimum)
    if run.status != "ok":
        return np.full(len(targets), np.inf)
    leads = (run.trace_values - run.optimum) * (1 if run.maximize else -1)
    times = np.append(run.trace_evaluations, np.inf)[np.searchsorted(leads, -targets)]
    # Older formats thinned a long trace evenly, but the moment of the hit is kept exactly.
    return np.fmin(
        times, np.where(targets >= run.slack * (1 - 1e-9), run.evaluations_to_optimum, np.nan)
    )
