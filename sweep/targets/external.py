"""What programs and functions share: an instance goes out as words, and a value comes back."""

import json
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from problems.answers import flattened
from problems.digest import digest_of
from problems.errors import InputError
from problems.knapsack import Knapsack
from problems.observation import Observation
from sweep.boundary import MOST_METRICS, Instance, RunError
from sweep.isolation.disk import check_temporary_disk
from sweep.isolation.site import Files, Site
from sweep.targets.instances import Argument
from sweep.values import from_literal, is_literal

_PRIME = 2**31 - 1
_STRIDE = 1_103_515_245
"""Seeds go round the positive 32-bit numbers in this step, the multiplier of ANSI C's `rand`."""
PRINTED_PRECISION = 1e-5
"""C prints six digits unless it is told otherwise."""


def accept(instance: Instance) -> None:
    if getattr(instance, "aims", None):
        raise InputError(f"{instance.name} has several objectives, and a program gives one value")
    if not isinstance(instance, Argument | Knapsack):
        raise InputError(
            f"{instance.name} cannot be written to a file, so only `name` can run on it; "
            "a program or a function takes `instances` and knapsacks"
        )


def files_of(instance: Instance) -> Files:
    return instance.files if isinstance(instance, Argument) else {}


def seed_for(instance: Instance, seed: int) -> int:
    """Return a seed from 1 to 2^31 - 1. It differs between instances, and between seeds."""
    start = int(digest_of(instance.name, str(seed // _PRIME))[:12], 16)
    return 1 + (start + _STRIDE * seed) % _PRIME


def words_of(instance: Instance, site: Site) -> list[str]:
    """Return the instance as arguments. A knapsack is written to a file first."""
    if isinstance(instance, Argument):
        return [site.local(word) if word in instance.files else word for word in instance.words]
    assert isinstance(instance, Knapsack)
    if (path := str(site.folder / f"{instance.digest}.txt")) not in site.written:
        Path(path).write_text(_or_library(instance))
        site.written.add(path)
    return [path]


def _or_library(knapsack: Knapsack) -> str:
    """Return a file of one problem. It gives the optimum as 0, which means unknown."""
    head = [[1], [knapsack.size, len(knapsack.capacities), 0]]
    rows = [
        *head,
        knapsack.profits.tolist(),
        *knapsack.weights.tolist(),
        knapsack.capacities.tolist(),
    ]
    return "".join(" ".join(map(as_word, row)) + "\n" for row in rows)


def as_word(value: object) -> str:
    """Write a value for a program. A number has no exponent, and a list or a table is JSON."""
    if is_literal(value):
        return json.dumps(from_literal(str(value)), default=np.ndarray.tolist)
    if isinstance(value, float):
        return np.format_float_positional(value + 0.0, trim="-")
    return str(value).lower() if isinstance(value, bool) else str(value)


@contextmanager
def scratch_folder(site: Site) -> Iterator[str]:
    """Give an empty folder. If it stays empty the next run has it, since removing one is slow.

    A run that ends on a full disk may have been cut short unnoticed, so that stops the sweep.
    """
    (scratch := site.folder / "scratch").mkdir(exist_ok=True)
    try:
        yield str(scratch)
    finally:
        try:
            check_temporary_disk(scratch.parent)
        finally:
            _clear(scratch)


def _clear(scratch: Path) -> None:
    if scratch.is_symlink() or not scratch.is_dir():  # the run has replaced it
        scratch.unlink(missing_ok=True)
    elif not _is_unused(scratch):
        with tempfile.TemporaryDirectory(dir=scratch.parent, ignore_cleanup_errors=True) as old:
            scratch.rename(old)  # in the same parent, which works on a read-only folder too


def _is_unused(folder: Path) -> bool:
    with suppress(OSError):
        return not any(folder.iterdir()) and os.access(folder, os.W_OK | os.X_OK)
    return False


def observation(answer: object, instance: Instance, seconds: float) -> Observation:
    """Return what a number, or a dict with `value`, says. Its other numbers are metrics."""
    fields = answer if isinstance(answer, Mapping) else {"value": answer}
    value = _number(written := fields.get("value"))
    if value is None or isinstance(written, bool) or not math.isfinite(value):
        found = f"the value {written!r:.60}" if "value" in fields else 'no "value"'
        raise RunError(f"it gave {found}, where a finite number was expected")
    others = {key: _number(each) for key, each in flattened(fields) if key != "value"}
    metrics = {key: each for key, each in others.items() if each is not None and key != "solution"}
    if len(metrics) > MOST_METRICS:
        raise RunError(f"it gave {len(metrics):,} metrics; the limit is {MOST_METRICS}")
    run = Observation(value, seconds, metrics=metrics)
    if isinstance(instance, Knapsack):
        return _on_knapsack(run, value, fields.get("solution"), instance)
    return run


def _number(value: object) -> float | None:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    with suppress(OverflowError):
        return float(value) if isinstance(value, Real) else None
    return math.inf


def _on_knapsack(
    found: Observation, claim: float, given: object, knapsack: Knapsack
) -> Observation:
    """Check the solution, if there is one, and take the value from that."""
    if given is None:
        if knapsack.optimum is not None and claim > knapsack.optimum and not knapsack.hits(claim):
            raise RunError(f"it gave {claim:.15g}, though the optimum is {knapsack.optimum:.15g}")
        return found
    try:
        solution = np.array(given, np.float64)
    except (TypeError, ValueError):
        solution = np.empty(0)
    if solution.shape != (knapsack.size,) or not np.isin(solution, (0, 1)).all():
        raise RunError(f"its solution is not a 0 or a 1 for each of the {knapsack.size} items")
    value, violation = knapsack.evaluate(solution)
    if violation:
        return replace(found, best_value=None, violation=violation)
    are_whole = claim.is_integer() and value.is_integer() and value < 1e6
    if not math.isclose(value, claim, rel_tol=0 if are_whole else PRINTED_PRECISION):
        raise RunError(f"it gave the value {claim:.15g}, but its solution is worth {value:.15g}")
    return replace(found, best_value=value, violation=0.0, solution=solution)
