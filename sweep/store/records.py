"""The shape of manifest.json: what the stored rows were made from, and what their names mean."""

import json
from collections.abc import Callable, Sequence
from typing import Literal

from pydantic import BaseModel, ConfigDict, JsonValue, model_serializer

from problems.digest import digest_of
from sweep.boundary import Value, Work
from sweep.owners import Column, Key
from sweep.store.schema import FORMAT_VERSION

Role = Literal["fixed", "tuned", "default"]
"""`default` is what a tuned setting is compared with."""
Cause = Literal["upgrade", "edit", "terms", "retry", "growth", "correction"]
"""Who changed something: an upgrade, the user's edit of code or data, or an edit of the terms.
`growth` is a larger budget for an expensive problem, whose evaluations stay. `correction` is
a release's correction of a built-in problem."""
Json = dict[str, JsonValue]
LOCAL = "local"
"""The node of runs that were done inline, or on a private Ray."""
_ONCE_UNSAID = [("compare", True), ("elites", 1)]


class _ManifestEntry(BaseModel):
    """An entry of the manifest. It is written with the fields that it was given, and no others."""

    model_config = ConfigDict(extra="allow")

    @model_serializer(mode="wrap")
    def _as_given(self, dump: Callable[[BaseModel], Json]) -> Json:
        given = self.model_fields_set | set(self.model_extra or ())
        return {key: value for key, value in dump(self).items() if key in given}

    def differences(self, other: "_ManifestEntry") -> list[str]:
        """Return the fields that both state, and state otherwise."""
        stated = self.model_fields_set & other.model_fields_set
        names = (name for name in type(self).model_fields if name in stated)
        return [name for name in names if getattr(self, name) != getattr(other, name)]


class _Hashed(_ManifestEntry):
    hashed_by: int = FORMAT_VERSION
    """The format whose way of hashing users' code gave its hash."""
    former_hashes: list[str] | None = None
    """If an older format stored runs of it: the hashes in the ids of those that can be repeated."""
    inputs: dict[str, str] = {}
    """A hash of each file and variable that its runs read."""

    @property
    def hash(self) -> str:
        raise NotImplementedError

    @property
    def repeatable_hashes(self) -> list[str]:
        """Format 1 drew other random numbers on users' problems, so its hash is not among them."""
        return [*(self.former_hashes or ()), *([self.hash] if self.hashed_by > 1 else [])]

    @property
    def has_older_runs(self) -> bool:
        return self.hashed_by < 3 or self.former_hashes is not None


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


class ProblemRecord(_Hashed):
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
    shared_stream: str | None = None
    """In format 2, users' problems with the same variables had one random stream. Its key."""

    @property
    def hash(self) -> str:
        return self.content

    def by_name(self, x: Sequence[float]) -> dict[str, object]:
        """Return a solution's named variables, with the labels of categories."""
        point = dict[str, object]()
        start = 0
        for each in self.variables:
            own = [*map(float, x[start : start + each.size])]
            start = start + each.size
            point[each.name] = (
                each.labels[int(own[0])] if each.labels else own if own[1:] else own[0]
            )
        return point


class LabelRecord(_Hashed):
    algorithm: str
    revision: str
    summary: str = "the user's own"
    counts: Work = "evaluations"
    is_outside: bool = False
    """Whether the target reports its own values. The field's name is part of the format."""
    search_method: int | None = None
    fitted: dict[str, dict[str, Value]] = {}
    """By problem: the defaults in use that follow its units."""
    fixed_ends: list[str] = []
    """The ends of ranges, such as `population.low`, that the algorithm allows no value beyond."""
    operators: dict[str, str] = {}
    """The hash of each of the user's objects that a parameter stands for."""

    @property
    def hash(self) -> str:
        return self.revision


class SettingRecord(_ManifestEntry):
    label: str
    parameters: dict[str, Value | None]
    per_problem: dict[str, dict[str, Value | None]]
    role: Role

    @property
    def key(self) -> str:
        """A text that is the same for the same setting, whatever it is named."""
        return json.dumps(vars(self), sort_keys=True)


class SearchRecord(_ManifestEntry):
    """How a label's searches ended."""

    definition: str
    tuned: list[str]
    default: list[str]
    runners_up: list[str] = []
    """The further elites, which have final runs as the `tuned` settings do."""
    kept: bool = False


class ConfigRecord(_ManifestEntry):
    """The config as it was resolved. Its keys are those of the release that wrote it."""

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


class Change(BaseModel):
    """Why the stored runs of a problem or a label are not what the plan would make."""

    column: Column
    name: str
    reason: str
    cause: Cause


class Retry(BaseModel):
    """The failed runs that a plan will do again."""

    problems: list[str]
    settings: list[str]
    seeds: int | list[int]
    searched: list[str]
    """The labels whose trials are among them."""


class Caution(BaseModel):
    """What a sweep's check of its own runs found wrong with those of a problem or a label."""

    column: Column
    name: str
    kind: Literal["erratic", "changed", "identical"]
    text: str

    @property
    def owner(self) -> Key:
        return self.column, self.name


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
    retrying: Retry | None = None
    """The failed runs that are on their way to superseded_runs/, to be done again."""
    superseded: list[list[Change]] = []
    cautions: list[Caution] = []
    left_on_nodes: list[str] = []
    """The folders, as `host:path`, in which runs left files that the output does not hold."""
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
            "retrying",
            "superseded",
            "cautions",
            "left_on_nodes",
            "finished",
            "derived",
        )
        return self.model_dump(exclude={name for name in remarks if not getattr(self, name)})

    def entry(self, owner: Key) -> ProblemRecord | LabelRecord | None:
        return (self.problems if owner[0] == "problem" else self.labels).get(owner[1])

    def caution(self, new: Caution) -> None:
        """Add a caution, unless its problem or label already has one of its kind."""
        if not any((each.owner, each.kind) == (new.owner, new.kind) for each in self.cautions):
            self.cautions.append(new)

    def stamp(self, part_sizes: dict[str, int]) -> str:
        """Return a hash of the plan and the rows on disk, to tell stale summaries from fresh."""
        names = ("outdated", "vouched", "superseding", "retrying", "cautions")
        whole = self.model_dump(include={"config", *names})
        remarks = [whole[name] for name in names if whole[name]]
        return digest_of(json.dumps([whole["config"], part_sizes, *remarks], sort_keys=True))

    def search_definition(self, label: str) -> str:
        """Return a hash of all that the config says about a label's searches."""
        # What says no more than an older format did is left out, so that its hashes hold.
        options = {
            key: "tpe" if (key, value) == ("sampler", "gp") else value
            for key, value in self.config.search.items()
            if key not in ("problems", "explain") and (key, value) not in _ONCE_UNSAID
        }
        options.setdefault("parallel", 4)  # which format 1 wrote where a config said nothing
        parts = [self.config.entries_of(label), options, self.plan.tuning_problems]
        return digest_of(json.dumps(parts, sort_keys=True))

    def space_key(self, label: str) -> str:
        """Return a hash of what a label's searches range over: its parameters and its problems."""
        parts = [self.config.entries_of(label), self.plan.tuning_problems]
        return digest_of(json.dumps(parts, sort_keys=True))[:16]


def _label_of(entry: Json) -> str:
    return str(entry.get("label") or str(entry["name"]).rpartition("/")[2].strip("<>")).lower()
