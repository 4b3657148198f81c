"""`faga` at its shipped defaults, against the paper's Tables 16 and 18."""

from statistics import mean

import faga
from benchmarks.common import SEEDS, figure, note, on_each_core, papers_fifty
from problems.base import BaseProblem
from problems.suites import published


def values(problem: BaseProblem, evaluations: int) -> list[float]:
    runs = (faga.solve(problem, "faga", seed=seed, evaluations=evaluations) for seed in SEEDS)
    return [run.best_value or 0.0 for run in runs]


def mean_gap(problems: list[BaseProblem], found: list[list[float]]) -> float:
    return mean(p.gap(mean(runs)) or 0.0 for p, runs in zip(problems, found, strict=True))


def main() -> None:
    fifty, means = papers_fifty(), published.faga_figures("mean")
    found = on_each_core(values, fifty, [100_000] * 50)
    pairs = list(zip(fifty, found, strict=True))
    missed = [p.name for p, runs in pairs if max(runs) != p.optimum]
    behind = [p.name for p, runs in pairs if mean(runs) < means[p.name]]
    figure("best of 30 is the optimum", f"{50 - len(missed)} of 50 {missed}")
    figure("mean at least the paper's", f"{50 - len(behind)} of 50 {behind}")
    note(f"mean gap over the 50: {mean_gap(fifty, found):.4%}")

    weish, budgets = fifty[20:], published.faga_figures("evaluations")
    gap = mean_gap(weish, on_each_core(values, weish, [int(budgets[p.name]) for p in weish]))
    figure("WEISH within Table 18's evaluations", f"mean gap {gap:.3%}")


if __name__ == "__main__":
    main()
