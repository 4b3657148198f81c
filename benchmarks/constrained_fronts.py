"""`faga-pareto` on pymoo's constrained problems, and on any of its problems with few evaluations.

Each side is judged on all the feasible points that it met. Hypervolume is a share of that of the
joint front of all runs on the problem, as in `benchmarks.pareto`. Below 0.1, a front is useless.
"""

import warnings
from functools import cache, partial
from itertools import product
from typing import Any

import moocore
import numpy as np

import faga
import problems
from benchmarks.common import chosen_parts, note, on_each_core
from benchmarks.pareto import share

SEEDS = range(100, 111)
CONSTRAINED = [
    *(f"mw{k}" for k in range(1, 15)),
    *(f"ctp{k}" for k in range(1, 9)),
    *(f"dascmop{k}" for k in range(1, 10)),
    *("osy", "dtlz3"),
]
SMALL = [
    "welded_beam",
    "truss2d",
    "carside",
    "bnh",
    "srn",
    "tnk",
    "kursawe",
    "ctp1",
    "zdt3",
    "dtlz7",
]


@cache
def in_pymoo(name: str) -> Any:
    from pymoo.problems import get_problem

    sizes = {"zdt3": {"n_var": 8}, "dtlz7": {"n_var": 8}}.get(name, {})
    return get_problem(name, *([5] if name.startswith("dascmop") else []), **sizes)


def responses(name: str, xs: Any) -> tuple[Any, Any]:
    """Return the objectives and the constraints, with a row for each point."""
    in_pymoo(name)._evaluate(xs, found := dict[str, Any]())
    values, limits = (
        np.column_stack(each) if isinstance(each, list) else np.reshape(each, (len(xs), -1))
        for each in (found["F"], found.get("G", np.zeros(len(xs))))
    )
    return values, np.where(np.isnan(limits), 1.0, limits)


def ours(name: str, evaluations: int, seed: int, **parameters: Any) -> Any:
    def simulate(x: Any) -> dict[str, Any]:
        values, limits = responses(name, x[None])
        return {"value": values[0], "inequalities": limits[0] if theirs.n_ieq_constr else None}

    theirs = in_pymoo(name)
    box = [*map(problems.Real, theirs.xl, theirs.xu)]
    options: dict[str, Any] = {"objectives": theirs.n_obj, "on_failure": "worst"}
    problem = problems.Problem(simulate, box, reference_point=[1e9] * theirs.n_obj, **options)
    return faga.solve(problem, seed=seed, evaluations=evaluations, **parameters).front


def _feasible(name: str, xs: Any) -> Any:
    values, limits = responses(name, xs)
    return values[(limits <= 0).all(axis=1) & np.isfinite(values).all(axis=1)]


def nsga2(name: str, evaluations: int, seed: int) -> Any:
    """With its usual population of 100, or of 20 on a small budget."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    seen, problem = list[Any](), in_pymoo(name)
    problem.callback = lambda xs, _: seen.append(xs.copy())
    minimize(problem, NSGA2(100 if evaluations > 1000 else 20), ("n_eval", evaluations), seed=seed)
    return _feasible(name, np.vstack(seen)[:evaluations])


def tpe(name: str, evaluations: int, seed: int) -> Any:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem, seen = in_pymoo(name), []
    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)
    for _ in range(evaluations):
        trial, ends = study.ask(), zip(problem.xl, problem.xu, strict=True)
        seen.append([trial.suggest_float(str(k), *each) for k, each in enumerate(ends)])
        values, limits = responses(name, np.array(seen[-1:]))
        trial.set_constraint("all", float(np.maximum(limits, 0).sum()))
        study.tell(trial, np.nan_to_num(values[0], nan=1e30, posinf=1e30).tolist())
    return _feasible(name, np.array(seen))


def medians(sides: dict[str, Any], evaluations: int, name: str, seeds: range = SEEDS) -> None:
    with warnings.catch_warnings(action="ignore"):
        fronts = {k: sides[k[0]](name, evaluations, k[1]) for k in product(sides, seeds)}
    fronts = {k: moocore.filter_dominated(each) for k, each in fronts.items() if len(each)}
    if not fronts:
        note(f"{name}: nothing feasible")
        return
    best, texts = moocore.filter_dominated(np.vstack([*fronts.values()])), []
    for side in sides:
        shares = [share(fronts[side, k], best) if (side, k) in fronts else 0.0 for k in seeds]
        texts.append(f"{side} {np.median(shares):.3f} ({sum(s < 0.1 for s in shares)} useless)")
    note(f"{name}: {', '.join(texts)}")


def constrained() -> None:
    on_each_core(partial(medians, {"ours": ours, "NSGA-II": nsga2}, 10_000), CONSTRAINED)


def small() -> None:
    sides = {"ours": ours, "no surrogate": partial(ours, surrogate_share=0.0)}
    on_each_core(partial(medians, sides | {"NSGA-II": nsga2, "TPE": tpe}, 300), SMALL)


if __name__ == "__main__":
    chosen_parts(__doc__, {"constrained": constrained, "small": small})
