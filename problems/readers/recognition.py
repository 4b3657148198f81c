"""Tells which layout a file of bare numbers has, or says why it has none."""

from problems.errors import InputError
from problems.knapsack import Knapsack
from problems.readers.column_hints import ColumnHints
from problems.readers.cursor import Cursor, Numbers
from problems.readers.layouts import LAYOUTS
from problems.readers.options import FileOptions

Found = list[Knapsack]
_UNKNOWN = ". It fits no layout that is known here, so it is either damaged or of another layout"


def read_layout(text: str, options: FileOptions, first_line: int = 1) -> tuple[str, Found]:
    """Return the layout's name, and the file's problems."""
    hints = ColumnHints(text, options.profit)
    source = Numbers(hints.text, options.decimal, first_line)
    if not (widths := source.widths()):
        raise InputError("the file holds no numbers" if text.strip() else "the file is empty")
    shaped = [name for name, layout in LAYOUTS.items() if widths[0] in layout.first_widths]
    readings, failure = _readings(shaped, source, hints, aligned=True)
    if (named := options.format) and named not in readings:
        if readings:
            raise InputError(
                f"its lines do not fit {named}, but they do fit {' and '.join(readings)}"
            )
        readings, failure = _readings([named], source, hints, aligned=False)
    if not readings:
        line = Cursor(source, aligned=True).line
        failure = failure or f"line {line}: expected a header of 1 to 3 numbers, found {widths[0]}"
        if not named:
            failure += _hint(source, hints) or _UNKNOWN
        raise InputError(failure)
    name = named or _sensible(readings)
    if options.profit is not None and not readings[name][0].reading:
        raise InputError(
            f"in the {name} layout, the profits are no column that --profit could name"
        )
    return name, readings[name]


def _readings(
    names: list[str], source: Numbers, hints: ColumnHints, aligned: bool
) -> tuple[dict[str, Found], str]:
    """Return the readings that succeed, and the error of the one that got furthest."""
    readings = {}
    failures = []
    for name in names:
        cursor = Cursor(source, aligned)
        try:
            found = LAYOUTS[name].read(cursor, hints)
            cursor.end()
            readings[name] = found
        except InputError as error:
            is_too_large = "a knapsack has 1 to" in str(error) and name == names[0]
            failures.append((is_too_large, cursor.taken, f"{error} (read as {name})"))
    return readings, max(failures, key=lambda failure: failure[:2])[2] if failures else ""


def _sensible(readings: dict[str, Found]) -> str:
    """Return the one reading in which every item fits, if in each other most fit nowhere."""
    shares = {name: _share_that_fits(found[0]) for name, found in readings.items()}
    plausible = [name for name, share in shares.items() if share >= 0.5]
    if len({tuple(problem.digest for problem in found) for found in readings.values()}) == 1:
        return next(iter(readings))
    if len(plausible) == 1 and shares[plausible[0]] == 1:
        return plausible[0]
    raise InputError(
        f"the file reads both as {' and as '.join(readings)}; name the format with --format"
    )


def _share_that_fits(problem: Knapsack) -> float:
    return float((problem.weights <= problem.capacities[:, None]).all(axis=0).mean())


def _hint(source: Numbers, hints: ColumnHints) -> str:
    """Return advice that names the layouts that fit.

    A mere count of numbers fits only where lines are evenly wrapped.
    """
    widths = source.widths()
    is_wrapped = len(set(widths[:-1])) <= 1 and (widths[0] > 3 or set(widths) == {1})
    fitting, _ = _readings(list(LAYOUTS), source, hints, aligned=not is_wrapped)
    return f"; if it is {' or '.join(fitting)}, name the format with --format" if fitting else ""
