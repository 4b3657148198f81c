"""Stored results as a reader wants them: some problems and labels, short names, a checkpoint."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from problems.base import Floats
from problems.errors import InputError, unknown
from sweep.analysis import summary
from sweep.analysis.joining import renamed_rows
from sweep.analysis.stored import Stored
from sweep.plan.selection import select_problems
from sweep.store import schema
from sweep.store.folder import Folder

Names = str | Sequence[str] | None
_FINAL = schema.RUNS, schema.DEFAULT_RUNS


def view(
    whole: Stored, problems: Names = None, labels: Names = None, short: bool = False
) -> Stored:
    """Return the results of these problems and labels.

    With `short`, a lone setting is its label.
    """
    problems, labels = ([each] if isinstance(each, str) else each for each in (problems, labels))
    if any(each is not None and not len(each) for each in (problems, labels)):
        raise InputError("an empty list of problems or labels leaves nothing to show")
    known = list(whole.manifest.labels) or list(whole.figures["label"].unique())
    known += whole.reported_labels
    for label in (label for label in labels or () if label not in known):
        raise unknown("label", label, known)
    names = _lone_settings(whole) if short else {}
    if not (problems or labels or names):
        return whole
    suites = dict.fromkeys(whole.tuned_on) | whole.suites
    chosen = select_problems(problems, suites, whole.tuned_on) if problems else None
    return _View(whole, chosen, labels, names)


def _lone_settings(stored: Stored) -> dict[str, str]:
    """Return the label of each setting that is its label's only one."""
    entries = stored.manifest.settings
    earlier = set(stored.earlier_winners)
    settings = {name: each.label for name, each in entries.items() if each.role != "default"}
    if not entries:  # the manifest is lost
        settings = dict(stored.summary[["setting", "label"]].itertuples(index=False))
    by_label: dict[str, list[str]] = {}
    for name, label in settings.items():
        if name not in earlier:
            by_label.setdefault(label, []).append(name)
    taken = {*entries, *settings}
    return {own[0]: label for label, own in by_label.items() if not own[1:] and label not in taken}


class _View(Stored):
    def __init__(
        self,
        whole: Stored,
        problems: Sequence[str] | None,
        labels: Sequence[str] | None,
        names: Mapping[str, str],
    ) -> None:
        self.folder = whole.folder
        self.folders = whole.folders
        self.homes = whole.homes
        self.shards = whole.shards
        self.new_names = whole.new_names
        self.manifests = whole.manifests
        self._whole = whole
        self.problems_shown = problems or whole.problems_shown
        self.short_names = {**whole.short_names, **names}
        self._wanted = {k: v for k, v in (("problem", problems), ("label", labels)) if v}
        record = whole.manifest
        kept = {k: v for k, v in record.labels.items() if not labels or k in labels}
        settings = {names.get(k, k): v for k, v in record.settings.items() if v.label in kept}
        planned = (names.get(name, name) for name in record.plan.setting_names)
        plan = {
            "setting_names": [name for name in planned if name in settings],
            "labels": list(labels or record.plan.labels),
        }
        self.manifest = record.model_copy(
            update={
                "labels": kept,
                "settings": settings,
                "commands": {names.get(k, k): line for k, line in record.commands.items()},
                "plan": record.plan.model_copy(update=plan),
            }
        )

    def _narrowed(self, rows: pd.DataFrame, settings: Sequence[str] = ("setting",)) -> pd.DataFrame:
        for column, names in self._wanted.items():
            rows = rows[rows[column].isin(names)] if column in rows else rows
        changed = {}
        if self._wanted:
            for column in rows.select_dtypes("category"):
                changed[column] = rows[column].cat.remove_unused_categories()
        if self.short_names:
            for column in settings:
                own = changed.get(column, rows[column])
                if isinstance(own.dtype, pd.CategoricalDtype):
                    changed[column] = own.cat.rename_categories(self.short_names)
                else:
                    changed[column] = own.replace(self.short_names)
        return rows.assign(**changed).reset_index(drop=True)

    @cached_property
    def _final(self) -> tuple[pd.DataFrame, pd.Series]:
        return self._narrowed(self._whole.figures), self._whole.proven

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._narrowed(self._whole.summary)

    @cached_property
    def reported(self) -> pd.DataFrame:
        return self._narrowed(self._whole.reported, ())

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self._narrowed(self._whole.trials, ["final_setting", "default_setting"])

    def done_and_planned(self) -> tuple[int, int]:
        return self._whole.done_and_planned()

    def read_parts(
        self,
        folder: Folder,
        dataset: str,
        columns: Sequence[str] | None,
        keep: pc.Expression | None,
        lean: bool,
    ) -> Iterator[pa.Table]:
        wanted = {k: v for k, v in self._wanted.items() if k == "label" or dataset in _FINAL}
        needed = columns and list({*columns, *wanted})
        for rows in self._whole.read_parts(folder, dataset, needed, None, False):
            for column, names in wanted.items():
                rows = rows.filter(pc.field(column).isin(names))
            rows = renamed_rows(rows, {"setting": self.short_names})
            yield rows if keep is None else rows.filter(keep)


def checkpoints_of(stored: Stored) -> list[int]:
    """Return the checkpoints that the runs on all the problems have."""
    records = [stored.manifest.problems.get(name) for name in stored.suites]
    listed = [set(record.checkpoints if record else ()) for record in records]
    return sorted(set.intersection(*listed)) if listed else []


def checkpoint_values(stored: Stored) -> pd.DataFrame:
    """Return each final run's best value at each checkpoint, which is NaN until it has one."""
    keys = ["setting", "problem", "seed"]
    counts = checkpoints_of(stored)
    runs = stored.read(
        schema.RUNS, [*keys, "trace_evaluations", "trace_values"] if counts else keys
    )
    values = np.array([_values_at(run, counts) for run in runs.itertuples()] if counts else [])
    table = runs.loc[runs.index.repeat(len(counts)), keys].reset_index(drop=True)
    return table.assign(
        evaluations=np.tile(counts, len(runs)).astype(int), best_value=values.ravel()
    )


def at_checkpoint(stored: Stored, evaluations: int, values: pd.DataFrame) -> Stored:
    """Return the results as they stood after so many evaluations.

    `values` are `checkpoint_values`.
    """
    if evaluations not in (counts := checkpoints_of(stored)):
        known = f"the runs have {', '.join(map(str, counts))}" if counts else "the runs have none"
        raise InputError(f"{evaluations!r} is not among budget.checkpoints; {known}")
    keys = ["setting", "problem", "seed"]
    runs = stored.figures[~stored.figures["is_reported"]]
    own = values[values["evaluations"] == evaluations].set_index(keys)["best_value"]
    value = own.reindex(
        pd.MultiIndex.from_frame(runs[keys].astype({"setting": str, "problem": str}))
    )
    figures = _with_earlier_values(runs, value.to_numpy(), evaluations)
    earlier = _View(stored, None, None, {})
    vars(earlier).update(_final=(figures, stored.proven), summary=summary.summarise(figures))
    return earlier


def as_of(traced: pd.DataFrame, evaluations: int) -> pd.DataFrame:
    """Return runs as their traces have them after so many evaluations."""
    if traced["trace_values"].isna().all():
        raise InputError("at: these runs give only their final values")
    values = [_values_at(run, [evaluations])[0] for run in traced.itertuples()]
    runs = _with_earlier_values(traced, np.array(values), evaluations)
    spent = runs[["evaluations", "evaluations_to_optimum"]].clip(upper=evaluations)
    return runs.assign(**spent)


def _values_at(run: pd.Series, counts: Sequence[int]) -> Floats:
    if run.trace_values is None:
        return np.full(len(counts), np.nan)
    reached = np.searchsorted(run.trace_evaluations, counts, "right")
    return np.append(np.nan, run.trace_values)[reached]


def _with_earlier_values(runs: pd.DataFrame, values: Floats, evaluations: int) -> pd.DataFrame:
    from sweep.analysis.compare import references  # SciPy is slow to import

    has_hit = runs["evaluations_to_optimum"] <= evaluations
    reference = references(runs)  # the same as at the end, so that errors can only fall
    shortfall = (reference - values) * np.where(runs["maximize"].astype(bool), 1, -1)
    return runs.assign(
        best_value=values,
        best_known=runs["best_known"].fillna(reference.where(runs["optimum"].isna())),
        shortfall=shortfall,
        gap=shortfall / reference.abs().replace(0, 1),
        hit=runs["hit"].where(has_hit | runs["hit"].isna(), False),
        is_within_tolerance=runs["is_within_tolerance"] & has_hit,
    )
