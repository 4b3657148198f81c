"""A parameter's value as a column holds it.

Numbers, texts and booleans stand for themselves. Other plain data, such as a list, a tuple, None or
an array, is a text such as `<[8, 16]>`, from which the very same value can be read again.
"""

import ast
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TypeGuard

import numpy as np
import tomli_w

Value = bool | int | float | str
"""What a parameter's column can hold."""
LONGEST_LITERAL = 10_000
"""Longer data is known by its hash, like any other object."""
_OF_A_RANGE = {"low", "high", "choices", "per"}


def as_literal(value: object) -> str | None:
    """Return the text for plain data that no column can hold, and None for anything else."""
    with suppress(ValueError, RecursionError):
        text = f"<{_source(value)}>"
        if not isinstance(value, Value) and len(text) <= LONGEST_LITERAL and is_literal(text):
            return text
    return None


def is_literal(value: object) -> bool:
    if isinstance(value, str) and value.startswith("<") and value.endswith(">"):
        with suppress(ValueError, SyntaxError, TypeError):
            return not isinstance(from_literal(value), Value)
    return False


def from_literal(text: str) -> object:
    return _evaluated(ast.parse(text[1:-1], mode="eval").body)


def for_toml(data: object) -> object:
    """Return data as an item of a config's list: as it is if TOML keeps it so, or else its text."""
    with suppress(TypeError, ValueError):
        if _source(tomllib.loads(tomli_w.dumps({"data": data}))["data"]) == _source(data):
            return data
    return as_literal(data)


def leaves(table: Mapping[str, object]) -> Iterator[tuple[tuple[str, ...], object]]:
    """Yield the parameters in an entry and in its tables of options, each after its path."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not is_range(value):
            yield from (((str(key), *path), leaf) for path, leaf in leaves(value))
        else:
            yield (str(key),), value


def is_range(value: object) -> TypeGuard[Mapping[str, object]]:
    return isinstance(value, Mapping) and any(str(key).lower() in _OF_A_RANGE for key in value)


def _source(value: object) -> str:
    if type(value) is np.ndarray and value.size <= LONGEST_LITERAL:
        return f"array({value.tolist()!r}, {value.dtype.name!r})"
    if type(value) is dict:
        return "{" + ", ".join(f"{_source(k)}: {_source(v)}" for k, v in value.items()) + "}"
    if type(value) is list:
        return "[" + ", ".join(map(_source, value)) + "]"
    if type(value) is tuple:
        return "(" + ", ".join(map(_source, value)) + (",)" if len(value) == 1 else ")")
    if isinstance(value, np.generic):
        return repr(value.item())
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    raise ValueError(value)


def _evaluated(node: ast.expr) -> object:
    match node:
        case ast.Call(ast.Name("array"), [items, kind]):
            return np.array(ast.literal_eval(items), ast.literal_eval(kind))
        case ast.Dict(keys, items):
            return {
                ast.literal_eval(k or ""): _evaluated(v) for k, v in zip(keys, items, strict=True)
            }
        case ast.List(items):
            return list(map(_evaluated, items))
        case ast.Tuple(items):
            return tuple(map(_evaluated, items))
    return ast.literal_eval(node)
