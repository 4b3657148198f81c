"""`faga-repair` on problems with known optima, and its cost as problems grow."""

import tracemalloc
from collections.abc import Sequence
from statistics import median

import faga
import problems
from benchmarks import instances
from benchmarks.common import SEEDS, chosen_parts, figure, note, on_each_core, papers_fifty
from problems.base import BaseProblem


def all_seeds(problem: BaseProblem, evaluations: int) -> list[faga.Result]:
    return [faga.solve(problem, seed=seed, evaluations=evaluations) for seed in SEEDS]


def always_optimal(what: str, group: Sequence[BaseProblem], evaluations: int) -> None:
    runs = [
        run for runs in on_each_core(all_seeds, group, [evaluations] * len(group)) for run in runs
    ]
    hits, spent = sum(bool(run.hit) for run in runs), [run.evaluations for run in runs]
    figure(f"{what}, {evaluations:,} evaluations", f"the optimum in {hits:,} of {len(runs):,}")
    note(f"evaluations: {sum(spent) / len(spent):,.0f} on average, {max(spent):,} at most")


def cost(items: int, kind: str) -> tuple[float, float]:
    """Seconds per evaluation with the LP included, and the peak of Python's and NumPy's memory."""
    times = []
    for seed in range(3):
        run = faga.solve(
            problems.load(kind.format(items, seed)), evaluations=1_000_000, stop_at_optimum=False
        )
        times.append(run.seconds / run.evaluations)
    tracemalloc.start()
    faga.solve(problems.load(kind.format(items, 3)), evaluations=1_000_000, stop_at_optimum=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return median(times), peak


def main() -> None:
    always_optimal("the paper's 50", papers_fifty(), 10_000)
    always_optimal("mknap1 and mknap2", instances.small_or_library(), 100_000)
    for kind in ("pisinger(items={}, seed={})", "chu-beasley(items={}, seed={})"):
        (small_time, small_bytes), (time, peak) = cost(10_000, kind), cost(100_000, kind)
        ratios = time / small_time, peak / small_bytes
        measured = (
            f"{ratios[0]:.1f} times the time per evaluation, {ratios[1]:.1f} times the memory"
        )
        figure(f"100,000 items against 10,000, {kind.partition('(')[0]}", measured)


if __name__ == "__main__":
    chosen_parts(__doc__, {"all": main})
