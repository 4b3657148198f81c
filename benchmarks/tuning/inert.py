"""Two ruling parameters planted among twelve: how many of the other ten keep their defaults."""

import zlib
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np

import sweep
from benchmarks.common import note, on_each_core
from benchmarks.tuning import tuners
from benchmarks.tuning.measurements import RUNS, SEEDS
from benchmarks.tuning.solvers import Setting
from sweep.driver import _Sweep

DEFAULTS = {f"p{k}": 0.3 + 0.03 * k for k in range(12)}
BEST = {"p3": 0.8, "p8": 0.15}
NOISES = (0.02, 0.1, 0.3)
"""The deviation of a run's logarithm. The defaults are 0.32 above the best."""


def level(setting: Setting) -> float:
    return 1 + sum((setting[name] - best) ** 2 for name, best in BEST.items())


def cost(instance: str, seed: int, noise: float, **setting: Any) -> float:
    luck = np.random.default_rng([seed, zlib.crc32(repr(setting).encode())]).normal(0, noise)
    return (1 + int(instance)) * level(setting) * float(np.exp(luck))


def chosen(noise: float, seed: int) -> Setting:
    ranges = {k: {"low": 0.0, "high": 1.0, "default": v} for k, v in DEFAULTS.items()}
    config = {
        "problems": {"instances": list(range(10))},
        "seeds": 1,
        "search": {"runs": RUNS, "seed": seed, "compare": False},
        "algorithms": {"function": cost, "noise": noise} | ranges,
    }
    with TemporaryDirectory() as out, mock.patch.object(_Sweep, "finish"):
        return tuners.chosen_by(sweep.run(config, out, inline=True, progress=False))


def inert() -> None:
    for noise in NOISES:
        found = on_each_core(partial(chosen, noise), SEEDS)
        kept = np.mean([s[k] == v for s in found for k, v in DEFAULTS.items() if k not in BEST])
        above = np.median([level(setting) - 1 for setting in found])
        note(f"noise {noise}: {kept:.0%} keep their defaults; the choice is {above:.3f} above")
