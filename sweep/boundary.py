"""The boundary of a run: what it runs on, what runs, and what it observed.

The plan, the store, the engine, the search, the analysis and the report know a run by these types
alone. Each kind of run implements them in one file of `sweep/targets/`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from problems.base import Fingerprint, gap_to, shortfall_from
from problems.budget import Budget
from problems.errors import InputError
from problems.knapsack import Knapsack
from problems.observation import Observation
from problems.problem import Problem
from problems.user_code.loading import UserCode
from sweep.isolation.site import Files, Site
from sweep.values import Value, as_literal, for_toml, from_literal, is_literal

MOST_METRICS = 200
TIME_OUT_PENALTY = 10
"""Where time is the score, an unfinished run counts as so many times the limit: PAR10."""
Parameters = Mapping[str, Value | None]
"""None marks a parameter as inactive."""
Work = Literal["evaluations", "repairs", "packings", "steps"]
"""What a target's `evaluations` count. Repairs and packings cost more than plain evaluations,
packings come in bulk, and steps of an exact method are no evaluations at all."""


class Instance(Protocol):
    """What a run is on: a problem, or a file or a text for a program."""

    name: str
    suite: str | None
    maximize: bool
    optimum: float | None
    best_known: float | None
    tolerance: float
    absolute_tolerance: float | None
    depends_on: tuple[str, ...] | None

    @property
    def digest(self) -> str:
        """A hash of the content."""

    @property
    def size(self) -> int:
        """The number of variables."""

    @property
    def own_code(self) -> Sequence[UserCode]:
        """The user's Python that it is made of."""

    def fingerprint(self) -> Fingerprint:
        """Return all that can decide a run's row, by name."""

    def hits(self, value: float) -> bool:
        """Return whether the value reaches the optimum, within the tolerance."""


def dimensions(instance: Instance) -> dict[str, Any]:
    """Return the `size` and the count of `constraints` of an instance, if we know what it holds."""
    if isinstance(instance, Knapsack):
        return {"size": instance.size, "constraints": len(instance.capacities)}
    if isinstance(instance, Problem):
        stated = (instance.inequalities, instance.equalities, instance.limits)
        return {"size": instance.size, "constraints": sum(map(len, stated))}
    return {"size": None, "constraints": None}


def standing(
    instance: Instance, value: float | None, hit: bool | None = None
) -> tuple[bool, float | None, float | None, bool | None]:
    """Return `feasible`, `gap`, `shortfall` and `hit` for a run's value, if it has one.

    They say how it stands to the optimum, or else the record. A target may know `hit` itself.
    """
    miss = None if instance.optimum is None else False
    if value is None:
        return False, None, None, miss
    if (reference := instance.best_known if miss is None else instance.optimum) is None:
        return True, None, None, None
    if miss is not None and hit is None:
        hit = instance.hits(value)
    shortfall = shortfall_from(reference, value, instance.maximize)
    return True, gap_to(reference, value, instance.maximize), shortfall, hit


def is_solved(
    best_value: ArrayLike, seconds: ArrayLike, time_out: ArrayLike, has_missed: Any
) -> Any:
    """Return whether a run, or each in a column, counts as finished where time is the score.

    NaN stands for no value and for no time-out. A run has missed if it was to stop at an optimum
    that it did not reach.
    """
    return ~(np.isnan(best_value) | np.greater_equal(seconds, time_out) | has_missed)


class RunError(Exception):
    """A run has failed. The message is stored as it is, and a final one is not tried again."""

    def __init__(self, message: str, is_final: bool = True, seconds: float | None = None) -> None:
        super().__init__(message)
        self.is_final = is_final
        self.seconds = seconds


class Failure(NamedTuple):
    """What is stored of a run that gave no result."""

    error: str | None
    """None if a search stopped the run, since it could no longer win."""
    seconds: float | None = None
    is_slip: bool = False
    """Whether the code is plainly wrong, so that not even `on_failure="worst"` forgives it."""


Run = Callable[[int, Budget, float | None], Observation | Failure]
"""Takes a seed, a budget and perhaps a cap: the seconds after which the run can no longer win."""


class Description(NamedTuple):
    """What the store, the engine and the report know of a target."""

    name: str
    summary: str
    """What it is, in a line."""
    revision: str
    """A text that changes whenever the same setting could give another result."""
    counts: Work = "evaluations"
    is_builtin: bool = False
    """Whether a new revision of it comes from an upgrade, and not from the user's edit."""
    is_external: bool = False
    """Whether it reports its own values, which we cannot work out again."""
    keeps_limits: bool = False
    """Whether it ends its own runs at the site's limits, so that the worker need not."""


class Signature:
    """A target's parameters, and the values that it allows.

    This base class takes any parameter that a column can hold, and has no defaults.
    """

    def check(self, parameter: str, value: object) -> Value:
        """Return the value as it is stored, or raise an InputError."""
        if isinstance(value, Value):
            return value
        if not (text := as_literal(value)):
            raise InputError(f"must be plain data, such as a number or a list, not {value!r:.60}")
        return text

    def nest(self, parameter: str, path: Sequence[str]) -> None:
        """Note that a dotted name, such as `options.depth`, stands for a key of a table."""

    def as_written(self, parameter: str, value: Value, home: Path | None) -> object:
        """Return a stored value as an item of a grid, in a config in `home` or anywhere."""
        return for_toml(from_literal(str(value))) if is_literal(value) else value

    def arguments(self, parameters: Mapping[str, object]) -> dict[str, object]:
        """Return the parameters with those of a table of options in their table again."""
        return dict(parameters)

    def accept(self, instance: Instance, budget: Budget) -> None:
        """Raise an InputError unless the target can run on this instance within such a budget."""

    def complete(self, parameters: Collection[str], budget: Budget) -> None:
        """Raise an InputError unless these parameters and such a budget are all that it needs."""

    def declares(self, parameter: str) -> bool:
        """Return whether it is a user's function that has a parameter of this name."""
        return False

    def nearest(self, parameter: str, value: float) -> float:
        """Return the number nearest to this one that the parameter can have."""
        return value

    def is_optional(self, parameter: str) -> bool:
        """Return whether a run can do without it, though it has no default that we can store."""
        return False

    def spelling(self, parameter: str) -> str:
        """Return the name under which a parameter is stored."""
        return parameter

    def is_real(self, parameter: str) -> bool:
        """Return whether a parameter takes fractions, though its range has whole ends."""
        return False

    def defaults(self, instance: Instance) -> Mapping[str, Value]:
        """Return the values that parameters take on this instance unless a setting gives others."""
        return {}

    def starting_values(self, instance: Instance) -> Mapping[str, Value]:
        """Return the values that a search's first trial takes."""
        return self.defaults(instance)

    def resolve(self, instance: Instance, overrides: Parameters) -> Parameters:
        """Return every parameter that acts on this instance, with its value."""
        return {**self.defaults(instance), **overrides}


class Target(ABC):
    """What runs: an algorithm, a program or a function."""

    signature = Signature()
    cores = 1
    """The number of cores that a run reserves."""
    script: Path | None = None
    """The file that an interpreter is to run."""
    folders: Sequence[Path] = ()
    """Where a program lies and runs, and so may read files that we cannot see it read."""
    reads_environment = False
    """Whether a program's scripts ask for environment variables."""

    @property
    @abstractmethod
    def description(self) -> Description: ...

    @abstractmethod
    def bind(self, instance: Instance, parameters: Parameters, site: Site) -> Run:
        """Do on a worker what no run's clock should count, and return what does the runs."""

    @abstractmethod
    def as_written(self, home: Path | None) -> dict[str, object]:
        """Return the keys that name this target in a config that lies in `home`, or anywhere."""

    def fingerprint(self) -> Fingerprint:
        """Return all that can decide a run's row, by name."""
        description = self.description
        return {
            "algorithm": description.name,
            "revision": description.revision,
            "cores": self.cores,
        }

    @property
    def own_code(self) -> Sequence[UserCode]:
        """The user's Python that it runs, `attachments` included."""
        return list(self.attachments.values())

    @property
    def attachments(self) -> Mapping[str, UserCode]:
        """The user's objects that parameters stand for, by the text that is stored for each."""
        return {}

    def is_brief(self, instance: Instance, budget: Budget) -> bool:
        """Return whether a run is known to end within seconds."""
        return False

    def is_compiled(self, instance: Instance) -> bool:
        """Return False if the first run on this instance will have to compile for long."""
        return True

    def compile(self, instance: Instance) -> None:
        """Put what runs on this instance need into the machine's cache."""
        return

    def files(self, instance: Instance) -> Files:
        """Return the files that a run on this instance needs, wherever it is done."""
        return {}

    def command_line(
        self, parameters: Parameters, budget: Budget, instance: Instance | None = None
    ) -> str | None:
        """Return what a shell would run, if anything. With no instance, places stay open."""
        return None


def within_cap(run: Callable[[int, Budget], Observation]) -> Run:
    """Return a `Run` that keeps a cap by making it the budget in seconds."""

    def capped(seed: int, budget: Budget, cap: float | None) -> Observation | Failure:
        if cap is None:
            return run(seed, budget)
        found = run(seed, replace(budget, seconds=cap))
        was_cut = found.seconds >= cap or found.stop_reason == "seconds"
        return Failure(None, found.seconds) if was_cut else found

    return capped
