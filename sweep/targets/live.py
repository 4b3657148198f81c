"""Objects that Python passed, where a config file would have a name or a plain value."""

import copy
from functools import cached_property

import numpy as np

from problems import catalogue
from problems.base import BaseProblem
from problems.errors import InputError
from problems.problem import Problem
from problems.user_code.identity import Identity, identify
from problems.user_code.loading import Source
from sweep.values import as_literal, for_toml, from_literal, is_literal


class LiveObjects:
    """Gives each object a text such as `<bowl>`, which stands for it in the config."""

    def __init__(self) -> None:
        self._objects: dict[str, object] = {}
        self._texts: dict[int, tuple[str, object]] = {}
        """By id. The object is kept too, so that its id stays its own."""

    def __contains__(self, text: object) -> bool:
        return isinstance(text, str) and text in self._objects

    @property
    def texts(self) -> set[str]:
        return set(self._objects)

    def find(self, text: str) -> object:
        """Return the object that the text stands for, or None if it is no such text."""
        if text.startswith("<") and text not in self._objects:
            raise InputError(
                f"{text} stands for an object that Python passed; name it as file.py:name"
            )
        return self._objects.get(text)

    def restored(self, value: object) -> object:
        """Return a value, or a list of them, with objects and data in place of their texts."""
        if isinstance(value, list):
            return list(map(self.restored, value))
        if is_literal(value):
            return from_literal(str(value))
        return self._objects[str(value)] if value in self else value

    def text_for(self, value: object, name: str | None = None) -> str:
        """Return the text that stands for the object, making one if it is new."""
        if literal := as_literal(value):
            return literal
        if name or id(value) not in self._texts:
            text = f"<{name or _name_of(value)}>"
            if text in self._objects:
                text = f"{text[:-1]} {2 * len(self._objects) + 1}>"
            self._texts[id(value)] = text, value
            if isinstance(value, BaseProblem):
                self._objects[text] = catalogue.own_copy(value, text[1:-1])
            else:
                self._objects[text] = value
        return self._texts[id(value)][0]


class LiveValue:
    """A parameter's value that no column can hold, such as a function, a tuple or None."""

    source: Source | None = None

    def __init__(self, text: str, value: object) -> None:
        self.name = text
        self._value = value
        self._is_literal = is_literal(text)

    @cached_property
    def identity(self) -> Identity:
        return identify(self._value, None)

    def for_a_run(self) -> object:
        """Return the value; a copy, if it is a container that one run could change for the next."""
        if isinstance(self._value, list | dict | set | np.ndarray):
            return copy.deepcopy(self._value) if self._is_literal else copy.copy(self._value)
        return self._value

    def as_written(self) -> object:
        """Return it for best.toml. What is no data becomes a table that is refused there."""
        written = for_toml(self._value)
        return {"choices": [], "passed_from_python": self.name} if written is None else written


def _name_of(value: object) -> str:
    if isinstance(value, BaseProblem):
        return value.telling_name if isinstance(value, Problem) else value.name
    if hasattr(value, "columns"):  # a DataFrame, whose columns are attributes
        return type(value).__name__
    name = getattr(getattr(value, "func", value), "__name__", None) or getattr(value, "name", "")
    return str(name).strip("<>") or ("algorithm" if callable(value) else type(value).__name__)
