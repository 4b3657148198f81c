"""SMAC's spaces, held to ConfigSpace, and searches over the largest. `--folder` holds `pcs/`."""

import io
import os
import time
import warnings
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from ConfigSpace import Configuration

from benchmarks.common import chosen_parts, note, on_each_core, quiet_run
from problems import patching
from sweep.plan.planning import make_plan
from sweep.search.study import Study

SETTINGS = 1000
RULING = 5


def _files(pattern: str = "*") -> list[Path]:
    return sorted(Path(os.environ["BENCHMARK_PROBLEMS"], "pcs").resolve().glob(f"{pattern}.pcs"))


def _config(path: Path, function: Any, **search: Any) -> dict[str, Any]:
    entry = {"function": function, "label": "solver", "space": str(path)}
    return {
        "problems": {"instances": [*range(10)]},
        "seeds": 1,
        "search": search,
        "algorithms": entry,
    }


def _their_space(path: Path) -> Any:
    with warnings.catch_warnings(action="ignore"):
        from ConfigSpace.read_and_write import pcs, pcs_new

        with suppress(Exception):  # it may be of the newer dialect
            if space := pcs.read(io.StringIO(path.read_text())):
                return space
        return pcs_new.read(io.StringIO(path.read_text()))


def _nothing(instance: str, seed: int, **parameters: Any) -> float:
    return 0.0


def _disagreements(path: Path) -> None:
    theirs, rng = _their_space(path), np.random.default_rng(0)
    ours = make_plan(_config(path, _nothing, runs=100)).searches[0].space
    names = {name: name if name in theirs else name[:-1] for name in ours.ranges}
    invalid = drawn = 0
    while drawn < SETTINGS:
        if setting := ours.from_cube(rng.random(len(names))):
            values = {
                names.get(k, k): v for k, v in {**ours.fixed, **setting}.items() if v is not None
            }
            drawn += 1
            try:
                Configuration(theirs, values)
            except ValueError:
                invalid += 1
    theirs.seed(0)
    refused = 0
    for each in theirs.sample_configuration(SETTINGS):
        values = {k: np.array(each[own]).item() for k, own in names.items() if own in each.keys()}  # noqa: SIM118
        allowed = ours.exactly(values) or {}
        refused += {k for k, value in allowed.items() if value is not None} != values.keys()
    note(f"{path.stem}: {invalid} of our settings are invalid, {refused} of theirs refused")


def validity() -> None:
    on_each_core(_disagreements, _files())


def _planted(goals: Any, space: Any, instance: str, seed: int, **parameters: Any) -> float:
    point = space.to_cube(dict.fromkeys(space.ranges) | parameters)
    noise = np.random.default_rng([seed, int(1e6 * point.sum())]).normal(0, 0.05)
    return float(1 + sum(abs(point[k] - goal) for k, goal in goals.items()) + noise)


def _search(path: Path, sampler: str, seed: int, **budget: int) -> tuple[float, float]:
    """Return the choice's planted cost above the best, and the seconds for each trial."""
    space = make_plan(_config(path, _nothing, runs=100)).searches[0].space
    rng, spans = np.random.default_rng(seed), list(space.ranges.values())
    free = [k for k, span in enumerate(spans) if not span.when]
    goals = {
        k: spans[k].share_of(spans[k].at(rng.random()))
        for k in rng.choice(free, min(RULING, len(free)), False)
    }
    source = _config(path, partial(_planted, goals, space), sampler=sampler, seed=seed, **budget)
    with TemporaryDirectory() as out:
        started = time.process_time()
        results = quiet_run(source, out)
        seconds = (time.process_time() - started) / len(results.trials)
        return results.runs["best_value"].mean() - 1, seconds


def planted() -> None:
    for sampler in ("gp", "random"):
        found = on_each_core(
            partial(_search, _files("*lingeling*")[0], sampler, runs=2000), range(4)
        )
        note(f"{sampler}: costs above the best of {np.round([cost for cost, _ in found], 2)}")


def speed() -> None:
    """Time trials 500 to 600 on the largest space, with all that a sweep does for them."""

    def cost(instance: str, seed: int, **parameters: Any) -> float:
        return zlib.crc32(str([*parameters.values()][:40]).encode()) % 100

    def noting_the_time(study: Study, *arguments: Any) -> Any:
        times.append(time.process_time())
        return ask(study, *arguments)

    path, times, ask = _files("autoweka*")[0], list[float](), Study.ask
    source = _config(path, cost, trials=601, seeds=1) | {"problems": {"instances": [1, 2]}}
    with TemporaryDirectory() as out, patching.attribute(Study, "ask", noting_the_time):
        quiet_run(source, out)
    note(f"{path.stem}: {(times[600] - times[500]) / 100:.3f} s a trial")


if __name__ == "__main__":
    chosen_parts(__doc__, {"validity": validity, "planted": planted, "speed": speed})
