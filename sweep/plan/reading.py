"""Reads a config's file: our TOML, an irace scenario, and the spaces that an entry names."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

import tomli_w

from problems.errors import InputError, located
from problems.readers.text import read_text
from sweep.formats import Row
from sweep.irace.conversion import as_config
from sweep.irace.scenario import OPTIONS, is_scenario
from sweep.plan import smac
from sweep.plan.overrides import override

MAX_CONFIG_BYTES = 10_000_000
Changes = Mapping[str, object]


def read_config(path: Path, changes: Changes, is_parallel: bool = False) -> tuple[Row, Changes]:
    """Return what a TOML file or an irace scenario says, and the changes that are still to be made.

    Changes that are named like irace's options are made in the scenario, whose file may then be
    missing.
    """
    options = {key: value for key, value in changes.items() if key in OPTIONS}
    is_absent = options and path.name == "scenario.txt" and not os.path.exists(path)  # noqa: PTH110
    text = "" if is_absent else read_text(path, limit=MAX_CONFIG_BYTES)
    table = {}
    smac.refuse_as_a_config(path, text)
    may_be_iraces = path.suffix.lower() != ".toml" and (is_scenario(text) or bool(options))
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if not may_be_iraces:
            raise InputError(f"this is not valid TOML: {error}") from None
    if may_be_iraces and "algorithms" not in map(str.lower, table):
        rest = {key: value for key, value in changes.items() if key not in options}
        return as_config(text, path.parent, options, is_parallel), rest
    return table, changes


def convert(path: Path, changes: Changes | None = None) -> str:
    """Return our TOML for an irace scenario, for a file of a space, or for a config
    that names one.
    """
    with located(path):
        if smac.is_a_space(path):
            entry = {"program": "./solver {instance} {flags}", "space": path.name}
            config: dict[str, object] = {
                "problems": [{"instances": "instances"}],
                "search": {"runs": 1000},
                "algorithms": [entry],
            }
        else:
            config, rest = read_config(path, changes or {})
            override(config, rest)
            if "algorithms" not in config:
                raise InputError("this sets none of irace's options")
        smac.fill_in_spaces(config, path.parent)
        return tomli_w.dumps(config)
