"""How a study divides its runs. The plan counts them by this, and the search spends them."""

import math
from typing import NamedTuple

from problems.errors import InputError
from sweep.plan.config import MAX_TRIALS, SearchTable

NEWCOMERS, ELITES = 8, 2
"""A heat has so many new trials, and so many of the best so far."""
SHORT_HEAT, LONG_HEAT = 3, 10
"""Its instances: under a budget, where a short heat buys more trials, and at most."""
FINAL_SHARE, ROUNDS, ENTRANTS_PER_FINALIST = 0.15, 3, 3
MANY_SEEDS = 1000


class Effort(NamedTuple):
    seeds: int
    """For each problem: the most that the heats use, and the most that the final race does."""
    heat: int
    """The instances of one."""
    newcomers: int
    elites: int
    most_trials: int
    final_runs: int
    """At most."""
    most_runs: int

    @property
    def runs_per_trial(self) -> float:
        """On average, with the elites' share."""
        return self.heat * (1 + self.elites / self.newcomers)

    @property
    def likely_trials(self) -> int:
        spare = self.most_runs - self.final_runs
        return max(1, min(self.most_trials, round(spare / self.runs_per_trial)))


def effort(search: SearchTable, problems: int) -> Effort:
    seeds = search.seeds if isinstance(search.seeds, int) else len(search.seeds)
    has_budget = bool(search.runs or search.seconds)
    if has_budget and search.racing and "seeds" not in search.model_fields_set:
        seeds = MANY_SEEDS
    instances, trials = problems * seeds, search.trials or MAX_TRIALS
    newcomers = min(NEWCOMERS, search.parallel or NEWCOMERS)
    heat = min(instances, SHORT_HEAT if has_budget else LONG_HEAT)
    if not search.racing:
        turns = max(1, (search.runs or 10**30) // (25 * problems))
        heat = instances = problems * (seeds := min(seeds, turns))
    elif search.runs:
        heat = min(heat, max(1, search.runs // 20))
    if search.runs and search.runs < 2 * heat:
        raise InputError(f"search.runs: two trials on {heat:,} instances take {2 * heat:,}")
    elites = min(ELITES, newcomers) * (heat < instances)
    final = (search.finalists + 1) * instances * (search.finalists > 1)
    if search.runs:
        final = min(final, int(FINAL_SHARE * search.runs))
    heats = heat * (trials + elites * (math.ceil(trials / newcomers) - 1))
    return Effort(
        seeds, heat, newcomers, elites, trials, final, min(heats + final, search.runs or 10**30)
    )
