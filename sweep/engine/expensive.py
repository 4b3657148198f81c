"""Runs on expensive problems. The optimiser is the driver's job, and an evaluation a small run.

A run is a pure function of its evaluations. So, like a search, it resumes by being replayed: stored
evaluations answer at once. A point that any run has simulated is not simulated again.
"""

import logging
import math
from collections import defaultdict, deque
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import cast

import numpy as np
import pyarrow as pa

from problems.base import Floats
from problems.measuring import Measurement, failure
from problems.observation import Observation
from problems.user_code import process_state
from problems.user_code.ownership import users_traceback
from sweep.boundary import Failure, Parameters, RunError
from sweep.engine import rows
from sweep.engine.backlog import Request
from sweep.formats import number
from sweep.isolation.threads import threads
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell, Point
from sweep.store.evaluations import Evaluation, stored_evaluations
from sweep.store.schema import EVALUATIONS
from sweep.store.writer import Store
from sweep.targets.algorithm_signature import START
from sweep.targets.optimiser import Optimiser

MOST_AT_ONCE = 1000
log = logging.getLogger(__name__)
RunKey = tuple[str, str, int]
"""A setting, a problem and a seed."""


class ExpensiveRuns:
    def __init__(
        self, plan: Plan, store: Store, on_row: Callable[[Request, pa.Table], None]
    ) -> None:
        self._plan = plan
        self._store = store
        self._on_row = on_row
        self._problems = plan.expensive
        self._waiting: deque[tuple[Request, Cell, int]] = deque()
        self._stored: dict[RunKey, list[Evaluation]] = defaultdict(list)
        """The evaluations that were stored when the sweep began."""
        self._arrived: dict[tuple[str, int], Evaluation] = {}
        self._errors: dict[str, str] = {}
        self._left: dict[str, int] = {}
        """By run under way: the evaluations that its budget has left."""
        self._best: dict[str, float] = {}
        self.done = 0
        self._simulated: dict[tuple[str, bytes], Evaluation] = {}
        """By problem and point: a good evaluation, unless the problem is noisy."""
        for each in stored_evaluations(store.folder, store.manifest.record, self._problems):
            self._stored[each.setting, each.problem, each.seed].append(each)
            self._count(each)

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
        return sum(self._left.values()) + sum(
            self._plan.budget_of(cell).evaluations or 0 for _, cell, _ in self._waiting
        )

    @property
    def headline(self) -> str:
        bests = [f"{name} {number(value)}" for name, value in list(self._best.items())[-3:]]
        return f"best so far: {', '.join(bests)}" if bests else ""

    def begin(self) -> Generator[Request, None, None]:
        """Return the job of the next run."""
        request, cell, seed = self._waiting.popleft()
        plan = self._plan
        target = plan.targets[cell.setting.label]
        budget = plan.budget_of(cell)
        facts = rows.cell_facts(
            cell.setting, target, plan.problems[cell.problem], budget, self._store.keys
        )
        self._left[run_id := facts.run_id(seed)] = budget.evaluations or 0
        outcome: Observation | Failure
        try:
            outcome = yield from self._drive(cell._replace(seeds=np.array([seed])), facts, run_id)
        except RunError as error:
            outcome = Failure(str(error))
        del self._left[run_id]
        finished = rows.Finished(facts, seed, outcome)
        self._on_row(
            request, self._store.with_metrics(*rows.encoded([finished], self._store.plain_schema))
        )

    def _drive(
        self, cell: Cell, facts: rows.CellFacts, run_id: str
    ) -> Generator[Request, None, Observation]:
        """Do a run. Its own stored evaluations are replayed, and it goes on from earlier ones."""
        seed = int(cell.seeds[0])
        budget = self._plan.budget_of(cell)
        stored = self._take_stored(cell, facts)
        own = {each.number: each for each in stored if each.run_id == run_id}
        first = min(own, default=math.inf)
        used = [each for each in stored if each.number < first][: budget.evaluations]
        last = max((each.number for each in used), default=0)
        optimiser = cast(Optimiser, self._plan.targets[cell.setting.label])
        earlier = [(each.x, each.found) for each in used]
        steps = optimiser.steps(
            self._problems[cell.problem], facts.parameters, seed, budget, earlier
        )
        found: list[Measurement] | None = None
        with closing(steps):
            while isinstance(xs := self._resume(steps, found), np.ndarray):
                points = [Point(run_id, facts.key, k, x) for k, x in enumerate(xs, last + 1)]
                last += len(points)
                self._left[run_id] = max(0, (budget.evaluations or 0) - len(used))
                cells = [cell._replace(point=point) for point in points]
                missing = [each for each in cells if not self._recall(each, own)]
                yield Request(EVALUATIONS, missing, urgent=True)
                if error := self._errors.pop(run_id, None):
                    raise RunError(error)
                used += [self._arrived.pop((run_id, point.number)) for point in points]
                found = [each.found for each in used[-len(points) :]]
        return replace(xs, seconds=sum(each.seconds or 0.0 for each in used))

    def _take_stored(self, cell: Cell, facts: rows.CellFacts) -> list[Evaluation]:
        """Return a run's stored evaluations, in order.

        With them come those of a setting that the plan no longer has, and that differed only in its
        batch or its starts. Settings that are compared never learn from each other.
        """
        record = self._store.manifest.record
        signature = self._plan.targets[cell.setting.label].signature
        names = [cell.setting.name]
        for name in {key[0] for key in self._stored}.difference(record.plan.setting_names):
            entry = record.settings.get(name)
            if not (entry and (entry.label, entry.role) == (cell.setting.label, "fixed")):
                continue
            former = entry.as_setting(name)
            if _method(former.resolved(signature, facts.instance)) == _method(facts.parameters):
                names.append(name)
        seed = int(cell.seeds[0])
        found = [
            each for name in names for each in self._stored.get((name, cell.problem, seed), ())
        ]
        return sorted(found, key=lambda each: (each.number, each.run_id))

    def _recall(self, cell: Cell, own: dict[int, Evaluation]) -> bool:
        """Answer a point from what is stored, and return whether that could be done."""
        point = cast(Point, cell.point)
        if (stored := own.get(point.number)) and np.array_equal(stored.x, point.x):
            self._arrived[point.run_id, point.number] = stored
            self._left[point.run_id] = max(0, self._left[point.run_id] - 1)
            return True
        if stored:
            own.clear()
            _warn_of_other_points(cell)
        if same := self._simulated.get((cell.problem, point.x.tobytes())):
            self.receive(cell, same.found, same.seconds)
        return bool(same)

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

    def receive(self, cell: Cell, found: Measurement | Failure, seconds: float | None) -> None:
        """Take an evaluation from a worker, and store it.

        One that failed is ranked last if the problem says so, and else fails its run.
        """
        problem = self._problems[cell.problem]
        run_id, key, place, x = cast(Point, cell.point)
        self._left[run_id] = max(0, self._left.get(run_id, 0) - 1)
        if isinstance(found, Failure):
            if found.is_slip or problem.on_failure != "worst":
                where = problem.space.by_name(x) if problem.space.is_named else x.tolist()
                message = f"evaluation {place:,} failed, at x = {where}:\n{found.error}"
                self._errors.setdefault(run_id, message)
                return
            found = failure(problem, str(found.error))
        found = found._replace(error=rows.storable(found.error))
        names = cell.setting.label, cell.setting.name, cell.problem
        evaluation = Evaluation(run_id, key, *names, int(cell.seeds[0]), place, x, found, seconds)
        self._store.evaluations.add(evaluation, problem)
        self._arrived[run_id, place] = evaluation
        self._count(evaluation)

    def _count(self, evaluation: Evaluation) -> None:
        self.done += 1
        problem = self._problems[evaluation.problem]
        value: float = evaluation.found.value
        if not (problem.noisy or evaluation.found.error):
            self._simulated[problem.name, evaluation.x.tobytes()] = evaluation
        if not (evaluation.found.violation or problem.aims):
            better = max if problem.maximize else min
            self._best[problem.name] = better(value, self._best.get(problem.name, value))


def _method(parameters: Parameters) -> Parameters:
    return {name: value for name, value in parameters.items() if name not in ("batch", START)}


def _warn_of_other_points(cell: Cell) -> None:
    log.warning(
        "%s on %s asks for other points than before, as it may on another processor or "
        "under a budget in seconds. Those are evaluated, and both sets stay stored",
        *(cell.setting.name, cell.problem),
    )
