"""The shape of a config, and how a file or a dict becomes one. See docs/configs.md."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from problems.errors import InputError, unknown
from problems.readers.text import read_text

MAX_SEEDS = 10_000_000
DEFAULT_TRIALS, MAX_TRIALS = 60, 100_000
MAX_CONFIG_BYTES = 10_000_000


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | Mapping) else value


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


Count = Annotated[int, BeforeValidator(_whole), Field(ge=1, le=10**15)]
Seconds = Annotated[float, Field(gt=0, le=1e8)]
Seeds = Annotated[int | list[int], BeforeValidator(_seeds)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Lower = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            raise InputError(f"must be a table, not {table!r}")
        keys: dict[str, object] = {}
        for written, value in table.items():
            key = str(written).lower() if str(written).lower() in cls.model_fields else str(written)
            if key not in cls.model_fields and cls.model_config.get("extra") != "allow":
                raise unknown("key", key, cls.model_fields)
            if key in keys:
                raise InputError(f"{key} is given twice")
            keys[key] = value
        return keys


class ProblemTable(Table):
    """A problem source with options. A plain string is short for `{ source = "..." }`."""

    source: str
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


ProblemSource = Annotated[
    ProblemTable, BeforeValidator(lambda v: {"source": str(v)} if isinstance(v, str | Path) else v)
]


class BudgetTable(Table):
    evaluations: Count | None = None
    evaluations_per_variable: Count | None = None
    iterations: Count | None = None
    seconds: Seconds | None = None
    stagnation: Count | None = None
    stop_at_optimum: bool = False


class SearchTable(Table):
    trials: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    runs: Count | None = None
    seeds: Seeds = 3
    problems: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None
    per_problem: bool = False
    sampler: Annotated[Literal["tpe", "random", "qmc", "cmaes"], Lower] = "tpe"
    score: Annotated[Literal["gap", "effort", "anytime", "gap-effort", "rank"], Lower] = "gap"
    racing: bool = True
    finalists: int = Field(default=3, ge=1, le=100)
    parallel: int | None = Field(default=None, ge=1, le=10_000)
    seed: int = Field(default=0, ge=0, lt=2**31)

    @field_validator("sampler", mode="before")
    @classmethod
    def _either_spelling(cls, name: object) -> object:
        return "cmaes" if str(name).lower() == "cma-es" else name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.trials or self.runs):
            object.__setattr__(self, "trials", DEFAULT_TRIALS)
        if self.sampler == "cmaes" and self.score == "gap-effort":
            raise InputError("the sampler 'cmaes' takes one objective, and 'gap-effort' has two")
        if self.per_problem and self.problems:
            raise InputError("per_problem tunes on every problem, so it cannot go with problems")
        return self


class FailuresTable(Table):
    retries: int = Field(default=2, ge=0, le=100)
    time_limit: Seconds | None = None


class AlgorithmTable(Table):
    """Every other key is a parameter."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None
    label: str | None = Field(default=None, min_length=1, max_length=200)
    per_problem: dict[str, dict[str, object]] = {}


class Config(Table):
    problems: Annotated[list[ProblemSource], BeforeValidator(_listed), Field(min_length=1)]
    seeds: Seeds = 30
    budget: BudgetTable
    search: SearchTable | None = None
    failures: FailuresTable = FailuresTable()
    algorithms: Annotated[list[AlgorithmTable], BeforeValidator(_listed), Field(min_length=1)]


def read_toml(path: Path) -> dict[str, object]:
    try:
        return tomllib.loads(read_text(path, limit=MAX_CONFIG_BYTES))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}") from None


T = TypeVar("T", bound=Table)


def validated(shape: type[T], table: Mapping[str, object]) -> T:
    try:
        return shape.model_validate(table)
    except ValidationError as error:
        raise InputError("\n".join(map(_explain, error.errors()[:10]))) from None


def _explain(error: ErrorDetails) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in error["loc"])
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        cause = "this is required" + (
            "; give evaluations, iterations, seconds or stagnation" * (error["loc"] == ("budget",))
        )
    else:
        cause = error["msg"].replace("Input should", "must") + f", not {error['input']!r:.60}"
    return f"{''.join(steps).lstrip('.')}: {cause}".removeprefix(": ")
