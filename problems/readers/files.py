"""Reads any problem file: chooses the reader, names the problems, picks among them."""

from pathlib import Path

from problems.errors import InputError, located, unknown
from problems.knapsack import Knapsack
from problems.readers import best_known, grids
from problems.readers.item_table import read_item_table
from problems.readers.layouts import LAYOUTS, read_layout
from problems.readers.options import FileOptions
from problems.readers.text import read_bytes, read_text

FORMATS = (*LAYOUTS, "csv", "xlsx")


def read_file(path: Path, options: FileOptions) -> list[Knapsack]:
    with located(path):
        found = _read(path, options)
        named = []
        for index, (key, problem) in enumerate(found.items()):
            problem.name = path.stem if len(found) == 1 else f"{path.stem}#{key}"
            problem.suite = path.stem if len(found) > 1 else None
            or_library_name = f"{len(problem.capacities)}.{problem.size}-{index:02}"
            named.append((problem, [problem.name.lower(), key, or_library_name]))
        if options.pick is not None:
            named = [_pick(named, str(options.pick).lower())]
    if options.best_known is not None:
        best_known.attach(Path(options.best_known), named)
    return [problem for problem, _ in named]


def _read(path: Path, options: FileOptions) -> dict[str, Knapsack]:
    format = options.format and options.format.lower()
    if format is not None and format not in FORMATS:
        raise unknown("format", format, FORMATS)
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected workbook; save it as xlsx or CSV")
    if format == "xlsx" or data.startswith(b"PK\x03\x04"):
        grid = grids.from_workbook(data, options.sheet)
    else:
        text = read_text(path, options.encoding)
        grid = None if format in LAYOUTS else grids.from_csv(text)
        is_table = format == "csv" or (format is None and _looks_like_a_table(text))
        if grid is None and not is_table:
            if options.capacities is not None:
                raise InputError("this file states its own capacities; only item tables take them")
            return read_layout(text, format, options.decimal)
    if grid is None:
        raise InputError("line 1: expected a header with a column named 'profit' or 'value'")
    return {"1": read_item_table(grid, options)}


def _looks_like_a_table(text: str) -> bool:
    """Its first two lines both start with a word and hold separators."""
    lines = text.strip().split("\n", 2)[:2]
    return len(lines) == 2 and all(line[:1].isalpha() and set(line) & set(",;\t") for line in lines)


def _pick(named: list[tuple[Knapsack, list[str]]], pick: str) -> tuple[Knapsack, list[str]]:
    for position, (problem, names) in enumerate(named, 1):
        if pick.removesuffix(".dat") in (*names, str(position)):
            return problem, names
    if pick.lstrip("-").isdigit():
        raise InputError(f"no problem {pick}; the file holds problems 1 to {len(named)}")
    raise unknown("problem", pick, (names[1] for _, names in named))
