"""A config as it is given, with live objects, NumPy's values or overrides, made into plain data."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from problems import catalogue
from problems.base import BaseProblem
from problems.errors import InputError, located


class Live:
    """Problems and functions that were passed as objects. In the config, each becomes `<name>`."""

    def __init__(self) -> None:
        self._objects: dict[str, Any] = {}
        self._texts: dict[int, str] = {}

    def find(self, text: str) -> Any:
        if text.startswith("<") and text not in self._objects:
            raise InputError(
                f"{text} stands for an object that Python passed; name it as file.py:name"
            )
        return self._objects.get(text)

    def plain(self, value: Any, key: object = None) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {name: self.plain(each, name) for name, each in value.items()}
        if isinstance(value, range) and len(value) > 10**7:
            raise InputError(f"{key}: a range of {len(value):,} values is too long")
        if isinstance(value, list | tuple | range | Iterator):
            return [self.plain(each, key) for each in value]
        if isinstance(value, BaseProblem) or callable(value):
            text = self._texts.get(id(value)) or self._add(value)
            return {"name": text} if key == "algorithms" else text
        return str(value) if isinstance(value, PurePath) else value

    def _add(self, value: BaseProblem | Callable[..., Any]) -> str:
        function = getattr(value, "objective", value)
        name = getattr(getattr(function, "func", function), "__name__", "<").strip("<>")
        if isinstance(value, BaseProblem):
            name = value.name if name in ("", "lambda") or value.name != "problem" else name
        text = f"<{name or 'algorithm'}>"
        if text in self._objects:
            text = f"{text[:-1]} {len(self._objects) + 1}>"
        self._texts[id(value)] = text
        is_problem = isinstance(value, BaseProblem)
        self._objects[text] = catalogue.own_copy(value, text[1:-1]) if is_problem else value  # type: ignore[arg-type]
        self._objects[f"kept {text}"] = value  # so that its id stays its own
        return text


def override(config: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Keys such as `budget.evaluations`. An algorithm goes by its label, or its position from 1."""
    for path, value in changes.items():
        *steps, last = re.split(r"[.\[\]]+", path.strip("] "))
        table: Any = config
        with located(f"--set {path}"):
            for step in steps:
                place = _place(table, step)
                table = table.setdefault(place, {}) if isinstance(table, dict) else table[place]
            table[_place(table, last)] = value
    return config


def _place(table: Any, step: str) -> Any:
    if isinstance(table, dict):
        return next((key for key in table if str(key).lower() == step.lower()), step)
    if isinstance(table, list):
        for place, entry in enumerate(table):
            label = entry.get("label", entry.get("name")) if isinstance(entry, dict) else None
            if step in (str(place + 1), label):
                return place
    raise InputError(f"the config has no {step!r} there")
