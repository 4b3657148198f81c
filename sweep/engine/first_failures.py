"""Stops a sweep whose program cannot work at all, before it has filled a folder with failures."""

import re
from collections.abc import Sequence

import pyarrow as pa

from sweep.errors import SweepError
from sweep.formats import error_kind
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell

FIRST_RUNS, VARIETY = 6, 3
"""A program is blamed after this many failed runs, over this many settings and problems."""
_TOO_SLOW = re.compile("time limit|passed its budget")


class FirstFailures:
    def __init__(self, plan: Plan, labels: Sequence[str]) -> None:
        """`labels` are those to watch: the programs and functions that have no good run yet."""
        self._plan = plan
        self._failures: dict[str, list[dict[str, str]]] = {label: [] for label in labels}

    def varied_first(self, cells: list[Cell]) -> list[Cell]:
        """Bring a few unlike runs of each watched label to the front."""
        first = []
        for label in self._failures:
            own = [k for k, cell in enumerate(cells) if cell.setting.label == label]
            unused = {(cells[k].setting.name, cells[k].problem): k for k in own}
            settings, problems = (list(dict.fromkeys(key[i] for key in unused)) for i in (0, 1))
            for turn in range(FIRST_RUNS if own else 0):
                setting, problem = (
                    each[turn * len(each) // FIRST_RUNS] for each in (settings, problems)
                )
                if (place := unused.pop((setting, problem), None)) is not None:
                    cell = cells[place]
                    first.append(cell._replace(seeds=cell.seeds[:1]))
                    cells[place] = cell._replace(seeds=cell.seeds[1:])
        return [*first, *(cell for cell in cells if len(cell.seeds))] if first else cells

    def note(self, rows: pa.Table) -> None:
        if not self._failures:
            return
        for row in rows.select(["label", "setting", "problem", "status", "error"]).to_pylist():
            earlier = self._failures.get(row["label"])
            if earlier is not None and row["status"] != "stopped":  # which shows nothing either way
                earlier.append(row)
                is_timed = self._plan.search.score == "seconds"
                is_time_out = is_timed and _TOO_SLOW.search(row["error"] or "")
                if (
                    is_time_out
                    or not row["error"]
                    or error_kind(row["error"]) != error_kind(earlier[0]["error"])
                ):
                    del self._failures[row["label"]]

    def raise_if_hopeless(self) -> None:
        plan = self._plan
        for label, runs in self._failures.items():
            if len(runs) < FIRST_RUNS:
                continue
            is_searched = any(search.base.label == label for search in plan.searches)
            settings = VARIETY if is_searched else sum(s.label == label for s in plan.settings)
            problems = len(plan.tuning_problems if is_searched else plan.final_problems)
            if all(
                len({run[column] for run in runs}) >= min(VARIETY, count)
                for column, count in (("setting", settings), ("problem", problems))
            ):
                raise SweepError(
                    f"the first {len(runs)} runs of {label} all failed alike, so the sweep stops. "
                    f"Once the cause is mended, add --retry-failed. On {runs[0]['problem']}:\n"
                    + runs[0]["error"]
                )
