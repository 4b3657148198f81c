"""The search's method, in sentences that a paper can use."""

from sweep.analysis.stored import Stored
from sweep.formats import plural

_SAMPLERS = {
    "gp": "Thompson sampling from a Gaussian process (up to one trial in 48 by Optuna's TPE)",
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
    each = trials.groupby("search").agg(trials=("trial", "size"), runs=("runs", "sum")).max()
    most = "up to " if trials["search"].nunique() > 1 else ""
    race = ", and raced so that poor settings were dropped early" if search.get("racing") else ""
    text = (
        f"Parameters were tuned with faga-sweep {versions['faga-sweep']} on "
        f"{plural(len(stored.tuned_on), 'problem')}, to minimise {_SCORES[score]}. Each "
        f"search tried "
        f"{most}{plural(each['trials'], 'setting')} in {most}{plural(each['runs'], 'run')}, "
        f"proposed by {how}{race}."
    )
    if search.get("finalists") != 1:
        text += " The best settings were then compared on new seeds."
    if any(record.spaces.get(label, [""])[1:] for label in record.labels) or search.get(
        "start_from"
    ):
        text += " Runs of an earlier search also informed the proposals."
    return text + " The final runs used seeds that no search saw."
