"""What papers in this field print: quartiles with marks, intervals, and run times over targets."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from problems.base import Floats
from sweep import signed_rank
from sweep.analysis import compare
from sweep.analysis.summary import ALL_PROBLEMS

BETTER, EQUAL, WORSE = "+", "=", "−"
RESAMPLES, MOST_DRAWS = 1000, 6_000_000
# COCO's 51, five to a decade. As fractions of the optimum, only those up to 100% are used.
TARGETS = 10.0 ** (np.arange(10, -41, -1) / 5)
MOMENTS = 120


def marks(runs: pd.DataFrame, against: str) -> pd.DataFrame:
    """Return the values' quartiles, and a signed-rank test over seeds, corrected over problems."""
    keys = ["setting", "problem"]
    values = runs.groupby(keys, observed=True)["best_value"].quantile(np.linspace(0, 1, 5))
    table = values.unstack().set_axis(["lowest", "q1", "median", "q3", "highest"], axis=1)
    tests = pd.DataFrame(_tests(runs, against), columns=[*keys, "p_value", "is_ahead"])
    tests["p_holm"] = tests.groupby("setting")["p_value"].transform(
        lambda p: compare.holm(p.to_numpy())
    )
    verdicts = np.where(tests.pop("is_ahead"), BETTER, WORSE)
    tests["mark"] = np.where(tests["p_holm"] < compare.SIGNIFICANCE, verdicts, EQUAL)
    table = table.reset_index().astype(dict.fromkeys(keys, str))
    return table.merge(tests.astype(dict.fromkeys(keys, str)), "left", keys).assign(against=against)


def _tests(runs: pd.DataFrame, against: str) -> Iterator[tuple[str, str, float, bool]]:
    keys = ["problem", "seed"]
    is_theirs = runs["setting"] == against
    theirs = runs.loc[is_theirs, [*keys, "loss"]].rename(columns={"loss": "theirs"})
    paired = runs.loc[~is_theirs, ["setting", *keys, "loss"]].merge(theirs, on=keys)
    size = np.fmax(paired["theirs"].abs(), paired["loss"].abs()).to_numpy()
    leads = compare.settled((paired["theirs"] - paired["loss"]).to_numpy(), size)
    for (setting, problem), places in paired.groupby(
        ["setting", "problem"], observed=True
    ).indices.items():
        ahead = signed_rank.one_sided(leads[places])
        behind = signed_rank.one_sided(-leads[places])
        yield setting, problem, min(1.0, 2 * min(ahead, behind)), ahead < behind


def win_tie_loss(marked: pd.DataFrame) -> pd.DataFrame:
    marked = marked.dropna(subset="mark")
    counts = {
        k: marked["mark"] == v for k, v in (("wins", BETTER), ("ties", EQUAL), ("losses", WORSE))
    }
    groups = marked.assign(**counts).groupby(["setting", "against"], sort=False)
    return groups[list(counts)].sum().reset_index()


def intervals(runs: pd.DataFrame) -> pd.DataFrame:
    """Return 95% percentile intervals, from resampling each problem's seeds with a fixed seed."""
    rows = []
    spent = runs["evaluations_to_optimum"].fillna(runs["evaluations"]).fillna(0)
    runs = runs.assign(
        spent=spent.where(runs["optimum"].notna()), hit=runs["hit"].eq(True).fillna(False)
    )
    for setting, own in runs.groupby("setting", observed=True):
        rng = np.random.default_rng(0)
        gaps = []
        resamples = int(np.clip(MOST_DRAWS // len(own), 200, RESAMPLES))
        columns = {key: own[key].to_numpy(float) for key in ("gap", "spent", "hit")}
        cells = own.groupby("problem", observed=True).indices
        for problem, cell in sorted(cells.items(), key=lambda pair: pair[1][0]):
            draws = rng.integers(len(cell), size=(1 + resamples, len(cell)), dtype=np.int32)
            draws[0] = np.arange(len(cell))
            gap = columns["gap"][cell]
            with np.errstate(all="ignore"):
                gaps.append(np.nan_to_num(gap)[draws].sum(axis=1) / (gap == gap)[draws].sum(axis=1))
                sums = [columns[key][cell][draws].sum(axis=1) for key in ("spent", "hit")]
                rows.append((setting, problem, *_interval(gaps[-1]), *_interval(sums[0] / sums[1])))
        overall = pd.DataFrame(gaps).mean().to_numpy()
        rows.append((setting, ALL_PROBLEMS, *_interval(overall), np.nan, np.nan, np.nan))
    ends = [
        f"{k}{end}" for k in ("mean_gap", "expected_evaluations") for end in ("", "_low", "_high")
    ]
    return pd.DataFrame(rows, columns=["setting", "problem", *ends])


def _interval(figures: Floats) -> tuple[float, ...]:
    """Return the figure itself, which comes first, and the ends of the others."""
    others = np.sort(figures[1:][~np.isnan(figures[1:])])
    if np.isnan(figures[0]) or not len(others):
        return figures[0], np.nan, np.nan
    return figures[0], others[int(0.025 * len(others))], others[int(0.975 * len(others))]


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
