"""Descriptive statistics: per setting and problem, and per setting and suite."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sweep.analysis.reported import summaries_in
from sweep.formats import some
from sweep.store.schema import METRIC

ALL_PROBLEMS = "all"
NEARLY_ALL = 0.9
Z_95 = 1.959963984540054  # the normal distribution's 97.5% quantile

NEEDED = (
    *("label", "setting", "algorithm", "problem", "suite", "seed", "budget", "maximize"),
    *("optimum", "best_known", "status", "best_value", "gap", "shortfall", "hit"),
    "evaluations",
    *("evaluations_to_best", "evaluations_to_optimum", "bound", "seconds"),
)
OF_PROCESSES = ("cpu_seconds", "peak_memory")
_NAMES = ("label", "setting", "algorithm", "problem", "suite", "budget")
_COUNTS = ("runs", "failed", "feasible", "hits")
_FIGURES = (
    *("optimum", "best_known", "best", "mean", "worst", "std", "hit_rate", "hit_rate_low"),
    *("hit_rate_high", "mean_gap", "mean_evaluations", "expected_evaluations", "total_seconds"),
    *("mean_seconds", "mean_shortfall"),
)
SCHEMA = pa.schema(
    dict.fromkeys(_NAMES, pa.string())
    | dict.fromkeys(("maximize", "reported"), pa.bool_())
    | dict.fromkeys(_COUNTS, pa.int64())
    | dict.fromkeys(_FIGURES, pa.float64())
)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each setting and problem.

    Values describe the feasible runs. Hit rates count every run, so a failure is a miss.
    """
    hit = runs["hit"].eq(True).fillna(False).astype(bool)
    facts = [
        name
        for name in (*_NAMES, "maximize", "optimum", "best_known")
        if name not in ("setting", "problem")
    ]
    # In units of a power of two near the largest value, so that no sum or square overflows.
    largest = runs["best_value"].abs().groupby(runs["problem"], observed=True).transform("max")
    unit = np.ldexp(0.5, np.frexp(largest.fillna(1).to_numpy(float))[1])
    table = (
        runs.assign(
            unit=unit,
            scaled=runs["best_value"] / unit,
            failed=runs["status"] == "failed",
            hit=hit,
            seconds=runs["seconds"].where(runs["status"] == "ok"),
            spent=runs["evaluations_to_optimum"].fillna(runs["evaluations"]),
        )
        .groupby(["setting", "problem"], observed=True, sort=False)
        .agg(
            **{name: (name, "mean") for name in measures_in(runs)},
            **{name: (name, "first") for name in facts},
            reported=("is_reported", "first"),
            runs=("seed", "size"),
            failed=("failed", "sum"),
            feasible=("best_value", "count"),
            hits=("hit", "sum"),
            highest=("best_value", "max"),
            unit=("unit", "first"),
            mean=("scaled", "mean"),
            lowest=("best_value", "min"),
            std=("scaled", "std"),
            mean_shortfall=("shortfall", "mean"),
            mean_gap=("gap", "mean"),
            mean_evaluations=("evaluations", "mean"),
            spent=("spent", "sum"),
            total_seconds=("seconds", "sum"),
            mean_seconds=("seconds", "mean"),
        )
        .reset_index()
    )
    table[["mean", "std"]] = table[["mean", "std"]].mul(table["unit"], axis=0)
    maximize = table["maximize"].astype(bool)
    known = table["optimum"].notna()
    table["best"] = table["highest"].where(maximize, table["lowest"])
    table["worst"] = table["lowest"].where(maximize, table["highest"])
    table["mean"] = table["mean"].clip(table["lowest"], table["highest"])  # rounding can stray
    table["expected_evaluations"] = (
        (table["spent"] / table["hits"]).where(table["hits"] > 0, np.inf).where(known)
    )
    table = _with_hit_rates(table, table["hits"].where(known), table["runs"])
    table["hits"] = table["hits"].where(known)
    return summary_table(_as_reported(table, runs)).to_pandas()


def _as_reported(table: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """Give reported results the figures that they state, and no others."""
    if not table["reported"].any():
        return table
    table.loc[table["reported"], ["total_seconds", "expected_evaluations"]] = np.nan
    table = table.astype({"setting": str, "problem": str, **dict.fromkeys(_COUNTS, float)})
    table = table.set_index(["setting", "problem"])
    stated = summaries_in(runs)
    table.loc[stated.index, ["worst", "hits", "hit_rate", "hit_rate_low", "hit_rate_high"]] = np.nan
    table.loc[stated.index, "std"] = stated["stated_deviation"]
    table.loc[stated.index, "best"] = stated["stated_best"]
    for name in ("runs", "feasible"):
        table.loc[stated.index, name] = stated["stated_runs"].fillna(1)
    return table.reset_index()


def measures_in(table: pd.DataFrame) -> list[str]:
    """Return the columns that only some sweeps have. A summary gives their means."""
    return [name for name in table if name in OF_PROCESSES or name.startswith(METRIC)]


def summary_table(summary: pd.DataFrame) -> pa.Table:
    schema = pa.schema([*SCHEMA, *((name, pa.float64()) for name in measures_in(summary))])
    columns = [
        pa.array(summary[field.name].astype(object), field.type, from_pandas=True)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def aggregate(summary: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each setting on each suite, and on all problems.

    Every problem weighs the same in the gap.
    """
    known = summary["hits"].notna()
    rows = summary.assign(
        solved=summary["hits"] > 0,
        judged=summary["runs"].where(known, 0),
        evaluations=summary["mean_evaluations"] * (summary["runs"] - summary["failed"]),
    )
    table = (
        pd.concat([rows.dropna(subset="suite"), rows.assign(suite=ALL_PROBLEMS)])
        .groupby(["suite", "setting"], sort=False)
        .agg(
            problems=("problem", "size"),
            solved=("solved", "sum"),
            **{
                name: (name, "sum") for name in (*_COUNTS, "judged", "evaluations", "total_seconds")
            },
            mean_gap=("mean_gap", "mean"),
            reported=("reported", "first"),
            counted=("evaluations", "count"),
        )
        .reset_index()
    )
    evaluations = table.pop("evaluations").where(table.pop("counted") > 0)  # a program has none
    table["mean_evaluations"] = evaluations / (table["runs"] - table["failed"])
    table["total_seconds"] = table["total_seconds"].mask(table["reported"].astype(bool))
    judged = table.pop("judged").replace(0, np.nan)
    for name in ("solved", "hits"):
        table[name] = table[name].where(judged.notna())
    return _with_hit_rates(table, table["hits"], judged)


def records_beaten(summary: pd.DataFrame) -> list[str]:
    """Return the problems on which a run did better than the best-known value."""
    lead = (summary["best"] - summary["best_known"]) * np.where(summary["maximize"], 1, -1)
    return (
        summary.loc[summary["optimum"].isna() & (lead > 0) & ~summary["reported"], "problem"]
        .unique()
        .tolist()
    )


def left_out_of_gaps(summary: pd.DataFrame) -> list[str]:
    """Return a note if a mean gap over these problems covers only some of them."""
    has_no_gap = summary["optimum"].isna() & summary["best_known"].isna()
    if has_no_gap.all() or not has_no_gap.any():
        return []
    names = summary.loc[has_no_gap, "problem"].unique()
    return [f"Mean gaps leave out {some(names)}, for want of an optimum or a best-known value."]


def doubts(runs: pd.DataFrame) -> list[str]:
    """Return what suggests that a problem's optimum or tolerance is wrong."""
    found = []
    if len(wrong := runs.loc[runs["beats_optimum"], "problem"].unique()):
        found.append(
            f"The stated optimum is wrong for {some(wrong)}: runs beat it, and those are no hits."
        )
    # The knapsack algorithms, which give bounds, start from a greedy packing.
    blind = runs.loc[runs["bound"].isna(), ["problem", "evaluations_to_optimum"]]
    at_once = blind["evaluations_to_optimum"].eq(1).groupby(blind["problem"], observed=True).mean()
    if len(easy := at_once.index[at_once >= NEARLY_ALL]):
        found.append(
            f"Nearly every run hits at its first evaluation on {some(easy)}. The tolerance is a "
            "fraction of the optimum, so it may be too wide; see Problem(absolute_tolerance=)."
        )
    return found


def _with_hit_rates(table: pd.DataFrame, hits: pd.Series, runs: pd.Series) -> pd.DataFrame:
    """Add the hit rate and Wilson's 95% interval, which stays honest at 0 and at 100%."""
    rate = (hits / runs).astype(float)
    shrink = Z_95**2 / runs
    middle = (rate + shrink / 2) / (1 + shrink)
    reach = Z_95 * np.sqrt((rate * (1 - rate) + shrink / 4) / runs) / (1 + shrink)
    return table.assign(
        hit_rate=rate,
        hit_rate_low=(middle - reach).mask(rate == 0, 0.0),
        hit_rate_high=(middle + reach).mask(rate == 1, 1.0),
    )
