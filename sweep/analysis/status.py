"""How far a sweep has come."""

import pandas as pd

from sweep.analysis.stored import Stored
from sweep.formats import leader
from sweep.store import schema


def seconds_left(stored: Stored) -> float | None:
    """Estimate the time to finish, from the stored runs and the workers that the sweep last had."""
    columns = ["label", "setting", "problem", "seed", "seconds"]
    plan = stored.manifest.plan
    tables = {name: stored.read(name, columns, lean=True) for name in schema.DATASETS}
    timed = pd.concat([table.astype({"label": str, "problem": str}) for table in tables.values()])
    if not timed["seconds"].notna().any():
        return None
    done, planned = stored.done_and_planned()
    runs = planned - done + max(0, plan.default_runs - len(tables[schema.DEFAULT_RUNS]))
    trials = len(stored.trials)
    tried = len(tables[schema.SEARCH_RUNS])
    if plan.trials > trials and len(plan.setting_names) < plan.settings:
        likely = tried * (plan.trials - trials) / trials if trials else plan.search_runs
        runs += int(min(likely, max(0, plan.search_runs - tried)))
    typical = timed.groupby(["label", "problem"])["seconds"].mean().mean()
    return float(runs * typical / (stored.manifest.workers or 1))


def leading_trial(stored: Stored) -> str | None:
    """Return the chosen trial, or the one with the most runs. Separate searches share no scale."""
    trials = stored.trials
    if trials["search"].nunique() != 1:
        return None
    best = trials.sort_values(["chosen", "runs", "score"], ascending=[False, False, True]).iloc[0]
    own = trials.filter(regex="^param_")
    values = best[own.columns[own.nunique(dropna=False) > 1]].dropna()
    named = {name.removeprefix("param_"): value for name, value in values.items()}
    score = best["score"] if pd.isna(best["confirmed_score"]) else best["confirmed_score"]
    kind = str(stored.manifest.config.search.get("score", "gap"))
    return f"{best['search']} (trial {best['trial']}): {leader(named, kind, score)}"
