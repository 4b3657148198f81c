"""best.toml: the sweep's config with each range replaced by its tuned value."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from faga.common.interface import Builtin
from problems import catalogue
from sweep.plan.config import ProblemTable
from sweep.plan.planning import Plan
from sweep.plan.settings import Setting


def best_config(plan: Plan, tuned: Sequence[Setting], home: Path | None) -> str:
    """Its paths start from `home`, so a project can move whole; with no home they are absolute."""
    sources = {
        entry.label: entry.algorithm.name
        if isinstance(entry.algorithm, Builtin)
        else catalogue.rebased(entry.source, plan.folder, home)
        for entry in plan.entries
    }
    fixed = [
        _entry(sources[entry.label], entry.label, entry.per_problem)
        | {key: values if key in entry.grid else values[0] for key, values in entry.values.items()}
        for entry in plan.entries
        if not entry.ranges
    ]
    chosen = [
        _entry(sources[s.label], s.label, {k: _active(v) for k, v in s.per_problem.items()})
        | _active(s.parameters)
        for s in tuned
    ]
    moved = {text: catalogue.rebased(text, plan.folder, home) for text in plan.operators}
    head = {
        "problems": [_problem(table, plan.folder, home) for table in plan.config.problems],
        **plan.config.model_dump(include={"seeds"}),
        **plan.config.model_dump(include={"budget", "failures"}, exclude_defaults=True),
    }
    # One table at a time, since tomli-w would squeeze short entries onto single lines.
    entries = (
        tomli_w.dumps({"algorithms": _replaced(entry, moved)}).replace(
            "[algorithms]", "[[algorithms]]", 1
        )
        for entry in chosen + fixed
    )
    return "\n".join([tomli_w.dumps(head), *entries])


def _replaced(value: Any, texts: Mapping[str, str]) -> Any:
    if isinstance(value, Mapping):
        return {key: _replaced(each, texts) for key, each in value.items()}
    if isinstance(value, list):
        return [_replaced(each, texts) for each in value]
    return texts.get(value, value)


def _active(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if value is not None}


def _entry(name: str, label: str, per_problem: Any) -> dict[str, Any]:
    return {"name": name, "label": label} | ({"per_problem": per_problem} if per_problem else {})


def _problem(table: ProblemTable, folder: Path, home: Path | None) -> str | dict[str, Any]:
    written = table.model_dump(exclude_none=True)
    for key in {"source", "best_known"} & written.keys():
        written[key] = catalogue.rebased(written[key], folder, home)
    return written if len(written) > 1 else written["source"]
