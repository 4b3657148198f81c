"""The boundary of a run: what it runs on, what runs, and what it observed.

The plan, the store, the engine, the search, the analysis and the report know a run by these types
alone. Each kind of run implements them in one file of `sweep/targets/`.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Protocol, Self

from problems.base import Counts, Floats
from problems.measuring import Measurement
from problems.user_code.loading import UserCode
from sweep.processes.site import Files, Site

MOST_METRICS = 200
TIME_OUT_PENALTY = 10
"""Where time is the score, an unfinished run counts as so many times the limit: PAR10."""
Value = bool | int | float | str
"""What a parameter's column can hold."""
Parameters = Mapping[str, Value | None]
"""None marks a parameter as inactive."""
Column = Literal["problem", "label"]
Key = tuple[Column, str]
"""A problem or a label: the two things that stored runs are made from."""
Work = Literal["evaluations", "repairs", "packings", "steps"]
"""What a target's `evaluations` count. Repairs and packings cost more than plain evaluations,
packings come in bulk, and steps of an exact method are no evaluations at all."""


class Budget(NamedTuple):
    """The limits of a run, which stops at whichever comes first."""

    evaluations: int | None = None
    iterations: int | None = None
    seconds: float | None = None
    stagnation: int | None = None
    stop_at_optimum: bool = False

    @property
    def limits(self) -> dict[str, float]:
        """The limits that are set, by name."""
        return {name: value for name, value in self._asdict().items() if value}


class Instance(Protocol):
    """What a run is on: a problem, or a file or a text for a program."""

    name: str
    suite: str | None
    maximize: bool
    optimum: float | None
    best_known: float | None
    tolerance: float
    absolute_tolerance: float | None
    depends_on: tuple[str, ...]

    @property
    def digest(self) -> str:
        """A hash of the content."""

    @property
    def size(self) -> int:
        """The number of variables."""

    @property
    def own_code(self) -> Sequence[UserCode]:
        """The user's Python that it is made of."""

    def hits(self, value: float) -> bool:
        """Return whether the value reaches the optimum, within the tolerance."""


class Observation(NamedTuple):
    """What a run found. docs/results.md defines the columns that have these names."""

    best_value: float | None
    """None if the run saw nothing feasible."""
    seconds: float
    violation: float | None = None
    bound: float | None = None
    hit: bool | None = None
    """If the target does not say, the instance judges the value."""
    evaluations: int | None = None
    evaluations_to_best: int | None = None
    evaluations_to_optimum: int | None = None
    iterations: int | None = None
    stop_reason: str | None = None
    solution: Floats | None = None
    trace_evaluations: Counts | None = None
    trace_values: Floats | None = None
    failed_evaluations: int | None = None
    front: Floats | None = None
    front_solutions: Floats | None = None
    metrics: Mapping[str, float] | None = None
    cpu_seconds: float | None = None
    peak_memory: int | None = None


class RunError(Exception):
    """A run has failed. The message is stored as it is, and a final one is not tried again."""

    def __init__(self, message: str, is_final: bool = True, seconds: float | None = None) -> None:
        super().__init__(message)
        self.is_final, self.seconds = is_final, seconds


class Failure(NamedTuple):
    """What is stored of a run that gave no result."""

    error: str | None
    """None if a search stopped the run, since it could no longer win."""
    seconds: float | None = None


class Target(ABC):
    """What runs. Only `revision`, `check`, `run` and `as_written` have no default."""

    name: str
    summary: str
    """What it is, in a line."""
    counts: Work = "evaluations"
    is_builtin = False
    """Whether a new revision of it comes from an upgrade, and not from the user's edit."""
    is_outside = False
    """Whether it reports its own values, which we cannot work out again."""
    keeps_limits = False
    """Whether it ends its own runs at the site's limits, so that the worker need not."""
    cores = 1
    """How many a run reserves."""
    site: Site
    """Only on a worker."""

    @property
    @abstractmethod
    def revision(self) -> str:
        """A text that changes whenever the same setting could give another result."""

    @abstractmethod
    def check(self, parameter: str, value: object) -> Value:
        """Return the value as it is stored, or raise an InputError."""

    @abstractmethod
    def run(
        self, instance: Instance, parameters: Mapping[str, object], seed: int, budget: Budget
    ) -> Observation:
        """Do one run, with the parameters that `prepare` returned."""

    def run_capped(
        self,
        instance: Instance,
        parameters: Mapping[str, object],
        seed: int,
        budget: Budget,
        cap: float,
    ) -> Observation | Failure:
        """Do a run, but give up after `cap` seconds."""
        found = self.run(instance, parameters, seed, budget._replace(seconds=cap))
        was_cut = found.seconds >= cap or found.stop_reason == "seconds"
        return Failure(None, found.seconds) if was_cut else found

    def steps(
        self, instance: Instance, parameters: Parameters, seed: int, budget: Budget
    ) -> Generator[Floats, list[Measurement], Observation]:
        """Do a run on an expensive problem: yield its points, and be sent what was measured."""
        raise NotImplementedError

    def measure(self, instance: Instance, x: Floats, seed: int, number: int) -> Measurement:
        """Do one evaluation of such a run."""
        raise NotImplementedError

    @abstractmethod
    def as_written(self, home: Path | None) -> dict[str, object]:
        """Return the keys that name this target in a config that lies in `home`, or anywhere."""

    def value_as_written(self, value: Value, home: Path | None) -> object:
        """Return a parameter's value as such a config gives it."""
        return value

    @property
    def own_code(self) -> Sequence[UserCode]:
        """The user's Python that it runs, `attachments` included."""
        return list(self.attachments.values())

    @property
    def attachments(self) -> Mapping[str, UserCode]:
        """The user's objects that parameters stand for, by the text that is stored for each."""
        return {}

    def accept(self, instance: Instance, budget: Budget) -> None:  # noqa: B027
        """Raise an InputError unless it can run on this instance within such a budget."""

    def complete(self, parameters: Collection[str], budget: Budget) -> None:  # noqa: B027
        """Raise an InputError unless these parameters and such a budget are all that it needs."""

    def declares(self, parameter: str) -> bool:
        """Return whether it has a parameter of this name, which then is no key of the config."""
        return False

    def takes_any(self) -> bool:
        """Return whether a released config could give it a parameter of any name."""
        return False

    def files(self, instance: Instance) -> Files:
        """Return the files that a run on this instance needs, wherever it is done."""
        return {}

    def at(self, site: Site) -> Self:
        """Return a copy that runs on one worker."""
        bound = copy.copy(self)
        bound.site = site
        return bound

    def command_line(
        self, parameters: Parameters, budget: Budget, instance: Instance | None = None
    ) -> str | None:
        """Return what a shell would run, if anything. With no instance, places stay open."""
        return None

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

    def fitted(self, instance: Instance) -> Mapping[str, Value]:
        """Return those defaults that follow the instance's units."""
        return {}

    def resolve(self, instance: Instance, overrides: Parameters) -> Parameters:
        """Return every parameter that acts on this instance, with its value."""
        return {**self.defaults(instance), **overrides}

    def is_compiled(self, instance: Instance) -> bool:
        """Return False if the first run on this instance will have to compile for long."""
        return True

    def prepare(self, instance: Instance, parameters: Parameters) -> Mapping[str, object]:
        """Do what no run's clock should count, and return the parameters as `run` takes them."""
        return parameters
