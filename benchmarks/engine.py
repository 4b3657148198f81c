"""The engine's cost per run against Ray Tune's, and two actors against inline."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import faga
from benchmarks.common import note, on_each_core, time_command, verdict, write_config
from sweep.engine.ray_session import ray_session

TINY_RUNS, TUNE_TRIALS = 100_000, 200


def tune_seconds_per_trial(folder: Path) -> float:
    """Of trials that do nothing, on reused actors. Ray's start-up is not counted."""

    def trial(_: dict[str, Any]) -> dict[str, int]:
        return {"score": 0}

    with ray_session(None, 2):
        from ray import tune

        tuner = tune.Tuner(
            trial,
            tune_config=tune.TuneConfig(num_samples=TUNE_TRIALS, reuse_actors=True),
            run_config=tune.RunConfig(storage_path=str(folder), verbose=0),
        )
        started = time.perf_counter()
        tuner.fit()
        return (time.perf_counter() - started) / TUNE_TRIALS


def cost_per_run(folder: Path) -> None:
    """Ours is the whole command: Ray's start-up, the runs themselves, storage and the report."""
    config = {
        "problems": "skp",
        "seeds": TINY_RUNS // 20,
        "budget": {"evaluations": 10},
        "algorithms": [{"name": "faga"}],
    }
    ours = (
        time_command(
            "run", write_config(folder, config), "--out", folder / "tiny", "--workers", 2
        ).seconds
        / TINY_RUNS
    )
    theirs = tune_seconds_per_trial(folder)
    measured = f"{ours * 1e6:.0f} µs against {theirs * 1e3:.0f} ms, 1/{theirs / ours:.0f}"
    verdict("cost per run against a Ray Tune trial", measured, "1/300", theirs / ours >= 300)


def plain_seconds(_: int) -> float:
    return sum(
        faga.solve("weish30", "faga", seed=s, stop_at_optimum=False).seconds for s in range(1000)
    )


def two_actors(folder: Path) -> None:
    config = {
        "problems": "weish",
        "seeds": 80,
        "budget": {"evaluations": 1_000_000},
        "algorithms": [{"name": "faga"}],
    }
    path = write_config(folder, config)
    inline = time_command("run", path, "--out", folder / "inline", "--inline").seconds
    actors = time_command("run", path, "--out", folder / "actors", "--workers", 2).seconds
    measured = f"{inline:.0f} s against {actors:.0f} s, {inline / actors:.2f} times"
    verdict("two actors against inline", measured, "1.7 times", inline / actors >= 1.7)
    ceiling = 2 * plain_seconds(0) / max(on_each_core(plain_seconds, range(2)))
    note(f"two plain processes, with no engine at all, reach {ceiling:.2f} times on this machine")


def main() -> None:
    faga.solve("f1", "faga")  # compiled once, as after any earlier use
    with TemporaryDirectory() as folder:
        cost_per_run(Path(folder))
        two_actors(Path(folder))


if __name__ == "__main__":
    main()
