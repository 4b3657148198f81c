"""The values of `--set`."""

import tomllib
from typing import Any

from problems import InputError


def assignments(options: list[str] | None) -> dict[str, Any]:
    """Return the values by name, each read as TOML or else as text."""
    overrides = {}
    for option in options or ():
        name, equals, text = option.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"--set takes NAME=VALUE, not {option!r}")
        try:
            overrides[name.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[name.strip()] = text
    return overrides
