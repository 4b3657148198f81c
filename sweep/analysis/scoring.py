"""What the figures need beyond the stored columns: proofs, tolerances, and true hits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from problems.base import ROUNDING, gap_to, shortfall_from
from sweep.boundary import is_solved
from sweep.store.records import Record


def proven_optima(runs: pd.DataFrame) -> pd.Series:
    """Return the optima that runs proved, of the problems that state none.

    Only knapsack algorithms give bounds, so all maximise.
    """
    open_runs = runs.loc[runs["optimum"].isna(), ["problem", "best_value", "bound"]]
    problems = open_runs.groupby("problem", observed=True)
    best = problems["best_value"].max()
    bound = problems["bound"].min()
    return best[best == bound].rename(index=str)


def scored(runs: pd.DataFrame, proven: pd.Series, manifest: Record) -> pd.DataFrame:
    """Return the runs with the columns that figures need."""
    facts = manifest.problems
    limit = manifest.config.failures.get("time_limit")

    def each(values: Mapping[str, float | None]) -> pd.Series:
        return runs["problem"].map(values).astype(float)

    if len(proven):
        runs = _against_proofs(runs, each(proven.to_dict()))
    size = runs["optimum"].fillna(runs["best_known"]).abs()
    absolute = each({name: fact.absolute_tolerance for name, fact in facts.items()})
    relative = each({name: fact.tolerance for name, fact in facts.items()})
    slack = absolute.fillna(relative * size.replace(0, 1))
    lead = (runs["best_value"] - runs["optimum"]) * np.where(runs["maximize"].astype(bool), 1, -1)
    beats = lead > slack + ROUNDING * size * (slack > 0)
    hit = runs["hit"].mask(beats, False)
    time_out = each({k: fact.budget.get("seconds", limit) for k, fact in facts.items()})
    must_hit = each({k: fact.budget.get("stop_at_optimum") for k, fact in facts.items()}) == 1
    has_missed = must_hit & hit.eq(False).fillna(False).astype(bool)
    return runs.assign(
        **{name: False for name in ("is_reported", "is_summary") if name not in runs},
        time_out=time_out,
        is_solved=is_solved(runs["best_value"], runs["seconds"], time_out, has_missed),
        hit=hit,
        evaluations_to_optimum=runs["evaluations_to_optimum"].mask(beats),
        slack=slack,
        beats_optimum=beats,
        is_absolute=absolute.notna() | (size == 0),
        is_within_tolerance=absolute.notna() & hit.eq(True).fillna(False).astype(bool),
    )


def _against_proofs(runs: pd.DataFrame, optimum: pd.Series) -> pd.DataFrame:
    shortfall = shortfall_from(optimum, runs["best_value"], maximize=True)
    found = {
        "optimum": optimum,
        "gap": gap_to(optimum, runs["best_value"], maximize=True),
        "shortfall": shortfall,
        "hit": shortfall == 0,
        "evaluations_to_optimum": runs["evaluations_to_best"].where(shortfall == 0),
    }
    return runs.assign(**{k: new.where(optimum.notna(), runs[k]) for k, new in found.items()})
