"""Stored runs that the plan would not repeat, and what becomes of them. See docs/results.md."""

import json
import logging
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from problems.errors import InputError
from sweep.formats import some
from sweep.owners import Key
from sweep.plan.keys import Keys
from sweep.plan.planning import Plan
from sweep.store.doubts import Doubts
from sweep.store.fingerprints import planned_record
from sweep.store.folder import Folder
from sweep.store.inputs import Inputs
from sweep.store.inventory import Inventory
from sweep.store.manifest import Manifest, read_manifest
from sweep.store.records import (
    Cause,
    Change,
    LabelRecord,
    OwnerRecord,
    ProblemRecord,
    Record,
    Role,
    Vouched,
)
from sweep.store.schema import DEFAULT_RUNS, RUNS
from sweep.store.shards import shards_in

CHOICES = ("redo", "keep")
_TERMS = {
    "algorithm": "another algorithm",
    "budget": "another budget",
    "maximize": "another value of maximize",
    "optimum": "another optimum",
    "best_known": "another best-known value",
    "tolerance": "another tolerance",
    "absolute_tolerance": "another absolute tolerance",
}
"""What the stored columns were worked out from, so that nobody can vouch for a change in it."""
log = logging.getLogger(__name__)

Experiment = Callable[[Record, Mapping[Key, str], set[Key]], Iterator[tuple[Key, str]]]
"""Repeats stored runs: one of each doubted problem and label, and none of those left out. It yields
the owners that have changed or may have, each with the reason."""


class Review:
    """Compares the plan with a folder. It brings the manifest to the plan, and writes nothing."""

    def __init__(
        self, manifest: Manifest, plan: Plan, stored: Inventory, inputs: Inputs, place: str
    ) -> None:
        self._manifest = manifest
        self._record = record = manifest.record
        self._plan = plan
        self._stored = stored
        self._place = place
        self._inputs = inputs
        self._now = {k: planned_record(k, plan, inputs, record.entry(k)) for k in plan.owners}
        self._left: dict[str, str] = {}
        self._settled: set[Key] = set()
        self._growing: set[str] = set()
        """The labels that have runs to add."""
        self.to_redo: list[Change] = []
        self.former_labels = dict(self._former_labels())
        """By new label: a stored one that is the same work, and that the plan no longer has."""
        self.checked = [owner for owner in plan.owners if record.entry(owner) is None]
        """The problems and labels whose runs, if they have any, are known to be current."""

    @cached_property
    def _doubts(self) -> Doubts:
        return Doubts(self._plan, self._record)

    def _former_labels(self) -> Iterator[tuple[str, str]]:
        unplanned = {k: v for k, v in self._record.labels.items() if k not in self._plan.targets}
        for label in (label for label in self._plan.targets if label not in self._record.labels):
            owner: Key = "label", label
            for name, before in unplanned.items():
                now = planned_record(owner, self._plan, self._inputs, before)
                if not (before.differences(now) or self._doubts.about(owner, before.checked_at)):
                    self._now[owner] = now
                    yield label, name
                    del unplanned[name]
                    break

    def reusable(self) -> dict[str, NDArray[np.bool_]]:
        """Return each label's final runs that are stored and not known to be outdated.

        They are by setting, problem and seed.
        """
        changed = {change.owner for change in self._changes(None)}
        is_kept = np.array([[("problem", k) not in changed] for k in self._plan.final_problems])
        labels = (label for label in self._plan.targets if ("label", label) not in changed)
        return {label: ~self._missing(label, "fixed", "tuned") & is_kept for label in labels}

    def _missing(self, label: str, *roles: Role) -> NDArray[np.bool_]:
        """Return a label's runs that are planned and not stored, by setting, problem and seed."""
        keys = Keys({owner: now.hashes for owner, now in self._now.items()})
        names = []
        for role in roles:
            fixed = [setting for setting in self._plan.settings if setting.label == label]
            settings = fixed if role == "fixed" else self._manifest.search_outcome(label, role)
            names += self._stored.stored_names(settings, role, keys, (), self.former_labels)
        return self._stored.missing(DEFAULT_RUNS if "default" in roles else RUNS, names)

    def decide(self, choice: str | None, experiment: Experiment, retries_failed: bool) -> None:
        """Redo, keep, leave or refuse each change, as `--outdated` and its cause say.

        Where hashes cannot tell whether something has changed, repeating its runs does.
        """
        plan = self._plan
        changes = list(self._changes(choice))
        every_label_grows = any(change.column == "problem" for change in changes)
        self._growing = {
            label
            for label in plan.targets
            if every_label_grows
            or (retries_failed and self._stored.has("failed", label=label))
            or not self._manifest.has_ended(label, plan)
            or self._missing(label, "fixed", "tuned").any()
            or self._missing(label, "default").any()
        }
        for change in changes:
            if not any(each.owner == change.owner for each in self.to_redo):
                self._settle(change, choice)
        if choice or self._growing:
            self.checked = [
                (column, name)
                for column, name in plan.owners
                if choice or column == "problem" or name in self._growing
            ]
            self._look_for_unseen_edits(choice, experiment)
        self._record_the_plan()

    def _look_for_unseen_edits(self, choice: str | None, experiment: Experiment) -> None:
        stored = [
            owner
            for owner in self.checked
            if self._plan.is_users(owner)
            and owner not in self._settled
            and self._stored.has_work(*owner)
        ]
        if not stored:
            return
        doubts = {k: self._doubts.about(k, self._now[k].checked_at) for k in stored}
        doubts = {owner: reason for owner, reason in doubts.items() if reason}
        for (column, name), reason in list(experiment(self._record, doubts, self._settled)):
            self._settle(Change(column=column, name=name, reason=reason, cause="edit"), choice)

    def _settle(self, change: Change, choice: str | None) -> None:
        if change.cause == "growth" and choice != "redo":
            self.to_redo.append(change)
            self._record.searches = {}
            log.warning(
                "%s: the runs go on from their stored evaluations, which had %s",
                change.name,
                change.reason,
            )
            return
        self._settled.add(change.owner)
        if change.cause == "growth":
            self._redo(change.model_copy(update={"cause": "terms"}), "as asked")
        elif change.cause == "correction":  # no choice may pool such runs with new ones
            self._redo(change, "as it has been corrected")
        elif not self._stored.has_work(change.column, change.name):
            self._redo(change)
        elif choice == "redo":
            self._redo(change, "as asked")
        elif choice == "keep" and change.cause != "terms":
            self._vouch(change)
        elif change.cause != "upgrade":
            raise self._refusal(change)
        elif change.name in self._growing:
            self._redo(change, "as it has runs to add")
        else:
            self._left[change.name] = change.reason
            log.warning(
                "the runs of %r are from %s, and are left as they are; "
                "--outdated redo does them again",
                *(change.name, change.reason),
            )

    def _record_the_plan(self) -> None:
        """Note what the names now stand for. The labels that are left keep their old meaning."""
        record = self._record
        for (_, name), now in self._now.items():
            if isinstance(now, ProblemRecord):
                record.problems[name] = now
            elif isinstance(now, LabelRecord) and name not in self._left:
                record.labels[name] = now
        unplanned = record.outdated.keys() - self._plan.targets.keys()
        record.outdated = {name: record.outdated[name] for name in unplanned} | self._left

    def _changes(self, choice: str | None) -> Iterator[Change]:
        """Yield how each problem and label differs from the one that has its name in the folder."""
        for owner, now in self._now.items():
            if before := self._record.entry(owner):
                for reason, cause in self._reasons(owner, before, now, choice):
                    yield Change(column=owner[0], name=owner[1], reason=reason, cause=cause)

    def _reasons(
        self, owner: Key, before: OwnerRecord, now: OwnerRecord, choice: str | None
    ) -> Iterator[tuple[str, Cause]]:
        """Yield the gravest difference, if there is one."""
        fields = before.differences(now)
        terms = [name for name in fields if name in _TERMS]
        added = [k for k in getattr(now, "checkpoints", ()) if k not in vars(before)["checkpoints"]]
        has_changed = any(c.owner == owner and c.kind == "changed" for c in self._record.cautions)
        if "corrections" in fields:
            yield "a faulty version of the problem", "correction"
        elif (fields or added) and owner[0] == "problem" and owner[1] in self._plan.expensive:
            yield from _of_a_simulation(before, now, fields)
        elif terms:
            yield _described(terms[0], before, now), "terms"
        elif added:
            yield f"no checkpoint at {added[0]:,} evaluations", "terms"
        elif fields == ["revision"] and self._plan.targets[owner[1]].description.is_builtin:
            yield f"an older revision of {self._plan.targets[owner[1]].description.name}", "upgrade"
        elif fields:
            yield _described(fields[0], before, now), "edit"
        elif has_changed and choice == "redo":
            yield "something that changed during the sweep", "edit"
        elif getattr(before, "shared_stream", None) and choice == "redo":
            yield "a random stream that other problems shared", "upgrade"

    def _redo(self, change: Change, why: str = "") -> None:
        record = self._record
        name = change.name
        owner = change.owner
        self.to_redo.append(change)
        self._now[owner] = planned_record(owner, self._plan, self._inputs, None)
        record.vouched = [each for each in record.vouched if getattr(each, change.column) != name]
        record.cautions = [each for each in record.cautions if each.owner != owner]
        if change.column == "label":
            self._manifest.forget(name)
        else:
            record.searches = {}
        self._manifest.start_afresh([name] if change.column == "label" else list(record.spaces))
        if why:
            log.warning(
                "redoing the %s %r %s; its stored runs, made with %s, move to superseded_runs/",
                *(change.column, name, why, change.reason),
            )

    def _vouch(self, change: Change) -> None:
        column = change.column
        name = change.name
        was = (self._record.labels if column == "label" else self._record.problems)[name]
        kept = {column: name, "reason": change.reason, "was": was.fingerprint()}
        self._record.vouched.append(Vouched.model_validate(kept))
        log.warning(
            "keeping the runs of the %s %r, made with %s, as current", column, name, change.reason
        )

    def _refusal(self, change: Change) -> InputError:
        ways = ["another --out", *(["another label"] if change.column == "label" else [])]
        ways.append("--outdated redo to replace them")
        ways += ["--outdated keep to vouch for them"] if change.cause == "edit" else []
        return InputError(
            f"{self._place} holds results for the {change.column} {change.name!r} with "
            f"{change.reason}. They would not be comparable; use {', or '.join(ways)}"
        )


def reusable(plan: Plan, folder: Folder) -> dict[str, NDArray[np.bool_]]:
    """Return what `Review.reusable` does. Nothing is run, or written."""
    if (record := read_manifest(folder)) is None:
        return {}
    stored = Inventory(folder, record, plan, may_write=False)
    (manifest := Manifest(record)).adopt(plan)
    return Review(manifest, plan, stored, Inputs(record, plan), str(folder)).reusable()


def reusable_runs(plan: Plan, out: str | Path) -> int:
    """Return how many of a plan's final runs a folder and its shards hold."""
    home = Folder(out)
    found: dict[str, NDArray[np.bool_]] = {}
    for folder in (home, *shards_in(home).values()):
        for label, own in reusable(plan, folder).items():
            found[label] = own if folder is home else own | found.get(label, False)
    return sum(int(own.sum()) for own in found.values())


def _of_a_simulation(
    before: OwnerRecord, now: OwnerRecord, fields: list[str]
) -> Iterator[tuple[str, Cause]]:
    """Yield an edit of the simulator, and then any change that its simulations outlast."""
    of_the_simulator = {"simulator", "inputs", "expensive"}
    if "simulator" not in before.fingerprint():  # then only the whole content can speak for it
        of_the_simulator.add("content")
    edits = [name for name in fields if name in of_the_simulator]
    if edits:
        yield _described(edits[0], before, now), "edit"
    is_reshaped = "content" in fields and "simulator" not in before.fingerprint()
    others = [name for name in fields if name not in (*edits, "content")]
    if others:
        yield _described(others[0], before, now), "growth"
    elif is_reshaped or not edits:
        yield "other variables or checkpoints", "growth"


def _described(field: str, before: OwnerRecord, now: OwnerRecord) -> str:
    if before.has_old_hash and field in ("operators", "revision", "content"):
        return "a hash of an older kind, which cannot show whether its code or data was edited"
    if field == "inputs":
        return f"another version of {some(before.differing(now, field), 3)}"
    if field == "operators":
        return (
            f"another revision of {before.differing(now, field)[0]} (its code or data was edited)"
        )
    if field == "revision":
        return "another revision of the algorithm (its code or data was edited)"
    if field in ("content", "simulator"):
        return "other content (its file, code or data was edited)"
    was, has = (
        json.dumps(each.fingerprint()[field]).replace('"', "").strip("{}") for each in (before, now)
    )
    return f"{_TERMS.get(field, f'another value of {field}')}: {was}, now {has}"
