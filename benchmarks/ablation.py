"""What each part of `faga-repair` adds: the Chu-Beasley problems with one part taken out."""

import copy
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import instances
from benchmarks.common import chosen_parts, on_each_core
from faga import Budget, solver
from faga.algorithms import builtin
from problems import Knapsack

SECONDS, EVERY = 0.5, 2
WHOLE = "faga-repair"


def capacity_shares(profits: Any, shares: Any) -> Any:
    """Prices that need no LP: the order of Sect. 6.2."""
    return np.ones(len(shares))


def variants(
    problem: Knapsack, defaults: Any
) -> dict[str, tuple[str, dict[str, Any], dict[str, Any]]]:
    """For each: the algorithm, its changed parameters, and what is patched."""
    thinning = defaults["core"] / problem.size  # the same flips per candidate as with a core
    no_core = {
        "core": problem.size,
        "mutation_rate": defaults["mutation_rate"] * thinning,
        "alpha": 1 + (defaults["alpha"] - 1) * thinning,
    }
    one_round = {"population": 200, "patience": 10**12}
    return {
        WHOLE: (WHOLE, {}, {}),
        "no firefly move": (WHOLE, {"fireflies": 0}, {}),
        "no genetic step": (WHOLE, {"offspring": 0}, {}),
        "no duplicate rejection": (WHOLE, {}, {"faga.knapsack.repair.search.HASHES_PER_MEMBER": 0}),
        "no core": (WHOLE, no_core, {}),
        "no core, no restarts": (WHOLE, no_core | one_round, {}),
        "no core, no LP duals": (
            WHOLE,
            no_core,
            {"problems.lp._interior_point": capacity_shares},
        ),
        "no repair (faga)": ("faga", {}, {}),
    }


def gaps(problem: Knapsack) -> dict[str, float]:
    found = {}
    for name, (algorithm, changes, patches) in variants(
        problem, builtin(WHOLE).defaults(problem)
    ).items():
        parameters = {**builtin(algorithm).defaults(problem), **changes}
        with ExitStack() as stack:
            for target, value in patches.items():
                stack.enter_context(mock.patch(target, value))
            # A copy, because the LP is cached for each problem.
            run = solver.run(
                builtin(algorithm), copy.copy(problem), Budget(seconds=SECONDS), 0, parameters
            )
        found[name] = 100 * (problem.gap(run.best_value or 0.0) or 0)
    return found


def main() -> None:
    group = instances.chu_beasley()[::EVERY]
    table = pd.DataFrame(on_each_core(gaps, group))
    print(f"{len(group)} problems, {SECONDS} s each; Wilcoxon's p against the whole algorithm")
    for name in table:
        loss = table[name] - table[WHOLE]
        test = (
            f"worse on {(loss > 0).sum()}, better on {(loss < 0).sum()}, p = "
            f"{stats.wilcoxon(loss).pvalue:.2g}"
            if loss.any()
            else ""
        )
        print(f"{name:<24} mean gap {table[name].mean():.4f}%  {test}")


if __name__ == "__main__":
    chosen_parts(__doc__, {"all": main})
