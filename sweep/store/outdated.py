"""Stored runs that the plan would not repeat, and what becomes of them. See docs/results.md."""

import json
import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from problems.digest import digest_of
from problems.errors import InputError
from problems.problem import Problem
from problems.user_code.loading import first_release_digest
from sweep.owners import Key
from sweep.plan.planning import Plan
from sweep.store.inputs import Inputs, edited
from sweep.store.inventory import Inventory
from sweep.store.manifest import Manifest, label_records, problem_records
from sweep.store.records import Cause, Change, LabelRecord, ProblemRecord, Record, Vouched
from sweep.store.schema import DEFAULT_RUNS, RUNS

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
SAME_RUNS_FROM = 4
"""Search methods from this one on differ only in the trials that they draw."""
log = logging.getLogger(__name__)


class Verdict(NamedTuple):
    """What repeating stored runs showed."""

    cleared: set[Key]
    changed: dict[Key, str]
    """The problems and labels whose runs gave other results, each with an example."""


Experiment = Callable[[Record, Collection[Key], set[Key]], Verdict]
"""Repeats stored runs: one of each doubted problem and label, and none of those left out."""


class Review:
    """Brings the manifest to the plan, and lists the runs that must make way."""

    def __init__(
        self, manifest: Manifest, plan: Plan, stored: Inventory, inputs: Inputs, place: str
    ) -> None:
        self._manifest = manifest
        self._plan = plan
        self._stored = stored
        self._place = place
        self._inputs = inputs
        self._labels = label_records(plan)
        self._problems = problem_records(plan)
        self._left: dict[str, str] = {}
        self._settled: set[Key] = set()
        self.to_redo: list[Change] = []

    def decide(self, choice: str | None, experiment: Experiment, is_same_cpu: bool) -> None:
        """Redo, keep, leave or refuse each change, as `--outdated` and its cause say.

        Where hashes cannot tell whether something has changed, repeating its runs does.
        """
        doubts: dict[Key, Change] = {}
        for change, is_certain in self._changes(choice):
            if is_certain or not self._stored.has("ok", **{str(change.column): change.name}):
                self._settle(change, choice)
            else:
                doubts[change.column, change.name] = change
        is_adding = any(map(self._has_runs_to_add, self._plan.targets))
        if self._plan.own_code and self._stored.has("ok") and (doubts or choice or is_adding):
            # What one problem read, another may have taken from a cache.
            others = self._plan.owners if self._settled else ()
            verdict = experiment(self._manifest.record, {*doubts, *others}, self._settled)
            for (column, name), example in verdict.changed.items():
                reason = f"something that has changed since ({example})"
                if not is_same_cpu and (column, name) not in doubts:
                    log.warning("runs of %r differ on this processor: %s", name, example)
                    continue
                doubted = doubts.pop((column, name), None)
                reason = f"{doubted.reason} ({example})" if doubted else reason
                self._settle(Change(column=column, name=name, reason=reason, cause="edit"), choice)
            doubts = {
                owner: doubt for owner, doubt in doubts.items() if owner not in verdict.cleared
            }
        for doubt in doubts.values():
            self._settle(doubt, choice)
        self._record_the_plan(self._left)

    def _settle(self, change: Change, choice: str | None) -> None:
        self._settled.add((change.column, change.name))
        if change.cause == "growth" and choice != "redo":
            self.to_redo.append(change)
            self._manifest.record.searches = {}
            log.warning(
                "%s: the runs go on from their stored evaluations, to %s",
                change.name,
                change.reason,
            )
        elif change.cause == "growth":
            self._redo(change.model_copy(update={"cause": "terms"}), "as asked")
        elif change.cause == "correction":  # no choice may pool such runs with new ones
            self._redo(change, "as it has been corrected")
        elif not self._stored.has_work(str(change.column), change.name):
            self._redo(change)
        elif choice == "redo":
            self._redo(change, "as asked")
        elif choice == "keep" and change.cause != "terms":
            self._vouch(change)
        elif change.cause != "upgrade":
            raise self._refusal(change)
        elif self._has_runs_to_add(change.name):
            self._redo(change, "as it has runs to add")
        else:
            self._left[change.name] = change.reason
            log.warning(
                "the runs of %r are from %s, and are left as they are; "
                "--outdated redo does them again",
                *(change.name, change.reason),
            )

    def _record_the_plan(self, left: dict[str, str]) -> None:
        """Note what the names now stand for. The labels that are `left` keep their old meaning."""
        record = self._manifest.record
        self._problems, redone = (
            problem_records(self._plan),
            {(c.column, c.name) for c in self.to_redo if c.cause != "growth"},
        )
        for owner in self._plan.owners:
            before = record.entry(owner)
            entry = self._planned(owner)
            read = [] if before is None or owner in redone else before.inputs
            entry.inputs = self._inputs.as_they_are([*read, *self._inputs.declared(owner)])
            if before and owner not in redone and before.has_older_runs:
                entry.former_hashes = [
                    each for each in before.repeatable_hashes if each != entry.hash
                ]
        record.problems |= self._problems
        for name, now in self._labels.items():
            if name in left:
                continue
            if before := record.labels.get(name):
                now.fitted = before.fitted | now.fitted
                now.operators = before.operators | now.operators
                if _only_proposes_otherwise(before, now) and name in record.searches:
                    stands = self._has_finished(name) and not self._plan.search.explain
                    record.searches[name].kept = stands
                    now.search_method = before.search_method if stands else now.search_method
                if method := now.search_method or before.search_method:
                    now.search_method = method
            record.labels[name] = now
        unplanned = record.outdated.keys() - self._labels.keys()
        record.outdated = {name: record.outdated[name] for name in unplanned} | left

    def _planned(self, owner: Key) -> ProblemRecord | LabelRecord:
        return (self._problems if owner[0] == "problem" else self._labels)[owner[1]]

    def _changes(self, choice: str | None) -> Iterator[tuple[Change, bool]]:
        """Yield each difference from the stored runs, and whether it surely outdates them."""
        record = self._manifest.record
        streams = Counter(problem.shared_stream for problem in self._problems.values())
        for owner in self._plan.owners:
            column, name = owner
            before = record.entry(owner)
            now = self._planned(owner)
            found: tuple[str, Cause] | None = None
            if isinstance(before, ProblemRecord) and isinstance(now, ProblemRecord):
                found = self._of_problem(name, before, now)
                if choice == "redo" and now.shared_stream and streams[now.shared_stream] > 1:
                    found = "a random stream that other problems shared", "upgrade"
            elif isinstance(before, LabelRecord) and isinstance(now, LabelRecord):
                found = self._of_label(name, before, now, choice)
            # Format 2 hashed the files that code seemed to read, so its hashes may differ.
            is_old_hash = before and before.hashed_by == 2 and self._plan.owners[owner].own_code
            is_certain = bool(found and not (found[1] == "edit" and is_old_hash))
            if not is_certain and (names := self._inputs.changed(owner)):
                # A variable may only say where scratch files go, or which job this is.
                declared = self._inputs.declared(owner)
                is_certain = any(each[0] != "$" or each in declared for each in names)
                found = edited(names), "edit"
            if not is_certain and any(
                c.owner == owner and c.kind == "changed" for c in record.cautions
            ):
                found = ("something that changed during the sweep", "edit")
                is_certain = choice == "redo"
            if found:
                yield Change(column=column, name=name, reason=found[0], cause=found[1]), is_certain
            if isinstance(before, ProblemRecord) and self._has_grown(name, before):
                reason = f"a larger budget: {_shown(self._problems[name].budget)}"
                yield Change(column=column, name=name, reason=reason, cause="growth"), True

    def _has_grown(self, name: str, before: ProblemRecord) -> bool:
        """Return whether an expensive problem's budget has more evaluations, and is
        else the same.
        """
        was = before.budget
        now = self._problems[name].budget
        is_larger = now.get("evaluations", 0) > was.get("evaluations", math.inf)
        is_expensive = getattr(self._plan.problems[name], "expensive", False)
        return is_expensive and is_larger and was | {"evaluations": now["evaluations"]} == now

    def _of_problem(
        self, name: str, before: ProblemRecord, now: ProblemRecord
    ) -> tuple[str, Cause] | None:
        if before.corrections < now.corrections:
            return "a faulty version of the problem", "correction"
        if self._has_grown(name, before):
            before = before.model_copy(update={"budget": now.budget})
        if terms := _other_terms(before, now):
            return terms, "terms"
        if added := [count for count in now.checkpoints if count not in before.checkpoints]:
            return f"no checkpoint at {added[0]:,} evaluations", "terms"
        if before.content not in (now.content, self._format_1_content(name, before)):
            return "other content (its file, code or data was edited)", "edit"
        return None

    def _of_label(
        self, name: str, before: LabelRecord, now: LabelRecord, choice: str | None
    ) -> tuple[str, Cause] | None:
        if terms := _other_terms(before, now):
            return terms, "terms"
        for text, digest in now.operators.items():
            if before.operators.get(text, digest) != digest:
                return f"another revision of {text} (its code or data was edited)", "edit"
        if before.revision not in (now.revision, self._format_1_revision(name, before)):
            if self._plan.targets[name].description.is_builtin:
                return f"an older revision of {now.algorithm}", "upgrade"
            return "another revision of the algorithm (its code or data was edited)", "edit"
        for problem, values in now.fitted.items():
            has_changed = before.fitted.get(problem) != values
            if has_changed and self._stored.has("ok", label=name, problem=problem):
                return f"an older revision of {now.algorithm}'s defaults", "upgrade"
        may_go_on = choice != "redo" and _only_proposes_otherwise(before, now)
        if "search_method" in before.differences(now) and not may_go_on:
            return "an older revision of the search method", "upgrade"
        return None

    def _format_1_content(self, name: str, before: ProblemRecord) -> str | None:
        """Return the hash that format 1 would give the problem's code, if it hashed this one."""
        problem = self._plan.problems[name]
        if before.hashed_by == 1 and isinstance(problem, Problem) and problem.source:
            return digest_of(first_release_digest(problem.source), problem.shape_digest)
        return None

    def _format_1_revision(self, name: str, before: LabelRecord) -> str | None:
        sources = [code.source for code in self._plan.targets[name].own_code if code.source]
        return first_release_digest(sources[0]) if before.hashed_by == 1 and sources else None

    def _has_finished(self, label: str) -> bool:
        """Return whether all the label's planned searches have made their choice."""
        planned = sum(search.base.label == label for search in self._plan.searches)
        return self._manifest.finished_searches(label) >= planned

    def _has_runs_to_add(self, label: str) -> bool:
        manifest = self._manifest
        plan = self._plan
        stored = self._stored
        tuned, defaults = (manifest.search_outcome(label, role) for role in ("tuned", "default"))
        fixed = [manifest.find(s, "fixed") for s in plan.settings if s.label == label]
        return bool(
            not self._has_finished(label)
            or (plan.search.explain and bool(tuned))
            or any(change.column == "problem" for change in self.to_redo)
            or (stored.retries_failed and stored.has("failed", label=label))
            or stored.missing(RUNS, [name or "" for name in fixed] + [s.name for s in tuned]).any()
            or stored.missing(DEFAULT_RUNS, [setting.name for setting in defaults]).any()
        )

    def _redo(self, change: Change, why: str = "") -> None:
        record = self._manifest.record
        name = change.name
        self.to_redo.append(change)
        record.vouched = [each for each in record.vouched if getattr(each, change.column) != name]
        record.cautions = [each for each in record.cautions if each.owner != (change.column, name)]
        if change.column == "label":
            record.labels[name] = self._labels[name]
            self._manifest.forget(name)
        else:
            if isinstance(problem := self._plan.problems[name], Problem):
                problem.shares_stream = False
            record.searches = {}
        self._manifest.start_afresh([name] if change.column == "label" else list(record.spaces))
        if why:
            log.warning(
                "redoing the %s %r %s; its stored runs, made with %s, move to superseded_runs/",
                *(change.column, name, why, change.reason),
            )

    def _vouch(self, change: Change) -> None:
        record = self._manifest.record
        column = change.column
        name = change.name
        was = (record.labels[name] if column == "label" else record.problems[name]).model_dump()
        kept = {column: name, "reason": change.reason, "was": was}
        record.vouched.append(Vouched.model_validate(kept))
        if column == "label" and name in record.searches:
            record.searches[name].kept = True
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


def _only_proposes_otherwise(before: LabelRecord, now: LabelRecord) -> bool:
    """Return whether a label was searched by an older method whose runs still serve today's.

    Its finished search then stands, and any other goes on from those runs.
    """
    return SAME_RUNS_FROM <= (before.search_method or 0) < (now.search_method or 0)


def _other_terms(before: ProblemRecord | LabelRecord, now: ProblemRecord | LabelRecord) -> str:
    """Describe the first of the terms that differs, if any does."""
    for key in before.differences(now):
        if key in _TERMS:
            return f"{_TERMS[key]}: {_shown(getattr(before, key))}, now {_shown(getattr(now, key))}"
    return ""


def _shown(value: object) -> str:
    return json.dumps(value).replace('"', "").strip("{}")
