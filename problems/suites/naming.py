"""The short names that papers give to a suite's problems, such as F1."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from problems.suites import builtin

_CALL = re.compile(r"([a-z0-9-]+)\(([^()]*)\)")
_TITLES = {"bbob": "BBOB", "pbo": "PBO"} | {f"cec{y}": f"CEC {y}" for y in (2014, 2017, 2022)}


class ShortNames(NamedTuple):
    names: dict[str, str]
    """By each problem's full name."""
    common: str
    """What they all share and leave out, for a caption: `CEC 2022, 10 dimensions`."""


def short_names(problems: Iterable[str]) -> ShortNames:
    """Return the names without the suite and the options that all of them share."""
    calls = {name: _parts(name) for name in problems}
    parts = list(calls.values())
    if not parts:
        return ShortNames({}, "")
    shared = {k: v for k, v in parts[0].items() if all(each.get(k) == v for each in parts)}
    shared = {k: v for k, v in shared.items() if k not in ("name", "functions")}
    names = {
        name: _written({key: value for key, value in own.items() if key not in shared})
        for name, own in calls.items()
    }
    if len(set(names.values())) < len(names):
        return ShortNames({name: name for name in calls}, "")
    return ShortNames(names, ", ".join(_phrase(key, value) for key, value in shared.items()))


def _parts(name: str) -> dict[str, str]:
    """Return a built-in problem's options, with its `suite` if that numbers its functions."""
    if not (call := _CALL.fullmatch(name)) or not builtin.is_name(name):
        return {"name": name}
    options = dict(option.partition("=")[::2] for option in call[2].split(","))
    return ({"suite": _TITLES[call[1]]} if call[1] in _TITLES else {"name": call[1]}) | options


def _written(parts: dict[str, str]) -> str:
    head = [parts.get("suite"), parts.get("name") or f"F{parts.get('functions')}"]
    rest = [_phrase(k, v) for k, v in parts.items() if k not in ("suite", "name", "functions")]
    return " ".join(filter(None, head)) + (f" ({', '.join(rest)})" if rest else "")


def _phrase(key: str, value: str) -> str:
    if key in ("dimensions", "objectives", "items", "constraints"):
        return f"{value} {key}"
    return (
        value
        if key == "suite"
        else f"{key.removesuffix('s') if key == 'instances' else key} {value}"
    )
