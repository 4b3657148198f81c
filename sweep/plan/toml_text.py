"""Writes a config as a person would: a table for each section, and a line for each parameter."""

from collections.abc import Mapping
from typing import Any

import tomli_w

WIDTH = 100


def as_toml(config: Mapping[str, object]) -> str:
    tables = [
        (f"[{key}]", value)
        for key, value in config.items()
        if isinstance(value, Mapping) and key != "algorithms"
    ]
    tables += [("[[algorithms]]", entry) for entry in _listed(config["algorithms"])]
    plain = {k: v for k, v in config.items() if not isinstance(v, Mapping) and k != "algorithms"}
    blocks = [_lines(plain), *([title, *_lines(table)] for title, table in tables if table)]
    return "\n".join("".join(f"{line}\n" for line in block) for block in blocks)


def _listed(entries: Any) -> list[Mapping[str, Any]]:
    return [entries] if isinstance(entries, Mapping) else entries


def _lines(table: Mapping[str, Any], prefix: str = "") -> list[str]:
    lines = []
    for key, value in table.items():
        line = f"{(name := prefix + _key(key))} = {_inline(value)}"
        is_long = len(line) > WIDTH and isinstance(value, Mapping)
        lines += _lines(value, f"{name}.") if is_long else [line]
    return lines


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list | tuple):
        items = [_inline(each) for each in value]
        is_long = sum(map(len, items)) > WIDTH - 20
        return (
            "[\n" + "".join(f"  {item},\n" for item in items) + "]"
            if is_long
            else f"[{', '.join(items)}]"
        )
    if (
        isinstance(value, str)
        and set(value) & set('\\"')
        and value.isprintable()
        and "'" not in value
    ):
        return f"'{value}'"
    return tomli_w.dumps({"": value})[5:-1]
