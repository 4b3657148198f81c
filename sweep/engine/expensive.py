"""Runs on expensive problems. The optimiser is the driver's job, and an evaluation a small run.

A run is a pure function of its evaluations. So, like a search, it resumes by being replayed: stored
evaluations answer at once.
"""

import logging
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np
import pyarrow as pa

from problems.base import Floats
from problems.measuring import Measurement, failure
from problems.problem import Problem
from problems.user_code import process_state
from problems.user_code.ownership import users_traceback
from sweep.boundary import Failure, Observation, RunError
from sweep.engine import rows
from sweep.engine.backlog import Request
from sweep.engine.threads import threads
from sweep.formats import number
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell, Point
from sweep.store.schema import EVALUATIONS
from sweep.store.writer import Store

MOST_AT_ONCE = 1000
log = logging.getLogger(__name__)
Known = dict[tuple[int, bytes], tuple[Measurement, float]]
"""By an evaluation's number and point: what was measured, and the seconds that it took."""


class ExpensiveRuns:
    def __init__(
        self, plan: Plan, store: Store, on_row: Callable[[Request, pa.Table], None]
    ) -> None:
        self._plan, self._store, self._on_row = plan, store, on_row
        self._problems = {
            k: p for k, p in plan.problems.items() if isinstance(p, Problem) and p.expensive
        }
        self._waiting: deque[tuple[Request, Cell, int]] = deque()
        self._known: dict[str, Known] = {}
        self._errors: dict[str, str] = {}
        self._left: dict[str, int] = {}
        """By run under way: the evaluations that its budget has left."""
        self._best: dict[str, float] = {}
        self._numbers: dict[str, set[int]] = {}
        """By run: those of its evaluations that were stored before."""
        self.done = 0
        for _, table, _ in store.evaluations.scan() if self._problems else ():
            self._learn(table)
        self._numbers = {run: {key[0] for key in known} for run, known in self._known.items()}

    def take_from(self, request: Request) -> None:
        """Take over the request's runs on expensive problems."""
        if not self._problems or request.is_queued or request.dataset == EVALUATIONS:
            return
        own = [cell for cell in request.waiting if cell.problem in self._problems]
        request.waiting = deque(
            cell for cell in request.waiting if cell.problem not in self._problems
        )
        runs = [(request, cell, seed) for cell in own for seed in cell.seeds.tolist()]
        self._waiting.extend(runs)

    def can_begin(self, workers: int) -> bool:
        """Return whether a run waits, and may begin. Each of users' algorithms takes a process."""
        if not self._waiting:
            return False
        is_users = self._plan.targets[self._waiting[0][1].setting.label].own_code
        return len(self._left) < (max(1, workers) if is_users else MOST_AT_ONCE)

    @property
    def left(self) -> int:
        """The evaluations still to come of the runs that have been asked for, if budgets say."""
        budgets = self._plan.budgets
        return sum(self._left.values()) + sum(
            budgets[cell.problem].evaluations or 0 for _, cell, _ in self._waiting
        )

    @property
    def headline(self) -> str:
        bests = [f"{name} {number(value)}" for name, value in list(self._best.items())[-3:]]
        return f"best so far: {', '.join(bests)}" if bests else ""

    def begin(self) -> Generator[Request, None, None]:
        """Return the job of the next run."""
        request, cell, seed = self._waiting.popleft()
        plan = self._plan
        target, budget = plan.targets[cell.setting.label], plan.budgets[cell.problem]
        facts = rows.cell_facts(cell.setting, target, plan.problems[cell.problem], budget)
        self._left[run_id := rows.run_id(facts.key, seed)] = budget.evaluations or 0
        outcome: Observation | Failure
        try:
            outcome = yield from self._drive(cell._replace(seeds=np.array([seed])), facts, run_id)
        except RunError as error:
            outcome = Failure(str(error))
        del self._left[run_id]
        self._known.pop(run_id, None)
        finished = rows.Finished(facts, seed, outcome)
        self._on_row(
            request, self._store.with_metrics(*rows.encoded([finished], self._store.plain_schema))
        )

    def _drive(
        self, cell: Cell, facts: rows.CellFacts, run_id: str
    ) -> Generator[Request, None, Observation]:
        target, budget = self._plan.targets[cell.setting.label], self._plan.budgets[cell.problem]
        known, spent, seconds = self._known.setdefault(run_id, {}), 0, 0.0
        found: list[Measurement] | None = None
        with closing(
            target.steps(facts.instance, facts.parameters, int(cell.seeds[0]), budget)
        ) as steps:
            while isinstance(points := self._resume(steps, found), np.ndarray):
                keys = [(number, x.tobytes()) for number, x in enumerate(points, spent + 1)]
                missing = [
                    Point(run_id, key[0], x)
                    for key, x in zip(keys, points, strict=True)
                    if key not in known
                ]
                self._left[run_id] = max(
                    0, (budget.evaluations or 0) - spent - len(keys) + len(missing)
                )
                self._warn_if_astray(cell, missing)
                yield Request(
                    EVALUATIONS, [cell._replace(point=point) for point in missing], urgent=True
                )
                if error := self._errors.pop(run_id, None):
                    raise RunError(error)
                found, spent = [known[key][0] for key in keys], spent + len(keys)
                seconds += sum(known[key][1] for key in keys)
        return points._replace(seconds=seconds)

    def _resume(
        self,
        steps: Generator[Floats, list[Measurement], Observation],
        found: list[Measurement] | None,
    ) -> Floats | Observation:
        try:
            with threads(), process_state.confined(self._plan.arithmetic):
                return next(steps) if found is None else steps.send(found)
        except StopIteration as end:
            return end.value
        except RunError:
            raise
        except (Exception, SystemExit) as error:
            raise RunError(users_traceback(error)) from None

    def _warn_if_astray(self, cell: Cell, missing: list[Point]) -> None:
        if missing and any(
            point.number in self._numbers.get(point.run_id, ()) for point in missing
        ):
            del self._numbers[missing[0].run_id]
            log.warning(
                "%s on %s asks for other points than before, as it may on another processor or "
                "under a budget in seconds. Those are evaluated, and both sets stay stored",
                *(cell.setting.name, cell.problem),
            )

    def receive(self, table: pa.Table) -> pa.Table:
        """Take evaluations from a worker, and return those to store.

        One that failed is ranked last if the problem says so, and else fails its run.
        """
        kept = []
        for row in table.to_pylist():
            problem = self._problems[row["problem"]]
            self._left[row["run_id"]] = max(0, self._left.get(row["run_id"], 0) - 1)
            if row["value"] is not None:
                kept.append(row)
            elif problem.on_failure == "worst":
                value, violation, *_ = failure(problem, row["error"])
                kept.append(row | {"value": value, "violation": violation})
            else:
                self._errors.setdefault(
                    row["run_id"],
                    f"evaluation {row['evaluation']:,} failed, at x = {row['x']}:\n{row['error']}",
                )
        self._learn(table := pa.Table.from_pylist(kept, table.schema))
        return table

    def _learn(self, table: pa.Table) -> None:
        for row in table.to_pylist():
            if (problem := self._problems.get(row["problem"])) is None:
                continue
            terms = row["inequalities"] or (), row["equalities"] or ()
            found = Measurement(row["value"], row["violation"], *terms)
            key = row["evaluation"], np.array(row["x"]).tobytes()
            self._known.setdefault(row["run_id"], {})[key] = found, row["seconds"] or 0.0
            self.done += 1
            if not found.violation:
                better = max if problem.maximize else min
                self._best[problem.name] = better(
                    found.value, self._best.get(problem.name, found.value)
                )
