"""The operators by name, and a setting's choice of them as kernels see it."""

from typing import NamedTuple

import numpy as np

from faga.common import callbacks
from faga.common.interface import Operator, Parameters
from faga.common.tally import FAILED, Tally
from faga.common.user_operator import FIRST, UserOperator
from faga.compiled.jit import kernel
from problems.base import BaseProblem, Counts, Floats

_SELECTIONS, _RULES = ("tournament", "roulette", "rank"), ("penalty", "feasibility")
_CUTS, _STEPS = ("one-point", "two-point", "uniform"), ("uniform", "gaussian", "levy")
_MOVES = ("any", "reverse", "move", "swap")
OPERATORS = {
    "selection": Operator(_SELECTIONS, _SELECTIONS),
    "crossover": Operator(_CUTS, ("blend", "sbx", *_CUTS), ("order", "partially-mapped")),
    "mutation": Operator(("bit-flip", "swap"), ("gaussian", "polynomial"), _MOVES),
    "step": Operator(_STEPS, _STEPS, _STEPS[:1]),
    "transfer": Operator(("threshold", "s-shaped", "v-shaped"), ()),
    "constraints": Operator(_RULES, _RULES),
}
SELECTION, CROSSOVER, MUTATION, STEP, TRANSFER, CONSTRAINTS = range(6)
# A choice is its place among the operator's names.
OWN, USUAL = -1, 0
ROULETTE = TWO_POINT = SBX = GAUSSIAN = S_SHAPED = 1


class Choices(NamedTuple):
    chosen: Counts
    addresses: Counts
    """The addresses of the user's compiled operators."""
    inputs: Floats
    output: Floats
    alpha: float
    beta0: float
    gamma: float
    mutation_rate: float
    tally: Tally


def places(problem: BaseProblem, parameters: Parameters) -> list[int]:
    def place(key: str, names: tuple[str, ...]) -> int:
        if isinstance(value := parameters.get(key), UserOperator):
            return OWN
        return USUAL if value is None else names.index(value)

    return [place(key, operator.names(problem)) for key, operator in OPERATORS.items()]


def choices(problem: BaseProblem, parameters: Parameters, tally: Tally) -> Choices:
    longest = max(problem.size, parameters["population"])
    own = [
        each.address(key) if isinstance(each := parameters.get(key), UserOperator) else 0
        for key in OPERATORS
    ]
    return Choices(
        np.array(places(problem, parameters)),
        np.array(own),
        np.zeros(FIRST + 2 * longest),
        np.zeros(longest),
        **{key: parameters.get(key, 0.0) for key in ("alpha", "beta0", "gamma", "mutation_rate")},
        tally=tally,
    )


@kernel
def call_own(choices: Choices, operator: int, length: int, number: float) -> None:
    """Call a user's operator on the arrays that `inputs` holds from FIRST on.

    If it fails, so does the run.
    """
    if choices.tally.stop != FAILED:
        choices.inputs[0], choices.inputs[1], choices.output[0] = length, number, np.nan
        callbacks.call(choices.addresses[operator], choices.inputs, choices.output)
        if np.isnan(choices.output[0]):
            choices.tally.stop = FAILED
            choices.tally.culprit = operator + 1
            choices.output[0] = 0.0
