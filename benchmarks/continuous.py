"""`faga`, tuned per problem, against the paper's figures for the functions and the designs."""

import argparse
from pathlib import Path

import sweep
from benchmarks.common import CONFIGS, verdict
from problems import published

ACKLEY_TARGET = 1e-14  # the paper's figure is at the level of rounding


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "out", type=Path, nargs="?", default="results", help="where the sweeps are kept"
    )
    out, targets = (
        parser.parse_args().out,
        published.faga_figures("mean") | {"ackley": ACKLEY_TARGET},
    )
    for suite in ("design", "functions"):
        results = sweep.run(CONFIGS / f"{suite}.toml", out / suite)
        for row in results.summary[
            results.summary["setting"].isin(results.ranking()["setting"])
        ].itertuples():
            if suite == "design":
                gap = row.best / row.optimum - 1
                verdict(
                    f"{row.problem}, best", f"{row.best:.7g}, gap {gap:.1e}", "1e-4", gap <= 1e-4
                )
            if row.problem in targets:
                is_met = row.feasible == row.runs and row.mean <= targets[row.problem]
                measured = f"{row.mean:.7g}, {row.feasible} of {row.runs} feasible"
                verdict(f"{row.problem}, mean", measured, f"{targets[row.problem]:g}", is_met)


if __name__ == "__main__":
    main()
