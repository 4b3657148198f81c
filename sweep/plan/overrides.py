"""Makes a config that Python passed into plain data, and applies `--set` to it."""

import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath

import numpy as np

from problems.base import BaseProblem
from problems.errors import InputError, located
from sweep.targets.live import LiveObjects

LONGEST_RANGE = 10**7


def plain_table(table: Mapping[str, object], live: LiveObjects) -> dict[str, object]:
    """Return a copy in TOML's types, with a text in place of each problem and function."""
    return {key: _plain(value, key, live) for key, value in table.items()}


def _plain(value: object, key: str, live: LiveObjects) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return plain_table(value, live)
    if isinstance(value, range) and len(value) > LONGEST_RANGE:
        raise InputError(f"{key}: a range of {len(value):,} values is too long")
    if isinstance(value, list | tuple | range | Iterator):
        return [_plain(each, key, live) for each in value]
    if isinstance(value, BaseProblem) or callable(value):
        text = live.text_for(value)
        return {"name": text} if key == "algorithms" else text
    return str(value) if isinstance(value, PurePath) else value


def override(config: dict[str, object], changes: Mapping[str, object]) -> None:
    """Set keys such as `budget.evaluations`. An algorithm goes by its label or its position."""
    for path, value in changes.items():
        with located(f"--set {path}"):
            _set(config, re.split(r"[.\[\]]+", path.strip("] ")), value)


def _set(table: object, steps: list[str], value: object) -> None:
    step, *rest = steps
    if isinstance(table, dict):
        key = next((key for key in table if str(key).lower() == step.lower()), step)
        if rest:
            _set(table.setdefault(key, {}), rest, value)
        else:
            table[key] = value
        return
    for place, entry in enumerate(table if isinstance(table, list) else ()):
        label = entry.get("label", entry.get("name")) if isinstance(entry, dict) else None
        if isinstance(table, list) and step in (str(place + 1), label):
            if rest:
                _set(entry, rest, value)
            else:
                table[place] = value
            return
    raise InputError(f"the config has no {step!r} there")
