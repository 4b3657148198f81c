"""The search's method, in sentences that a paper can use."""

import pandas as pd

from sweep.analysis.stored import Stored
from sweep.formats import plural

_SAMPLERS = {
    "gp": "Thompson sampling from a Gaussian process",
    "optuna-tpe": "the tree-structured Parzen estimator (Bergstra et al., 2011) of Optuna {optuna}",
    "random": "uniform random sampling",
    "qmc": "a scrambled Sobol sequence (Optuna {optuna})",
    "cmaes": "CMA-ES (Hansen and Ostermeier, 2001) in Optuna {optuna}",
}
_SCORES = {
    "gap": "the gap to the best value",
    "rank": "the runs' percentile ranks",
    "effort": "the evaluations needed to reach the optimum",
    "anytime": "the area under the convergence curve",
    "gap-effort": "both the gap to the best value and the evaluations spent",
    "seconds": "the penalised run time (PAR10)",
}


def method(stored: Stored) -> str:
    record = stored.manifest
    trials = stored.trials
    if trials.empty or not (search := record.config.search):
        return ""
    sampler = str(search["sampler"])
    score = str(search["score"])
    if sampler in ("gp", "tpe"):
        sampler = "optuna-tpe" if score == "gap-effort" else "gp"
    sampler = next((each.sampler for each in record.searches.values() if each.sampler), sampler)
    versions = {name: record.versions.get(name, "") for name in ("faga-sweep", "optuna")}
    how = (
        _SAMPLERS[sampler].format(**versions)
        if sampler in _SAMPLERS
        else f"the Optuna sampler {sampler}"
    )
    settings = trials.drop_duplicates(["search", "setting"])
    each = settings.groupby("search").agg(trials=("trial", "size"), runs=("runs", "sum")).max()
    most = "up to " if trials["search"].nunique() > 1 else ""
    race = ", raced so that poor settings were dropped early" if search.get("racing") else ""
    text = (
        f"Parameters were tuned with faga-sweep {versions['faga-sweep']} on "
        f"{plural(len(stored.tuned_on), 'problem')}, to minimise {_SCORES[score]}. Each "
        f"search tried {most}{plural(each['trials'], 'setting')} in "
        f"{most}{plural(each['runs'], 'run')}{race}. {_origins(trials, how)}"
    )
    if trials["confirmed_score"].notna().any():
        text += " The best settings were then compared on new seeds."
    if any(record.spaces.get(label, [""])[1:] for label in record.labels) or search.get(
        "start_from"
    ):
        text += " Runs of an earlier search also informed the proposals."
    return text + " The final runs used seeds that no search saw."


def _origins(trials: pd.DataFrame, how: str) -> str:
    if "origin" not in trials or trials["origin"].isna().any():
        return f"They were proposed by {how}."
    ways = {
        "model": f"proposed by {how}",
        "sampler": f"proposed by {how}",
        "random": "drawn at random",
        "given": "given",
        "put back": "made from a good one by putting back changes that had no clear effect",
    }
    counts = trials["origin"].value_counts()
    parts = [f"{counts[origin]:,} {way}" for origin, way in ways.items() if origin in counts]
    return f"There were {len(trials):,} trials: {', '.join(parts)}."
