"""The firefly step, which is CMA-ES: fireflies are sampled round the mean of the brighter half.

The step size and the covariance follow the rules of Hansen's tutorial (2016), whose equation
numbers are cited here. Fireflies come in mirrored pairs.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from faga.adaptive.shared import (
    LOWER,
    WIDTH,
    SharedState,
    evaluate,
    has_settled,
    rank,
)
from faga.common.tally import count_iteration
from faga.compiled.jit import entry_point, kernel, subroutine
from faga.compiled.records import NumpyRecord, new_record
from faga.compiled.rng import normal
from problems.base import Counts, Floats

MOST_FOR_FULL_SHAPE = 100
"""With more variables than this the covariance is diagonal, so that a step costs O(n)."""
MOST_FIREFLIES, MOST_VALUES = 400, 2_000_000
STALLED_GENERATIONS = 3
AVERAGING = 4.0
"""The average of the means covers about one in this many of the generations."""


class StrategyState(NumpyRecord, Protocol):
    size: int
    generation: int
    is_over: int
    gained_in: int
    sigma: float
    best: float
    best_median: float
    effective: float
    rank_one: float
    rank_many: float
    recent_low: float
    recent_high: float
    is_noisy: int


class Strategy(NamedTuple):
    state: StrategyState
    centre: Floats
    shape: Floats
    """The covariance's lower triangle, or only its diagonal, as one column."""
    factor: Floats
    """The covariance's Cholesky factor, in the same layout."""
    size_path: Floats
    shape_path: Floats
    draws: Floats
    steps: Floats
    points: Floats
    move: Floats
    average: Floats
    """The average of the recent means. Under noise it is a better point than any one of them."""
    costs: Floats
    overshoots: Floats
    order: Counts
    weights: Floats


def usual_size(variables: int) -> int:
    return 4 + int(3 * math.log(variables))


def most_size(variables: int) -> int:
    return min(MOST_FIREFLIES, MOST_VALUES // variables)


def new_swarm(n: int, most: int, is_noisy: bool) -> Strategy:
    square = (n, n if n <= MOST_FOR_FULL_SHAPE else 1)
    state = new_record(StrategyState)
    state["is_over"] = True
    state["is_noisy"] = is_noisy
    shapes = [n, square, square, n, n, (most, n), (most, n), (most, n), n, n, most, most]
    return Strategy(state, *map(np.zeros, shapes), np.zeros(most, int), np.zeros(most))  # type: ignore[call-arg, arg-type]


@kernel
def _columns(swarm: Strategy, k: int) -> tuple[int, int]:
    """Return the first variable that row k of the covariance covers, and the row's length."""
    return (0, k + 1) if swarm.shape.shape[1] > 1 else (k, 1)


def restart(swarm: Strategy, centre: Floats, size: int, sigma: float) -> None:
    """Restart CMA-ES from a new mean."""
    n = len(centre)
    is_full = swarm.shape.shape[1] > 1
    weights = np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # Eq. 49
    up, down = weights[: size // 2], -weights[size // 2 :]
    effective = up.sum() ** 2 / (up @ up)
    haste = 1.0 if is_full else (n + 2) / 3
    one = haste * 2 / ((n + 1.3) ** 2 + effective)  # Eq. 57 and 58
    many = min(1 - one, haste * 2 * (effective - 1.75 + 1 / effective) / ((n + 2) ** 2 + effective))
    negative = min(1 + one / many, 1 + 2 * down.sum() ** 2 / (down @ down) / (effective + 2))
    negative = min(negative, haste * (1 - one - many) / (n * many))  # Eq. 50 to 53
    swarm.weights[:size] = np.r_[up / up.sum(), -negative * down / down.sum()]
    swarm.centre[:] = centre
    swarm.size_path[:] = 0.0
    swarm.shape_path[:] = 0.0
    swarm.shape[:] = swarm.factor[:] = np.eye(n) if is_full else 1.0
    fields = {
        "size": size,
        "sigma": sigma,
        "effective": effective,
        "rank_one": one,
        "rank_many": many,
    }
    fields |= {
        "generation": 0,
        "gained_in": 0,
        "is_over": 0,
        "best": math.inf,
        "best_median": math.inf,
    }
    for name, value in fields.items():
        swarm.state[name] = value


@entry_point
def advance(swarm: Strategy, shared: SharedState, until: int) -> None:
    while shared.tally.evaluations < until and not (shared.tally.stop or swarm.state.is_over):
        _fly(swarm, shared)
        count_iteration(shared.tally)


@subroutine
def _fly(swarm: Strategy, shared: SharedState) -> None:
    state = swarm.state
    n = len(swarm.centre)
    for i in range(state.size):
        _sample(swarm, shared, i)
    evaluate(shared, swarm.points[: state.size], swarm.costs)
    if shared.tally.stop:
        return
    rank(swarm.costs, swarm.order, state.size)
    _watch(swarm, shared)
    # A firefly outside the cube is judged at its edge, and dimmed by how far it overshot.
    spread = (
        swarm.costs[swarm.order[3 * state.size // 4]] - swarm.costs[swarm.order[state.size // 4]]
    )
    extent = finest = 0.0
    for k in range(n):
        finest += min(1.0, max(abs(swarm.centre[k]), 1 / shared.table[WIDTH, k])) / n
        extent += swarm.shape[k, _columns(swarm, k)[1] - 1] / n
    for i in range(state.size):
        swarm.costs[i] += 2 * spread * swarm.overshoots[i] / (state.sigma**2 * extent)
    rank(swarm.costs, swarm.order, state.size)
    _follow(swarm)
    _reshape(swarm)
    for k in range(n):
        swarm.average[k] += (swarm.centre[k] - swarm.average[k]) * min(
            1.0, AVERAGING / state.generation
        )
    if not 1e-13 * finest < state.sigma * math.sqrt(extent) < 1e3:
        state.is_over = 1


@kernel
def _sample(swarm: Strategy, shared: SharedState, i: int) -> None:
    draws = swarm.draws
    steps = swarm.steps
    overshoot = 0.0
    for k in range(len(swarm.centre)):
        if i % 2:
            draws[i, k], steps[i, k] = -draws[i - 1, k], -steps[i - 1, k]
        else:
            draws[i, k] = normal(shared.stream)
            step = 0.0
            first, length = _columns(swarm, k)
            for j in range(length):
                step += swarm.factor[k, j] * draws[i, first + j]
            steps[i, k] = step
        position = swarm.centre[k] + swarm.state.sigma * steps[i, k]  # Eq. 40
        swarm.points[i, k] = min(max(position, shared.table[LOWER, k]), shared.table[LOWER, k] + 1)
        overshoot += (position - swarm.points[i, k]) ** 2
    swarm.overshoots[i] = overshoot


@kernel
def _watch(swarm: Strategy, shared: SharedState) -> None:
    """Ask for a restart when the population has converged, or has long gained nothing."""
    state = swarm.state
    window = 5 + 15 * len(swarm.centre) // swarm.state.size
    lowest, median = swarm.costs[swarm.order[0]], swarm.costs[swarm.order[state.size // 2]]
    if state.generation % window == 0:
        if state.generation and has_settled(
            shared, state.best, state.recent_high - state.recent_low
        ):
            state.is_over = 1
        state.recent_low = math.inf
        state.recent_high = -math.inf
    state.recent_low, state.recent_high = (
        min(state.recent_low, lowest),
        max(state.recent_high, median),
    )
    if lowest < state.best or median < state.best_median:
        state.gained_in = state.generation
    state.best, state.best_median = min(state.best, lowest), min(state.best_median, median)
    state.generation += 1
    if state.generation - state.gained_in > 20 + STALLED_GENERATIONS * window:
        state.is_over = 1
    if state.is_noisy:  # then its best costs are luck, and say nothing
        state.is_over = 0


@kernel
def _path_rate(swarm: Strategy) -> float:
    n = len(swarm.centre)
    effective = swarm.state.effective
    return (4 + effective / n) / (n + 4 + 2 * effective / n)  # Eq. 56


@kernel
def _follow(swarm: Strategy) -> None:
    """Move the mean, and adapt the step size by the length of the evolution path."""
    state = swarm.state
    n = len(swarm.centre)
    effective = swarm.state.effective
    rate = (effective + 2) / (n + effective + 3)
    squares = 0.0
    for k in range(n):
        draw = step = 0.0
        for place in range(state.size // 2):
            draw += swarm.weights[place] * swarm.draws[swarm.order[place], k]
            step += swarm.weights[place] * swarm.steps[swarm.order[place], k]
        swarm.centre[k] += state.sigma * step  # Eq. 42
        swarm.size_path[k] += (
            math.sqrt(rate * (2 - rate) * effective) * draw - rate * swarm.size_path[k]
        )
        swarm.move[k], squares = step, squares + swarm.size_path[k] ** 2
    length = math.sqrt(squares / n) / (1 - 1 / (4 * n) + 1 / (21 * n**2))
    is_steady = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - rate) ** (2 * state.generation))
    fading = _path_rate(swarm)
    gain = math.sqrt(fading * (2 - fading) * effective) if is_steady else 0.0
    for k in range(n):
        swarm.shape_path[k] += gain * swarm.move[k] - fading * swarm.shape_path[k]  # Eq. 45
    damping = 1 + rate + 2 * max(0.0, math.sqrt((effective - 1) / (n + 1)) - 1)
    state.sigma *= math.exp(min(1.0, rate / damping * (length - 1)))  # Eq. 44


@kernel
def _reshape(swarm: Strategy) -> None:
    """Update the covariance from the path, the good steps and the bad ones (Eq. 47)."""
    state = swarm.state
    shape = swarm.shape
    path = swarm.shape_path
    n = len(swarm.centre)
    kept = 1 - state.rank_one
    for place in range(state.size):
        kept -= state.rank_many * swarm.weights[place]
    for k in range(n):
        first, length = _columns(swarm, k)
        for j in range(length):
            shape[k, j] = kept * shape[k, j] + state.rank_one * path[k] * path[first + j]
    for place in range(state.size):
        i = swarm.order[place]
        weight = state.rank_many * swarm.weights[place]
        squares = 0.0
        for k in range(n):
            squares += swarm.draws[i, k] ** 2
        weight *= n / squares if weight < 0 else 1.0  # Eq. 46
        for k in range(n):
            first, length = _columns(swarm, k)
            scaled = weight * swarm.steps[i, k]
            steps = swarm.steps[i, first:]
            for j in range(length):
                shape[k, j] += scaled * steps[j]
    if state.generation % (1 + shape.shape[1] // 15) == 0:
        _factorise(swarm)


@kernel
def _factorise(swarm: Strategy) -> None:
    shape = swarm.shape
    factor = swarm.factor
    for k in range(len(shape)):
        last = _columns(swarm, k)[1] - 1
        for j in range(last + 1):
            rest = shape[k, j]
            row = j if j < last else k
            for m in range(j):
                rest -= factor[k, m] * factor[row, m]
            if j < last:
                factor[k, j] = rest / factor[j, j]
            elif rest > 1e-15 * abs(shape[k, j]):
                factor[k, j] = math.sqrt(rest)
            else:
                swarm.state.is_over = 1
                return
