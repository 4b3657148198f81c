"""Brings the manifest of an older format up to today's, in memory."""

from sweep.store.records import Record, SearchRecord
from sweep.targets.optimiser import describe_builtin


def migrate(record: Record) -> Record:
    """Fill in what older formats did not state. A folder can hold entries of several formats."""
    if "searches" not in record.model_fields_set:
        _add_searches(record)
    for problem in record.problems.values():
        if "hashed_by" not in problem.model_fields_set:
            problem.hashed_by = 2 if "absolute_tolerance" in problem.model_fields_set else 1
    for label in record.labels.values():
        if "hashed_by" not in label.model_fields_set:
            label.hashed_by = 2 if "summary" in label.model_fields_set else 1
            if description := describe_builtin(label.algorithm):
                label.summary, label.counts = description
    return record


def _add_searches(record: Record) -> None:
    """Add the searches' outcomes.

    Format 1 has the first search method, and its outcomes are in the latest plan.
    """
    for name, setting in record.settings.items():
        if setting.role == "fixed":
            continue
        record.labels[setting.label].search_method = 1
        definition = record.search_definition(setting.label)
        empty = SearchRecord(definition=definition, tuned=[], default=[])
        search = record.searches.setdefault(setting.label, empty)
        if setting.role == "default":
            search.default.append(name)
        elif name in record.plan.setting_names:
            search.tuned.append(name)
