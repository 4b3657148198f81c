"""A sweep's test of its own runs of users' code: before it adds to them, and when it ends."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from problems.base import Floats
from problems.measuring import Measurement
from sweep.engine.cores import usable_cores
from sweep.formats import number
from sweep.owners import Key
from sweep.plan.planning import Plan
from sweep.repeats.repeating import repeat, simulate_again
from sweep.repeats.sampling import RunDigest, Sampler, StoredRun, exemption
from sweep.store.evaluations import stored_evaluations
from sweep.store.folder import Folder
from sweep.store.manifest import cpu_name
from sweep.store.records import Caution, Record

SHARE_OF_TIME, LEAST_SECONDS = 0.05, 3.0
"""Repeats may take this share of a sweep's time, or these seconds if that is more."""
START_SECONDS = 1.0
"""What a fresh process takes before its first run."""
MOST_RUNS = 12
log = logging.getLogger(__name__)


class _Findings(NamedTuple):
    repeated: set[Key]
    changed: dict[Key, str]
    """The problems and labels whose runs give another result, the same each time; with an example.
    """
    erratic: dict[Key, str]


class SelfCheck:
    def __init__(self, folder: Folder, plan: Plan) -> None:
        self._folder = folder
        self._plan = plan
        self._began = time.monotonic()
        self._spent = 0.0

    def before_adding(
        self, record: Record, doubts: Mapping[Key, str], left_out: set[Key]
    ) -> Iterator[tuple[Key, str]]:
        """Repeat a few runs, and one of each doubted owner whatever that costs.

        Yield each owner that has changed, and each doubted one whose runs cannot show that.
        """
        began = time.monotonic()
        sampler = self._sampler(record, left_out, self._plan.is_users)
        to_come = 0.0
        if sampler.runs is not None and len(sampler.runs):
            size = self._plan.size
            left = size.runs + size.search_runs + size.default_runs - len(sampler.runs)
            to_come = left * sampler.runs["seconds"].mean() / usable_cores()
        seconds = max(LEAST_SECONDS, SHARE_OF_TIME * to_come) / 2
        findings = self._test(sampler, record, seconds, doubts)
        self._test_simulators(sampler, record, doubts, findings)
        self._note_erratic(record, findings)
        self._spent = time.monotonic() - began
        for owner, example in findings.changed.items():
            if owner in doubts:
                yield owner, f"something that has changed since: {doubts[owner]}, and {example}"
            elif record.hardware.get("cpu") == cpu_name():
                yield owner, f"something that has changed since ({example})"
            else:
                log.warning("runs of %r differ on this processor: %s", owner[1], example)
        for owner in doubts.keys() - findings.changed.keys() - findings.repeated:
            yield (
                owner,
                (
                    f"inputs that may have changed: {doubts[owner]}, and no run can be repeated to "
                    "tell. A depends_on, if only an empty one, says which files they read"
                ),
            )

    def _test_simulators(
        self, sampler: Sampler, record: Record, doubted: Collection[Key], findings: _Findings
    ) -> None:
        """Repeat one simulation of each doubted problem that is expensive."""
        expensive = self._plan.expensive
        others = sampler.runs_of(lambda problem, _: problem[1] not in expensive)
        labels = set(() if others is None else others["label"])
        # An algorithm has no part in what a simulation gives.
        findings.repeated.update(k for k in doubted if k[0] == "label" and k[1] not in labels)
        problems = {k: p for k, p in expensive.items() if ("problem", k) in doubted and not p.noisy}
        stored = stored_evaluations(self._folder, record, problems)
        for name, last in {each.problem: each for each in stored if not each.found.error}.items():
            now = simulate_again(last, self._plan, record, self._folder)
            if isinstance(now, Measurement) and _are_close(_numbers(now), _numbers(last.found)):
                findings.repeated.add(("problem", name))
            else:
                findings.changed["problem", name] = f"evaluation {last.number} now gives otherwise"

    def at_the_end(self, record: Record) -> None:
        """Repeat a few runs, and note in the manifest what is wrong with them."""
        seconds = max(LEAST_SECONDS, SHARE_OF_TIME * (time.monotonic() - self._began))
        seconds = max(seconds - self._spent, LEAST_SECONDS / 2)
        sampler = self._sampler(record, set(), lambda key: bool(self._plan.owners[key].own_code))
        findings = self._test(sampler, record, seconds, ())
        self._note_erratic(record, findings)
        for owner, example in findings.changed.items():
            text = (
                f"Stored runs of {owner[1]} now give other results: {example}. Something that they "
                "depend on has changed during the sweep, so do them again with --outdated redo."
            )
            record.caution(Caution(column=owner[0], name=owner[1], kind="changed", text=text))
        self._note_identical_seeds(record, sampler)

    def _sampler(
        self, record: Record, left_out: set[Key], is_tested: Callable[[Key], bool]
    ) -> Sampler:
        plan = self._plan
        left_out = left_out | {each.owner for each in record.cautions if each.kind == "erratic"}
        left_out |= {owner for owner in plan.owners if exemption(owner, plan, record)}

        def is_wanted(*owners: Key) -> bool:
            return left_out.isdisjoint(owners) and any(map(is_tested, owners))

        return Sampler(self._folder, plan, record, is_wanted)

    def _test(
        self, sampler: Sampler, record: Record, seconds: float, doubted: Collection[Key]
    ) -> _Findings:
        runs = sampler.sample(MOST_RUNS, seconds - START_SECONDS, doubted)
        limit = math.inf if doubted else max(seconds, LEAST_SECONDS - START_SECONDS)
        tried = list(zip(runs, repeat(runs, self._plan, record, limit, self._folder), strict=False))
        if not (differing := [pair for pair in tried if not pair[0].answer.agrees_with(pair[1])]):
            return _Findings({owner for run, _ in tried for owner in run.owners}, {}, {})
        suspects = {owner for run, _ in tried for owner in run.owners if self._plan.is_users(owner)}
        if len(suspects) == len(doubted) == 1 and suspects == set(doubted):
            return _Findings(set(), dict.fromkeys(suspects, _example(*differing[0])), {})
        # Something is wrong, so it is worth a run of every problem and label to say what.
        runs = sampler.sample(0, required=self._plan.owners)
        tried += zip(runs, repeat(runs, self._plan, record, out=self._folder), strict=True)
        return self._diagnose(tried, record, doubted)

    def _diagnose(
        self, tried: list[tuple[StoredRun, RunDigest]], record: Record, doubted: Collection[Key]
    ) -> _Findings:
        """Do the runs that differed twice more, in yet another process and order."""
        differing = [(run, answer) for run, answer in tried if not run.answer.agrees_with(answer)]
        cleared = {o for run, answer in tried if run.answer.agrees_with(answer) for o in run.owners}
        again = [run for run, _ in differing]
        answers = list(repeat(again[::-1] + again, self._plan, record, out=self._folder))
        others = zip(answers[: len(again)][::-1], answers[len(again) :], strict=True)
        findings = _Findings(set(cleared), {}, {})
        for (run, first), later in zip(differing, others, strict=True):
            own = [owner for owner in run.owners if self._plan.is_users(owner)]
            suspects = [owner for owner in own if owner not in cleared] or own
            suspects = [owner for owner in suspects if owner in doubted] or suspects
            is_steady = all(first.agrees_with(answer) for answer in later)
            for owner in suspects:
                (findings.changed if is_steady else findings.erratic).setdefault(
                    owner, _example(run, first)
                )
        if findings.erratic:  # then a steady difference may be no more than its state, settled
            for owner in {o for run, _ in differing for o in run.owners} & findings.changed.keys():
                pairs = (run.owners for run, _ in differing if owner in run.owners)
                if any(not findings.erratic.keys().isdisjoint(pair) for pair in pairs):
                    del findings.changed[owner]
        findings.repeated.difference_update(findings.erratic)
        return findings

    def _note_erratic(self, record: Record, findings: _Findings) -> None:
        for (column, name), example in findings.erratic.items():
            if not self._plan.owners[column, name].own_code:  # a program may well print a time
                continue
            text = (
                f"Runs of {name} do not repeat: {example}. Likely causes are state kept between "
                "runs, a generator of the code's own, or a seed from the clock. Draw from `rng`, "
                "and keep nothing from one run to the next."
            )
            record.caution(Caution(column=column, name=name, kind="erratic", text=text))

    def _note_identical_seeds(self, record: Record, sampler: Sampler) -> None:
        """Warn of a user's algorithm whose runs mostly repeat those of other seeds."""
        owners = self._plan.owners
        cell = ["setting", "problem"]
        runs = sampler.runs_of(lambda _, label: bool(owners[label].own_code))
        if runs is None:
            return
        # Functions report no evaluations, and a hit's value says nothing of the way there.
        runs = runs[runs["evaluations_to_best"].notna() & ~runs["hit"].eq(True)]
        for label, own in runs.groupby("label"):
            copies = own.duplicated([*cell, "best_value", "evaluations_to_best"]).sum()
            if 2 * copies > own.duplicated(cell).sum():
                text = (
                    f"Different seeds give identical runs of {label}, so they are not independent. "
                    "If it should be random, it or the objective seeds a generator that it draws "
                    "from; use `rng` instead. If it is deterministic, one seed is enough."
                )
                record.caution(Caution(column="label", name=label, kind="identical", text=text))


def _example(run: StoredRun, answer: RunDigest) -> str:
    stored, now = (number(each.best_value, 15) for each in (run.answer, answer))
    if answer.error:
        now = f"an error ({answer.error.splitlines()[-1]})"
    elif stored == now:
        now = "the same after other evaluations"
    return f"{run.setting.name} on {run.problem} with seed {run.seed} gave {stored}, and then {now}"


def _numbers(found: Measurement) -> Floats:
    return np.hstack([found.value, found.inequalities, found.equalities])


def _are_close(ours: Floats, theirs: Floats) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-12, 0, equal_nan=True)
