"""All the searches of a sweep, the final runs that follow them, and what they leave behind."""

import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import optuna
import pyarrow as pa
from optuna.storages.journal import BaseJournalBackend, JournalStorage

from sweep.engine.scheduler import Job
from sweep.plan.columns import as_columns
from sweep.plan.planning import Plan, Search
from sweep.plan.settings import Setting
from sweep.search.run_cache import RunCache
from sweep.search.tuner import Tuner
from sweep.store.parts import read_table, to_parquet
from sweep.store.schema import DEFAULT_RUNS, RUNS, SEARCH_RUNS, STUDY, TRIALS, trial_schema
from sweep.store.writer import Store

TRIALS_SAVE_SECONDS = 2.0


@dataclass
class _Tuning:
    """One setting to be tuned: by one study, or by one study per problem."""

    search: Search
    tuners: list[Tuner]
    default: Setting
    tuned: Setting | None = None


class Studies:
    def __init__(
        self,
        plan: Plan,
        searches: list[Search],
        store: Store,
        runs_of: Callable[[str, list[Setting]], Job],
    ) -> None:
        self._plan, self._store, self._runs_of = plan, store, runs_of
        lacks_optima = any(problem.optimum is None for problem in plan.problems.values())
        needs_traces = plan.search.score == "anytime" or (
            "effort" in plan.search.score and lacks_optima
        )
        self.run_cache = RunCache(needs_traces)
        for _, rows, _ in store.datasets[SEARCH_RUNS].scan(self.run_cache.columns):
            self.run_cache.add(rows)
        self._tunings = [self._prepare(search) for search in searches]
        self._tuners = [tuner for tuning in self._tunings for tuner in tuning.tuners]
        self._save_at = time.monotonic() + TRIALS_SAVE_SECONDS
        stored, names = read_table(store.folder, TRIALS), {tuner.name for tuner in self._tuners}
        self._other_searches = [
            row for row in (stored.to_pylist() if stored else []) if row["search"] not in names
        ]

    def _prepare(self, search: Search) -> _Tuning:
        plan, name = self._plan, search.base.name
        groups = {name: plan.tuning_problems}
        if plan.search.per_problem:
            groups = {f"{name} on {problem}": [problem] for problem in plan.problems}
        tuners = [
            Tuner(title, search, group, plan, self.run_cache) for title, group in groups.items()
        ]
        default = self._store.manifest.register(plan.defaults_of(search), "default")
        return _Tuning(search, tuners, default)

    def jobs(self) -> Iterator[Job]:
        for tuning in self._tunings:
            yield from (self._tune(tuning, tuner) for tuner in tuning.tuners)
        yield self._runs_of(DEFAULT_RUNS, [tuning.default for tuning in self._tunings])

    def _tune(self, tuning: _Tuning, tuner: Tuner) -> Job:
        yield from tuner.steps(self._save_trials_when_due)
        chosen = {each: each.chosen for each in tuning.tuners if each.chosen}
        if len(chosen) < len(tuning.tuners):
            return
        base = tuning.search.base
        if self._plan.search.per_problem:
            per_problem = {
                each.problems[0]: {**base.per_problem.get(each.problems[0], {}), **trial.parameters}
                for each, trial in chosen.items()
            }
            tuned = replace(base, name=f"{base.name} (tuned per problem)", per_problem=per_problem)
        else:
            trial = chosen[tuner]
            tuned = replace(trial.setting, name=f"{base.name} (trial {trial.number})")
        tuning.tuned = self._store.manifest.register(tuned, "tuned")
        own = [each for each in self._tunings if each.default.label == base.label]
        self.save_trials()
        self._store.manifest.note_search(
            base.label, [each.tuned for each in own if each.tuned], [each.default for each in own]
        )
        self._store.save_manifest()
        yield from self._runs_of(RUNS, [tuning.tuned])

    @property
    def tuned(self) -> list[Setting]:
        return [tuning.tuned for tuning in self._tunings if tuning.tuned]

    @property
    def runs_to_come(self) -> int:
        final = len(self._plan.problems) * len(self._plan.seeds)
        untuned = len(self._tunings) - len(self.tuned)
        return untuned * final + sum(tuner.runs_to_come for tuner in self._tuners)

    @property
    def headline(self) -> str:
        told = sum(trial.is_judged for tuner in self._tuners for trial in tuner.trials)
        text = f"trial {told}/{max(told, self._plan.size.trials)}"
        leaders = [(tuner, tuner.ranking[0]) for tuner in self._tuners if tuner.ranking]
        if not leaders:
            return text
        score, name, number = min(
            (t.scores[best.entrant, 0], t.name, best.number) for t, best in leaders
        )
        return f"{text}, best: {name} trial {number} ({score:.3g})"

    def _save_trials_when_due(self) -> None:
        if (started := time.monotonic()) >= self._save_at:
            self.save_trials()
            now = time.monotonic()
            self._save_at = now + max(TRIALS_SAVE_SECONDS, 50 * (now - started))

    def save_trials(self) -> None:
        schema = trial_schema(self._store.manifest.record.parameter_types)
        self._store.write(TRIALS, to_parquet(pa.Table.from_pylist(list(self._rows()), schema)))

    def _rows(self) -> Iterator[dict[str, Any]]:
        types = self._store.manifest.record.parameter_types
        yield from self._other_searches
        for tuning in self._tunings:
            for tuner in tuning.tuners:
                for trial in (trial for trial in tuner.trials if trial.is_judged):
                    is_chosen, runs = trial is tuner.chosen, tuner.board.runs_of(trial.entrant)
                    scores = tuner.scores[trial.entrant].tolist()
                    yield {
                        "search": tuner.name,
                        "label": trial.setting.label,
                        "trial": trial.number,
                        "setting": trial.setting.name,
                        **as_columns(trial.setting.parameters, types),
                        "state": tuner.state(trial),
                        **dict(zip(("score", "effort"), scores, strict=False)),
                        "runs": len(runs),
                        "evaluations": sum(run.evaluations or 0 for run in runs),
                        "confirmed_score": trial.confirmed_score,
                        "chosen": is_chosen,
                        "final_setting": tuning.tuned.name if is_chosen and tuning.tuned else None,
                        "default_setting": tuning.default.name if is_chosen else None,
                    }

    def save_study(self) -> None:
        """Write a journal for optuna-dashboard. Nothing of ours reads it."""
        storage = JournalStorage(journal := _Journal())
        for tuner in self._tuners:
            study = tuner.asker.study
            copy = optuna.create_study(
                storage=storage, study_name=tuner.name, directions=study.directions
            )
            told = study.get_trials(deepcopy=False)
            for trial in tuner.trials:  # with the scores as they ended
                frozen = told[trial.asked.number]
                frozen.values = tuner.scores[trial.entrant].tolist()
                frozen.user_attrs = {"race": tuner.state(trial)}
                copy.add_trial(frozen)
        self._store.write(STUDY, "".join(journal.lines).encode())


class _Journal(BaseJournalBackend):
    """The lines of Optuna's journal file, in memory. Its own file waits for the disk at each."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.lines += (json.dumps(log, separators=(",", ":")) + "\n" for log in logs)

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.lines[log_number_from:]]
