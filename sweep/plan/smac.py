"""SMAC's spaces: PCS files of either dialect, and ConfigSpace's JSON and YAML, as our ranges.

The ConfigSpace library reads them, and this module only says the same in a config's terms.
"""

import io
import json
import logging
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from problems.errors import InputError, located
from problems.readers.text import read_text
from sweep.expressions import quoted
from sweep.targets import ENTRY_KEYS, parameter_names
from sweep.targets.command import OF_THE_RUN

MAX_BYTES = 10_000_000
KEY = "space"
_FORM = """problems = [{ instances = "instances" }]
search = { runs = 1000 }
[[algorithms]]
program = "./solver {instance} {flags}"
space = "%s\""""
_SCENARIO = re.compile(r"(?mi)^\s*(?:paramfile|pcs[-_]?fi?l?e?n?|param[-_]file)\s*[=:]\s*(\S+)")
_ONE_NUMBER = re.compile(r"(?m)^\s*(\S+)\s+(integer|real)?\s*\[\s*([^\s,]+)\s*,\s*\3\s*\].*")
_SIGNS = {
    **{"NotEquals": "!=", "GreaterThanEquals": ">=", "LessThanEquals": "<="},
    **{"GreaterThan": ">", "LessThan": "<", "Equals": "==", "In": "in"},
}
"""The operator for each of ConfigSpace's conditions and forbidden clauses, by part of its name."""
log = logging.getLogger(__name__)


def is_a_space(path: Path) -> bool:
    if (suffix := path.suffix.lower()) not in (".json", ".yaml", ".yml"):
        return suffix == ".pcs"
    return os.path.isfile(path) and "hyperparameters" in read_text(path, limit=MAX_BYTES)  # noqa: PTH113


def refuse_as_a_config(path: Path, text: str) -> None:
    """Raise an InputError, which shows what to write instead, for a SMAC scenario or a space."""
    scenario = _SCENARIO.search(text) if "[[algorithms]]" not in text else None
    if scenario or is_a_space(path):
        what, name = ("a SMAC scenario", scenario[1]) if scenario else ("a space", path.name)
        raise InputError(
            f"this is {what}, and no config. Name the space in a TOML file:\n{_FORM % name}"
        )


def fill_in_spaces(config: Mapping[str, Any], folder: Path) -> None:
    """Replace each entry's `space` by the ranges in that file. The entry's own keys come first."""
    listed: Any = next((value for key, value in config.items() if key.lower() == "algorithms"), [])
    for position, entry in enumerate(listed if isinstance(listed, list) else [listed], 1):
        key = (
            next((key for key in entry if key.lower() == KEY), "")
            if isinstance(entry, dict)
            else ""
        )
        if not key or not isinstance(entry[key], str) or f"{{{key}}}" in str(entry.get("program")):
            continue
        with located(f"algorithms[{position}]: {KEY}: {entry[key]}"):
            if is_a_space(path := folder / Path(entry[key]).expanduser()):
                del entry[key]
                text = read_text(path, limit=MAX_BYTES)
                _add(_read(text, path.suffix.lower()), _steps(text, path.suffix.lower()), entry)


def _read(text: str, suffix: str) -> Any:
    if suffix == ".pcs":  # SMAC takes a range of one number, and ConfigSpace does not
        text = _ONE_NUMBER.sub(
            lambda m: f"{m[1]} {'ordinal' * bool(m[2])} {{{m[3]}}} [{m[3]}]", text
        )
    errors = []
    with warnings.catch_warnings(action="ignore"):
        try:
            from ConfigSpace import ConfigurationSpace
            from ConfigSpace.read_and_write import pcs, pcs_new
        except ImportError:
            raise InputError("this needs ConfigSpace: pip install 'faga-sweep[smac]'") from None
        readers: Mapping[str, list[Any]] = {
            ".pcs": [pcs.read, pcs_new.read],
            ".json": [ConfigurationSpace.from_json],
        }
        for read in readers.get(suffix, [ConfigurationSpace.from_yaml]):
            try:
                if len(space := read(io.StringIO(text))):
                    return space
            except Exception as error:
                errors.append(f"{type(error).__name__}: {' '.join(str(error).split()):.200}")
    causes = "; or in the newer dialect, ".join(dict.fromkeys(errors))
    raise InputError(
        f"ConfigSpace cannot read it: {causes}" if errors else "it defines no parameter"
    )


def _steps(text: str, suffix: str) -> dict[str, float]:
    """Return each parameter's `q`, which ConfigSpace wrote before 1.0 and now passes over."""
    import yaml  # type: ignore[import-untyped]

    read = json.loads if suffix == ".json" else yaml.safe_load
    listed = [] if suffix == ".pcs" else read(text)["hyperparameters"]
    return {each["name"]: each["q"] for each in listed if each.get("q")}


def _add(space: Any, steps: Mapping[str, float], entry: dict[str, Any]) -> None:
    names = parameter_names(space, {*ENTRY_KEYS, *OF_THE_RUN, KEY})
    for name, parameter in space.items():
        table = _range(parameter)
        if name in steps:
            table = {k: v for k, v in table.items() if k != "digits"} | {"step": steps[name]}
        if conditions := [_test(each, names) for each in space.parent_conditions_of[name]]:
            table["when"] = " and ".join(dict.fromkeys(conditions))
        entry.setdefault(names[name], table)
    own = entry.get("forbidden", [])
    if rules := [_test(clause, names) for clause in space.forbidden_clauses]:
        entry["forbidden"] = [*([own] if isinstance(own, str) else own), *rules]
    switches = {new: f"--{old} " for old, new in names.items() if new != old}
    if switches and (program := entry.get("program")):
        written: dict[str, Any] = program if isinstance(program, dict) else {"command": program}
        entry["program"] = written | {"switches": switches | written.get("switches", {})}


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    return "None" if value is None else value


def _range(parameter: Any) -> dict[str, object]:
    default = {"default": _plain(parameter.default_value)}
    if not hasattr(parameter, "lower"):
        values = getattr(parameter, "choices", None) or getattr(parameter, "sequence", None)
        ordered = {"ordered": True} if hasattr(parameter, "sequence") else {}
        if weights := getattr(parameter, "weights", None):
            values = [value for value, weight in zip(values or (), weights, strict=True) if weight]
            if len({*weights} - {0}) > 1:
                log.warning(
                    "%s is searched over its choices alike, without weights", parameter.name
                )
        return {"choices": [*map(_plain, values or [parameter.value])]} | ordered | default
    if not type(parameter).__name__.startswith("Uniform"):
        log.warning("%s is searched over its whole range, without its distribution", parameter.name)
    is_whole = "Integer" in type(parameter).__name__
    kind = int if is_whole else float
    table: dict[str, object] = {"low": kind(parameter.lower), "high": kind(parameter.upper)}
    return (
        table
        | ({"digits": 0} if is_whole else {})
        | ({"log": True} if parameter.log else {})
        | default
    )


def _test(clause: Any, names: Mapping[str, str]) -> str:
    """Return a condition, or a forbidden clause, as an expression."""
    kind = type(clause).__name__
    if kind.endswith("Conjunction"):
        joint = " or " if "Or" in kind.removeprefix("Forbidden") else " and "
        return f"({joint.join(_test(each, names) for each in clause.components)})"
    sign = next(sign for part, sign in _SIGNS.items() if part in kind)
    if kind.endswith("Relation"):
        return f"{quoted(names[clause.left.name])} {sign} {quoted(names[clause.right.name])}"
    parameter = clause.parent if hasattr(clause, "parent") else clause.hyperparameter
    value = [*map(_plain, clause.values)] if sign == "in" else _plain(clause.value)
    if sign[0] in "<>" and hasattr(parameter, "sequence"):  # we would compare texts by the alphabet
        order = [*map(_plain, parameter.sequence)]
        place = order.index(value)
        is_strict = len(sign) == 1
        value = order[place + is_strict :] if sign[0] == ">" else order[: place + 1 - is_strict]
        sign = "in"
    return f"{quoted(names[parameter.name])} {sign} {json.dumps(value, ensure_ascii=False)}"
