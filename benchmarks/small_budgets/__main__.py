"""`faga-adaptive` beside its peers at 50, 100 and 300 evaluations, as mean ranks over problems.

It takes about an hour of one core. Runs are added to a file, so it can be stopped and resumed.
"""

import argparse
import json
import math
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.common import note
from benchmarks.small_budgets.methods import METHODS, values_of
from benchmarks.small_budgets.tasks import REPORTED

BUDGETS, DIGITS, FIRST_SEED = (50, 100, 150, 300), (17, 6), 100
PEERS = ["COBYQA", "lq-CMA-ES", "TPE", "a plain RBF"]
KEYS = ["method", "digits", "problem", "seed"]


def measure(path: Path, methods: list[str], seeds: int, digits: list[int]) -> None:
    done = {tuple(json.loads(line)[key] for key in KEYS) for line in path.open()}
    for seed, shown, name, method in product(
        range(FIRST_SEED, FIRST_SEED + seeds), digits, REPORTED, methods
    ):
        if (key := (method, shown, name, seed)) in done:
            continue
        task = REPORTED[name]().printed(shown)
        values = values_of(method, task, 100 if method == "GPSampler" else max(BUDGETS), seed)
        best = {str(budget): min(values[:budget], default=math.inf) for budget in BUDGETS}
        # Ours plans by its budget: with too small a one for the descent, it has none.
        if method == "faga-adaptive":
            for budget in (
                each for each in BUDGETS[:-1] if 15 * len(task.low) < each < 30 * len(task.low)
            ):
                best[str(budget)] = min(values_of(method, task, budget, seed))
        with path.open("a") as file:
            print(json.dumps(dict(zip(KEYS, key, strict=True)) | best), file=file)


def ranks(runs: pd.DataFrame, columns: dict[str, tuple[str, int]]) -> str:
    """Rank these methods, each at its budget, by their medians over the seeds that all have."""
    table = pd.DataFrame(
        {title: runs[str(budget)].xs(method) for title, (method, budget) in columns.items()}
    ).dropna()
    medians = table.clip(upper=1e300).groupby("problem").median().map(lambda v: float(f"{v:.9g}"))
    means = medians.rank(axis=1).mean().sort_values()
    seeds = table.groupby("problem").size().min()
    return ", ".join(f"{title} {mean:.2f}" for title, mean in means.items()) + f" ({seeds} seeds)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=["faga-adaptive", *PEERS])
    parser.add_argument("--seeds", type=int, default=11)
    parser.add_argument("--digits", type=int, nargs="*", default=DIGITS)
    given = parser.parse_args()
    given.file.touch()
    measure(given.file, given.methods, given.seeds, given.digits)
    every = pd.DataFrame(map(json.loads, given.file.open()))
    for digits, own in every.groupby("digits"):
        runs, present = own.set_index(["method", "problem", "seed"]), set(own["method"])
        for budget in (50, 100, 300) if "faga-adaptive" in present else ():
            for others in (PEERS, ["no surrogate", "no descent"], ["GPSampler"] * (budget <= 100)):
                if methods := [each for each in others if each in present]:
                    columns = {each: (each, budget) for each in ("faga-adaptive", *methods)}
                    note(f"{digits} digits, {budget} evaluations: {ranks(runs, columns)}")
        if {"in batches of 8", "faga-adaptive"} <= present:
            note(
                ranks(
                    runs,
                    {
                        "8 at a time, 300": ("in batches of 8", 300),
                        "singly, 150": ("faga-adaptive", 150),
                    },
                )
            )


if __name__ == "__main__":
    main()
