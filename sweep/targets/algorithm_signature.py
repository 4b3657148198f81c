"""The parameters of one of `faga`'s algorithms, or of a user's, as a config gives them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from faga import solver
from faga.common.interface import Algorithm, Allowed, Builtin, is_own_operator
from faga.common.user_operator import UserOperator
from faga.user.algorithm import UserAlgorithm
from problems import catalogue
from problems.base import BaseProblem, Floats
from problems.budget import Budget, require_a_limit
from problems.errors import InputError
from sweep.boundary import Instance, Parameters, Signature, Value
from sweep.targets.live import LiveObjects, LiveValue
from sweep.values import as_literal, is_literal

START = "start"
"""The known designs. They are stored as a parameter, in JSON, so that they tell settings apart."""


class AlgorithmSignature(Signature):
    takes_designs = True

    def __init__(self, algorithm: Algorithm, folder: Path, live: LiveObjects) -> None:
        self.algorithm = algorithm
        self._folder = folder
        self._live = live
        self._paths: dict[str, Sequence[str]] = {}
        self.operators: dict[str, UserOperator] = {}
        self.live_values: dict[str, LiveValue] = {}
        """The user's objects that stored texts stand for, other than operators."""

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_live": LiveObjects()}  # only the plan needs the other live objects

    def nest(self, parameter: str, path: Sequence[str]) -> None:
        self._paths[parameter] = path

    def arguments(self, parameters: Mapping[str, object]) -> dict[str, object]:
        whole: dict[str, Any] = {}
        for name, value in parameters.items():
            *tables, key = self._paths.get(name, [name])
            table = whole
            for each in tables:
                table = table.setdefault(each, {})
            table[key] = value
        return whole

    def for_a_run(self, parameters: Mapping[str, object]) -> dict[str, object]:
        """Return the keyword arguments of the user's function, with its objects in place."""
        objects = {
            key: self.live_values[value].for_a_run()
            for key, value in parameters.items()
            if isinstance(value, str) and value in self.live_values
        }
        return self.arguments({**parameters, **objects})

    def check(self, parameter: str, value: object) -> Value:
        """Return the value as it is stored. If it stands for a user's object, also keep that."""
        if parameter == START and self.takes_designs:
            return self._designs_as_text(value)
        checked = self.algorithm.check(self._paths.get(parameter, [parameter])[0], value)
        checked = as_literal(checked) or checked
        if parameter in self.algorithm.operators and is_own_operator(checked):
            checked = cast(str, checked)
            if checked not in self.operators:
                function = self._live.find(checked)
                self.operators[checked] = UserOperator.find(function or checked, self._folder)
            self.operators[checked].check(parameter)
        elif isinstance(checked, str) and (checked in self._live or is_literal(checked)):
            self.live_values.setdefault(checked, LiveValue(checked, self._live.restored(checked)))
        return super().check(parameter, checked)

    def _designs_as_text(self, designs: object) -> str:
        def plain(value: object) -> object:
            value = self._live.restored(value)
            if isinstance(value, Mapping):
                return {str(name): plain(each) for name, each in value.items()}
            if isinstance(value, np.ndarray | np.generic):
                return value.tolist()
            return [*map(plain, value)] if isinstance(value, list | tuple | range) else value

        try:
            return json.dumps(
                json.loads(given) if isinstance(given := plain(designs), str) else given
            )
        except (TypeError, ValueError):
            raise InputError(f"must be a list of designs, not {designs!r:.60}") from None

    def designs(self, instance: Instance, parameters: Parameters) -> list[Floats]:
        """Return the points that a setting starts from."""
        text = parameters.get(START) if self.takes_designs else None
        return solver.read_start(_problem(instance), json.loads(str(text)) if text else None)

    def as_written(self, parameter: str, value: Value, home: Path | None) -> object:
        if parameter == START and self.takes_designs:
            return json.loads(str(value))
        if isinstance(value, str) and value in self.live_values:
            return self.live_values[value].as_written()
        return (
            catalogue.rebased(str(value), self._folder, home) if value in self.operators else value
        )

    def accept(self, instance: Instance, budget: Budget) -> None:
        if not isinstance(instance, BaseProblem):
            raise InputError(
                f"{self.algorithm.name} cannot run on {instance.name}: `instances` are for a "
                f"program "
                "or a function, and a problem's file goes under `source`"
            )
        try:
            require_a_limit(budget)
        except InputError as error:
            raise InputError(f"budget: {error}") from None

    def declares(self, parameter: str) -> bool:
        return isinstance(self.algorithm, UserAlgorithm) and parameter in self.algorithm.declared

    def nearest(self, parameter: str, value: float) -> float:
        allowed = getattr(self.algorithm, "allowed", {}).get(parameter)
        if not isinstance(allowed, Allowed):
            return value
        value = min(max(value, allowed.low), allowed.high)
        return round(value) if allowed.type is int else float(value)

    def is_optional(self, parameter: str) -> bool:
        if not isinstance(algorithm := self.algorithm, UserAlgorithm) or parameter in self._paths:
            return False
        return algorithm.declared.get(parameter) is None

    def spelling(self, parameter: str) -> str:
        return parameter.lower() if isinstance(self.algorithm, Builtin) else parameter

    def is_real(self, parameter: str) -> bool:
        return isinstance(self.algorithm, UserAlgorithm) and parameter in self.algorithm.reals

    def defaults(self, instance: Instance) -> Mapping[str, Value]:
        return self.algorithm.defaults(_problem(instance))

    def starting_values(self, instance: Instance) -> Mapping[str, Value]:
        return self.algorithm.starting_values(_problem(instance))

    def resolve(self, instance: Instance, overrides: Parameters) -> Parameters:
        start = {START: overrides[START]} if START in overrides else {}
        return self._resolved(_problem(instance), overrides) | start

    def _resolved(self, problem: Any, overrides: Parameters) -> dict[str, Any]:
        """Return the algorithm's parameters, with a table of options as its dotted names."""
        tables = {self._paths[name][0]: None for name in self._paths.keys() & overrides.keys()}
        resolved = self.algorithm.resolve(problem, {**overrides, **tables})
        return {name: value for name, value in resolved.items() if name not in tables}


def _problem(instance: Instance) -> BaseProblem:
    return cast(BaseProblem, instance)
