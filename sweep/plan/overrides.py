"""Makes a config that Python passed into plain data, and applies `--set` to it."""

import re
from collections.abc import Iterator, Mapping
from enum import Enum
from pathlib import PurePath
from typing import cast

import numpy as np

from problems.base import BaseProblem
from problems.errors import InputError, located
from sweep.boundary import Value
from sweep.targets.live import LiveObjects

LONGEST_RANGE, DEEPEST = 10**7, 12


def plain_table(table: Mapping[str, object], live: LiveObjects) -> dict[str, object]:
    """Return a config, or changes to one, in TOML's types, with a text for each other object."""
    return {key: _plain(value, _steps(str(key)), live) for key, value in table.items()}


def _steps(path: str) -> list[str]:
    return re.split(r"[.\[\]]+", path.strip("] "))


def _plain(value: object, path: list[str], live: LiveObjects) -> object:
    section, *rest = (step.lower() for step in path)
    if section == "algorithms" and _is_one_value(rest) and not isinstance(value, Mapping):
        return _argument(value, live)
    if section == "problems" and rest[-1:] == ["known"] and not isinstance(value, str | PurePath):
        is_paths = isinstance(value, list) and all(isinstance(v, str | PurePath) for v in value)
        return list(map(str, cast(list[object], value))) if is_paths else live.text_for(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, range) and len(value) > LONGEST_RANGE:
        raise InputError(f"{path[-1]}: a range of {len(value):,} values is too long")
    if len(path) > DEEPEST:
        raise InputError(f"{'.'.join(path[:4])}: this is nested too deeply")
    if isinstance(value, Mapping):
        if section == "problems" and all(isinstance(v, BaseProblem) for v in value.values()):
            return [live.text_for(problem, str(name)) for name, problem in value.items()]
        if section == "algorithms" and not rest:
            path = [*path, "1"]
        return {key: _plain(each, [*path, str(key)], live) for key, each in value.items()}
    is_parameter = section == "algorithms" and len(rest) > 1 and rest[1] not in ("name", "label")
    if isinstance(value, list | tuple | range | Iterator):
        if is_parameter:
            return [_argument(each, live) for each in value]
        return [_plain(each, [*path, "1"], live) for each in value]
    is_sampler = [section, *rest] == ["search", "sampler"] and not isinstance(value, Value)
    if isinstance(value, BaseProblem) or callable(value) or is_sampler:
        text = live.text_for(value)
        return {"name": text} if section == "algorithms" and len(rest) < 2 else text
    if is_parameter and not (value is None and len(rest) > 2):  # a range may leave a key empty
        return _argument(value, live)
    return str(value) if isinstance(value, PurePath) else value


def _is_one_value(path: list[str]) -> bool:
    """Return whether a place in an entry holds one value, so that a list there is no grid."""
    return len(path) > 3 and path[1] == "per_problem" and path[3] != "start"


def _argument(value: object, live: LiveObjects) -> object:
    """Return a parameter's value as it is if a column can hold it, and otherwise a text for it."""
    if isinstance(value, np.generic | PurePath):
        return value.item() if isinstance(value, np.generic) else str(value)
    is_storable = isinstance(value, Value) and not isinstance(value, Enum)
    return value if is_storable else live.text_for(value)


def override(config: dict[str, object], changes: Mapping[str, object]) -> None:
    """Set keys such as `budget.evaluations`. An algorithm goes by its label or its position."""
    for path, value in changes.items():
        with located(f"--set {path}"):
            _set(config, _steps(path), value)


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
