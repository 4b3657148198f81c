"""The shape of manifest.json: what the stored rows were made from, and what their names mean."""

import json
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict, JsonValue, model_serializer

from problems.digest import digest_of
from sweep.boundary import Value, Work
from sweep.owners import Column, Key
from sweep.plan.config import SearchTable
from sweep.plan.keys import ITSELF, Keys
from sweep.plan.settings import Setting

Role = Literal["fixed", "tuned", "default"]
"""`default` is what a tuned setting is compared with."""
Cause = Literal["upgrade", "edit", "terms", "retry", "growth", "correction"]
"""Who changed something: an upgrade, the user's edit of code or data, or an edit of the terms.
`growth` is a change to an expensive problem that leaves its simulations valid. `correction` is a
new version of a built-in problem that was faulty."""
Json = dict[str, JsonValue]
_BY_NAME = ("operators", "inputs")
LOCAL = "local"
"""The node of runs that were done inline, or on a private Ray."""


class _ManifestEntry(BaseModel):
    """An entry of the manifest. It is written with the fields that it was given, and no others."""

    model_config = ConfigDict(extra="allow")

    @model_serializer(mode="wrap")
    def _as_given(self, dump: Callable[[BaseModel], Json]) -> Json:
        given = self.model_fields_set | set(self.model_extra or ())
        return {key: value for key, value in dump(self).items() if key in given}


class OwnerRecord(_ManifestEntry):
    """What the name of a problem or a label stands for.

    Every field is part of its fingerprint, undeclared ones too, unless `display_only` lists it.
    """

    inputs: dict[str, str] = {}
    """A hash of each file that its runs read, by its path from the config's folder."""
    operators: dict[str, str] = {}
    """A hash of each of the user's objects that a parameter stands for."""
    hashes: dict[str, str] = {}
    """What the keys of its runs are made from. They stay when a user vouches for an edit."""
    checked_at: float | None = None
    """When its runs were last known to be current, in seconds since 1970."""
    can_repeat: bool = True
    """False if some of its runs drew other random numbers than they would now."""
    has_old_hash: bool = False
    """Whether its code was hashed in a way that today's hashes cannot be compared with."""
    display_only: ClassVar[set[str]] = {"hashes", "checked_at", "can_repeat", "has_old_hash"}

    def fingerprint(self) -> Json:
        return self.model_dump(exclude=self.display_only)

    def differences(self, other: "OwnerRecord") -> list[str]:
        """Return the fields that the two state otherwise. Of a table, shared names count."""
        ours = self.fingerprint()
        theirs = other.fingerprint()
        names = [name for name in ours if name in theirs and name not in _BY_NAME]
        tables = [name for name in _BY_NAME if self.differing(other, name)]
        return [name for name in names if ours[name] != theirs[name]] + tables

    def differing(self, other: "OwnerRecord", table: str) -> list[str]:
        """Return the `inputs` or the `operators` that both have, with different hashes."""
        theirs = getattr(other, table)
        return [name for name, own in getattr(self, table).items() if theirs.get(name, own) != own]

    def own_hashes(self, name: str) -> dict[str, str]:
        """Return the `hashes` that it would have in a new folder, wherever the project lies."""
        fields = self.model_dump(exclude={*self.display_only, *_BY_NAME, "budget", "folder"})
        parts = [name, fields, sorted(self.inputs.values())]
        return {ITSELF: digest_of(json.dumps(parts, sort_keys=True))} | self.operators


class ObjectivesRecord(_ManifestEntry):
    names: list[str]
    maximize: list[bool]
    reference_point: list[float]
    known_front: list[list[float]] = []
    """The problem's known front, thinned if it is large."""


class VariableRecord(_ManifestEntry):
    name: str
    size: int = 1
    """The entries that it takes in a solution."""
    labels: list[Value] = []


class ProblemRecord(OwnerRecord):
    variables: list[VariableRecord] = []
    """The problem's variables, if they have names."""
    aims: ObjectivesRecord | None = None
    content: str
    corrections: int = 0
    maximize: bool | None = None
    budget: dict[str, bool | int | float]
    checkpoints: list[int] = []
    optimum: float | None
    best_known: float | None
    tolerance: float
    absolute_tolerance: float | None = None
    shared_stream: bool | str | None = None
    """Set if its stored runs may have had the random numbers of another problem."""
    size: int | None = None
    constraints: int | None = None
    display_only = {
        *OwnerRecord.display_only,
        *("variables", "aims", "checkpoints", "shared_stream", "size", "constraints"),
    }

    def by_name(self, x: Sequence[float]) -> dict[str, object]:
        """Return a solution's named variables, with the labels of categories."""
        point = dict[str, object]()
        start = 0
        for each in self.variables:
            own = [*map(float, x[start : start + each.size])]
            start = start + each.size
            if each.labels:
                point[each.name] = each.labels[int(own[0])]
            else:
                point[each.name] = own if len(own) > 1 else own[0]
        return point


class LabelRecord(OwnerRecord):
    algorithm: str
    revision: str
    summary: str = "the user's own"
    counts: Work = "evaluations"
    is_outside: bool = False
    """Whether the target reports its own values. The field's name is part of the format."""
    fixed_ends: list[str] = []
    """The ends of ranges, such as `population.low`, that the algorithm allows no value beyond."""
    defaults: dict[str, Value] = {}
    """Of the parameters that are searched."""
    display_only = {
        *OwnerRecord.display_only,
        *("summary", "counts", "is_outside", "fixed_ends", "defaults"),
    }


class SettingRecord(_ManifestEntry):
    label: str
    parameters: dict[str, Value | None]
    per_problem: dict[str, dict[str, Value | None]]
    role: Role
    per_size: list[str] = []

    def as_setting(self, name: str) -> Setting:
        return Setting(name, self.label, self.parameters, self.per_problem, tuple(self.per_size))


class SearchRecord(_ManifestEntry):
    """How a label's searches ended."""

    definition: str
    tuned: list[str]
    default: list[str]
    runners_up: list[str] = []
    """The further elites, which have final runs as the `tuned` settings do."""
    explained: str | None = None
    """The `explanation_terms` under which its choices were explained, if they were."""
    sampler: str | None = None
    """The sampler that drew its trials, if the config's name for it now means another."""


class ConfigRecord(_ManifestEntry):
    """The config as it was resolved. Its keys are those of the version that wrote it."""

    seeds: int | list[int] = 0
    algorithms: list[Json] = []
    search: Json = {}
    report: Json = {}
    failures: dict[str, int | float] = {}

    def entries_of(self, label: str) -> list[Json]:
        """Return the `[[algorithms]]` that have this label."""
        return [entry for entry in self.algorithms if _label_of(entry) == label.lower()]


class PlanRecord(BaseModel):
    problems: int = 0
    settings: int = 0
    seeds: int = 0
    runs: int = 0
    trials: int = 0
    search_runs: int = 0
    default_runs: int = 0
    problem_names: list[str] = []
    setting_names: list[str] = []
    labels: list[str] = []
    tuning_problems: list[str] = []


class _AboutAnOwner(BaseModel):
    column: Column
    name: str

    @property
    def owner(self) -> Key:
        return self.column, self.name


class Change(_AboutAnOwner):
    """Why the stored runs of a problem or a label are not what the plan would make."""

    reason: str
    cause: Cause

    @property
    def keeps_evaluations(self) -> bool:
        """Whether the new runs go on from the simulations of those that they replace."""
        return self.cause == "growth" or (self.cause, self.column) == ("upgrade", "label")


class Retry(BaseModel):
    """The failed runs that a plan will do again."""

    problems: list[str]
    settings: list[str]
    seeds: int | list[int]
    searched: list[str]
    """The labels whose trials are among them."""


class Caution(_AboutAnOwner):
    """What a sweep's check of its own runs found wrong with those of a problem or a label."""

    kind: Literal["erratic", "changed", "identical"]
    text: str


class Vouched(_ManifestEntry):
    """Outdated runs that the user chose to keep. It names either a problem or a label."""

    problem: str | None = None
    label: str | None = None
    reason: str
    was: Json


class Record(BaseModel):
    """The whole manifest. One with no `format_version` stands for a folder that has no manifest."""

    model_config = ConfigDict(extra="allow")

    format_version: int | None = None
    problems: dict[str, ProblemRecord] = {}
    labels: dict[str, LabelRecord] = {}
    settings: dict[str, SettingRecord] = {}
    parameter_types: dict[str, str] = {}
    metrics: list[str] = []
    searches: dict[str, SearchRecord] = {}
    spaces: dict[str, list[str]] = {}
    """By label: the `space_key` of each of its searches so far. A later one builds on
    the others."""
    commands: dict[str, str] = {}
    """The command line of each tuned setting of a program."""
    config: ConfigRecord = ConfigRecord()
    plan: PlanRecord = PlanRecord()
    versions: dict[str, str] = {}
    hardware: Json = {}
    workers: int | None = None
    nodes: int | None = None
    """The workers that the sweep last had, and the nodes that they were on."""
    runs_by_node: dict[str, int] = {}
    outdated: dict[str, str] = {}
    """The labels whose runs an upgrade has outdated, each with the reason."""
    vouched: list[Vouched] = []
    superseding: list[Change] = []
    """The rows that are on their way to superseded_runs/."""
    renaming: dict[str, str] = {}
    """By their old names: the settings whose rows are on their way to a new one."""
    retrying: Retry | None = None
    """The failed runs that are on their way to superseded_runs/, to be done again."""
    superseded: list[list[Change]] = []
    cautions: list[Caution] = []
    left_on_nodes: list[str] = []
    """The folders, as `host:path`, in which runs left files that the output does not hold."""
    is_running: bool = False
    """Whether runs were under way when it was saved."""
    reported: int | None = None
    """The checksum of reported.parquet, if there is one."""
    finished: str | None = None
    """The `stamp` that the folder had when a sweep last ended."""
    derived: dict[str, list[int]] = {}
    """The size and the checksum of each file that is made from the runs."""

    def as_dict(self) -> Json:
        """Return it as the file holds it, without the remarks that do not apply."""
        if self.format_version is None:
            return {}
        remarks = (
            "metrics",
            "spaces",
            "commands",
            "vouched",
            "superseding",
            "renaming",
            "retrying",
            "superseded",
            "cautions",
            "left_on_nodes",
            "is_running",
            "reported",
            "finished",
            "derived",
        )
        return self.model_dump(exclude={name for name in remarks if not getattr(self, name)})

    def entry(self, owner: Key) -> ProblemRecord | LabelRecord | None:
        return (self.problems if owner[0] == "problem" else self.labels).get(owner[1])

    def run_keys(self) -> Keys:
        problems: dict[Key, OwnerRecord] = {("problem", k): v for k, v in self.problems.items()}
        labels: dict[Key, OwnerRecord] = {("label", k): v for k, v in self.labels.items()}
        return Keys({owner: entry.hashes for owner, entry in (problems | labels).items()})

    def extend_checks(self, until: float) -> None:
        """Note that the runs which were under way when the manifest was saved went on till then."""
        entries = [*self.problems.values(), *self.labels.values()]
        latest = max((entry.checked_at or 0 for entry in entries), default=0)
        for entry in entries:
            if entry.checked_at == latest and self.is_running:
                entry.checked_at = max(latest, until)

    def caution(self, new: Caution) -> None:
        """Add a caution, unless its problem or label already has one of its kind."""
        if not any((each.owner, each.kind) == (new.owner, new.kind) for each in self.cautions):
            self.cautions.append(new)

    def stamp(self, part_sizes: dict[str, int]) -> str:
        """Return a hash of the plan and the rows on disk, to tell stale summaries from fresh."""
        names = ("outdated", "vouched", "superseding", "retrying", "cautions", "reported")
        whole = self.model_dump(include={"config", *names})
        remarks = [whole[name] for name in names if whole[name]]
        return digest_of(json.dumps([whole["config"], part_sizes, *remarks], sort_keys=True))

    def search_definition(self, label: str) -> str:
        """Return a hash of all that the config says about a label's searches."""
        own = {k: v for k, v in self.config.search.items() if k not in ("problems", "explain")}
        options = SearchTable.model_validate(own).model_dump(mode="json", exclude_defaults=True)
        parts = [self.config.entries_of(label), options, self.plan.tuning_problems]
        return digest_of(json.dumps(parts, sort_keys=True))

    def explanation_terms(self) -> str:
        """Return a hash of the final problems and seeds, on which a choice is explained."""
        return digest_of(json.dumps([self.plan.problem_names, self.plan.seeds]))

    def space_key(self, label: str) -> str:
        """Return a hash of what a label's searches range over: its parameters and its problems."""
        parts = [self.config.entries_of(label), self.plan.tuning_problems]
        return digest_of(json.dumps(parts, sort_keys=True))[:16]


def _label_of(entry: Json) -> str:
    return str(entry.get("label") or str(entry["name"]).rpartition("/")[2].strip("<>")).lower()
