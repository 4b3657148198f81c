"""A setting is one combination of parameters; a cell is a setting on a problem, for some seeds."""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from problems.base import Floats
from problems.budget import Budget
from problems.digest import digest_of
from sweep.boundary import Instance, Parameters, Signature

LONGEST_IN_A_NAME = 62
Seeds = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Setting:
    name: str
    label: str
    parameters: Parameters
    """Only those that were given; the others take their defaults. None marks one as inactive."""
    per_problem: Mapping[str, Parameters] = field(default_factory=dict)
    per_size: Sequence[str] = ()
    """The parameters whose value is divided by each problem's size."""

    def on(self, problem: str) -> Parameters:
        return {**self.parameters, **self.per_problem.get(problem, {})}

    def resolved(self, signature: Signature, problem: Instance) -> Parameters:
        """Return the parameters that are active in a run on the problem, defaults included."""
        stated = dict(self.on(problem.name))
        for name in self.per_size:
            if isinstance(value := stated.get(name), int | float):
                stated[name] = signature.nearest(name, value / problem.size)
            elif name in stated and name in signature.defaults(problem):
                del stated[name]
        inactive = {name for name, value in stated.items() if value is None}
        whole = signature.resolve(problem, {k: v for k, v in stated.items() if k not in inactive})
        return {name: value for name, value in whole.items() if name not in inactive}


class Point(NamedTuple):
    """One evaluation of a run on an expensive problem."""

    run_id: str
    key: str
    """That of its run."""
    number: int
    x: Floats


class Cell(NamedTuple):
    setting: Setting
    problem: str
    seeds: Seeds
    cap: float | None = None
    """The seconds after which a search no longer cares for these runs."""
    point: Point | None = None
    """One point of an expensive problem. If it is set, the cell stands for that evaluation alone.
    """
    budget: Budget | None = None
    """A search's own, in place of the problem's."""


def interleaved(cells: Sequence[Cell], by_seed: bool) -> list[Cell]:
    """Return the cells a problem at a time, or a problem and a seed at a time.

    The settings take their turns in a seeded order, which every other round reverses.
    """
    if len({cell.setting.name for cell in cells}) < 2:
        return list(cells)
    rounds: dict[tuple[str, int], list[Cell]] = defaultdict(list)
    for cell in cells:
        if not by_seed:
            rounds[cell.problem, 0].append(cell)
            continue
        for place, seed in enumerate(cell.seeds.tolist()):
            rounds[cell.problem, seed].append(cell._replace(seeds=cell.seeds[place : place + 1]))
    ordered: list[Cell] = []
    for number, own in enumerate(rounds.values()):
        random.Random(f"{number // 2} of {len(cells)}").shuffle(own)
        ordered += reversed(own) if number % 2 else own
    return ordered


def name_with(label: str, parameters: Parameters, per_size: Sequence[str] = ()) -> str:
    listed = ", ".join(
        f"{key}={_shortened(str(value))}{'/size' if key in per_size else ''}"
        for key, value in parameters.items()
    )
    return f"{label} ({listed})" if listed else label


def _shortened(text: str) -> str:
    is_long = len(text) > LONGEST_IN_A_NAME and text.startswith("<")
    return f"{text[:24]}… {digest_of(text)[:6]}>" if is_long else text
