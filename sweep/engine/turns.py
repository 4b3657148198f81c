"""Sends out one batch at a time for each folder's lock, since that lock binds only one node."""

import logging

from sweep.engine.backlog import Batch
from sweep.isolation.folder_lock import Claim, Writing
from sweep.plan.claims import Claims, how_to_lift
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell

log = logging.getLogger(__name__)


class Turns:
    def __init__(self, plan: Plan) -> None:
        self._targets = plan.targets
        self._claims = Claims(plan)
        self._writing: dict[Claim, Writing] = {}
        self._running: dict[Batch, Claim] = {}
        self._nodes: set[str] = set()
        self._met_another_node: set[Batch] = set()

    def kind_of(self, cell: Cell) -> object:
        """Return what all the runs of one batch must have in common."""
        return self._targets[cell.setting.label].cores, self._claims.of(cell)

    def _is_writer(self, claim: Claim) -> bool:
        """Return whether its runs need the lock from their start."""
        writing = self._writing.get(claim)
        return claim.is_program or writing == "unseen" or bool(writing and len(self._nodes) > 1)

    def _beside(self, claim: Claim) -> dict[Batch, Claim]:
        return {k: v for k, v in self._running.items() if {*v.folders} & {*claim.folders}}

    def may_start(self, batch: Batch) -> bool:
        if not ((claim := self._claims.of(batch.cells[0])) and self._is_writer(claim)):
            return True
        return not any(map(self._is_writer, self._beside(claim).values()))

    def start(self, batch: Batch) -> None:
        """Note that a batch goes to its node."""
        if claim := self._claims.of(batch.cells[0]):
            batch.is_writer = self._is_writer(claim)
            if far := [other for other in self._beside(claim) if other.node != batch.node]:
                self._met_another_node |= {batch, *far}
            self._running[batch] = claim
            self._nodes.add(batch.node)

    def end(self, batch: Batch, writing: Writing) -> bool:
        """Note how a batch wrote, and return whether its runs count."""
        may_have_collided = batch in self._met_another_node and not batch.is_writer
        self._met_another_node.discard(batch)
        if not ((claim := self._running.pop(batch, None)) and writing):
            return True
        if claim not in self._writing:
            log.warning(
                "runs of %s write files or start programs, and from there go one at a time. %s",
                *(claim.name, how_to_lift("the Problem or the [[algorithms]] entry")),
            )
        self._writing[claim] = max(writing, self._writing.get(claim, ""))
        return not may_have_collided
