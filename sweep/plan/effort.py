"""How a study divides its runs. The plan counts them by this, and the search spends them."""

from typing import NamedTuple

from problems.errors import InputError
from sweep.plan.config import MAX_TRIALS, SearchTable

FIRST_STAGE, MOST_IN_FIRST_STAGE = 4, 10
GROWTH, ONE_IN = 3, 6
"""Each stage is so many times as long as the last, and at most one trial in so many goes on."""
# Of a budget in runs: the most for one trial, and for confirming the finalists.
TRIAL_SHARE, CONFIRMATION_SHARE = 0.04, 0.12


class Effort(NamedTuple):
    stages: list[int]
    """How many instances a trial has run at each point where it is judged."""
    confirmation_seeds: int
    confirmation_runs: int
    most_trials: int
    most_runs: int

    @property
    def runs_per_trial(self) -> float:
        """On average."""
        added = [b - a for a, b in zip([0, *self.stages], self.stages, strict=False)]
        return sum(count / ONE_IN**k for k, count in enumerate(added))

    @property
    def likely_trials(self) -> int:
        spare = self.most_runs - self.confirmation_runs - self.stages[-1]
        return min(self.most_trials, 1 + round(spare / self.runs_per_trial))

    @property
    def likely_runs(self) -> int:
        later = (self.likely_trials - 1) * self.runs_per_trial
        return min(self.most_runs, round(self.stages[-1] + later + self.confirmation_runs))


def _first_stage(search: SearchTable, problems: int) -> int:
    if search.runs:  # what a short one saves buys more trials
        return FIRST_STAGE
    count = problems * -(-FIRST_STAGE // problems)  # each problem equally often
    return count if count <= MOST_IN_FIRST_STAGE else 2 * FIRST_STAGE


def effort(search: SearchTable, problems: int) -> Effort:
    seeds = fresh = search.seeds if isinstance(search.seeds, int) else len(search.seeds)
    finalists, trials = search.finalists * (search.finalists > 1), search.trials or MAX_TRIALS
    if search.runs:
        if search.runs < 2 * problems:
            raise InputError(
                f"search.runs: two trials on {problems:,} problems take {2 * problems:,}"
            )
        fresh = min(seeds, int(CONFIRMATION_SHARE * search.runs / problems / search.finalists))
        seeds = min(seeds, max(1, int(TRIAL_SHARE * search.runs / problems)))
    instances, stages = problems * seeds, []
    count = _first_stage(search, problems)
    while search.racing and 1.5 * count <= instances:
        stages.append(count)
        count *= GROWTH
    confirming = finalists * problems * fresh
    most = min(trials * instances + confirming, search.runs or 10**30)
    return Effort([*stages, instances], fresh, confirming, trials, most)
