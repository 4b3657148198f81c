"""A whole sweep, from its config to its report."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.analysis import summary
from sweep.engine.backlog import Request, count_runs
from sweep.engine.cores import usable_cores
from sweep.engine.first_failures import FirstFailures
from sweep.engine.placement import Placement
from sweep.engine.scheduler import Job, Scheduler
from sweep.formats import COMPILING, plural, reuse, some, workers_on
from sweep.isolation.disk import reporting_a_full_disk
from sweep.plan.best_config import best_config
from sweep.plan.claims import one_at_a_time
from sweep.plan.planning import ConfigSource, Plan, default_folder, make_plan
from sweep.plan.settings import Setting
from sweep.plan.shard import Shard
from sweep.progress import Progress
from sweep.repeats.self_check import SelfCheck
from sweep.results import Results
from sweep.store import schema
from sweep.store.folder import Folder
from sweep.store.gathering import gather, share_of
from sweep.store.layout import refuse_foreign
from sweep.store.lock import locked
from sweep.store.manifest import read_manifest
from sweep.store.outdated import CHOICES
from sweep.store.parts import read_table, to_parquet
from sweep.store.records import Role
from sweep.store.reported import store_reported
from sweep.store.shards import folder_of, shards_in
from sweep.store.writer import Store

MAX_WORKERS = 100_000
MOST_CAUTIONS = 5
log = logging.getLogger(__name__)


def run(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    address: str | None = None,
    inline: bool = False,
    retry_failed: bool = False,
    outdated: str | None = None,
    overrides: Mapping[str, object] | None = None,
    progress: bool = True,
    shard: str | None = None,
) -> Results:
    """Run what a config plans and the output folder does not hold yet, and write the report.

    Ray runs locally, unless `address` or `RAY_ADDRESS` names a cluster, or this process has already
    called `ray.init`. A small sweep of built-in algorithms starts no Ray, and so ends sooner.

    Args:
        config: A TOML file, or a dict of the same shape, which may hold problems and functions.
        out: A folder or an `s3://` URL. The default is `results/<the config's name>`.
        workers: The most Ray actors. The default is one for each core.
        address: A Ray cluster to join: `auto`, or `host:port`.
        inline: Whether to run in this process, without Ray.
        retry_failed: Whether to do the failed runs again.
        outdated: `redo` or `keep`, for stored runs whose code has changed since.
        overrides: Values for config keys such as `budget.seconds`.
        progress: Whether to show progress on standard error.
        shard: Such as `3/20`, to do only a fixed twentieth of the runs.

    Returns:
        The output folder, or the shard's own, opened for reading.

    Raises:
        InputError: The config is bad, or the folder holds runs that would not be comparable.
        SweepError: Storage or Ray failed. What is stored is safe.

    Example:
        >>> config = {
        ...     "problems": ["f10", "weish01"],
        ...     "seeds": 3,
        ...     "budget": {"evaluations": 300},
        ...     "algorithms": [{"name": "fa"}, {"name": "ga"}, {"name": "faga-repair"}],
        ... }
        >>> len(sweep.run(config, "results/demo", inline=True, progress=False).runs)
        18
    """
    if outdated not in (None, *CHOICES):
        raise InputError(f"outdated must be 'redo' or 'keep', not {outdated!r}")
    if inline and (workers or address):
        raise InputError("inline runs in this process, so it takes neither workers nor an address")
    placement = Placement.asked(workers, address, inline)
    if (placement.address or "").startswith(("ray://", "http")) and not inline:
        raise InputError(
            "the driver must run on a node of the cluster, so it takes no ray:// or http:// "
            "address. Use --address auto or HOST:6379 there, or send the command with "
            "`ray job submit`"
        )
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers must be from 1 to {MAX_WORKERS:,}, not {workers}")
    own_shard = None if shard is None else Shard.read(shard)
    plan = make_plan(config, overrides, is_parallel=workers is not None)
    if own_shard and plan.searches:
        raise InputError(
            "a search cannot be cut into shards, since each trial depends on those before it. "
            "Use [sample] in place of [search], or run it on a Ray cluster"
        )
    folder = Folder(out or default_folder(config))
    if folder.is_local and "runtime_resources" in Path(folder.path).resolve().parts:
        raise InputError(
            f"{folder.path} lies in a job's working folder, which Ray deletes; "
            "give --out an absolute path or an s3:// URL"
        )
    home = folder
    # A newer format is refused before anything is written.
    if read_manifest(home) is None and not shards_in(home):
        refuse_foreign(home)
    if own_shard:
        folder = folder_of(home, own_shard)
        share = share_of(own_shard, plan, home, retry_failed)
        if not share.any() and read_manifest(home):
            return Results(home)
    # The caller's np.seterr is for the runs, and not for our own arithmetic.
    usual = np.errstate(all="warn", under="ignore")
    opened = partial(_opened, plan=plan, retry_failed=retry_failed, outdated=outdated)
    with usual, reporting_a_full_disk(), opened(folder) as (store, check):
        if own_shard:
            store.share = share
        elif shards := shards_in(home):
            for each in shards.values():
                with opened(each) as (theirs, _):
                    gather(theirs, store, plan)
            store.take_stock()
        with Progress(progress) as display:
            sweep = _Sweep(plan, store, display)
            sweep.complete(placement)
            sweep.check(check)
            sweep.finish()
    return Results(folder)


@contextmanager
def _opened(
    folder: Folder, plan: Plan, retry_failed: bool, outdated: str | None
) -> Iterator[tuple[Store, SelfCheck]]:
    """Hold a folder's lock, and open it for the plan."""
    with locked(folder) as last_held:
        check = SelfCheck(folder, plan)
        yield Store(folder, plan, retry_failed, outdated, check.before_adding, last_held), check


class _Sweep:
    def __init__(self, plan: Plan, store: Store, display: Progress) -> None:
        self._plan = plan
        self._store = store
        self._display = display
        self._studies = None
        external = [
            label for label, target in plan.targets.items() if target.description.is_external
        ]
        self._first = FirstFailures(plan, [k for k in external if not store.has_good_runs(k)])
        manifest = store.manifest
        labels = dict.fromkeys(s.base.label for s in plan.searches)
        # Only searching again can mend these, and stored runs then answer at once.
        is_damaged = any([*map(store.set_aside_if_damaged, (schema.STUDY, schema.EXPLANATION))])
        settled = [k for k in labels if manifest.has_ended(k, plan) and not is_damaged]

        def outcomes(role: Role) -> list[Setting]:
            found = [each for label in settled for each in manifest.search_outcome(label, role)]
            return store.register(found, role)

        self._tuned = outcomes("tuned")
        self._defaults = outcomes("default")
        expected = plan.search.elites * sum(each.base.label in settled for each in plan.searches)
        manifest.plan_fewer(expected - len(self._tuned))
        if searches := [search for search in plan.searches if search.base.label not in settled]:
            from sweep.search.studies import Studies  # Optuna is slow to import

            self._studies = Studies(plan, searches, store)
        final = store.settings + self._tuned
        missing = count_runs(store.missing(schema.RUNS, final))
        reused = len(final) * plan.size.problems * plan.size.seeds - missing
        new = manifest.record.plan.runs - reused
        if store.share is not None:
            reused = int(store.share.sum()) - missing
            new = missing
        display.say(reuse(reused, new))
        self._requested = missing + count_runs(store.missing(schema.DEFAULT_RUNS, self._defaults))
        self._has_new_runs = new > 0
        is_new = not store.part_sizes()
        store.start()
        store_reported(store, plan)
        if not read_table(store.folder, schema.TRIALS):
            trials = schema.trial_schema(store.manifest.record.parameter_types)
            store.write(schema.TRIALS, to_parquet(trials.empty_table()))
        if is_new:
            store.write(schema.SUMMARY, to_parquet(summary.SCHEMA.empty_table()))
        elif schema.SUMMARY not in store.folder.sizes():
            self._save_summary(Results(store.folder))

    def complete(self, placement: Placement) -> None:
        plan = self._plan
        jobs = self._studies.jobs(self._final_runs()) if self._studies else [self._final_runs()]
        workers, address, inline = placement
        if not inline and workers != 1 and self._has_new_runs:
            for text in one_at_a_time(plan, workers or (None if address else usable_cores())):
                log.warning("%s", text)
        if self._runs_left and any(plan.uncompiled()):
            self._display.say(COMPILING)
        scheduler = Scheduler(
            plan, self._store, self._runs_left, self._count_rows, self._show_progress
        )
        self._expensive = scheduler.expensive
        scheduler.complete(jobs, placement)
        done = self._display.done
        self._display.say(
            f"{plural(done, 'run')} done" if done else "Every planned run is already stored"
        )

    def check(self, check: SelfCheck) -> None:
        """Test the new runs of users' code, and warn of all that is wrong with any."""
        record = self._store.manifest.record
        if self._display.done:
            for (_, name), names in self._store.inputs.changed_since_the_start():
                log.warning(
                    "%s changed during the sweep; all the runs of %r read the earlier version",
                    *(some(names), name),
                )
            if self._plan.own_code:
                check.at_the_end(record)
        self._store.end_runs()
        for text in dict.fromkeys(caution.text for caution in record.cautions[:MOST_CAUTIONS]):
            log.warning("%s", text)

    def _final_runs(self) -> Job:
        """Ask for all the final runs at once, so that those which are compared are interleaved."""
        store = self._store
        studies = self._studies
        settings = store.settings + self._tuned + (studies.tuned if studies else [])
        defaults = self._defaults + (studies.defaults if studies else [])
        cells = store.missing(schema.RUNS, settings) + store.missing(schema.DEFAULT_RUNS, defaults)
        request = Request(schema.RUNS, self._first.varied_first(self._plan.interleaved(cells)))
        request.of_defaults = [setting.name for setting in defaults]
        self._requested = request.unfinished
        yield request

    @property
    def _runs_left(self) -> int:
        return self._requested + (self._studies.runs_to_come if self._studies else 0)

    def _count_rows(self, dataset: str, rows: pa.Table) -> None:
        self._display.done += len(rows)
        self._display.failed += pc.sum(pc.equal(rows["status"], "failed")).as_py() or 0
        self._first.note(rows)
        if self._studies and dataset in (schema.SEARCH_RUNS, schema.EXPLANATION_RUNS):
            self._studies.run_cache.add(rows)
        else:
            self._requested -= len(rows)

    def _show_progress(self, workers: int, nodes: int) -> None:
        self._first.raise_if_hopeless()
        if self._display.is_due:
            self._store.note_pool(workers, nodes)
            pool = workers_on(workers, nodes) if workers else "starting workers"
            studies = self._studies
            costly = self._expensive
            if costly.done or costly.left:
                self._display.show(costly.done, costly.left, "evaluations", pool, costly.headline)
            else:
                headline = studies.headline if studies else ""
                self._display.show(self._display.done, self._runs_left, "runs", pool, headline)

    def finish(self) -> None:
        """Write the files that derive from the runs, unless they are up to date."""
        store = self._store
        record = self._store.manifest.record
        current = record.stamp(store.part_sizes())
        if store.share is not None:  # the report is of all the shards together
            self._save_summary(Results(store.folder))
            record.finished = current
            store.save_manifest()
            return
        derived = {schema.SUMMARY, schema.BEST, schema.REPORT}
        is_unchanged = record.finished == current and not (self._display.done or self._studies)
        if all([is_unchanged, *map(store.has_derived, sorted(derived))]):
            return
        tuned = self._tuned + (self._studies.tuned if self._studies else [])
        home = Path(store.folder.path) if store.folder.is_local else None
        store.write_best(best_config(self._plan, tuned, home).encode())
        budget = next(iter(self._plan.budgets.values()))
        lines = {
            s.name: self._plan.targets[s.label].command_line(s.parameters, budget)
            for s in tuned
            if not s.per_problem
        }
        record.commands = {name: line for name, line in lines.items() if line}
        if self._studies:
            self._studies.save_explanations()
        results = Results(store.folder)
        self._save_summary(results)
        results.write_report()
        record.finished = current
        store.note_derived(derived)
        store.save_manifest()

    def _save_summary(self, results: Results) -> None:
        self._store.write(schema.SUMMARY, to_parquet(summary.summary_table(results.summary)))
