"""Does stored runs again, in a fresh process."""

import logging
import math
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from problems.measuring import Measurement
from sweep.boundary import Failure
from sweep.engine import rows
from sweep.engine.serving import reply_in, request_for
from sweep.engine.worker import Owners, Reply, Worker, WorkerOptions
from sweep.errors import SweepError
from sweep.isolation.child import ChildWorker
from sweep.isolation.shipping import Shipment, UnsendableError
from sweep.isolation.site import copies_of
from sweep.owners import Key
from sweep.plan.columns import column_types
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell, Point, Setting
from sweep.repeats.sampling import RunDigest, StoredRun
from sweep.store.evaluations import Evaluation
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

    What runs write into `workdir` copies is kept under `out`, or else in the temporary folder.
    """
    cells = [
        Cell(run.setting, run.problem, np.array([run.seed]), budget=run.budget) for run in runs
    ]
    schema = run_schema(column_types(plan.parameter_values(), record.parameter_types))
    options = WorkerOptions.of(plan, schema, record.run_keys(), out)
    for reply in replies(cells, plan, options, seconds):
        yield RunDigest.of(rows.unpack(reply.rows, schema)) if reply else CRASHED


def simulate_again(
    stored: Evaluation, plan: Plan, record: Record, out: Folder
) -> Measurement | Failure:
    """Return what an expensive problem now gives at a stored point."""
    setting = Setting(stored.setting, next(iter(plan.targets)), {})
    point = Point(stored.run_id, "", stored.number, stored.x)
    cell = Cell(setting, stored.problem, np.array([stored.seed]), point=point)
    options = WorkerOptions.of(plan, run_schema({}), record.run_keys(), out)
    (reply,) = replies([cell], plan, options)
    return reply.evaluation[0] if reply and reply.evaluation else Failure(CRASHED.error)


def replies(
    cells: list[Cell], plan: Plan, options: WorkerOptions, seconds: float = math.inf
) -> Iterator[Reply | None]:
    """Yield each cell's reply. Code that cannot be sent to another process runs in this one."""
    if not cells:
        return
    options = options._replace(retries=0)
    names: list[Key] = [("problem", cell.problem) for cell in cells]
    names += [("label", cell.setting.label) for cell in cells]
    owners = {owner: plan.owners[owner] for owner in names}
    done = 0
    try:
        for reply in _in_a_child(options, owners, cells, seconds):
            yield reply and _checked(reply)
            done += 1
    except UnsendableError:
        with closing(Worker(options, is_inline=True)) as worker:
            worker.add_owners(owners)
            yield from (_checked(worker.execute_here(1, [cell])) for cell in cells[done:])


def _in_a_child(
    options: WorkerOptions, owners: Owners, cells: list[Cell], seconds: float
) -> Iterator[Reply | None]:
    """Yield the reply to each batch, or None if it ended the process."""
    setup = pickle.dumps(options), pickle.dumps(Shipment(owners))
    with closing(ChildWorker(*setup, is_quiet=True)) as child:
        child.start()
        deadline = time.monotonic() + seconds
        for number, cell in enumerate(cells, 1):
            left = max(0.0, deadline - time.monotonic()) if seconds < math.inf else None
            request = request_for(number, [cell], {})
            while (reply := reply_in(child.execute(request, seconds=left))) and reply.lacking:
                copies_of(reply.lacking)
            if not reply and time.monotonic() >= deadline:
                return
            yield reply


def _checked(reply: Reply) -> Reply:
    if reply.error:
        raise SweepError(reply.error)
    for place in reply.left_on_node:
        log.warning("repeated runs have written files in %s", place)
    return reply
