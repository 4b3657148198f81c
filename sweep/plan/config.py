"""The shape of a config. See docs/configs.md."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from problems.errors import InputError, located, unknown
from problems.user_code.loading import is_reference
from sweep.tables import ConfigTable, validated

MAX_SEEDS, MOST_CHECKPOINTS = 10_000_000, 32
DEFAULT_TRIALS, MAX_TRIALS = 60, 100_000
SAMPLERS = ("gp", "optuna-tpe", "random", "qmc", "cmaes")
_OTHER_SPELLINGS = {"tpe": "gp"}
STATISTICS = ("best", "median", "worst", "mean", "deviation")


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | Mapping) else value


def _counts(value: object) -> object:
    return [value] if isinstance(value, int | float) else value


def _seeds(value: object) -> int | list[int]:
    if type(value) is int and 1 <= value <= MAX_SEEDS:
        return value
    if not (isinstance(value, list) and value and all(type(seed) is int for seed in value)):
        raise InputError(f"must be a count from 1 to {MAX_SEEDS:,}, or a list of whole numbers")
    if not 0 <= min(value) <= max(value) < 2**63:
        raise InputError("each seed must be from 0 to 2^63 - 1")
    if len(set(value)) < len(value):
        raise InputError("a seed is listed twice")
    return value


def _instances(value: object) -> object:
    def word(each: object) -> str:
        if not isinstance(each, str | int | float) or isinstance(each, bool):
            raise InputError("must be a file, a folder or a glob, or a list of texts")
        return str(each)

    def item(each: object) -> object:
        if isinstance(each, Mapping) and each.get("line") and each.keys() <= {"line", "folder"}:
            return {key: word(text) for key, text in each.items()}
        return [*map(word, each)] if isinstance(each, list) else word(each)

    if not isinstance(value, list):
        return word(value)
    if not value:
        raise InputError("this list is empty")
    return [*map(item, value)]


def _megabytes(value: object) -> object:
    """Read a size such as `2 GB` or `512 MiB`. A bare number is in megabytes."""
    if not isinstance(value, str):
        return value
    if not (found := re.fullmatch(r"(\d+\.?\d*) *([kmgt])(i?)b?", value.strip().lower())):
        raise InputError(f'must be a size such as "500 MB" or "2 GB", not {value!r}')
    return float(found[1]) * (1024 if found[3] else 1000) ** (1 + "kmgt".index(found[2])) / 1e6


Count = Annotated[int, BeforeValidator(_whole), Field(ge=1, le=10**15)]
Seconds = Annotated[float, Field(gt=0, le=1e8)]
Seeds = Annotated[int | list[int], BeforeValidator(_seeds)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Lower = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class ProblemTable(ConfigTable):
    """A problem source with options. A plain string is short for `{ source = "..." }`."""

    source: str | None = None
    instances: Annotated[Any, BeforeValidator(_instances)] = None
    maximize: bool | None = None
    suite: str | None = Field(default=None, min_length=1)
    evaluations: Count | None = None
    format: str | None = None
    pick: object = None
    best_known: str | None = None
    capacities: object = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    profit: object = None
    ignore: object = None
    totals: Annotated[str | None, Lower] = None
    depends_on: Names | None = None
    start: object = None
    known: object = None
    hidden: Annotated[str | None, Lower] = None

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if (self.source is None) == (self.instances is None):
            raise InputError("give source, or else instances for a program or a function")
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        own = {"instances", "maximize", "suite"}
        wrong = (
            given & own
            if self.source
            else given
            - own
            - {"evaluations", "best_known", "depends_on", "encoding", "decimal", "hidden"}
        )
        if wrong:
            raise InputError(
                f"{min(wrong)} cannot go with {'source' if self.source else 'instances'}"
            )
        return self


ProblemSource = Annotated[
    ProblemTable, BeforeValidator(lambda v: {"source": str(v)} if isinstance(v, str | Path) else v)
]


class BudgetTable(ConfigTable):
    evaluations: Count | None = None
    evaluations_per_variable: Count | None = None
    iterations: Count | None = None
    seconds: Seconds | None = None
    stagnation: Count | None = None
    stop_at_optimum: bool = False
    checkpoints: (
        Annotated[list[Count], BeforeValidator(_counts), Field(max_length=MOST_CHECKPOINTS)] | None
    ) = None


class SearchTable(ConfigTable):
    trials: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    runs: Count | None = None
    seconds: Annotated[float, Field(gt=0, le=1e12)] | None = None
    seeds: Seeds = 3
    problems: Annotated[list[Any], BeforeValidator(_listed), Field(min_length=1)] | None = None
    """Each is a text, or a `ProblemTable`."""
    budget: BudgetTable | None = None
    per_problem: bool = False
    sampler: str = "gp"
    score: Annotated[
        Literal["gap", "effort", "anytime", "gap-effort", "rank", "seconds"], Lower
    ] = "gap"
    racing: bool = True
    finalists: int = Field(default=3, ge=1, le=100)
    parallel: int | None = Field(default=None, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0, lt=2**31)
    compare: bool = True
    elites: int = Field(default=1, ge=1, le=100)
    explain: bool = False
    start_from: str | None = Field(default=None, min_length=1)

    @field_validator("problems")
    @classmethod
    def _texts_or_tables(cls, listed: list[Any] | None) -> list[Any] | None:
        return listed and [e if isinstance(e, str) else validated(ProblemTable, e) for e in listed]

    @field_validator("sampler")
    @classmethod
    def _known_sampler(cls, written: str) -> str:
        if written.startswith("<") or is_reference(written):
            return written
        if (name := _OTHER_SPELLINGS.get(written.lower(), written.lower())) not in SAMPLERS:
            raise unknown("sampler", written, SAMPLERS)
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.trials or self.runs or self.seconds):
            object.__setattr__(self, "trials", DEFAULT_TRIALS)
        if self.sampler == "cmaes" and self.score == "gap-effort":
            raise InputError("the sampler 'cmaes' takes one objective, and 'gap-effort' has two")
        if self.per_problem and self.problems:
            raise InputError("per_problem tunes on every problem, so it cannot go with problems")
        if self.per_problem and self.elites > 1:
            raise InputError("per_problem chooses one setting a problem, so elites must be 1")
        return self


class SampleTable(ConfigTable):
    method: Annotated[Literal["sobol", "lhs", "random"], Lower] = "sobol"
    points: int = Field(default=64, ge=1, le=MAX_TRIALS)
    seed: int = Field(default=0, ge=0, lt=2**31)


class ReportTable(ConfigTable):
    """What the report shows. The stored runs do not depend on it."""

    problems: Names | None = None
    labels: Names | None = None
    against: str | None = None
    statistics: Annotated[Names, Field(min_length=1)] = ["mean", "deviation"]
    figure_problems: Annotated[Names, Field(min_length=1)] | None = None
    export: bool = False

    @field_validator("statistics")
    @classmethod
    def _known_statistics(cls, written: list[str]) -> list[str]:
        names = [name.lower() for name in written]
        for name in (name for name in names if name not in STATISTICS):
            raise unknown("statistic", name, STATISTICS)
        return list(dict.fromkeys(names))


class FailuresTable(ConfigTable):
    retries: int = Field(default=2, ge=0, le=100)
    time_limit: Seconds | None = None
    memory_limit: Annotated[float, BeforeValidator(_megabytes), Field(ge=20, le=1e9)] | None = None


class AlgorithmTable(ConfigTable):
    """Every other key is a parameter."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None
    label: str | None = Field(default=None, min_length=1, max_length=200)
    per_problem: dict[str, dict[str, object]] = {}


class ResultsTable(ConfigTable):
    """An `[[algorithms]]` entry that runs nothing, and brings in numbers from a file."""

    results: str = Field(min_length=1)
    name: str | None = None
    label: str | None = Field(default=None, min_length=1, max_length=200)
    runs: Count | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Config(ConfigTable):
    problems: Annotated[list[ProblemSource], BeforeValidator(_listed), Field(min_length=1)]
    seeds: Seeds = 30
    budget: BudgetTable = BudgetTable()
    search: SearchTable | None = None
    sample: SampleTable | None = None
    failures: FailuresTable = FailuresTable()
    report: ReportTable | None = None
    algorithms: Annotated[list[AlgorithmTable], BeforeValidator(_listed), Field(min_length=1)]

    _outside: list[ResultsTable] = PrivateAttr([])
    _positions: list[int] = PrivateAttr([])

    @property
    def outside(self) -> list[ResultsTable]:
        """The entries with `results`, which `algorithms` leaves out."""
        return self._outside

    @property
    def numbered_algorithms(self) -> list[tuple[int, AlgorithmTable]]:
        """Each of `algorithms`, after its position as written."""
        return list(zip(self._positions, self.algorithms, strict=True))

    @model_validator(mode="after")
    def _results_apart(self) -> Self:
        for position, table in enumerate(self.algorithms, 1):
            if "results" in map(str.lower, table.model_extra or ()):
                with located(f"algorithms[{position}]"):
                    self._outside.append(
                        validated(ResultsTable, table.model_dump(exclude_unset=True))
                    )
            else:
                self._positions.append(position)
        self.algorithms[:] = [self.algorithms[position - 1] for position in self._positions]
        if not self.algorithms:
            raise InputError("algorithms: results need an algorithm of this sweep to stand beside")
        return self

    @model_validator(mode="after")
    def _searched_or_sampled(self) -> Self:
        if self.search and self.sample:
            raise InputError("ranges are either searched or sampled; give [search] or [sample]")
        return self
