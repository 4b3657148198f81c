"""At scale: configs, Ray actors, Optuna searches, Parquet results, statistics and reports."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep.driver import run
    from sweep.errors import SweepError
    from sweep.plan.planning import check
    from sweep.plan.shipped import init
    from sweep.repeats.verification import verify
    from sweep.results import Results, load
    from sweep.search.model_sampler import ModelSampler

__all__ = ["ModelSampler", "Results", "SweepError", "check", "init", "load", "run", "verify"]

_HOMES = {
    "ModelSampler": "search.model_sampler",
    "Results": "results",
    "SweepError": "errors",
    "check": "plan.planning",
    "init": "plan.shipped",
    "load": "results",
    "run": "driver",
    "verify": "repeats.verification",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a worker or a quick command loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    if sys.platform == "win32" and name != "SweepError":
        from sweep.errors import WINDOWS, SweepError

        raise SweepError(WINDOWS)
    return getattr(import_module(f"sweep.{_HOMES[name]}"), name)
