"""An optimum that one run proved scores every run on that problem."""

import numpy as np
import pandas as pd


def proven_optima(runs: pd.DataFrame) -> pd.Series:
    """Of the problems that state none. Only knapsack algorithms give bounds, so all maximise."""
    open_runs = runs[runs["optimum"].isna() & runs["bound"].notna().any()]
    problems = open_runs.groupby("problem", observed=True)
    best, bound = problems["best_value"].max(), problems["bound"].min()
    return best[best == bound].rename(index=str)


def scored(runs: pd.DataFrame, optima: pd.Series) -> pd.DataFrame:
    if optima.empty:
        return runs
    optimum = runs["problem"].astype(str).map(optima)
    is_proven, hit = optimum.notna(), runs["best_value"] == optimum
    shortfall = optimum - runs["best_value"]
    found = {
        "optimum": optimum,
        "gap": shortfall / optimum.replace(0, 1),
        "hit": hit,
        "evaluations_to_optimum": runs["evaluations_to_best"].where(hit, np.nan),
    }
    return runs.assign(**{k: new.where(is_proven, runs[k]) for k, new in found.items()})
