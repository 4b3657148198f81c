"""beam: narrow passes that find a temperature and settle easy problems, then wide ones."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from faga.common import tally as tallies
from faga.common.greedy import filled
from faga.common.interface import Allowed, Builtin, Parameters
from faga.common.relaxation import Incumbent
from faga.compiled import bits, clock
from faga.compiled.bits import Words
from faga.compiled.jit import entry_point
from faga.compiled.rng import random_words, stream_for
from faga.knapsack.beam.descent import Beam
from faga.knapsack.beam.entropy import Relaxed
from faga.knapsack.beam.levels import plan_levels
from faga.knapsack.core import CAPACITY, Core, cut_core, repair
from faga.knapsack.dp import search as dp
from problems.base import Floats
from problems.budget import Budget
from problems.knapsack import Knapsack
from problems.lp import common_divisor

SCOUT_WIDTHS, SCOUT_SHARE = (50, 2000), 0.01
WARMER, MOST_SCOUTS, PATIENCE = 3.0, 9, 2
JUDGED_BY = 12
CORE_PER_CONSTRAINT = 8

ALLOWED = {
    "entropy": Allowed(float, -1000, 1000),
    "entropy_spread": Allowed(float, 0, 1000),
    "passes": Allowed(int, 1, 10_000),
    "certainty": Allowed(float, 0, 100),
    "core": Allowed(int, 1, 5000),
}
# Chosen on generated problems.
DEFAULTS = {"entropy": -4.0, "entropy_spread": 4.0, "passes": 2, "certainty": 7.0, "core": 200}


def run(problem: Knapsack, budget: Budget, seed: int, parameters: Parameters) -> tallies.Outcome:
    if len(problem.capacities) == 1:  # there, dominance is a better guide than any estimate
        return dp.run(problem, budget, seed, {})
    search = _BeamSearch(problem, budget, seed, parameters)
    search.finish(search.scout())
    return search.best.outcome()


class _BeamSearch:
    def __init__(self, problem: Knapsack, budget: Budget, seed: int, given: Parameters) -> None:
        self._problem = problem
        self._given = given
        self._stream = stream_for(problem, seed)
        self.best = Incumbent(problem, budget)
        rows = len(problem.capacities)
        self._tally = self.best.tally
        self._seconds = budget.seconds or math.inf
        self._size = given["core"] + CORE_PER_CONSTRAINT * rows
        self._beam = Beam(rows, min(2 * self._size, problem.size), budget.evaluations or math.inf)
        self._by_efficiency = self.best.lp.items[
            np.argsort(-self.best.lp.efficiency, kind="stable")
        ]
        self._relaxed: dict[bytes, Relaxed] = {}

    def scout(self) -> float:
        """Return the factor by which to warm the model.

        Among ties, it expects more than a beam finds.
        """
        width = min(SCOUT_WIDTHS[1], int(SCOUT_SHARE * self._tally["max_evaluations"]))
        merits: list[float] = []
        while self._goes_on() and width >= SCOUT_WIDTHS[0] and len(merits) < MOST_SCOUTS:
            warmth = WARMER ** len(merits)
            seconds = SCOUT_SHARE * self._seconds
            merits.append(self._pass(self._given["entropy"], warmth, width, seconds))
            is_late = self.best.pace.seconds_left < 0.7 * self._seconds
            if is_late or len(merits) > PATIENCE + np.argmax(merits):
                break
        return WARMER ** int(np.argmax(merits)) if merits else 1.0

    def finish(self, warmth: float) -> None:
        """Spend the rest of the budget on passes, which share it.

        If memory limits them, more follow, further afield.
        """
        tally = self._tally
        count = self._given["passes"]
        places = np.linspace(1, -1, count) if count > 1 else [0.0]
        for number in itertools.count():
            if not self._goes_on():
                return
            jitter = int(random_words(self._stream, 1)[0]) / 2**64 - 0.5
            place = places[number % count] + jitter * min(0.5 + number // count, 4)
            entropy = self._given["entropy"] + self._given["entropy_spread"] * place
            sharers = max(1, count - number)
            left = tally["max_evaluations"] - tally["evaluations"]
            self._pass(
                entropy,
                max(1.0, warmth * WARMER ** ((place - 1) / 2)) if warmth > 1 else 1.0,
                min(self._beam.widest, -(-int(left) // sharers)),
                self.best.pace.seconds_left / sharers,
            )

    def _goes_on(self) -> bool:
        if (
            not self._tally["stop"]
            and self.best.pace.seconds_left <= 0.02 * self._seconds < math.inf
        ):
            self._tally["stop"] = tallies.SECONDS
        return not self._tally["stop"]

    def _pass(self, entropy: float, warmth: float, width: int, seconds: float) -> float:
        """Do one pass of the beam, and return the mean profit of its best few solutions."""
        problem = self._problem
        best = self.best
        deadline = clock.now() + seconds
        core, free, fixed = cut_core(problem, best.lp, self._size, best.solution, self._stream)
        if not len(free):
            self._tally["stop"] = tallies.FINISHED
            return 0.0
        relaxed = self._relax(core)
        model = relaxed.warmed(relaxed.at(entropy), warmth)
        levels = plan_levels(relaxed, model, self._given["certainty"])
        finishers, spent = self._beam.run(levels, width, deadline - clock.now())
        rows, profits = _repaired(core, finishers)
        solution = np.zeros(problem.size)
        solution[fixed], solution[free] = 1, bits.unpack(rows[np.argmax(profits)], len(free))
        self._tally["evaluations"] += min(spent, width) - 1
        best.offer(filled(problem.whole, solution, self._by_efficiency))
        tallies.iterate_from_python(self._tally)
        return float(np.sort(profits)[-JUDGED_BY:].mean())

    def _relax(self, core: Core) -> Relaxed:
        """Return the core's relaxation.

        For the same core that is the last one again, since it starts from its last prices.
        """
        key = b"".join(a.tobytes() for a in (core.weights, core.profits, core.space[CAPACITY]))
        if key not in self._relaxed:
            rows = len(self._problem.capacities)
            room = core.space[CAPACITY, :rows] + 0.5  # so that a full load lies inside the wall
            step = common_divisor(core.profits)
            self._relaxed = {key: Relaxed(core.profits, core.weights.T[:rows], room, step)}
        return self._relaxed[key]


def _repaired(core: Core, solutions: NDArray[np.bool_]) -> tuple[Words, Floats]:
    """Return the solutions made to fit, with their profits.

    The scores only estimate what fits; this is exact.
    """
    count, items = solutions.shape
    packed = np.zeros((count, 8 * bits.word_count(items)), np.uint8)
    packed[:, : -(-items // 8)] = np.packbits(solutions, axis=1, bitorder="little")
    rows = packed.view(np.uint64)
    profits = np.zeros(count)
    _repair_each(core, rows, profits)
    return rows, profits


@entry_point
def _repair_each(core: Core, rows: Words, profits: Floats) -> None:
    for row in range(len(rows)):
        profits[row] = repair(core, rows, row)


BEAM = Builtin(
    "beam",
    1,
    run,
    ALLOWED,
    {"knapsack": DEFAULTS},
    "a beam search over a maximum-entropy relaxation, not a FAGA",
    counts="packings",
)
