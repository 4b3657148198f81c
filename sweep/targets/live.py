"""Objects that Python passed, where a config file would have a name or a plain value."""

import ast
import copy
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
import tomli_w

from problems import catalogue
from problems.base import BaseProblem
from problems.errors import InputError
from problems.problem import Problem
from problems.user_code.identity import Identity, identify
from problems.user_code.loading import Source

LONGEST_LITERAL = 60


class LiveObjects:
    """Gives each object a text such as `<bowl>`, which stands for it in the config."""

    def __init__(self) -> None:
        self._objects: dict[str, object] = {}
        self._texts: dict[int, tuple[str, object]] = {}
        """By id. The object is kept too, so that its id stays its own."""

    def __contains__(self, text: object) -> bool:
        return isinstance(text, str) and text in self._objects

    def find(self, text: str) -> object:
        """Return the object that the text stands for, or None if it is no such text."""
        if text.startswith("<") and text not in self._objects:
            raise InputError(
                f"{text} stands for an object that Python passed; name it as file.py:name"
            )
        return self._objects.get(text)

    def restored(self, value: object) -> object:
        """Return a list with its objects in place of their texts, and any other value as it is."""
        is_list = isinstance(value, list)
        return [self._objects[v] if v in self else v for v in value] if is_list else value  # type: ignore[attr-defined]

    def text_for(self, value: object, name: str | None = None) -> str:
        """Return the text that stands for the object, making one if it is new."""
        if literal := _literal(value):
            self._objects[text := f"<{literal}>"] = value
            return text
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

    @cached_property
    def identity(self) -> Identity:
        return identify(self._value, None)

    def for_a_run(self) -> object:
        """Return the value; a copy, if it is a container that one run could change for the next."""
        is_container = isinstance(self._value, list | dict | set | np.ndarray)
        return copy.copy(self._value) if is_container else self._value

    def as_written(self) -> object:
        """Return it for best.toml. What TOML cannot hold becomes a table that is refused there."""
        with suppress(TypeError):
            if isinstance(self._value, list | tuple) and tomli_w.dumps({"": self._value}):
                return self._value
        return {"passed_from_python": self.name}


def with_arguments(
    parameters: Mapping[str, object], arguments: Mapping[str, LiveValue]
) -> dict[str, object]:
    """Return the parameters with each such text replaced by its object."""
    return {
        key: arguments[value].for_a_run()
        if isinstance(value, str) and value in arguments
        else value
        for key, value in parameters.items()
    }


def _literal(value: object) -> str | None:
    with suppress(ValueError, SyntaxError):
        is_plain = value is None or type(value) in (tuple, list, dict)
        if is_plain and len(text := repr(value)) <= LONGEST_LITERAL:
            return text if ast.literal_eval(text) == value else None
    return None


def _name_of(value: object) -> str:
    if isinstance(value, BaseProblem):
        return value.telling_name if isinstance(value, Problem) else value.name
    name = getattr(getattr(value, "func", value), "__name__", None) or getattr(value, "name", "")
    return str(name).strip("<>") or ("algorithm" if callable(value) else type(value).__name__)
