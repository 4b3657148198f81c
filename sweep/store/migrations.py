"""All that knows the older formats. It brings a manifest and rows up to today's, in memory.

Format 1 was written by release 1.0, and formats 2, 3 and 4 by releases 1.1, 1.2 and 1.3. A folder
that grew under several of them holds entries and parts of each.
"""

import json
from collections.abc import Callable
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from problems import Knapsack, load_all
from problems.base import BaseProblem
from problems.suites import builtin
from sweep.formats import Row
from sweep.store.records import LabelRecord, OwnerRecord, ProblemRecord, Record, SearchRecord
from sweep.store.schema import FORMAT_VERSION, parameter_types
from sweep.targets.optimiser import describe_builtin

_OBSOLETE = ("hashed_by", "former_hashes", "fitted", "search_method")


def migrate(record: Record, file_time: Callable[[], float]) -> Record:
    """Fill in what older formats did not state. `file_time` says when it was written."""
    if record.format_version == FORMAT_VERSION:
        return record
    written_at = file_time()
    _migrate_searches(record)
    for name, problem in record.problems.items():
        _migrate_problem(name, problem)
        _migrate_owner(problem, name, written_at)
    for label in record.labels.values():
        if "summary" not in label.model_fields_set and (known := describe_builtin(label.algorithm)):
            label.summary, label.counts = known
        _migrate_owner(label, "", written_at)
    return record


def _migrate_problem(name: str, problem: ProblemRecord) -> None:
    """Note if a user's problem has runs from before each had a random stream of its own."""
    extra = problem.model_extra or {}
    is_users = problem.tolerance > 0 and not builtin.is_name(name)
    hashed_by = extra.get("hashed_by", 2 if "absolute_tolerance" in problem.model_fields_set else 1)
    problem.shared_stream = bool(problem.shared_stream or (is_users and hashed_by == 2))
    has_older_runs = hashed_by < 3 or extra.get("former_hashes") is not None
    problem.can_repeat = not (is_users and has_older_runs)
    if isinstance(known := _paper_knapsacks().get(name), Knapsack):
        problem.size, problem.constraints = known.size, len(known.capacities)
    problem.corrections = problem.corrections  # so that it is stated


@cache
def _paper_knapsacks() -> dict[str, BaseProblem]:
    return {each.name: each for suite in ("skp", "weish") for each in load_all(suite)}


def _migrate_owner(owner: OwnerRecord, name: str, written_at: float) -> None:
    owner.has_old_hash = (owner.model_extra or {}).get("hashed_by", 1) < 3
    for field in _OBSOLETE:
        (owner.model_extra or {}).pop(field, None)
    owner.inputs = {file: digest for file, digest in owner.inputs.items() if file[0] != "$"}
    owner.hashes = owner.own_hashes(name)
    owner.checked_at = written_at


def _migrate_searches(record: Record) -> None:
    """Let each search stand that had ended under the stored config."""
    if "searches" not in record.model_fields_set:
        record.searches = _searches_of_format_1(record)
    today = record.model_copy(update={"config": record.config.model_copy(deep=True)})
    if record.format_version == 1 and today.config.search.get("parallel") == 4:
        del today.config.search["parallel"]  # it wrote that where a config said nothing
    for label, search in record.searches.items():
        if label in record.plan.labels and {*search.tuned} <= {*record.plan.setting_names}:
            search.definition = today.search_definition(label)
            if record.config.search.get("explain") and record.finished:
                search.explained = record.explanation_terms()
        if _search_method(record.labels[label]) == 1 and today.config.search["sampler"] == "tpe":
            search.sampler = "optuna-tpe"


def _search_method(label: LabelRecord) -> int:
    return (label.model_extra or {}).get("search_method") or 1


def _searches_of_format_1(record: Record) -> dict[str, SearchRecord]:
    searches: dict[str, SearchRecord] = {}
    for name, setting in record.settings.items():
        if setting.role != "fixed" and name in record.plan.setting_names:
            empty = SearchRecord(definition="", tuned=[], default=[])
            searches.setdefault(setting.label, empty).tuned.append(name)
    for name, setting in record.settings.items():
        if setting.role == "default" and setting.label in searches:
            searches[setting.label].default.append(name)
    return searches


def with_shortfall(runs: pa.Table) -> pa.Table:
    """Add the column `shortfall`, which format 1 lacks."""
    if "shortfall" in runs.schema.names or "gap" not in runs.schema.names:
        return runs
    reference = pc.coalesce(runs["optimum"], runs["best_known"])
    value = runs["best_value"]
    shortfall = pc.if_else(
        runs["maximize"], pc.subtract(reference, value), pc.subtract(value, reference)
    )
    return runs.add_column(runs.schema.names.index("gap") + 1, "shortfall", shortfall)


def with_keys(runs: pa.Table, record: Record) -> pa.Table:
    """Add the column `key`, which formats before 5 lack, from the columns that it is made of."""
    if "key" in runs.schema.names:
        return runs
    types = parameter_types(runs.schema)
    columns = ["label", "problem", "budget", *(f"param_{name}" for name in types)]
    keys = record.run_keys()

    def key_of(row: Row) -> str | None:
        if row["label"] not in record.labels or row["problem"] not in record.problems:
            return None
        stored = {name: row[f"param_{name}"] for name in types}
        given = {_parameter(name, types): v for name, v in stored.items() if v is not None}
        return keys.of(row["label"], row["problem"], given, row["budget"])

    cells = list(zip(runs["setting"].to_pylist(), runs["problem"].to_pylist(), strict=True))
    places = {cell: place for place, cell in enumerate(cells)}
    rows = runs.select(columns).take(pa.array(places.values(), pa.int64())).to_pylist()
    found = dict(zip(places, map(key_of, rows), strict=True))
    return runs.add_column(1, "key", pa.array([found[cell] for cell in cells], pa.string()))


def with_dimensions(runs: pa.Table, record: Record) -> pa.Table:
    """Add the columns `size` and `constraints`, as far as the manifest has come to know them."""
    if "size" in runs.schema.names:
        return runs
    places = pc.index_in(runs["problem"].cast(pa.string()), pa.array(record.problems, pa.string()))
    for name in ("size", "constraints"):
        known = pa.array([getattr(each, name) for each in record.problems.values()], pa.int64())
        runs = runs.append_column(name, known.take(places))
    return runs


def with_points(evaluations: pa.Table, record: Record) -> pa.Table:
    """Add the column `point`, which formats before 5 lack, from `x` and the problem's variables."""
    if "point" in evaluations.schema.names:
        return evaluations
    rows = evaluations.select(["problem", "x"]).to_pylist()
    points = [record.problems[row["problem"]].by_name(row["x"]) or row["x"] for row in rows]
    return evaluations.append_column("point", pa.array(map(json.dumps, points), pa.string()))


def _parameter(column: str, types: dict[str, str]) -> str:
    """Return the parameter that a column holds: `k`, if `k_text` only has its texts."""
    name, _, kind = column.rpartition("_")
    return (
        _parameter(name, types) if kind in ("number", "flag", "text") and name in types else column
    )
