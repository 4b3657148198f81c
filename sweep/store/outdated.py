"""Stored runs that the plan would not repeat, and what becomes of them. See docs/results.md."""

import json
import logging
from collections.abc import Iterator

from problems.digest import digest_of
from problems.errors import InputError
from problems.problem import Problem
from problems.user_code.loading import first_release_digest
from sweep.plan.planning import Plan
from sweep.store.inventory import Inventory
from sweep.store.manifest import Manifest, label_records, problem_records
from sweep.store.records import Cause, Change, LabelRecord, ProblemRecord, Vouched
from sweep.store.schema import DEFAULT_RUNS, RUNS

CHOICES = ("redo", "keep")
_TERMS = {
    "algorithm": "another algorithm",
    "budget": "another budget",
    "optimum": "another optimum",
    "best_known": "another best-known value",
    "tolerance": "another tolerance",
    "absolute_tolerance": "another absolute tolerance",
}
log = logging.getLogger(__name__)


class Review:
    """Brings the manifest to the plan, and lists the runs that must make way."""

    def __init__(self, manifest: Manifest, plan: Plan, stored: Inventory, place: str) -> None:
        self._manifest, self._plan, self._stored, self._place = manifest, plan, stored, place
        self._problems, self._labels = problem_records(plan), label_records(plan)
        self.to_redo: list[Change] = []

    def decide(self, choice: str | None) -> None:
        """Redo, keep, leave or refuse each change, as `--outdated` and its cause say."""
        left = {}
        for change in self._changes():
            if not self._stored.has("ok", **{str(change.column): change.name}):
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
                left[change.name] = change.reason
                log.warning(
                    "the runs of %r are from %s, and are left as they are; "
                    "--outdated redo does them again",
                    *(change.name, change.reason),
                )
        self._record_the_plan(left)

    def _record_the_plan(self, left: dict[str, str]) -> None:
        """Note what the names now stand for. The labels that are `left` keep their old meaning."""
        record = self._manifest.record
        record.problems |= self._problems
        for name, now in self._labels.items():
            if name in left:
                continue
            if before := record.labels.get(name):
                now.fitted = before.fitted | now.fitted
                now.operators = before.operators | now.operators
                if method := now.search_method or before.search_method:
                    now.search_method = method
            record.labels[name] = now
        unplanned = record.outdated.keys() - self._labels.keys()
        record.outdated = {name: record.outdated[name] for name in unplanned} | left

    def _changes(self) -> Iterator[Change]:
        record = self._manifest.record
        for name, problem in self._problems.items():
            if found := self._of_problem(name, record.problems.get(name, problem), problem):
                yield Change(column="problem", name=name, reason=found[0], cause=found[1])
        for name, label in self._labels.items():
            if found := self._of_label(name, record.labels.get(name, label), label):
                yield Change(column="label", name=name, reason=found[0], cause=found[1])

    def _of_problem(
        self, name: str, before: ProblemRecord, now: ProblemRecord
    ) -> tuple[str, Cause] | None:
        if terms := _other_terms(before, now):
            return terms, "terms"
        if before.content not in (now.content, self._format_1_content(name, before)):
            return "other content (its file, code or data was edited)", "edit"
        return None

    def _of_label(
        self, name: str, before: LabelRecord, now: LabelRecord
    ) -> tuple[str, Cause] | None:
        if terms := _other_terms(before, now):
            return terms, "terms"
        for text, digest in now.operators.items():
            if before.operators.get(text, digest) != digest:
                return f"another revision of {text} (its code or data was edited)", "edit"
        if before.revision not in (now.revision, self._format_1_revision(name, before)):
            if self._plan.targets[name].is_builtin:
                return f"an older revision of {now.algorithm}", "upgrade"
            return "another revision of the algorithm (its code or data was edited)", "edit"
        for problem, values in now.fitted.items():
            has_changed = before.fitted.get(problem) != values
            if has_changed and self._stored.has("ok", label=name, problem=problem):
                return f"an older revision of {now.algorithm}'s defaults", "upgrade"
        if "search_method" in before.differences(now):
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

    def _has_runs_to_add(self, label: str) -> bool:
        manifest, plan, stored = self._manifest, self._plan, self._stored
        tuned, defaults = (manifest.search_outcome(label, role) for role in ("tuned", "default"))
        fixed = [manifest.find(s, "fixed") for s in plan.settings if s.label == label]
        return bool(
            len(tuned) < sum(search.base.label == label for search in plan.searches)
            or any(change.column == "problem" for change in self.to_redo)
            or (stored.retries_failed and stored.has("failed", label=label))
            or stored.missing(RUNS, [name or "" for name in fixed] + [s.name for s in tuned]).any()
            or stored.missing(DEFAULT_RUNS, [setting.name for setting in defaults]).any()
        )

    def _redo(self, change: Change, why: str = "") -> None:
        record, name = self._manifest.record, change.name
        self.to_redo.append(change)
        record.vouched = [each for each in record.vouched if getattr(each, change.column) != name]
        if change.column == "label":
            record.labels[name] = self._labels[name]
            self._manifest.forget(name)
        else:
            record.searches = {}
        if why:
            log.warning(
                "redoing the %s %r %s; its stored runs, made with %s, move to superseded_runs/",
                *(change.column, name, why, change.reason),
            )

    def _vouch(self, change: Change) -> None:
        record, column, name = self._manifest.record, change.column, change.name
        was = (record.labels[name] if column == "label" else record.problems[name]).model_dump()
        kept = {column: name, "reason": change.reason, "was": was}
        record.vouched.append(Vouched.model_validate(kept))
        if column == "label" and name in record.searches:
            record.searches[name].kept = True
        log.warning(
            "keeping the runs of the %s %r, made with %s, as current", column, name, change.reason
        )

    def _refusal(self, change: Change) -> InputError:
        ways = ["another --out", *["another label"] * (change.column == "label")]
        ways.append("--outdated redo to replace them")
        ways += ["--outdated keep to vouch for them"] * (change.cause == "edit")
        return InputError(
            f"{self._place} holds results for the {change.column} {change.name!r} with "
            f"{change.reason}. They would not be comparable; use {', or '.join(ways)}"
        )


def _other_terms(before: ProblemRecord | LabelRecord, now: ProblemRecord | LabelRecord) -> str:
    """Describe the first of the terms that differs, if any does."""
    for key in before.differences(now):
        if key in _TERMS:
            return f"{_TERMS[key]}: {_shown(getattr(before, key))}, now {_shown(getattr(now, key))}"
    return ""


def _shown(value: object) -> str:
    return json.dumps(value).replace('"', "").strip("{}")
