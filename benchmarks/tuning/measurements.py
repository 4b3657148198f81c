"""What is measured: quality at equal budgets, good defaults, tuning for time, and many workers."""

import time
from collections.abc import Callable
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

from benchmarks.common import note, on_each_core
from benchmarks.parallel import SimulatedPool
from benchmarks.tuning import tuners
from benchmarks.tuning.solvers import SCENARIOS, Setting
from benchmarks.tuning.stand_in import HELD_OUT, active, space_of, stand_in
from benchmarks.tuning.tuners import Task
from sweep.engine import scheduler

SEEDS, RUNS = range(200, 220), 1000
TIMED, LIMIT, SECONDS = ("minisat", "cadical-colouring"), 20.0, 3000.0
WORKERS, PARALLEL, MANY_RUNS = 256, 64, 5000
TUNERS: dict[str, Callable[[Task], Setting]] = {
    "ours": tuners.ours,
    "irace": tuners.irace,
    "Optuna": tuners.wilcoxon_pruner,
    "ours, half": lambda task: tuners.ours(task._replace(runs=RUNS // 2)),
}


def from_the_middle(name: str, seed: int, runs: int | None = RUNS) -> Task:
    return Task(name, seed, space_of(name).start({}), runs)


def against(ours: Any, theirs: Any) -> str:
    p = stats.mannwhitneyu(ours, theirs).pvalue
    return f"{np.median(theirs):.4g}, worst tenth {np.quantile(theirs, 0.9):.4g}, p = {p:.1g}"


def real_loss(name: str, setting: Setting, seed: int) -> float:
    costs = ((k, SCENARIOS[name].solve(k, 10**6 + seed, active(setting))) for k in HELD_OUT)
    return float(np.mean([stand_in(name).loss(np.array([cost]), k) for k, cost in costs]))


def tuned(name: str, tuner: str, seed: int) -> tuple[float, float]:
    """Return the choice's held-out loss on the stand-in, and on the real solver."""
    setting = TUNERS[tuner](from_the_middle(name, seed))
    return stand_in(name).held_out(setting), real_loss(name, setting, seed)


def quality() -> None:
    for name in SCENARIOS:
        found = {each: np.array(on_each_core(partial(tuned, name, each), SEEDS)) for each in TUNERS}
        note(f"{name}: {len(space_of(name).ranges)} parameters, R² {stand_in(name).explained:.2f}")
        for tuner, losses in found.items():
            texts = [against(found["ours"][:, k], losses[:, k]) for k in (0, 1)]
            note(f"  {tuner}: {texts[0]}; on the real solver {texts[1]}")


def from_good_defaults(name: str, seed: int) -> bool:
    """Return whether the choice is significantly worse than the best recorded setting."""
    solver = stand_in(name)
    known = [run[0] for run in solver.runs[-600:]]
    start = min(known[:: len(known) // 60], key=solver.held_out)
    chosen = tuners.ours(Task(name, seed, start, RUNS))
    means = [
        [solver.loss(np.array([solver.solve(k, s, each) for s in range(10)]), k) for k in HELD_OUT]
        for each in (chosen, start)
    ]
    is_same = means[0] == means[1]
    return not is_same and bool(stats.wilcoxon(*means, alternative="greater").pvalue < 0.05)


def defaults() -> None:
    for name in SCENARIOS:
        worse = sum(on_each_core(partial(from_good_defaults, name), SEEDS))
        note(f"{name}: significantly worse than good defaults in {worse} of {len(SEEDS)} searches")


def timed(name: str, seed: int) -> tuple[float, ...]:
    """Return both choices' times, what ours spent, and what its runs would have taken in full."""
    task = from_the_middle(name, seed, None)._replace(seconds=SECONDS, limit=LIMIT)
    with TemporaryDirectory() as out:
        results = tuners.search(task, out)
        chosen, runs = tuners.chosen_by(results), results.search_runs
    whole, ranges = 0.0, space_of(name).ranges
    for run in runs.astype(object).where(runs.notna(), None).to_dict("records"):
        values = ((key, span, run[f"param_{key}"]) for key, span in ranges.items())
        setting = {k: v if r.choices else type(r.low)(v) for k, r, v in values if v is not None}
        cost = stand_in(name).solve(int(run["problem"]), run["seed"], setting)
        whole += min(LIMIT, tuners.time_of(name, cost))
    times = (tuners.time_of(name, stand_in(name).held_out(s)) for s in (chosen, tuners.irace(task)))
    return *times, runs["seconds"].sum(), whole


def for_time() -> None:
    for name in TIMED:
        ours, theirs, spent, whole = np.array(on_each_core(partial(timed, name), SEEDS)).T
        note(
            f"{name}: {np.median(ours):.4g} s, and irace with capping {against(ours, theirs)}; "
            f"{np.median(spent):.0f} s spent, which would be {np.median(whole):.0f} s in full"
        )


def on_many_workers(name: str, seed: int) -> tuple[float, ...]:
    """A run takes from 30 to 90 simulated seconds. The driver's own time counts in full."""
    task, SimulatedPool.workers, SimulatedPool.unit = (
        from_the_middle(name, seed, MANY_RUNS),
        WORKERS,
        60,
    )
    started = time.process_time()
    with mock.patch.object(scheduler, "InlinePool", SimulatedPool):
        chosen = tuners.ours(task, parallel=PARALLEL)
    speed_up = SimulatedPool.work / (SimulatedPool.now + time.process_time() - started)
    return speed_up, *(stand_in(name).held_out(each) for each in (chosen, tuners.irace(task)))


def parallel() -> None:
    for name in ("pyvrp-windows", "highs"):
        speed_up, ours, theirs = np.array(on_each_core(partial(on_many_workers, name), SEEDS)).T
        note(
            f"{name}: {np.median(speed_up):.0f} times one worker; {np.median(ours):.4g}, "
            f"and irace {against(ours, theirs)}"
        )
