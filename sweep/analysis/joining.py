"""The manifests of several folders as one, if their runs can stand side by side."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import pyarrow as pa
import pyarrow.compute as pc

from problems.errors import InputError
from sweep.plan.settings import name_with
from sweep.store.records import Record, SettingRecord

_MEANINGS = {"revision": "code"}
Names = dict[str, dict[str, str]]
"""By column: the new name of each setting or problem that a join renames."""


def new_names(records: Sequence[Record]) -> list[Names]:
    """Return for each folder the names that tell its work from the others'.

    Settings are named as in one grid. A problem with several budgets is one problem for each, so
    that settings meet only at equal budgets.
    """
    names: list[Names] = [{"setting": {}, "problem": {}} for _ in records]
    by_label = defaultdict(list)
    by_problem = defaultdict(list)
    for own, record in zip(names, records, strict=True):
        for name, setting in record.settings.items():
            if setting.role == "fixed":
                by_label[setting.label].append((own["setting"], name, setting))
        for name, problem in record.problems.items():
            by_problem[name].append((own["problem"], problem.budget))
    for label, listed in by_label.items():
        as_grid = _as_in_a_grid(label, [setting for _, _, setting in listed])
        pairs = {(old, new) for (_, old, _), new in zip(listed, as_grid, strict=True)}
        is_one_to_one = len(pairs) == len(dict(pairs)) == len(set(as_grid))
        for (renamed, old, _), new in zip(listed, as_grid, strict=True):
            renamed.update({} if is_one_to_one else {old: new})
    for name, budgets in by_problem.items():
        varying = _varying([budget for _, budget in budgets])
        if varying:
            for renamed, budget in budgets:
                limits = ", ".join(f"{key}={budget[key]}" for key in varying if key in budget)
                renamed[name] = f"{name} [{limits or f'no {varying[0]}'}]"
    return names


def _as_in_a_grid(label: str, settings: list[SettingRecord]) -> list[str]:
    varying = _varying([setting.parameters for setting in settings])
    return [
        name_with(label, {k: s.parameters[k] for k in varying if k in s.parameters}, s.per_size)
        for s in settings
    ]


def _varying(tables: Sequence[Mapping[str, object]]) -> list[str]:
    keys = dict.fromkeys(key for table in tables for key in table)
    return [key for key in keys if any(each.get(key) != tables[0].get(key) for each in tables)]


def renamed_record(record: Record, names: Names) -> Record:
    settings, problems = names["setting"], names["problem"]
    plan = record.plan.model_copy()
    plan.setting_names = [settings.get(name, name) for name in plan.setting_names]
    plan.problem_names = [problems.get(name, name) for name in plan.problem_names]
    plan.tuning_problems = [problems.get(name, name) for name in plan.tuning_problems]
    changes = {
        "plan": plan,
        "settings": {settings.get(k, k): v for k, v in record.settings.items()},
        "problems": {problems.get(k, k): v for k, v in record.problems.items()},
    }
    return record.model_copy(update=changes)


def renamed_rows(rows: pa.Table, names: Mapping[str, Mapping[str, str]]) -> pa.Table:
    """Return the rows under their new names. A suite takes on its problem's budget."""
    for column, new in names.items():
        if not new or column not in rows.schema.names:
            continue
        old = rows[column].cast(pa.string())
        places = pc.index_in(old, pa.array(new.keys()))
        changed = {column: pc.coalesce(pa.array(new.values()).take(places), old)}
        if column == "problem" and "suite" in rows.schema.names:
            ends = pa.array([v.removeprefix(k) for k, v in new.items()]).take(places).fill_null("")
            changed["suite"] = pc.binary_join_element_wise(rows["suite"].cast("string"), ends, "")
        for name, values in changed.items():
            field = rows.schema.field(name)
            rows = rows.set_column(rows.schema.names.index(name), field, values.cast(field.type))
    return rows


def joined(records: Mapping[str, Record]) -> Record:
    """Return one manifest for all the folders. `records` is by location."""
    for place, record in records.items():
        if record.format_version is None:
            raise InputError(f"{place} has no manifest.json, so it cannot be joined")
    for one, other in combinations(records, 2):
        for what, name, key in _conflicts(records[one], records[other]):
            raise InputError(
                f"{one} and {other} cannot be joined: the {what} {name!r} "
                f"differs in its {_MEANINGS.get(key, key)}"
            )
    first, *others = records.values()
    whole = first.model_copy(deep=True)
    for record in others:
        for name in whole.problems.keys() & record.problems.keys():
            ours = whole.problems[name]
            theirs = record.problems[name]
            ours.checkpoints = [each for each in ours.checkpoints if each in theirs.checkpoints]
        whole.problems |= {k: v for k, v in record.problems.items() if k not in whole.problems}
        whole.labels |= {k: v for k, v in record.labels.items() if k not in whole.labels}
        whole.settings |= {k: v for k, v in record.settings.items() if k not in whole.settings}
        whole.parameter_types = record.parameter_types | whole.parameter_types
        whole.metrics = sorted({*whole.metrics, *record.metrics})
        whole.vouched += [each for each in record.vouched if each not in whole.vouched]
        whole.cautions += [each for each in record.cautions if each not in whole.cautions]
        for label in record.labels:
            if not whole.config.entries_of(label):
                whole.config.algorithms = [
                    *whole.config.algorithms,
                    *record.config.entries_of(label),
                ]
        whole.outdated |= record.outdated
        for key in ("labels", "setting_names", "problem_names", "tuning_problems"):
            names = [*getattr(whole.plan, key), *getattr(record.plan, key)]
            setattr(whole.plan, key, list(dict.fromkeys(names)))
    return whole


def _conflicts(one: Record, other: Record) -> Iterator[tuple[str, str, str]]:
    """Yield each name that means different things in the two: its kind, itself, and the field."""
    for what in ("problem", "label"):
        ours = getattr(one, f"{what}s")
        theirs = getattr(other, f"{what}s")
        for name in filter(theirs.__contains__, ours):
            yield from ((what, name, k) for k in ours[name].differing(theirs[name], "inputs"))
            # The two configs may lie in different places.
            yield from (
                (what, name, k) for k in ours[name].differences(theirs[name]) if k != "folder"
            )
    for name in one.settings.keys() & other.settings.keys():
        for field in ("parameters", "per_size"):
            if getattr(one.settings[name], field) != getattr(other.settings[name], field):
                yield "setting", name, field
    for name in one.parameter_types.keys() & other.parameter_types.keys():
        kinds = {one.parameter_types[name], other.parameter_types[name]}
        if len(kinds) > 1 and kinds != {"int64", "double"}:
            yield "parameter", name, "type"
