"""The settings that a sweep has varied, with their results: of a search, or of a label's own list.

On an expensive problem with one setting, the points that were simulated stand for the settings.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from problems.errors import InputError, unknown
from sweep.analysis import compare
from sweep.analysis.comparison import Comparison
from sweep.analysis.stored import Stored
from sweep.analysis.surface import Surface, means_of
from sweep.analysis.views import as_of
from sweep.plan.columns import from_columns
from sweep.plan.ranges import Range
from sweep.plan.space import Drawn, SearchSpace
from sweep.store import schema

MOST_SEARCHES = 6
FEW_VALUES = 12
"""A parameter with no more values is taken as a list of them, and not as a range."""
PENALTY = 1e30
"""A result of this size or more stands for a failure."""
WIDE_RATIO = 20
"""Values that span this factor, and crowd at its low end, are taken on a logarithmic scale."""
_PLAIN = {"hit": "hit", "value": "best_value", "best_value": "best_value"}


@dataclass(frozen=True, eq=False)
class Experiment:
    label: str
    search: str | None
    space: SearchSpace
    settings: list[Drawn]
    runs: pd.DataFrame
    """With the `number` of each run's setting, and its `result`, in which NaN is a failure."""
    metric: str
    is_maximised: bool = False

    @cached_property
    def unit(self) -> float:
        """A power of two near the largest result, in which no square overflows."""
        return float(np.ldexp(1.0, np.frexp(np.nan_to_num(self.runs["result"].abs().max()))[1]))

    @cached_property
    def surface(self) -> Surface:
        """The model of the results, in `unit`s. A failure counts as its problem's worst result."""
        results = self.runs["result"] / self.unit
        way = "min" if self.is_maximised else "max"
        worst = results.groupby(self.runs["problem"], observed=True).transform(way)
        runs = self.runs.assign(result=results.fillna(worst).fillna(0))
        return Surface(self.space, self.settings, means_of(runs))

    def on(self, runs: pd.DataFrame) -> "Experiment":
        return replace(self, runs=runs)


def experiments(
    comparison: Comparison, metric: str | None = None, at: int | None = None
) -> list[Experiment]:
    stored = comparison.stored
    if found := list(_of_settings(stored, metric or _usual_metric(comparison), at)):
        return found
    return list(_of_simulations(stored, metric or "value", at))


def _usual_metric(comparison: Comparison) -> str:
    is_effort = comparison.stored.manifest.config.search.get("score") == "effort"
    return "evaluations" if is_effort else comparison.metric


def _of_settings(stored: Stored, metric: str, at: int | None) -> Iterator[Experiment]:
    def runs_of(dataset: str, settings: Sequence[str]) -> pd.DataFrame:
        more = ["size", "constraints", *(schema.METRIC + k for k in stored.manifest.metrics)]
        more += ["trace_evaluations", "trace_values"] if at else []
        wanted = pc.field("setting").isin(pa.array(settings, pa.string()))
        runs = stored.scored(dataset, more, wanted, lean=True)
        runs = as_of(runs, at) if at else runs
        runs = runs[runs["problem"].isin(stored.problems_shown or runs["problem"])]
        numbers = runs["setting"].astype(str).map({name: k for k, name in enumerate(settings)})
        return runs.assign(number=numbers, result=_results(runs, metric))

    def of(label: str, search: str | None, named: Mapping[str, Drawn]) -> Iterator[Experiment]:
        settings = list(named.values())
        if not (space := _space(settings, stored.ranges(label))).ranges:
            return
        runs = runs_of(schema.SEARCH_RUNS if search else schema.RUNS, list(named))
        if runs["number"].nunique() > 1:
            is_value = _PLAIN.get(metric) == "best_value" and bool(runs["maximize"].all())
            is_maximised = metric == "hit" or is_value
            yield Experiment(label, search, space, settings, runs, metric, is_maximised)

    for label, own in stored.trials.groupby("label", sort=False):
        for search, trials in list(own.groupby("search", sort=False))[:MOST_SEARCHES]:
            yield from of(label, search, _settings_of(trials, stored.ranges(label)))
    for label, named in stored.fixed_settings().items():
        yield from of(label, None, named)


def _settings_of(trials: pd.DataFrame, configured: Mapping[str, Range]) -> dict[str, Drawn]:
    """Return the trials' searched values, but for a trial that left some to their defaults."""
    spelt = {name.lower(): name for name in (key.removeprefix("param_") for key in trials)}
    ranges = {spelt[name]: span for name, span in configured.items() if name in spelt}
    rows = trials.astype(object).where(trials.notna(), None).to_dict("records")
    named = {row["setting"]: dict.fromkeys(ranges) | from_columns(row, ranges) for row in rows}
    always = [name for name, span in ranges.items() if not span.parents]
    return {k: own for k, own in named.items() if None not in (own[name] for name in always)}


def _results(runs: pd.DataFrame, metric: str) -> pd.Series:
    is_usable = runs["best_value"].abs() < PENALTY
    stored = {k.removeprefix(schema.METRIC): k for k in runs if k.startswith(schema.METRIC)}
    columns = stored | {column: column for column in stored.values()} | _PLAIN
    if metric in ("seconds", "rank"):  # which have their own place for a failure
        return compare.run_losses(runs, metric)
    if metric in compare.METRICS:
        usable = runs.assign(best_value=runs["best_value"].where(is_usable))
        return compare.run_losses(usable, metric).where(is_usable)
    if metric not in columns:
        raise unknown("metric", metric, [*compare.METRICS, "hit", "value", *stored])
    results = runs[columns[metric]].astype(float)
    return results.where(results.abs() < PENALTY)


def _of_simulations(stored: Stored, metric: str, at: int | None) -> Iterator[Experiment]:
    rows = stored.evaluations()
    rows = rows[rows["problem"].isin(stored.problems_shown or rows["problem"])]
    for problem, own in (rows[rows["evaluation"] <= at] if at else rows).groupby("problem"):
        prefixes = (schema.METRIC, schema.CONSTRAINT)
        columns = {k.removeprefix(p): k for p in prefixes for k in own if k.startswith(p)}
        columns |= {column: column for column in (*columns.values(), "value", "violation")}
        if metric not in columns:
            raise unknown("result of a simulation", metric, columns)
        record = stored.manifest.problems[problem]
        settings = [_numbers_and_labels(record.by_name(x) or x.tolist()) for x in own["x"]]
        if "point" in own and own["point"].notna().all():
            settings = [_numbers_and_labels(json.loads(text)) for text in own["point"]]
        results = own[columns[metric]].where(own[columns[metric]].abs() < PENALTY)
        runs = own.assign(number=np.arange(len(own)), result=results, seed=0)[results.notna()]
        if len(runs) > 1 and (space := _space(settings, {})).ranges:
            is_maximised = metric == "value" and bool(record.maximize)
            yield Experiment(problem, None, space, settings, runs, metric, is_maximised)


def _numbers_and_labels(point: dict[str, object] | list[float]) -> Drawn:
    named = point if isinstance(point, dict) else {f"x{k}": v for k, v in enumerate(point)}
    return {name: value for name, value in named.items() if not isinstance(value, list)}


def _space(settings: list[Drawn], configured: Mapping[str, Range]) -> SearchSpace:
    """Return a range for each parameter that varies: the config's, where that fits the settings."""
    order = {name: place for place, name in enumerate(configured)}
    names = dict.fromkeys(name for setting in settings for name in setting)
    ranges = {}
    for name in sorted(names, key=lambda name: order.get(name.lower(), len(order))):
        values = [setting.get(name) for setting in settings]
        if len(seen := [*dict.fromkeys(v for v in values if v is not None)]) < 2:
            continue
        written = configured.get(name.lower(), Range())
        when = written.when if written.when and _is_true_of(written, name, settings) else None
        ranges[name] = replace(_range(seen, written), when=when, per=written.per)
    return SearchSpace(ranges, settings[0])


def _is_true_of(span: Range, name: str, settings: list[Drawn]) -> bool:
    condition = replace(span, low=None, high=None)
    return all((condition.given(each) is None) == (each.get(name) is None) for each in settings)


def _range(seen: list, written: Range) -> Range:
    are_numbers = all(type(value) in (int, float) for value in seen)
    if written.choices and {*seen} <= {*written.choices} and not are_numbers:
        return Range(choices=[k for k in written.choices if k in seen], ordered=written.ordered)
    if not are_numbers:
        return Range(choices=sorted(seen, key=str))
    if len(seen) <= FEW_VALUES and (written.low is None or written.is_whole or written.step):
        return Range(choices=sorted(seen), ordered=True)
    low, high = min(seen), max(seen)
    is_whole = all(type(value) is int for value in seen)
    if None not in (written.low, written.high) and written.low <= low <= high <= written.high:
        return replace(written, is_whole=is_whole)
    is_crowded = 0 < WIDE_RATIO * low <= high and np.median(seen) < (low + high) / 4
    return Range(low, high, is_whole, bool(is_crowded))


def varying(parameter: str, found: list[Experiment]) -> list[Experiment]:
    """Return the experiments in which a parameter varies."""
    if not found:
        raise InputError("no parameter varies here; it takes a grid, a sample or a search")
    if own := [each for each in found if parameter in each.space.ranges]:
        return own
    raise unknown("varied parameter", parameter, [k for each in found for k in each.space.ranges])
