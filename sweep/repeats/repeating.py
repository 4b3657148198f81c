"""Does stored runs again, in a fresh process."""

import math
import pickle
import time
from collections.abc import Iterator, Sequence

import numpy as np

from sweep.boundary import Budget
from sweep.engine import rows
from sweep.engine.child import ChildWorker
from sweep.engine.shipping import Shipment, UnsendableError
from sweep.engine.worker import Worker, WorkerOptions
from sweep.plan.columns import column_types
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell
from sweep.processes.site import copies_of
from sweep.repeats.sampling import Answer, StoredRun
from sweep.store.records import Record
from sweep.store.schema import run_schema

CRASHED = Answer(None, None, None, "the run's process crashed, or passed the time limit")


def repeat(
    runs: Sequence[StoredRun], plan: Plan, record: Record, seconds: float = math.inf
) -> Iterator[Answer]:
    """Yield each run's answer in turn, until that many seconds have passed.

    Code that cannot be sent to another process is repeated in this one.
    """
    if not runs:
        return
    schema = run_schema(column_types(plan.parameter_values(), record.parameter_types))
    budgets = {run.problem: Budget(**record.problems[run.problem].budget) for run in runs}  # type: ignore[arg-type]
    options = WorkerOptions.of(plan, schema)._replace(budgets=budgets, retries=0)
    supplies = {owner: plan.owners[owner] for run in runs for owner in run.owners}
    cells = [[Cell(run.setting, run.problem, np.array([run.seed]))] for run in runs]
    try:
        child = ChildWorker(options, pickle.dumps(Shipment(supplies)), is_quiet=True)
    except UnsendableError:
        worker = Worker(options, is_inline=True)
        worker.supply(supplies)
        yield from (
            Answer.of(rows.unpack(worker.execute_here(1, cell).rows, schema)) for cell in cells
        )
        return
    try:
        child.start()
        deadline = time.monotonic() + seconds
        for number, cell in enumerate(cells, 1):
            left = max(0.0, deadline - time.monotonic()) if seconds < math.inf else None
            while (reply := child.execute(number, cell, seconds=left)) and reply.lacking:
                copies_of(reply.lacking)
            if reply:
                yield Answer.of(rows.unpack(reply.rows, schema))
            elif time.monotonic() < deadline:
                yield CRASHED
            else:
                return
    finally:
        child.close()
