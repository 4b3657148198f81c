"""The portfolio: CMA-ES, differential evolution, a (1+1) search and descents take turns."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from faga.adaptive import pool as genetic
from faga.adaptive import swarm as firefly
from faga.adaptive import walk
from faga.adaptive.descent import Descent, Resolution
from faga.adaptive.probing import Prober
from faga.adaptive.shared import (
    INCUMBENT,
    LOWER,
    UNORDERED,
    WHOLE,
    WIDTH,
    SharedState,
    free_reals,
    in_batches,
)
from faga.adaptive.turns import DESCENT, POLISH, POOL, SWARM, WALK, StepSchedule
from faga.common.interface import Parameters
from faga.common.operators import DIMMEST_FEASIBLE
from faga.common.searched import SearchedProblem
from faga.common.tally import NOMINAL_EVALUATIONS, progress_of
from problems.base import Counts, Floats
from problems.budget import Budget

WEIGHTS = {DESCENT: 0.25, SWARM: 1.0, WALK: 0.03, POOL: 5.0, POLISH: 0.1}
"""Each step's share of the budget while none makes progress. That of differential evolution is
multiplied by `trial_share`, and grows with the budget.
"""
POOLS_NEED, MOST_ROOM = 2000, 10
"""Differential evolution's weight grows by 1 for so many evaluations per variable, up to a limit.
"""
BOOSTS = {DESCENT: 0.2, SWARM: 0.3, WALK: 3.0, POOL: 1.0, POLISH: 0.0}
"""Factors on the weight of the step that found the incumbent, times the odds of `leader_share`."""
MOVING_WALKS_PRICE, POOL_ON_STEPS = 0.1, 15
"""The (1+1) search gets more turns while it leads and still moves. Differential evolution gets more
when the objective looks stepwise.
"""
TURN = 0.02
"""A turn lasts this share of the evaluations so far, and at least a generation."""
FIRST_START_PRICE, CHEAP_DESCENTS = 0.1, 40
WALKS_CREDIT, DESCENTS_CREDIT = 60, 200
"""The evaluations granted to explore round a new basin. The (1+1) search gets its figure for each
variable. The descent's figure is for trying other values of the whole variables.
"""
EVALUATIONS_PER_FIREFLY, EVALUATIONS_PER_MEMBER = 150, 250
FEW_EVALUATIONS, FEW_VARIABLES, MODEL_RADIUS = 30, 20, 0.2
"""With at most this many evaluations per variable, and this many variables, the first descent is
COBYQA, with this first trust-region radius.
"""
POLISHING_SIGMA, FIRST_REACH = 0.003, 0.1
SIZE_FACTORS, EVALUATIONS_PER_FACTOR = (2, 4), 500
"""CMA-ES's first population is 2 to 4 times the usual size, by the evaluations per variable."""
NEIGHBOURLY = 0.75
NOISY_GENERATIONS = 150
Step = TypeVar("Step", firefly.Strategy, genetic.Evolution, walk.Walk)


class Portfolio:
    def __init__(
        self,
        problem: SearchedProblem,
        budget: Budget,
        parameters: Parameters,
        steps: set[str],
        prober: Prober,
    ) -> None:
        self.shared = shared = prober.shared
        self.prober = prober
        self._problem = problem
        self._steps = steps
        self._parameters = parameters
        self._is_noisy = problem.noisy
        self._pace = prober.pace
        self._rng = np.random.default_rng(shared.stream)
        self._resolution = Resolution()
        self._has_descended = False
        self._is_guided = self._incumbent < math.inf
        """Whether known designs or the surrogate came first. Each step then starts at the
        incumbent.
        """
        batch, n = shared.xs.shape
        evaluations = budget.evaluations or NOMINAL_EVALUATIONS

        factor = np.clip(evaluations / n / EVALUATIONS_PER_FACTOR, *SIZE_FACTORS)
        self._unit = math.lcm(2, batch)
        size = float(factor * firefly.usual_size(n))
        if problem.noisy:
            size = max(size, min(evaluations / NOISY_GENERATIONS, firefly.most_size(n)))
        self._first_size = self._largest = in_batches(size, self._unit)
        self.swarm = firefly.new_swarm(
            n, max(self._first_size, firefly.most_size(n)), problem.noisy
        )
        self._starts = 0
        self._polished = math.inf
        self._incumbent_at_restart = math.inf

        members = max(
            parameters["pool_factor"] * n, min(evaluations / EVALUATIONS_PER_MEMBER, 20 * n)
        )
        members = max(10, min(members, evaluations / 100, firefly.MOST_VALUES / n, 1000))
        self._pool = genetic.new_pool(batch * math.ceil(members / batch), n, batch)
        self._walk = walk.new_walk(shared)
        self._failed_descents = 0
        is_short = evaluations <= FEW_EVALUATIONS * n and n <= FEW_VARIABLES
        self._fits_a_model = is_short and batch == 1
        self._turns = self._new_turns(evaluations)

    def _new_turns(self, evaluations: int) -> StepSchedule:
        given = self._parameters
        # Under noise an incumbent is mostly luck. The swarm needs none, since it goes by ranks.
        steps = {SWARM} if self._is_noisy else self._steps
        steps = steps if len(free_reals(self.shared)) else steps - {DESCENT}
        weights = {step: weight if step in steps else 0.0 for step, weight in WEIGHTS.items()}
        weights[POLISH] = WEIGHTS[POLISH] if DESCENT in steps else 0.0
        room = np.clip(evaluations / self.shared.xs.shape[1] / POOLS_NEED, 1, MOST_ROOM)
        weights[POOL] *= given["trial_share"] * room if len(steps) > 1 else 1
        self._head_start = given["head_start"] if SWARM in steps else 0.0
        odds = given["leader_share"] / (1 - given["leader_share"])
        boosts = {step: max(1.0, odds * boost) for step, boost in BOOSTS.items()}
        whole = self.shared.table[WHOLE].sum()
        reals = self.shared.xs.shape[1] - whole
        credits = {
            WALK: WALKS_CREDIT * reals + min(WALKS_CREDIT, whole) * whole,
            DESCENT: DESCENTS_CREDIT if whole else 0,
            POLISH: 0,
        }
        return StepSchedule(weights, boosts, credits)

    @property
    def progress(self) -> float:
        return progress_of(self.shared.tally)

    @property
    def _incumbent(self) -> float:
        return float(self.shared.best_cost[0])

    @property
    def _spent(self) -> int:
        return int(self.shared.tally["evaluations"])

    def take_turn(self) -> None:
        before = self._incumbent
        spent = self._spent
        turns = self._turns
        stepped = walk.stepped_share(self._walk)  # steps mislead the swarm, so the pool waits less
        is_first_start = self._starts < 2 and self.progress < self._head_start * (1 - 2 * stepped)
        step = turns.next_step(before, pool_waits=is_first_start)
        price = 1.0
        leads = True
        if step == SWARM:
            self._fly()
            price = FIRST_START_PRICE if is_first_start and turns.holder != WALK else 1.0
        elif step == POOL:
            self._breed()
            price = 1 if turns.holder == POOL else 1 / (1 + POOL_ON_STEPS * stepped)
        elif step == WALK:
            self._walk.state["leads"] = 0
            self._advance(walk.advance, self._walk)
            leads = bool(self._walk.state["leads"])
            if turns.holder == WALK and walk.is_on_the_move(self._walk):
                price = MOVING_WALKS_PRICE
        else:
            self._descend(from_the_incumbent=step == POLISH)
            # Descents are slow beside compiled steps, so each that fails costs more than the last.
            has_failed = self._incumbent >= before - 1e-9 * abs(self._incumbent)
            self._failed_descents = self._failed_descents + 1 if has_failed else 0
            price += (self._failed_descents / CHEAP_DESCENTS) ** 3
            if (
                self._incumbent > -DIMMEST_FEASIBLE
            ):  # one that ends infeasible has not earned another
                before = self._incumbent
        turns.charge(step, price * (1 + self._spent - spent), before, self._incumbent, leads)
        has_landed = step == SWARM and self.swarm.state["is_over"]
        if has_landed and turns.gainer == SWARM and self._incumbent < self._incumbent_at_restart:
            turns.note_new_basin()

    def _advance(self, generations: Callable[[Step, SharedState, int], None], step: Step) -> None:
        """Run a compiled step for a turn, in slices between which Python sees the clock."""
        end = self._spent + 1 + int(TURN * self._spent)
        tally = self.shared.tally
        while self._spent < end and not (tally["stop"] or step.state["is_over"]):
            self._pace.step(
                lambda own, until: generations(own, self.shared, min(until, end)), step, tally
            )

    def _breed(self) -> None:
        if self._pool.state["is_over"]:
            members = self.shared.table[LOWER] + self._rng.random(self._pool.members.shape)
            genetic.fill(self._pool, members, self.prober.costs(members), self.progress)
        self._advance(genetic.advance, self._pool)

    def _fly(self) -> None:
        if self.swarm.state["is_over"]:
            firefly.restart(self.swarm, *self._next_restart())
            self._starts, self._incumbent_at_restart = self._starts + 1, self._incumbent
        self._advance(firefly.advance, self.swarm)

    def _next_restart(self) -> tuple[Floats, int, float]:
        """Return the mean, the population size and the step size for CMA-ES's next restart.

        A coin decides between a restart near the incumbent, and one from anywhere with twice the
        last population. If another step found the incumbent, a small population first refines that.
        """
        shared = self.shared
        sigma = self._parameters["sigma"]
        rng = self._rng
        anywhere = shared.table[LOWER] + rng.uniform(0.1, 0.9, shared.xs.shape[1])
        if not self._starts:
            return shared.table[INCUMBENT] if self._is_guided else anywhere, self._first_size, sigma
        if self._is_noisy:
            return self.swarm.centre.copy(), self._first_size, sigma * 10 ** rng.uniform(-2, 0)
        if self._turns.gainer != SWARM and self._incumbent < self._polished:
            self._polished = self._incumbent - 1e-9 * abs(self._incumbent)
            return (
                shared.table[INCUMBENT],
                in_batches(self._first_size / 2, self._unit),
                POLISHING_SIGMA,
            )
        affordable = self._spent * (1 / max(self.progress, 1e-9) - 1) / EVALUATIONS_PER_FIREFLY
        if rng.random() < 0.5:
            return shared.table[INCUMBENT], self._first_size, sigma * 10 ** rng.uniform(-2, 0)
        size = min(2 * self._largest, affordable, len(self.swarm.costs))
        self._largest = max(self._first_size, int(size // self._unit) * self._unit)
        return anywhere, self._largest, sigma

    def _descend(self, from_the_incumbent: bool) -> None:
        table = self.shared.table
        rng = self._rng
        is_first = not self._spent
        from_the_incumbent |= self._is_guided and not self._has_descended
        self._has_descended = True
        is_far = not from_the_incumbent and (
            is_first or not table[WHOLE].any() or rng.random() > NEIGHBOURLY
        )
        if is_far:
            reach = FIRST_REACH if is_first else 0.4
            start = table[LOWER] + 0.5 + rng.uniform(-reach, reach, table.shape[1])
        else:
            start = (
                table[INCUMBENT]
                if from_the_incumbent
                else self._neighbour(np.flatnonzero(table[WHOLE]))
            )
        descent = Descent(
            self.shared, self.prober.probe, self._resolution, start, from_the_incumbent, is_far
        )
        if is_first and self._fits_a_model and not self._problem.has_constraints:
            descent.by_model(MODEL_RADIUS)
        else:
            descent.by_gradients()

    def _neighbour(self, whole: Counts) -> Floats:
        """Return the incumbent with a whole variable or two changed, as the start of a descent."""
        table = self.shared.table
        rng = self._rng
        point = table[INCUMBENT].copy()
        for k in rng.choice(whole, rng.geometric(0.6)):
            step = rng.choice([-1, 1]) * rng.geometric(0.6) / table[WIDTH, k]
            step = rng.random() if table[UNORDERED, k] else step
            point[k] = table[LOWER, k] + (point[k] + step - table[LOWER, k]) % 1
        return point
