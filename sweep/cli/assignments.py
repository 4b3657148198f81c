"""The values of `--set`."""

import tomllib

from problems import InputError
from sweep.formats import Row


def assignments(options: list[str] | None) -> Row:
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
