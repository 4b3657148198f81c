"""Stored runs that the plan would not repeat, and what becomes of them. See docs/results.md."""

import json
import logging
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from faga.common.interface import Builtin
from problems.base import digest_of
from problems.errors import InputError
from problems.user_code.loading import first_release_digest
from sweep.plan.planning import Plan
from sweep.store.inventory import Inventory
from sweep.store.manifest import Manifest, Record, described
from sweep.store.schema import DEFAULT_RUNS, RUNS

CHOICES = ("redo", "keep")
# Who changed it: an upgrade, the user's edit of code or data, or the user's edit of the terms.
Cause = Literal["upgrade", "edit", "terms"]
_TERMS = {
    "algorithm": "another algorithm",
    "budget": "another budget",
    "optimum": "another optimum",
    "best_known": "another best-known value",
    "tolerance": "another tolerance",
    "absolute_tolerance": "another absolute tolerance",
}
log = logging.getLogger(__name__)


class Change(NamedTuple):
    column: str
    """`problem` or `label`."""
    name: str
    reason: str
    cause: Cause


class Review:
    """Brings the manifest to the plan, and lists the runs that must make way."""

    def __init__(self, manifest: Manifest, plan: Plan, stored: Inventory, place: str) -> None:
        self._manifest, self._plan, self._stored, self._place = manifest, plan, stored, place
        self._described = described(plan)
        self.to_redo: list[Change] = []

    def decide(self, choice: str | None) -> None:
        record, left = self._manifest.record, {}
        for change in self._changes():
            column, name, reason, cause = change
            if not self._stored.has("ok", **{column: name}):
                self._redo(change)
            elif choice == "redo":
                self._redo(change, "as asked")
            elif choice == "keep" and cause != "terms":
                self._vouch(change)
            elif cause != "upgrade":
                raise self._refusal(change)
            elif self._has_runs_to_add(name):
                self._redo(change, "as it has runs to add")
            else:
                left[name] = reason
                log.warning(
                    "the runs of %r are from %s, and are left as they are; "
                    "--outdated redo does them again",
                    *(name, reason),
                )
        for column, entries in self._described.items():
            for name, entry in entries.items():
                if column == "problem" or name not in left:
                    stored = record[f"{column}s"].setdefault(name, {})
                    for key in entry.keys() & {"fitted", "operators"}:
                        entry[key] = stored.get(key, {}) | entry[key]
                    stored |= entry
        unplanned = record.get("outdated", {}).keys() - self._plan.algorithms.keys()
        record["outdated"] = {name: record["outdated"][name] for name in unplanned} | left

    def _changes(self) -> Iterator[Change]:
        for column, entries in self._described.items():
            for name, now in entries.items():
                before = self._manifest.record[f"{column}s"].get(name, now)
                if difference := self._difference(name, before, now):
                    yield Change(column, name, *difference)

    def _difference(self, name: str, before: Record, now: Record) -> tuple[str, Cause] | None:
        differing = [key for key in now if before.get(key, now[key]) != now[key]]
        if key := next((key for key in _TERMS if key in differing), None):
            return f"{_TERMS[key]}: {_shown(before[key])}, now {_shown(now[key])}", "terms"
        if "content" in differing and not _is_unedited(self._plan.problems[name], before):
            return "other content (its file, code or data was edited)", "edit"
        for text, digest in now.get("operators", {}).items():
            if before.get("operators", {}).get(text, digest) != digest:
                return f"another revision of {text} (its code or data was edited)", "edit"
        if "revision" in differing and not _is_unedited(self._plan.algorithms[name], before):
            if isinstance(self._plan.algorithms[name], Builtin):
                return f"an older revision of {now['algorithm']}", "upgrade"
            return "another revision of the algorithm (its code or data was edited)", "edit"
        for problem, values in now.get("fitted", {}).items():
            was = before.get("fitted", {}).get(problem)
            if was != values and self._stored.has("ok", label=name, problem=problem):
                return f"an older revision of {now['algorithm']}'s defaults", "upgrade"
        if "search_method" in differing:
            return "an older revision of the search method", "upgrade"
        return None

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
        record, (column, name, reason, _) = self._manifest.record, change
        self.to_redo.append(change)
        record[f"{column}s"][name] = {}
        record["vouched"] = [v for v in record.get("vouched", []) if v.get(column) != name]
        if column == "label":
            self._manifest.forget(name)
        else:
            record["searches"] = {}
        if why:
            log.warning(
                "redoing the %s %r %s; its stored runs, made with %s, move to superseded_runs/",
                *(column, name, why, reason),
            )

    def _vouch(self, change: Change) -> None:
        record, (column, name, reason, _) = self._manifest.record, change
        was = dict(record[f"{column}s"][name])
        record.setdefault("vouched", []).append({column: name, "reason": reason, "was": was})
        if column == "label" and name in record["searches"]:
            record["searches"][name]["kept"] = True
        log.warning("keeping the runs of the %s %r, made with %s, as current", column, name, reason)

    def _refusal(self, change: Change) -> InputError:
        ways = ["another --out", *["another label"] * (change.column == "label")]
        ways.append("--outdated redo to replace them")
        ways += ["--outdated keep to vouch for them"] * (change.cause == "edit")
        return InputError(
            f"{self._place} holds results for the {change.column} {change.name!r} with "
            f"{change.reason}. They would not be comparable; use {', or '.join(ways)}"
        )


def _is_unedited(code: Any, before: Record) -> bool:
    """Whether format 1 knew this very code, by its own kind of hash."""
    if not getattr(code, "source", None) or {"summary", "absolute_tolerance"} & before.keys():
        return False
    digest = first_release_digest(code.source)
    if "content" in before:
        return before["content"] == digest_of(digest, code.shape_digest)
    return before["revision"] == digest


def _shown(value: Any) -> str:
    return json.dumps(value).replace('"', "").strip("{}")
