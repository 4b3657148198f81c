"""What the plan's problems and labels stand for, in the form in which a manifest holds that."""

import numpy as np

from problems.base import BaseProblem
from problems.budget import limits_of
from problems.fronts import thinned
from problems.problem import Problem
from sweep.boundary import Instance, dimensions
from sweep.formats import Row
from sweep.owners import Key
from sweep.plan.planning import Plan
from sweep.store.inputs import Inputs
from sweep.store.records import (
    LabelRecord,
    ObjectivesRecord,
    OwnerRecord,
    ProblemRecord,
    VariableRecord,
)

MOST_KNOWN_POINTS = 1000


def planned_record(
    owner: Key, plan: Plan, inputs: Inputs, stored: OwnerRecord | None
) -> OwnerRecord:
    """Return an owner's record as of now, with the files that its `stored` runs are known to read.

    It goes on with the hashes of those runs, so it gives their keys.
    """
    column, name = owner
    record = _problem(name, plan) if column == "problem" else _label(name, plan)
    record.inputs = inputs.as_they_are(inputs.declared(owner))
    record.hashes = record.own_hashes(name if column == "problem" else "")
    if stored:
        record.inputs |= inputs.as_they_are(stored.inputs)
        record.operators = stored.operators | record.operators
        record.hashes |= stored.hashes
        record.checked_at = stored.checked_at
        record.can_repeat = stored.can_repeat
    if isinstance(record, ProblemRecord) and isinstance(stored, ProblemRecord):
        record.shared_stream = stored.shared_stream
    return record


def _problem(name: str, plan: Plan) -> OwnerRecord:
    problem = plan.problems[name]
    return ProblemRecord(
        **problem.fingerprint(),
        **_variables(problem),
        **dimensions(problem),
        aims=_objectives(problem),
        budget=limits_of(plan.budgets[name]),
        checkpoints=list(plan.budgets[name].checkpoints),
    )


def _label(name: str, plan: Plan) -> OwnerRecord:
    target = plan.targets[name]
    search = next((each for each in plan.searches if each.base.label == name), None)
    own = plan.starting_values(search, plan.tuning_problems) if search else {}
    return LabelRecord(
        **target.fingerprint(),
        operators={text: code.identity.digest for text, code in target.attachments.items()},
        summary=target.description.summary,
        counts=target.description.counts,
        is_outside=target.description.is_external,
        defaults=search.known_defaults(own) if search else {},
        fixed_ends=[
            end for each in plan.entries if each.label == name for end in each.fixed_ends()
        ],
    )


def _objectives(problem: Instance) -> ObjectivesRecord | None:
    if not (isinstance(problem, BaseProblem) and (objectives := problem.aims)):
        return None
    known = []
    if (front := problem.known_front) is not None:
        known = np.asarray(front)[thinned(front * objectives.signs, MOST_KNOWN_POINTS)].tolist()
    return ObjectivesRecord.model_validate(objectives._asdict() | {"known_front": known})


def _variables(problem: Instance) -> Row:
    if not (isinstance(problem, Problem) and problem.space.is_named):
        return {}
    records = [
        VariableRecord(
            name=name, size=getattr(each, "n", 1), labels=list(getattr(each, "labels", ()))
        )
        for name, each in zip(problem.space.names, problem.variables, strict=True)
    ]
    return {"variables": records}
