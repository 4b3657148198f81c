"""The fronts of runs on problems with several objectives."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from problems.base import Floats
from problems.fronts import thinned
from sweep.analysis.stored import Stored
from sweep.store.schema import RUNS

MOST_REFERENCE_POINTS = 2000


class Fronts(NamedTuple):
    """The fronts of all runs on one problem."""

    problem: str
    names: list[str]
    signs: Floats
    runs: pd.DataFrame
    """With each run's `front` as a matrix, and its `igd_plus`."""
    reference: Floats
    is_known: bool
    """Whether the reference is the problem's own front, and not the best of these runs."""


def _runs(stored: Stored, *columns: str) -> pd.DataFrame:
    names = [name for name, problem in stored.manifest.problems.items() if problem.aims]
    wanted = ["label", "setting", "problem", "seed", "best_value", *columns]
    runs = stored.read(RUNS, wanted, pc.field("problem").isin(names or [""])).dropna(
        subset="best_value"
    )
    return runs.assign(**{name: runs[name].map(np.vstack) for name in columns})


def points(stored: Stored) -> pd.DataFrame:
    """Return a row for each point of each final run's front."""
    runs = _runs(stored, "front", "front_solutions")
    keys = runs[["label", "setting", "problem", "seed"]]
    table = keys.loc[keys.index.repeat(runs["front"].map(len).astype(int))].reset_index(drop=True)
    values = pd.concat([pd.DataFrame(), *map(pd.DataFrame, runs["front"])], ignore_index=True)
    table = table.join(values.rename(columns=lambda k: f"objective_{k + 1}"))
    return table.assign(solution=[row for matrix in runs["front_solutions"] for row in matrix])


def by_problem(stored: Stored) -> list[Fronts]:
    """Return the fronts with their IGD+, for which the reference spans 0 to 1 in each objective."""
    found: list[Fronts] = []
    if not any(problem.aims for problem in stored.manifest.problems.values()):
        return found
    import moocore

    for name, runs in stored.current(_runs(stored, "front")).groupby("problem", sort=False):
        objectives = stored.manifest.problems[name].aims
        assert objectives
        signs = np.where(objectives.maximize, -1.0, 1.0)
        known = (
            np.array(objectives.known_front)
            if objectives.known_front
            else np.vstack(list(runs["front"]))
        )
        best = moocore.filter_dominated(known * signs)
        best = best[thinned(best, MOST_REFERENCE_POINTS)]
        scales = 1 / np.where(np.ptp(best, axis=0) > 0, np.ptp(best, axis=0), 1)
        distances = [moocore.igd_plus(f * signs * scales, ref=best * scales) for f in runs["front"]]
        runs = runs.assign(igd_plus=distances)
        found.append(
            Fronts(name, objectives.names, signs, runs, best * signs, bool(objectives.known_front))
        )
    return found
