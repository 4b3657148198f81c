"""All the searches of a sweep, the final runs that follow them, and what they leave behind."""

import json
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import cast

import optuna
import pyarrow as pa
from optuna.storages.journal import BaseJournalBackend, JournalStorage

from sweep.engine.backlog import Ahead, Request, Save
from sweep.engine.scheduler import Job
from sweep.formats import Row, leader, plural
from sweep.plan.columns import as_columns
from sweep.plan.planning import Plan, Search
from sweep.plan.settings import Setting
from sweep.search.earlier import earlier_search
from sweep.search.explanation import Explainer
from sweep.search.run_cache import RunCache
from sweep.search.trials import Trial
from sweep.search.tuner import Tuner
from sweep.store.parts import read_rows, to_parquet
from sweep.store.schema import (
    EXPLANATION,
    EXPLANATION_RUNS,
    EXPLANATION_SCHEMA,
    SEARCH_RUNS,
    STUDY,
    TRIALS,
    trial_schema,
)
from sweep.store.writer import Store

TRIALS_SAVE_SECONDS = 2.0


@dataclass
class _Tuning:
    """One setting to be tuned: by one study, or by one study per problem."""

    search: Search
    tuners: list[Tuner]
    elites: list[Setting] = field(default_factory=list)
    """The settings that get final runs, the best first, once the studies have ended."""
    of_trial: dict[Trial, Setting] = field(default_factory=dict)
    """The elite that each of the best trials became."""
    default: Setting | None = None
    """What the elites are compared with. It is one of them, if that one equals the defaults."""


class Studies:
    def __init__(self, plan: Plan, searches: list[Search], store: Store) -> None:
        self._plan = plan
        self._store = store
        self._have_ended = False
        lacks_optima = any(problem.optimum is None for problem in plan.problems.values())
        needs_traces = plan.search.score == "anytime" or (
            "effort" in plan.search.score and lacks_optima
        )
        self.run_cache = RunCache(needs_traces)
        for dataset in (SEARCH_RUNS, EXPLANATION_RUNS):
            for _, rows, _ in store.datasets[dataset].scan(self.run_cache.columns):
                self.run_cache.add(rows)
        self._tunings = [self._prepare(search) for search in searches]
        self._tuners = [tuner for tuning in self._tunings for tuner in tuning.tuners]
        self._journal = self._journal_of_others()
        self._storage = JournalStorage(self._journal)
        self._explainers: dict[str, Explainer] = {}
        self._save_at = time.monotonic() + TRIALS_SAVE_SECONDS
        self._other_searches = self._rows_of_others(TRIALS, {tuner.name for tuner in self._tuners})

    def _rows_of_others(self, file: str, searches: Collection[str]) -> list[Row]:
        return [row for row in read_rows(self._store.folder, file) if row["search"] not in searches]

    def _prepare(self, search: Search) -> _Tuning:
        plan = self._plan
        name = search.base.name
        groups = {name: plan.tuning_problems}
        if plan.search.per_problem:
            groups = {f"{name} on {problem}": [problem] for problem in plan.final_problems}
        tuners = []
        for study, problems in groups.items():
            earlier = earlier_search(study, search, problems, plan, self._store)
            tuners.append(Tuner(study, search, problems, plan, self.run_cache, earlier))
        return _Tuning(search, tuners)

    def jobs(self, final_runs: Job) -> Iterator[Job]:
        """Yield the searches. The last to end goes on with the final runs."""
        for tuning in self._tunings:
            yield from (self._tune(tuning, tuner, final_runs) for tuner in tuning.tuners)

    def _tune(self, tuning: _Tuning, tuner: Tuner, final_runs: Job) -> Job:
        yield from tuner.steps(self._save_trials_when_due)
        if all(each.chosen for each in tuning.tuners):
            yield Save()  # an ended search is not replayed, so nothing would redo a lost run
            self._conclude(tuning)
        self._have_ended = all(each.chosen for each in self._tuners)
        requests = cast(list[Request], list(final_runs) if self._have_ended else [])
        yield from map(Ahead, requests)
        if self._plan.search.explain and tuner.chosen:
            explainer = Explainer(tuner, tuner.chosen, self._plan, self.run_cache)
            self._explainers[tuner.name] = explainer
            yield from explainer.steps()
        yield from requests

    def _conclude(self, tuning: _Tuning) -> None:
        """Record how a setting's studies have ended."""
        plan = self._plan
        store = self._store
        manifest = store.manifest
        label = tuning.search.base.label
        for trials, setting in self._best_settings(tuning):
            tuning.elites += store.register([setting], "tuned")
            tuning.of_trial |= dict.fromkeys(trials, tuning.elites[-1])
        manifest.plan_fewer(plan.search.elites - len(tuning.elites))
        default = plan.defaults_of(tuning.search)
        twins = [elite for elite in tuning.elites if self._keys(elite) == self._keys(default)]
        if twins:
            tuning.default = twins[0]
        elif plan.search.compare:
            (tuning.default,) = store.register([default], "default")
        ended = [each for each in self._tunings if each.search.base.label == label and each.elites]
        self.save_trials()
        self._save_study(tuning.tuners)
        manifest.note_search(
            label, [each.elites for each in ended], [s for each in ended for s in _untuned(each)]
        )
        self._store.save_manifest()

    def _keys(self, setting: Setting) -> list[str]:
        return [self._plan.key(setting, k, self._store.keys) for k in self._plan.final_problems]

    def _best_settings(self, tuning: _Tuning) -> Iterator[tuple[list[Trial], Setting]]:
        """Yield each setting that is to have final runs, after the trials that it is made of."""
        base = tuning.search.base
        options = self._plan.search
        if not options.per_problem:
            for trial in tuning.tuners[0].best_trials(options.elites):
                yield [trial], replace(trial.setting, name=f"{base.name} (trial {trial.number})")
            return
        chosen = {tuner.problems[0]: tuner.chosen for tuner in tuning.tuners if tuner.chosen}
        own = {
            k: {**base.per_problem.get(k, {}), **trial.parameters} for k, trial in chosen.items()
        }
        name = f"{base.name} (tuned per problem)"
        yield list(chosen.values()), replace(base, name=name, per_problem=own)

    @property
    def tuned(self) -> list[Setting]:
        return [setting for tuning in self._tunings for setting in tuning.elites]

    @property
    def defaults(self) -> list[Setting]:
        return [setting for tuning in self._tunings for setting in _untuned(tuning)]

    @property
    def runs_to_come(self) -> int:
        """An estimate of the runs that the searches still need."""
        plan = self._plan
        options = self._plan.search
        settings = options.elites + (1 if options.compare else 0)
        final = settings * len(plan.final_problems) * len(plan.seeds)
        runs = 0 if self._have_ended else final * len(self._tunings)
        for tuner in self._tuners:
            runs += tuner.runs_to_come
            if explainer := self._explainers.get(tuner.name):
                runs += max(0, explainer.runs_left)
            elif options.explain:
                runs += tuner.field.allowance.runs + tuner.runs_to_come
        return runs

    @property
    def headline(self) -> str:
        """How far the searches are.

        Separate searches share no scale, so only a lone one has a best.
        """
        told = sum(trial.is_judged for tuner in self._tuners for trial in tuner.field.trials)
        text = plural(told, "trial")
        if len(self._tuners) > 1:
            ended = sum(bool(tuner.chosen) for tuner in self._tuners)
            return f"{text}, {ended} of {len(self._tuners)} searches done"
        (tuner,) = self._tuners
        if not tuner.field.ranking:
            return text
        best = tuner.chosen or tuner.field.ranking[0]
        score = tuner.field.score_of(best)[0]
        return f"{text}, best: {leader(best.parameters, self._plan.search.score, score)}"

    def save_explanations(self) -> None:
        """Write which settings explain each choice. Their runs are in explanation_runs/."""
        if self._explainers:
            rows = self._rows_of_others(EXPLANATION, self._explainers)
            explainers = filter(None, (self._explainers.get(each.name) for each in self._tuners))
            rows += [row for explainer in explainers for row in explainer.rows]
            table = pa.Table.from_pylist(rows, EXPLANATION_SCHEMA)
            self._store.write_derived(EXPLANATION, to_parquet(table))
            record = self._store.manifest.record
            for tuning in self._tunings:
                record.searches[tuning.search.base.label].explained = record.explanation_terms()

    def _save_trials_when_due(self) -> None:
        if (started := time.monotonic()) >= self._save_at:
            self.save_trials()
            now = time.monotonic()
            self._save_at = now + max(TRIALS_SAVE_SECONDS, 50 * (now - started))

    def save_trials(self) -> None:
        schema = trial_schema(self._store.manifest.record.parameter_types)
        self._store.write(TRIALS, to_parquet(pa.Table.from_pylist(list(self._rows()), schema)))

    def _rows(self) -> Iterator[Row]:
        types = self._store.manifest.record.parameter_types
        yield from self._other_searches
        for tuning in self._tunings:
            for tuner in tuning.tuners:
                for trial in (trial for trial in tuner.field.trials if trial.is_judged):
                    elite = tuning.of_trial.get(trial)
                    runs = tuner.field.board.runs_of(trial.entrant)
                    scores = tuner.field.scores[trial.entrant].tolist()
                    yield {
                        "search": tuner.name,
                        "label": trial.setting.label,
                        "trial": trial.number,
                        "setting": trial.setting.name,
                        **as_columns(trial.setting.parameters, types),
                        "state": tuner.field.state(trial),
                        "origin": trial.origin,
                        **dict(zip(("score", "effort"), scores, strict=False)),
                        "runs": len(runs),
                        "evaluations": sum(run.evaluations or 0 for run in runs),
                        "confirmed_score": trial.confirmed_score,
                        "chosen": trial is tuner.chosen,
                        "final_setting": elite and elite.name,
                        "default_setting": elite and tuning.default and tuning.default.name,
                    }

    def _journal_of_others(self) -> "_Journal":
        """Return a journal with the stored studies that this sweep does not search again."""
        stored = _Journal((self._store.folder.read(STUDY) or b"").decode(errors="replace"))
        journal = _Journal()
        with suppress(ValueError, KeyError):  # it is only for optuna-dashboard
            source = JournalStorage(stored)
            for name in optuna.get_all_study_names(source):
                if name not in (tuner.name for tuner in self._tuners):
                    target = JournalStorage(journal)
                    optuna.copy_study(from_study_name=name, from_storage=source, to_storage=target)
        return journal

    def _save_study(self, tuners: list[Tuner]) -> None:
        """Add ended studies to the journal for optuna-dashboard."""
        for tuner in tuners:
            tuner.field.study.copy_to(self._storage)
        self._store.write_derived(STUDY, "".join(self._journal.lines).encode())


def _untuned(tuning: _Tuning) -> list[Setting]:
    """Return the defaults, if they need runs of their own."""
    return [tuning.default] if tuning.default and tuning.default not in tuning.elites else []


class _Journal(BaseJournalBackend):
    """The lines of Optuna's journal file, in memory. Its own file waits for the disk at each."""

    def __init__(self, text: str = "") -> None:
        self.lines = text.splitlines(keepends=True)

    def append_logs(self, logs: list[Row]) -> None:
        self.lines += (json.dumps(log, separators=(",", ":")) + "\n" for log in logs)

    def read_logs(self, log_number_from: int) -> list[Row]:
        return [json.loads(line) for line in self.lines[log_number_from:]]
