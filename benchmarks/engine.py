"""The engine's cost per run against Ray Tune's, and two actors against inline."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import faga
import sweep
from benchmarks.common import figure, note, on_each_core, time_command, write_config
from sweep.engine.ray_session import ray_session

TINY_RUNS, TUNE_TRIALS = 100_000, 200


def tune_seconds_per_trial(folder: Path) -> float:
    """Of trials that do nothing, on reused actors."""
    from ray import tune

    def trial(_: dict[str, Any]) -> dict[str, int]:
        return {"score": 0}

    tuner = tune.Tuner(
        trial,
        tune_config=tune.TuneConfig(num_samples=TUNE_TRIALS, reuse_actors=True),
        run_config=tune.RunConfig(storage_path=str(folder), verbose=0),
    )
    started = time.perf_counter()
    tuner.fit()
    return (time.perf_counter() - started) / TUNE_TRIALS


def cost_per_run(folder: Path) -> None:
    """Both on a Ray that is up. Ours has the actors' start, the runs, storage and the report."""
    config = {
        "problems": "skp",
        "seeds": TINY_RUNS // 20,
        "budget": {"evaluations": 10},
        "algorithms": [{"name": "faga"}],
    }
    with ray_session(None, 2):
        started = time.perf_counter()
        sweep.run(config, folder / "tiny", progress=False)
        ours = (time.perf_counter() - started) / TINY_RUNS
        theirs = tune_seconds_per_trial(folder)
    measured = f"{ours * 1e6:.0f} µs against {theirs * 1e3:.0f} ms, 1/{theirs / ours:.0f}"
    figure("cost per run against a Ray Tune trial", measured)
    command = time_command(
        "run", write_config(folder, config), "--out", folder / "command", "--workers", 2
    )
    whole = command.seconds / TINY_RUNS
    note(f"with Python's and Ray's start and end too: {whole * 1e6:.0f} µs, 1/{theirs / whole:.0f}")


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
    figure("two actors against inline", measured)
    ceiling = 2 * plain_seconds(0) / max(on_each_core(plain_seconds, range(2)))
    note(f"two plain processes, with no engine at all, reach {ceiling:.2f} times on this machine")


def main() -> None:
    faga.solve("f1", "faga")  # compiled once, as after any earlier use
    with TemporaryDirectory() as folder:
        cost_per_run(Path(folder))
        two_actors(Path(folder))


if __name__ == "__main__":
    main()
