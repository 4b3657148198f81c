"""irace's parameter file, its list of forbidden settings, and its table of initial ones."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from problems.errors import InputError, located, unknown
from sweep.expressions import Expression
from sweep.formats import Row

_QUOTED = r""""[^"]*"|'[^']*'"""
_LINE = re.compile(
    rf"""(?P<name>[\w.]+)\s*(?P<switch>{_QUOTED})\s*(?P<type>[ir]\s*,\s*log|[icro])\s*
    \((?P<rest>.*)""",
    re.VERBOSE,
)
_PIECE = re.compile(rf"{_QUOTED}|.")


class Parameter(NamedTuple):
    switch: str
    type: str
    """`c`, `o`, `i` or `r`."""
    is_log: bool
    domain: list[Any]
    """Texts; or two ends, each a number or an expression."""
    condition: str | None


@dataclass
class ParameterFile:
    parameters: dict[str, Parameter] = field(default_factory=dict)
    forbidden: list[str] = field(default_factory=list)
    digits: int | None = None


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that holds more than a comment, with its number."""
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.partition("#")[0].strip():
            yield number, line


def read_parameters(text: str) -> ParameterFile:
    found = ParameterFile()
    section = ""
    rules = []
    for number, line in lines_of(text):
        with located(f"line {number}"):
            if line.lower() in ("[forbidden]", "[global]"):
                section = line.lower()
            elif section == "[forbidden]":
                rules.append((number, line))
            elif section:
                if not (digits := re.fullmatch(r"digits\s*=\s*(\d+)", line)):
                    raise InputError("[global] takes only `digits = ` and a whole number")
                found.digits = int(digits[1])
            else:
                name, parameter = _parameter(line)
                if found.parameters.setdefault(name, parameter) is not parameter:
                    raise InputError(f"{name} is defined twice")
    if not found.parameters:
        raise InputError("it defines no parameter")
    found.forbidden = read_rules(iter(rules))
    return found


def read_rules(lines: Iterator[tuple[int, str]]) -> list[str]:
    """Return an expression for each line. One that is plainly unfinished goes on in the next."""
    rules = []
    for number, rule in lines:
        while rule.count("(") > rule.count(")") or rule.endswith(tuple("&|+-*/<>=,%")):
            if (following := next(lines, None)) is None:
                break
            rule += f" {following[1]}"
        with located(f"line {number}"):
            rules.append(Expression(rule.rstrip(";")).text)
    return rules


def _parameter(line: str) -> tuple[str, Parameter]:
    items, tail = _domain(found["rest"]) if (found := _LINE.fullmatch(line)) else ([], "?")
    if not found or tail[:1] not in ("", "|"):
        raise InputError(
            f'expected a name, a "switch", a type (c, o, i, r, i,log or r,log), (values) and '
            f"perhaps | a condition, and not: {line:.100}"
        )
    name = found["name"]
    kind = found["type"][0]
    with located(name):
        texts = [item[1:-1] if re.fullmatch(_QUOTED, item) else item for item in items]
        if kind in "co" and not 0 < len(set(texts)) == len(texts):
            raise InputError("it needs one or more values, each listed once")
        if kind in "ir" and len(texts) != 2:
            raise InputError("it needs a lower and an upper bound")
        domain = texts if kind in "co" else [_bound(text, kind) for text in texts]
        condition = Expression(tail[1:].strip()).text if tail else None
    return name, Parameter(found["switch"][1:-1], kind, "log" in found["type"], domain, condition)


def _domain(text: str) -> tuple[list[str], str]:
    """Return a domain's items, and the text after its closing bracket; `?` if it has none."""
    items = [""]
    depth = 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] == "(") - (piece[0] == ")")
        if depth < 0:
            return [item.strip() for item in items if item.strip()], text[piece.end() :].strip()
        if piece[0] == "," and not depth:
            items.append("")
        else:
            items[-1] += piece[0]
    return [], "?"


def _bound(text: str, kind: str) -> float | str:
    if (formula := Expression(text)).names:
        return text
    if not isinstance(value := formula.value({}), int | float) or (kind == "i" and value % 1):
        wanted = "a whole number" if kind == "i" else "a number"
        raise InputError(f"the bound {text} is not {wanted}")
    return int(value) if kind == "i" else float(value)


def read_configurations(text: str, parameters: dict[str, Parameter]) -> list[Row]:
    """Return the table's rows, without their inactive parameters."""
    header: list[str] = []
    rows = []
    for number, line in lines_of(text):
        with located(f"line {number}"):
            try:
                cells = shlex.split(line)
            except ValueError:
                raise InputError("a quote is not closed") from None
            if not header:
                header = _header(cells, parameters)
            elif len(cells) - len(header) not in (0, 1):  # a row may begin with a label
                raise InputError(f"{len(cells)} values stand under {len(header)} names")
            else:
                pairs = zip(header, cells[-len(header) :], strict=True)
                rows.append(
                    {k: _value(k, parameters[k], v) for k, v in pairs if v not in ("NA", "<NA>")}
                )
    return rows


def _header(names: list[str], parameters: dict[str, Parameter]) -> list[str]:
    for name in names:
        if name not in parameters:
            raise unknown("parameter", name, parameters)
    for name, parameter in parameters.items():
        if names.count(name) != 1 and (name in names or len(parameter.domain) > 1):
            raise InputError(f"{name} needs one column")
    return names


def _value(name: str, parameter: Parameter, text: str) -> str | float:
    if parameter.type in "co":
        return text
    try:
        number = float(text)
    except ValueError:
        raise InputError(f"{name}: {text!r} is not a number") from None
    return int(number) if parameter.type == "i" and number.is_integer() else number
