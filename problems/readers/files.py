"""Reads any problem file: chooses the reader, names the problems, and says what was read."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from problems.errors import InputError, located, unknown
from problems.fronts import MOST_OBJECTIVES
from problems.knapsack import Knapsack
from problems.readers import best_known, collections, zitzler_thiele
from problems.readers.best_known import Named
from problems.readers.cells import Table
from problems.readers.column_hints import ASSUMED
from problems.readers.cursor import COMMENT
from problems.readers.item_table import find_items, read_item_table
from problems.readers.layouts import LAYOUTS
from problems.readers.options import FileOptions
from problems.readers.recognition import read_layout
from problems.readers.tables import read_content

TABLES = ("csv", "xlsx", "xls", "ods")
FORMATS = (*LAYOUTS, "pisinger-csv", "zitzler-thiele", *TABLES)
CONSTRAINTS_SHOWN = 6
_START = 10_000
_FOREIGN = {
    "a JSON": r'\A\s*(\{\s*"|\[\s*[\[{"\d])',
    "an MPS": r"(?m)^ROWS\s*$",
    "an LP": r"(?im)^\s*(subject to|such that|s\.t\.|st)\s*:?\s*$|^\s*max(imi[sz]e)?\s*:.*;",
    "a MiniZinc": r"(?m)^\s*(\w+\s*=\s*[\[{\d][^\n]*[;|,]\s*$|solve\s+(maximize|satisfy)|int\s*:)",
}
_OF_A_COLLECTION = re.compile(
    r".+\.kp|knapPI_.+|f\d+_l-d_kp_.+|ks_\d+_\d+|(test|jooken.*|n_\d+_c_.+)\.in", re.IGNORECASE
)
"""The names of public collections that put the profit first: kplib, Pisinger's, the small
problems, Coursera's, and Jooken's."""


def read_files(paths: Sequence[Path], options: FileOptions) -> list[Knapsack]:
    options = replace(options, format=options.format and options.format.lower())
    if options.format not in (None, *FORMATS):
        raise unknown("format", str(options.format), FORMATS)
    stems = Counter(path.stem for path in paths)
    named = []
    folders = Counter(path.parent for path in paths)
    for path in paths:
        with located(path):
            layout, found = _read(path, options)
            # Some sets give each problem a folder, and every file the same name.
            is_generic = path.stem == "test" and layout == "jooken"
            is_shared = stems[path.stem] > 1 and folders[path.parent] == 1
            stem = path.absolute().parent.name if is_generic or is_shared else path.stem
            own = _named(found, stem, layout)
            named += own if options.pick is None else [_pick(own, str(options.pick).lower())]
            if not (options.format or _OF_A_COLLECTION.fullmatch(path.name)):
                _refuse_an_assumed_order(own[0].problem, layout)
    if options.best_known is not None:
        if any(each.problem.aims for each in named):
            raise InputError("best_known is for problems with one objective")
        best_known.attach(Path(options.best_known), named, options.of_any_table)
    return [each.problem for each in named]


def _refuse_an_assumed_order(problem: Knapsack, layout: str) -> None:
    """Raise an InputError if nothing says which column is the profit, and that matters."""
    if ASSUMED not in problem.reading or np.array_equal(problem.profits, problem.weights[0]):
        return
    column = 2 if layout == "jooken" else 1
    first, second = (f"{each:.15g}" for each in (problem.profits[0], problem.weights[0, 0]))
    raise InputError(
        f"nothing tells profits from weights. The first item may earn {first} and weigh {second} "
        f"(give --profit {column}), or earn {second} and weigh {first} (--profit {column + 1}). "
        f"In a config, that is profit = {column} or {column + 1}"
    )


def _read(path: Path, options: FileOptions) -> tuple[str, dict[str, Knapsack]]:
    """Return the layout, and the problems by title; without titles, by position from 1."""
    if isinstance(options.profit, list | tuple):
        return _with_several_profits(path, options)
    if isinstance(text := read_content(path, options), bytes):
        return _table(find_items(text, options), options, path)
    try:
        return _read_text(text, options, path)
    except InputError:
        for name, pattern in _FOREIGN.items():
            if re.search(pattern, text[:_START]):
                raise InputError(
                    f"this is {name} file, which is not read. The formats are item tables "
                    f"({', '.join(TABLES)}) and the layouts {', '.join(FORMATS[: -len(TABLES)])}"
                ) from None
        raise


def _with_several_profits(path: Path, options: FileOptions) -> tuple[str, dict[str, Knapsack]]:
    """Read a table once for each profit, with the others left out."""
    columns = list(options.profit)
    if len(columns) < 2:
        return _read(path, replace(options, profit=next(iter(columns), None)))
    if len(columns) > MOST_OBJECTIVES:
        raise InputError(f"{len(columns)} profits; a problem has 1 to {MOST_OBJECTIVES} objectives")
    tables = []
    for place, column in enumerate(columns):
        others = [*options.ignored, *columns[:place], *columns[place + 1 :]]
        layout, found = _read(path, replace(options, profit=column, ignore=others))
        tables.append(found["1"])
    first = tables[0]
    names = [re.findall(r"profit in (.+?)(?:, names in |\n)", t.reading)[0][1:-1] for t in tables]
    if len(set(names)) < len(names):
        raise InputError("--profit names a column twice")
    if not all(np.array_equal(each.weights, first.weights) for each in tables):
        raise InputError("a row looks like totals in only some profits; give --totals skip or keep")
    labels = {"item_names": first.item_names, "constraint_names": first.constraint_names}
    problem = Knapsack([each.profits for each in tables], first.weights, first.capacities, **labels)  # type: ignore[arg-type]
    problem.aims = problem.aims and problem.aims._replace(names=tuple(names))
    problem.reading = first.reading.replace(
        f"profit in {names[0]!r}", f"profits in {', '.join(map(repr, names))}"
    )
    for name in names:
        problem.reading = re.sub(
            f"left out the column {re.escape(repr(name))}, as asked(; )?", "", problem.reading
        )
    return layout, {"1": problem}


def _read_text(text: str, options: FileOptions, path: Path) -> tuple[str, dict[str, Knapsack]]:
    format = options.format
    if format == "zitzler-thiele" or (not format and zitzler_thiele.HEADER.match(text)):
        return _fixed("zitzler-thiele", {"1": zitzler_thiele.read_zitzler_thiele(text)}, options)
    if format in (None, "pisinger", "pisinger-csv", "csv") and collections.is_titled(
        text, collections.PISINGER_TITLE
    ):
        return _fixed("pisinger-csv", collections.read_pisinger(text), options)
    if format == "pisinger-csv":
        raise InputError("line 1: expected a name, and lines that start with n, c and z")
    if format in (None, "sac94") and collections.is_titled(text, collections.SAC94_TITLE):
        return _fixed("sac94", collections.read_sac94(text, options), options)
    lines = [line for line in COMMENT.sub("", text[:_START]).split("\n") if line.strip()]
    has_words = sum(bool(re.search(r"[^\W\d_eE]", line)) for line in lines) > 1
    is_bare_table = options.capacities is not None and bool(set(text[:_START]) & set(",;\t"))
    if format == "csv" or (is_bare_table and not format and options.profit is not None):
        return _table(find_items(text, options), options, path)
    try:
        layout, found = read_layout(text, options)
    except InputError:
        starts_with_words = bool(lines) and re.search(r"[^\W\d_eE]", lines[0])
        if format or not (starts_with_words or has_words or options.capacities is not None):
            raise
        is_delimited = starts_with_words and all(set(line) & set(",;\t") for line in lines[-3:-1])
        if not ((grid := find_items(text, options)) or is_delimited or is_bare_table):
            raise
        return _table(grid, options, path)
    if is_bare_table and (grid := find_items(text, options)):
        return _table(grid, options, path)
    return _fixed(layout, {str(k): each for k, each in enumerate(found, 1)}, options)


def _fixed(
    layout: str, found: dict[str, Knapsack], options: FileOptions
) -> tuple[str, dict[str, Knapsack]]:
    if options.capacities is not None or options.ignored:
        raise InputError(
            f"in the {layout} layout, it states its own capacities; for a table, give --format csv"
        )
    return layout, found


def _table(grid: Table | None, options: FileOptions, path: Path) -> tuple[str, dict[str, Knapsack]]:
    if grid is None:
        raise InputError(
            "line 1: expected a header with a column named 'profit' or 'value'; "
            "--profit names another, or gives its position"
        )
    return grid.source, {"1": read_item_table(grid, options, path)}


def _named(found: dict[str, Knapsack], stem: str, layout: str) -> list[Named]:
    prefixes = [f"{len(problem.capacities)}.{problem.size}-" for problem in found.values()]
    counts = Counter(prefixes)
    seen = Counter[str]()
    named = []
    for position, (prefix, (key, problem)) in enumerate(
        zip(prefixes, found.items(), strict=True), 1
    ):
        problem.name = stem if len(found) == 1 else f"{stem}#{key}"
        problem.name = key if layout == "pisinger-csv" else problem.name
        problem.suite = stem if len(found) > 1 else None
        problem.reading = _reading(problem, layout)
        names = [problem.name.lower(), *([] if key.isdigit() else [key.lower()])]
        series = {prefix: (seen[prefix], counts[prefix]), "": (position, len(found))}
        named.append(Named(problem, names, series))
        seen[prefix] += 1
    return named


def _reading(problem: Knapsack, layout: str) -> str:
    limits = list(zip(problem.constraint_names, problem.capacities, strict=True))
    shown = ", ".join(f"{name} <= {limit:.15g}" for name, limit in limits[:CONSTRAINTS_SHOWN])
    shown += (
        f" and {len(limits) - CONSTRAINTS_SHOWN:,} more" if len(limits) > CONSTRAINTS_SHOWN else ""
    )
    source = f"the {layout} layout" if layout in FORMATS else layout
    profit, _, left_out = (problem.reading or "profits before weights").partition("\n")
    counts = f"{problem.size:,} item{'s' if problem.size > 1 else ''}"
    counts += f", {len(limits):,} constraint{'s' if len(limits) > 1 else ''}"
    counts += f", {problem.objectives} objectives" if problem.aims else ""
    return f"{source}: {counts}; {profit}; {shown}\n{left_out}".rstrip()


def _pick(named: list[Named], pick: str) -> Named:
    for each in named:
        places = (f"{k}{n:0{2 if k else 1}}" for k, (n, _) in each.series.items())
        if pick.removesuffix(".dat") in (*each.names, *places):
            return each
    if pick.lstrip("-").isdigit():
        raise InputError(f"no problem {pick}; the file holds problems 1 to {len(named)}")
    raise unknown("problem", pick, (each.names[-1] for each in named))
