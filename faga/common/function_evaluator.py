"""Scores genes by calling a Problem's own functions (Eq. 5.5)."""

import math
from typing import NamedTuple

from faga.common import callbacks, operators
from faga.common.binary import BitGenes
from faga.common.continuous import RealGenes, decode
from faga.common.operators import Genes
from faga.common.searched import SearchedProblem
from faga.common.tally import FAILED, Tally
from faga.compiled import bits
from faga.compiled.jit import kernel, operator
from problems.base import Floats


class FunctionEvaluator(NamedTuple):
    address: int
    x: Floats
    answer: Floats
    sign: float
    penalty: float


def function_evaluator(
    problem: SearchedProblem, penalty: float
) -> tuple[FunctionEvaluator, callbacks.Callback]:
    callback = callbacks.Callback(problem)
    sign = 1.0 if problem.maximize else -1.0
    return FunctionEvaluator(callback.address, callback.x, callback.answer, sign, penalty), callback


@operator
def write_point(genes: Genes, i: int, x: Floats) -> None:
    """Write row i into x, as the problem's variables."""


@write_point.register
def _write_reals(genes: RealGenes, i: int, x: Floats) -> None:
    decode(genes, i, x)


@write_point.register
def _write_bits(genes: BitGenes, i: int, x: Floats) -> None:
    for k in range(genes.items):
        x[k] = genes.rows[i, k >> 6] & bits.bit(k) != 0


@kernel
def _failed(answer: Floats) -> bool:
    return math.isnan(answer[0]) or math.isnan(answer[1])


@operators.assess.register
def _assess(
    evaluator: FunctionEvaluator, genes: Genes, i: int, tally: Tally
) -> tuple[float, float, float]:
    if tally.stop == FAILED:
        return -math.inf, math.inf, 0.0
    write_point(genes, i, evaluator.x)
    evaluator.answer[0] = math.nan
    callbacks.call(evaluator.address, evaluator.x, evaluator.answer)
    if _failed(evaluator.answer):
        tally.stop = FAILED
        return -math.inf, math.inf, 0.0
    violation = evaluator.answer[1]
    tally.failures += violation == math.inf and evaluator.sign * evaluator.answer[0] == -math.inf
    penalty = evaluator.penalty * violation if evaluator.penalty else 0.0  # 0 times infinity is NaN
    return evaluator.sign * evaluator.answer[0], violation, penalty
