"""Designs as users write them: in a table, in JSON, or as `name=value,...`."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from problems.errors import InputError, located, unknown
from problems.readers import numbers
from problems.readers.cells import Table, TableKind, amounts_in
from problems.readers.options import FileOptions
from problems.readers.tables import read_content, read_table
from problems.space import Space
from problems.variables import Category, Permutation, Variable

MAX_BYTES = 20_000_000
VARIABLE = "x_"
"""What stands before a variable's name in our own table of evaluations."""


def read_designs(path: Path, space: Space, options: FileOptions) -> list[object]:
    """Read JSON, or a table with a column for each variable, such as `--front` writes."""
    content = read_content(path, options, MAX_BYTES)
    if isinstance(content, str) and content.lstrip().startswith(("[", "{")):
        return designs_in_json(content)
    return [
        design
        for _, design, _ in rows_of_designs(find_designs(content, space, options), space, options)
    ]


def designs_in_json(text: str) -> list[object]:
    try:
        given = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None
    is_several = isinstance(given, list) and all(isinstance(each, list | dict) for each in given)
    return given if is_several else [given]


def design_in_words(text: str, space: Space) -> object:
    """Read `name=value,...`, or the values alone."""
    parts = [part.partition("=") for part in text.split(",")]
    if not all(sign for _, sign, _ in parts):
        return _in_order(text.replace(",", " ").split(), space, ".")
    cells = {name.strip(): cell.strip() for name, _, cell in parts}
    for name in cells.keys() - set(space.names):
        raise unknown("variable", name, space.names)
    return _by_name(cells, space, ".")


def find_designs(content: str | bytes, space: Space, options: FileOptions) -> Table:
    """Return the table that has a column for each variable. Without names it needs no heading."""

    def is_design(cells: list[str]) -> bool:
        return sum(map(bool, cells)) == amounts_in(cells) == space.size

    takes_numbers = space.is_whole or not space.is_named
    kind = TableKind(
        lambda cells: bool(places_of(cells, space)), is_design if takes_numbers else None
    )
    table = read_table(content, kind, options)
    if not (table and len(table.lines)):
        listed = ", ".join(space.names[:8]) + (", ..." if len(space.names) > 8 else "")
        raise InputError(f"expected a heading with the columns {listed}, and designs below it")
    return table


def places_of(headings: Sequence[str], space: Space) -> dict[str, int]:
    """Return each variable's column, or nothing if one has none. Exact spellings come first."""
    lowered = [heading.lower() for heading in headings]
    places = {}
    for name in space.names:
        spellings = [(VARIABLE + name, headings), (name, headings)]
        spellings += [(text.lower(), lowered) for text, _ in spellings]
        if not (found := [among.index(text) for text, among in spellings if text in among]):
            return {}
        places[name] = found[0]
    return places


def rows_of_designs(
    table: Table, space: Space, options: FileOptions
) -> Iterator[tuple[int, object, dict[str, float]]]:
    """Yield each row's line, its design, and the numbers in its other columns, by heading."""
    places = places_of(table.headings, space)
    variables = dict(zip(space.names, space.variables, strict=True))
    texts = {k for name, k in places.items() if not _is_a_number(variables[name])}
    mark = table.decimal_mark(
        [k for k in range(len(table.columns)) if k not in texts], options.decimal
    )
    if len(used := [table.headings[k] for k in places.values()]) < sum(
        map(table.headings.count, used)
    ):
        raise InputError(f"line {table.header_line}: two columns have the same heading")
    for line, cells in table.rows():
        with located(f"line {line}"):
            if not places:
                yield line, _in_order([cell for cell in cells if cell], space, mark), {}
                continue
            design = _by_name({name: cells[k] for name, k in places.items()}, space, mark)
        others = {
            table.headings[k]: cell for k, cell in enumerate(cells) if k not in places.values()
        }
        yield line, design, {heading: _number(cell, mark) for heading, cell in others.items()}


def _is_a_number(variable: Variable) -> bool:
    labels = variable.labels if isinstance(variable, Category) else ()
    return not isinstance(variable, Permutation) and str not in map(type, labels)


def _in_order(cells: Sequence[str], space: Space, mark: str) -> object:
    """Read the entries of x, where a label may stand for its position."""
    values = [_number(cell, mark) for cell in cells]
    return [cell if math.isnan(value) else value for cell, value in zip(cells, values, strict=True)]


def _by_name(cells: Mapping[str, str], space: Space, mark: str) -> dict[str, object]:
    design = {}
    for name, variable in zip(space.names, space.variables, strict=True):
        with located(name):
            if not cells.get(name):
                raise InputError("it has no value")
            design[name] = _value(cells[name], variable, mark)
    return design


def _value(cell: str, variable: Variable, mark: str) -> object:
    """Return a cell as its variable takes it: an order, a label or a number."""
    if isinstance(variable, Permutation):
        return [_number(word, ".") for word in re.findall(r"[^\s,;\[\]()]+", cell)]
    labels = variable.labels if isinstance(variable, Category) else ()
    text = cell.lstrip(numbers.STORED)
    number = _number(cell, mark)
    tests = (
        lambda label: str(label) in (text, text.removeprefix("'")),  # a formula's sign is quoted
        lambda label: str(label).lower() == text.lower(),
        lambda label: number == (_number(label, ".") if isinstance(label, str) else label),
    )
    for test in tests:
        if len(found := [label for label in labels if test(label)]) == 1:
            return found[0]
    if math.isnan(number) and labels:
        raise unknown("label", text, map(str, labels))
    if math.isnan(number):
        raise numbers.complaint(text, number, "a number")
    return number


def _number(cell: str, mark: str) -> float:
    """Return the number in a cell, or NaN. It may be infinite, or have a currency."""
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    text, unit = numbers.split_unit(cell)
    return numbers.parse(text if unit in numbers.CURRENCIES else cell, mark)
