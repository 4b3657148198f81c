"""How a study divides its runs. The plan counts them by this, and the search spends them."""

import math
from typing import NamedTuple

from problems.errors import InputError
from sweep.plan.config import MAX_TRIALS, SearchTable

NEWCOMERS, ELITES = 8, 2
"""A race has this many new trials, and this many of the best so far."""
SHORT_RACE, LONG_RACE = 2, 10
"""The instances in a race: under a budget, where short races buy more trials, and at most."""
FINAL_SHARE, ROUNDS, ENTRANTS_PER_FINALIST = 0.15, 3, 3
MANY_SEEDS = 1000


class Effort(NamedTuple):
    seeds: int
    """The most seeds per problem that the races use, and that the final race uses."""
    race_length: int
    """The instances in one race."""
    newcomers: int
    elites: int
    most_trials: int
    final_runs: int
    """The most runs that the final race takes."""
    most_runs: int

    @property
    def runs_per_trial(self) -> float:
        """The mean runs per trial, with the elites' runs shared out."""
        return self.race_length * (1 + self.elites / self.newcomers)

    @property
    def likely_trials(self) -> int:
        spare = self.most_runs - self.final_runs
        return max(1, min(self.most_trials, round(spare / self.runs_per_trial)))


def effort(search: SearchTable, problems: int) -> Effort:
    seeds = search.seeds if isinstance(search.seeds, int) else len(search.seeds)
    has_budget = bool(search.runs or search.seconds)
    if has_budget and search.racing and "seeds" not in search.model_fields_set:
        seeds = MANY_SEEDS
    instances = problems * seeds
    trials = search.trials or MAX_TRIALS
    newcomers = min(NEWCOMERS, search.parallel or NEWCOMERS)
    race = min(instances, SHORT_RACE if has_budget else LONG_RACE)
    if not search.racing:
        turns = max(1, (search.runs or 10**30) // (25 * problems))
        race = instances = problems * (seeds := min(seeds, turns))
    elif search.runs:
        race = min(race, max(1, search.runs // 20))
    if search.runs and search.runs < 2 * race:
        raise InputError(f"search.runs: two trials on {race:,} instances take {2 * race:,}")
    elites = min(ELITES, newcomers) if race < instances else 0
    final = (search.finalists + 1) * instances if search.finalists > 1 else 0
    if search.runs:
        final = min(final, int(FINAL_SHARE * search.runs))
    races = race * (trials + elites * (math.ceil(trials / newcomers) - 1))
    return Effort(
        seeds, race, newcomers, elites, trials, final, min(races + final, search.runs or 10**30)
    )
