"""Runs a user's function `algorithm(problem, budget, rng, **parameters)` under our accounting."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import numpy as np

from faga.common.interface import Algorithm, Parameters
from faga.common.tally import Outcome
from faga.compiled.rng import stream_for
from faga.user.meter import MeteredProblem, run_metered
from problems.base import BaseProblem
from problems.budget import Budget
from problems.errors import InputError, located, unknown
from problems.user_code import loading
from problems.user_code.identity import Identity, identify
from problems.user_code.loading import Source

_STORABLE = bool | int | float | str


class UserAlgorithm(Algorithm):
    leading: tuple[str, ...] = ("problem", "budget", "rng")
    """The arguments that come before the parameters."""

    def __init__(self, function: object, name: str, source: Source | None = None) -> None:
        refusal = InputError(f"expected a function of ({', '.join(self.leading)}, ...)")
        if not callable(function):
            raise refusal
        self.name = name
        self.function = function
        self.source = source
        described = inspect.getdoc(function) if inspect.isfunction(function) else None
        self.summary = (described or "the user's own").splitlines()[0]
        try:
            signature = inspect.signature(function)
            taken = signature.bind_partial(*self.leading).arguments
        except (TypeError, ValueError):
            raise refusal from None
        rest = [p for p in signature.parameters.values() if p.name not in taken]
        self.takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
        self.declared = {
            p.name: p.default for p in rest if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }

        self.reals = {
            p.name
            for p in rest
            if isinstance(p.default, float) or re.search(r"\bfloat", str(p.annotation))
        }
        """The parameters whose default or annotation says that they need not be whole."""

    @cached_property
    def identity(self) -> Identity:
        return identify(self.function, self.source.workspace if self.source else None)

    @property
    def revision(self) -> str:
        return self.identity.digest

    def defaults(self, problem: object) -> Parameters:
        return {key: value for key, value in self.declared.items() if isinstance(value, _STORABLE)}

    def check(self, parameter: str, value: object) -> object:
        if parameter not in self.declared and not self.takes_any:
            raise unknown("parameter", parameter, self.declared)
        return value.item() if isinstance(value, np.generic) else value

    def resolve(self, problem: object, overrides: Parameters) -> dict[str, object]:
        for key, default in self.declared.items():
            if default is inspect.Parameter.empty and key not in overrides:
                raise InputError(f"{self.name} needs a value for {key!r}")
        return {**self.defaults(problem), **overrides}

    def run(
        self, problem: BaseProblem, budget: Budget, seed: int, parameters: Parameters
    ) -> Outcome:
        rng = np.random.default_rng(int(stream_for(problem, seed)[0]))
        meter = MeteredProblem(problem, budget)
        return run_metered(lambda own: self.function(own, budget, rng, **parameters), meter)

    def warm_up(self, problem: BaseProblem) -> None:
        """Do nothing: many runs need no kernel, and the clock leaves compiling out."""


def load_algorithm(reference: str, folder: Path) -> list[UserAlgorithm]:
    """Return the one algorithm that a text such as `file.py:name` names."""
    with located(reference):
        function, source = loading.load(reference, folder, load_algorithm)
        return [UserAlgorithm(function, Path(reference).name, source)]
