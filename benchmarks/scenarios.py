"""Whether irace scenarios convert to what irace itself makes of them.

`--folder` holds `irace/NAME/scenario.txt`, each beside an `expected.json` that irace gave.
"""

import json
import logging
import os
import shlex
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import chosen_parts, note
from problems.budget import Budget
from sweep.plan.config import AlgorithmTable
from sweep.plan.entries import read_entry, with_rules
from sweep.plan.reading import convert
from sweep.targets import ENTRY_KEYS
from sweep.targets.instances import Argument
from sweep.targets.live import LiveObjects
from sweep.targets.program import Program


def agreements(folder: Path) -> Iterator[tuple[str, Any, Any]]:
    """Yield each thing that can be compared: its kind, ours, and irace's."""
    theirs = json.loads((folder / "expected.json").read_text())
    config = tomllib.loads(convert(folder / "scenario.txt"))
    (written,) = config["algorithms"]
    switches = written["program"]["switches"]
    program = Program({"command": "true {flags}", "switches": switches}, folder, LiveObjects())
    keys = {key: value for key, value in written.items() if key not in ENTRY_KEYS}
    entry = read_entry(AlgorithmTable(), keys, program, {"": Argument("", [], {}, "")}, True)
    entry = with_rules(entry, written.get("forbidden", []), written.get("initial", []))
    space = entry.space(entry.combinations[0])

    def line(setting: dict[str, Any]) -> list[str]:
        return shlex.split(program.command_line({**space.fixed, **setting}, Budget()))[1:]

    yield "parameters", switches, {p["name"]: p["switch"] for p in theirs["parameters"]}
    for p in theirs["parameters"]:
        span = space.ranges.get(p["name"])
        ours = [space.fixed.get(p["name"])] if not span else span.choices or [span.low, span.high]
        yield "domains", _unspaced(ours), _unspaced(p["domain"])
        kind = "c" if not span else "co"[span.ordered] if span.choices else "ri"[span.is_whole]
        yield "types", (kind, bool(span and span.log)), ("c" if not span else p["type"], p["log"])
    for sample in theirs["samples"]:
        drawn = space.exactly({k: v for k, v in sample["configuration"].items() if v is not None})
        yield "command lines", drawn and line(drawn), shlex.split(sample["command_line"])
    allowed = [each for each in theirs["initial_configurations"] if not each["forbidden"]]
    initial = [line(drawn) for each in entry.initial if (drawn := space.exactly(each))]
    yield "initial settings", initial, [shlex.split(each["command_line"]) for each in allowed]
    for case in theirs["assignments"] + theirs["edge_assignments"]:
        known = dict(space.fixed)
        for name, span in space.ranges.items():
            known[name] = case["values"][name] if span.given(known) else None
        ours_active = {name for name, value in known.items() if value is not None}
        verdicts = ours_active, bool(space.broken_rule(known))
        yield "verdicts", verdicts, (set(case["active"]), case["forbidden"])
    for table in config["problems"]:
        if listed := theirs[f"{table['suite']}_instances"]:
            written = table["instances"][: len(listed["first"])]
            texts = [os.path.join(e.get("folder", ""), "") + e["line"] for e in written]  # noqa: PTH118
            lines = [map(shlex.split, each) for each in (texts, listed["first"])]
            paths = [[[os.path.normpath(folder / w[0]), *w[1:]] for w in each] for each in lines]
            yield "instances", (len(table["instances"]), paths[0]), (listed["count"], paths[1])


def _unspaced(domain: list[Any]) -> list[Any]:
    return [e if isinstance(e, int | float) else str(e).replace(" ", "") for e in domain]


def compare() -> None:
    logging.disable(logging.WARNING)
    folders = sorted(Path(os.environ["BENCHMARK_PROBLEMS"]).resolve().glob("irace/*/"))
    counts, wrong = Counter[str](), 0
    for folder in folders:
        for kind, ours, theirs in agreements(folder):
            counts[kind], wrong = counts[kind] + 1, wrong + (ours != theirs)
            if ours != theirs:
                note(f"{folder.name}, {kind}: {ours}, where irace has {theirs}")
    note(f"{len(folders)} scenarios: {wrong} differences in {dict(counts)}")


if __name__ == "__main__":
    chosen_parts(__doc__, {"compare": compare})
