"""A problem's variables as a whole: their names, their allowed points, and how a point is shown."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from problems.base import Counts, Floats
from problems.errors import InputError, located, unknown
from problems.scales import Scales
from problems.variables import Category, Choice, Integer, Permutation, Real, Variable

MAX_VARIABLES = 100_000
Variables = Sequence[Variable] | Mapping[str, Variable]
Design = Mapping[str, Any] | ArrayLike
"""A point as a user writes it: by name, or in the variables' order."""


class Space:
    """The variables of a problem.

    A point is an array x of floats, with n entries for a permutation and one for any other
    variable.
    """

    def __init__(self, variables: Variables) -> None:
        self.is_named = isinstance(variables, Mapping)
        self.variables = tuple(variables.values() if isinstance(variables, Mapping) else variables)
        if not all(isinstance(variable, Variable) for variable in self.variables):
            raise InputError(
                "each variable must be a Real, an Integer, a Choice, a Category, a Binary or a "
                "Permutation"
            )
        self._names = tuple(variables) if isinstance(variables, Mapping) else ()
        if not all(isinstance(name, str) and name for name in self._names):
            raise InputError("the name of each variable must be a text")
        widths = [each.n if isinstance(each, Permutation) else 1 for each in self.variables]
        self._starts = [0, *accumulate(widths)]
        self.size = sum(widths)
        check_variables(self.size)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those that the user gave, or else x1, x2 and so on."""
        return self._names or tuple(f"x{k}" for k in range(1, len(self.variables) + 1))

    @property
    def key(self) -> object:
        """A value whose `repr` tells this space from any other."""
        return (
            dict(zip(self.names, self.variables, strict=True)) if self.is_named else self.variables
        )

    @cached_property
    def entries(self) -> list[Real | Choice]:
        """The values that each entry of x can take, seen alone."""
        found: list[Real | Choice] = []
        for each in self.variables:
            found += [Integer(0, each.n - 1)] * each.n if isinstance(each, Permutation) else [each]
        return found

    @cached_property
    def orders(self) -> Counts:
        """A row for each permutation: where it starts in x, and where it ends."""
        places = (k for k, each in enumerate(self.variables) if isinstance(each, Permutation))
        return np.array([self._starts[k : k + 2] for k in places], np.int64).reshape(-1, 2)

    @cached_property
    def is_whole(self) -> bool:
        """Whether all the variables are permutations, so that x is handed over as integers."""
        return len(self.orders) == len(self.variables)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the user's functions take x as it is."""
        return not (self.is_named or self.is_whole)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.array([(v.low, v.high) for v in self.entries], np.float64).T
        return low.copy(), high.copy()

    @cached_property
    def kind(self) -> str:
        if len(self.orders):
            return "permutation"
        is_bit = (isinstance(v, Integer) and (v.low, v.high) == (0, 1) for v in self.entries)
        return "binary" if all(is_bit) else "continuous"

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.entries)

    @cached_property
    def searched(self) -> "Space":
        """The space that algorithms search. It has no names, logarithms or steps."""
        if not (self.is_named or self.scales):
            return self
        pairs = zip(self._starts, self.variables, strict=False)
        return Space([self.scales.genes.get(start, variable) for start, variable in pairs])

    @cached_property
    def _discrete(self) -> list[tuple[int, Integer | Choice]]:
        pairs = zip(self._starts, self.variables, strict=False)
        return [(k, each) for k, each in pairs if isinstance(each, Integer | Choice)]

    def nearest(self, x: ArrayLike) -> Floats:
        """Return the allowed point nearest to x.

        The entries of a permutation become their ranks.
        """
        given = np.asarray(x, np.float64)
        point = np.clip(given, *self.bounds)
        for k, variable in self._discrete:
            if isinstance(variable, Choice):
                point[k] = variable.values[np.abs(np.subtract(variable.values, point[k])).argmin()]
            else:
                point[k] = math.floor(point[k] + 0.5)
        for start, end in self.orders.tolist():
            point[start:end] = _ranks(given[start:end])
        return self.scales.on_steps(point) if self.scales else point

    def present(self, x: Floats) -> Any:
        """Return a copy of a point in the form that the user's functions take.

        A matrix of points gives a matrix, or a column for each name.
        """
        if not self.is_named:
            return x.astype(np.int64 if self.is_whole else np.float64)
        return self.by_name(x)

    def by_name(self, x: Floats) -> dict[str, Any]:
        named = zip(self.names, self.variables, self._starts, strict=False)
        return {name: _presented(variable, x, start) for name, variable, start in named}

    def locate(self, design: Any) -> Floats:
        """Return the point that a design stands for, which may lie outside the bounds."""
        # An array is x, as in a solution, and so is any list where the variables have no names.
        is_x = isinstance(design, np.ndarray) or not (self.is_named or isinstance(design, Mapping))
        if not isinstance(design, Mapping):
            design = self._split(design)
        for name in design.keys() - set(self.names):
            raise unknown("variable", str(name), self.names)
        parts = []
        for name, variable in zip(self.names, self.variables, strict=True):
            with located(name):
                if name not in design:
                    raise InputError("it has no value")
                parts.append(_numbers(variable, design[name], is_x))
        return np.concatenate(parts)

    def as_stored(self, x: Floats) -> str:
        """Return a point as JSON, in the user's own names and labels."""
        point = self.by_name(x) if self.is_named else x
        return json.dumps(point, default=np.ndarray.tolist, ensure_ascii=False)

    def locate_stored(self, text: str) -> Floats | None:
        """Return the point of such a text, or None if it has a variable or a label that is gone."""
        design = json.loads(text)
        named = design if isinstance(design, dict) else {}
        for name, variable in zip(self.names, self.variables, strict=True):
            labels = getattr(variable, "labels", ())
            if labels and name in named and named[name] not in labels:
                return None
        with suppress(InputError):
            return self.locate(named or np.array(design))
        return None

    def allows(self, x: Floats) -> bool:
        return np.allclose(x, self.nearest(x), rtol=1e-9, atol=0)

    def read(self, design: Design) -> Floats:
        """Return the allowed point that a design stands for, or say in an InputError why not."""
        x = self.locate(design)
        allowed = self.nearest(x)
        for k in np.flatnonzero(~np.isclose(x, allowed, rtol=1e-9, atol=0)):
            place = int(np.searchsorted(self._starts, k, "right")) - 1
            name = self.names[place]
            variable = self.variables[place]
            given = (design if isinstance(design, Mapping) else self._split(design))[name]
            raise InputError(f"{name}: {given!r:.60} is no value of {variable}")
        return allowed

    def read_all(self, designs: Design | Sequence[Design]) -> list[Floats]:
        """Return the points of a list of designs, or of one design alone."""
        if not isinstance(designs, Mapping | Sequence | np.ndarray) or isinstance(designs, str):
            raise InputError(f"must be a list of designs, not {designs!r:.60}")
        is_one = isinstance(designs, Mapping) or any(map(np.isscalar, designs))
        listed: Sequence[Any] = [designs] if is_one else list(designs)
        points = []
        for position, design in enumerate(listed, 1):
            with located(f"design {position}"):
                points.append(self.read(design))
        return points

    def _split(self, design: Any) -> dict[str, Any]:
        """Name the values of a design that lists the variables, or the entries of x."""
        values = list(design) if isinstance(design, Sequence | np.ndarray) else [design]
        if len(values) == len(self.variables):
            return dict(zip(self.names, values, strict=True))
        if len(values) != self.size:
            raise InputError(f"it has {len(values):,} values, and needs {self.size:,}")
        spans = zip(self.names, self._starts, self._starts[1:], strict=False)
        return {name: values[a] if b == a + 1 else values[a:b] for name, a, b in spans}


def _ranks(values: Floats) -> Floats:
    is_within = (values >= 0) & (values < len(values)) & (values % 1 == 0)
    if is_within.all() and np.bincount(values.astype(np.int64)).max() == 1:
        return values
    return np.argsort(np.argsort(values, kind="stable")).astype(np.float64)


def _presented(variable: Variable, x: Floats, start: int) -> Any:
    if isinstance(variable, Permutation):
        return x[..., start : start + variable.n].astype(np.int64)
    values: Any = x[..., start].astype(np.int64 if isinstance(variable, Integer) else np.float64)
    if isinstance(variable, Category) and variable.labels:
        if not values.ndim:
            return variable.labels[values]
        is_mixed = len({type(label) for label in variable.labels}) > 1
        return np.array(variable.labels, object if is_mixed else None)[values]
    return values if values.ndim else values.item()


def _numbers(variable: Variable, value: Any, is_x: bool) -> Floats:
    """Return the entries of x for a variable's value.

    A number that is both a label and a position is the position in x, and elsewhere the label.
    """
    labels = variable.labels if isinstance(variable, Category) else ()
    is_position = (
        is_x
        and not isinstance(value, str | bool)
        and np.isscalar(value)
        and value in range(len(labels))
    )
    if isinstance(variable, Category) and labels and not is_position:
        if np.isscalar(value) and value in variable.labels:
            value = variable.labels.index(value)
        elif (text := f"{value:g}" if isinstance(value, float) else None) in variable.labels:
            value = variable.labels.index(text)  # a command line cannot tell "304" from 304
        elif isinstance(value, str):
            raise unknown("label", value, map(str, variable.labels))
    try:
        numbers = np.ravel(np.array(value, np.float64))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    count = variable.n if isinstance(variable, Permutation) else 1
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{value!r:.60} is no value of {variable}")
    return numbers


def check_variables(count: int) -> None:
    if not 1 <= count <= MAX_VARIABLES:
        raise InputError(f"{count:,} variables; a problem has 1 to {MAX_VARIABLES:,}")
