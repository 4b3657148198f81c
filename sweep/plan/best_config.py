"""best.toml: the sweep's config with each range replaced by its tuned value."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from problems import catalogue, user_code
from sweep.plan.config import ProblemTable
from sweep.plan.planning import Plan
from sweep.plan.settings import Setting


def best_config(plan: Plan, tuned: Sequence[Setting]) -> str:
    """Its paths are absolute, so that it runs from wherever it is moved to."""
    sources = {
        entry.label: user_code.anchored(entry.source, plan.folder)
        if user_code.is_reference(entry.source)
        else entry.algorithm.name
        for entry in plan.entries
    }
    fixed = [
        _entry(sources[entry.label], entry.label, entry.per_problem)
        | {key: values if key in entry.grid else values[0] for key, values in entry.values.items()}
        for entry in plan.entries
        if not entry.ranges
    ]
    chosen = [_entry(sources[s.label], s.label, s.per_problem) | dict(s.parameters) for s in tuned]
    head = {
        "problems": [_problem(table, plan.folder) for table in plan.config.problems],
        **plan.config.model_dump(include={"seeds"}),
        **plan.config.model_dump(include={"budget", "failures"}, exclude_defaults=True),
    }
    # One table at a time, since tomli-w would squeeze short entries onto single lines.
    entries = (
        tomli_w.dumps({"algorithms": entry}).replace("[algorithms]", "[[algorithms]]", 1)
        for entry in chosen + fixed
    )
    return "\n".join([tomli_w.dumps(head), *entries])


def _entry(name: str, label: str, per_problem: Any) -> dict[str, Any]:
    return {"name": name, "label": label} | ({"per_problem": per_problem} if per_problem else {})


def _problem(table: ProblemTable, folder: Path) -> str | dict[str, Any]:
    written = table.model_dump(exclude_none=True)
    written["source"] = catalogue.anchored(table.source, folder)
    if table.best_known:
        written["best_known"] = str(folder.resolve() / Path(table.best_known).expanduser())
    return written if len(written) > 1 else written["source"]
