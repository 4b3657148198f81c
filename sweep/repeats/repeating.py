"""Does stored runs again, in a fresh process."""

import logging
import math
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np
import pyarrow as pa

from sweep.boundary import RunLimits
from sweep.engine import rows
from sweep.engine.serving import reply_in, request_for
from sweep.engine.worker import Owners, Reply, Worker, WorkerOptions
from sweep.errors import SweepError
from sweep.isolation.child import ChildWorker
from sweep.isolation.shipping import Shipment, UnsendableError
from sweep.isolation.site import copies_of
from sweep.plan.columns import column_types
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell
from sweep.repeats.sampling import RunDigest, StoredRun
from sweep.store.folder import Folder
from sweep.store.records import Record
from sweep.store.schema import run_schema

CRASHED = RunDigest(None, None, None, "the run's process crashed, or passed the time limit")
log = logging.getLogger(__name__)


def repeat(
    runs: Sequence[StoredRun],
    plan: Plan,
    record: Record,
    seconds: float = math.inf,
    out: Folder | None = None,
) -> Iterator[RunDigest]:
    """Yield each run's answer in turn, until that many seconds have passed.

    Code that cannot be sent to another process is repeated in this one. What runs write into
    `workdir` copies is kept under `out`, or else in the temporary folder.
    """
    if not runs:
        return
    schema = run_schema(column_types(plan.parameter_values(), record.parameter_types))
    budgets = {run.problem: RunLimits(**record.problems[run.problem].budget) for run in runs}  # type: ignore[arg-type]
    options = WorkerOptions.of(plan, schema, out)._replace(budgets=budgets, retries=0)
    owners = {owner: plan.owners[owner] for run in runs for owner in run.owners}
    cells = [
        [Cell(run.setting, run.problem, np.array([run.seed]), budget=run.budget)] for run in runs
    ]
    done = 0
    try:
        for reply in _in_a_child(options, owners, cells, seconds):
            yield _answer(reply, schema) if reply else CRASHED
            done += 1
    except UnsendableError:
        with closing(Worker(options, is_inline=True)) as worker:
            worker.add_owners(owners)
            yield from (_answer(worker.execute_here(1, cell), schema) for cell in cells[done:])


def _in_a_child(
    options: WorkerOptions, owners: Owners, cells: list[list[Cell]], seconds: float
) -> Iterator[Reply | None]:
    """Yield the reply to each batch, or None if it ended the process."""
    setup = pickle.dumps(options), pickle.dumps(Shipment(owners))
    with closing(ChildWorker(*setup, is_quiet=True)) as child:
        child.start()
        deadline = time.monotonic() + seconds
        for number, cell in enumerate(cells, 1):
            left = max(0.0, deadline - time.monotonic()) if seconds < math.inf else None
            request = request_for(number, cell, {})
            while (reply := reply_in(child.execute(request, seconds=left))) and reply.lacking:
                copies_of(reply.lacking)
            if not reply and time.monotonic() >= deadline:
                return
            yield reply


def _answer(reply: Reply, schema: pa.Schema) -> RunDigest:
    if reply.error:
        raise SweepError(reply.error)
    for place in reply.left_on_node:
        log.warning("repeated runs have written files in %s", place)
    return RunDigest.of(rows.unpack(reply.rows, schema))
