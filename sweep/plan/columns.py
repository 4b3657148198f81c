"""Which column each parameter's values are stored in."""

from collections.abc import Iterable, Mapping

from problems.errors import InputError
from sweep.boundary import Parameters, Value
from sweep.formats import Row
from sweep.plan.ranges import Range
from sweep.targets.external import as_word

_TYPE_NAMES = {bool: "bool", int: "int64", float: "double", str: "string"}
_SUFFIXES = {"int64": "number", "double": "number", "bool": "flag", "string": "text"}


def column_types(
    values: Iterable[tuple[str, Value]], earlier: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Return the type of each column, wide enough for these values and the earlier ones.

    Numbers choose first, so a text parameter of the same name never displaces them.
    """
    types = dict(earlier or {})
    for name, value in sorted(values, key=lambda pair: isinstance(pair[1], bool | str)):
        new = _type_name(value)
        column = column_of(name, value, types)
        if new == "int64" and abs(int(value)) >= 2**53:
            raise InputError(f"{name}: {value} is too large to store exactly")
        if types.setdefault(column, new) != new:
            types[column] = "double"
    return types


def column_of(name: str, value: Value, types: Mapping[str, str]) -> str:
    """Return the parameter's name; with `_number`, `_flag` or `_text` if another kind of value has
    it.
    """
    suffix = _SUFFIXES[_type_name(value)]
    while name in types and _SUFFIXES[types[name]] != suffix:
        name = f"{name}_{suffix}"
    return name


def as_columns(parameters: Parameters, types: Mapping[str, str]) -> dict[str, Value]:
    return {f"param_{column_of(k, v, types)}": v for k, v in parameters.items() if v is not None}


def from_columns(row: Row, ranges: Mapping[str, Range]) -> dict[str, Value]:
    """Return a stored row's values of these parameters, in the types that their ranges draw."""
    found = {}
    for name, span in ranges.items():
        columns = (f"param_{name}{suffix}" for suffix in ("", "_number", "_flag", "_text"))
        value = next((row[column] for column in columns if row.get(column) is not None), None)
        if span.choices:
            word = as_word(value)  # a file of a space may give numbers as texts
            value = next((choice for choice in span.choices if as_word(choice) == word), value)
        elif span.is_whole and isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is not None:
            found[name] = value
    return found


def _type_name(value: Value) -> str:
    return next(text for kind, text in _TYPE_NAMES.items() if isinstance(value, kind))
