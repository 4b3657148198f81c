"""Returns each parameter of a good setting to its default, unless the runs say that it helps."""

import numpy as np

from sweep.plan.space import Drawn, SearchSpace
from sweep.search.model_sampler import ModelSampler

CLEAR_LEAD, LARGE_SHARE = 2.0, 0.15
"""A change stays if the model puts its gain at so many standard deviations, or at this share of
the whole gain. A search picks what looks best, so changes with no effect come near both."""
MOST_COMPARED = 50
"""With more changes than this, the weakest go back several at a time."""


def put_back(setting: Drawn, defaults: Drawn, space: SearchSpace, model: ModelSampler) -> Drawn:
    """Return the setting without the changes that the model cannot tell from nothing.

    The weakest goes first, and the others are then weighed again, since two may share one gain.
    `defaults` has only the parameters that have one.
    """
    (whole,), _ = model.gains(setting, [setting | defaults])
    while simpler := _with_one_default(setting, defaults, space):
        gains, deviations = model.gains(setting, list(simpler.values()))
        is_weak = gains < np.minimum(CLEAR_LEAD * deviations, LARGE_SHARE * abs(whole))
        names = list(simpler)
        if not (weak := [names[k] for k in np.argsort(gains, kind="stable") if is_weak[k]]):
            break
        several = weak[: 1 if len(weak) <= MOST_COMPARED else len(weak) // 2]
        changes = {name: defaults[name] for name in several}
        setting = _changed(setting, changes, defaults, space) or simpler[weak[0]]
    return setting


def _with_one_default(setting: Drawn, defaults: Drawn, space: SearchSpace) -> dict[str, Drawn]:
    changed = (name for name, value in defaults.items() if setting[name] not in (None, value))
    found = {name: _changed(setting, {name: defaults[name]}, defaults, space) for name in changed}
    return {name: each for name, each in found.items() if each}


def _changed(setting: Drawn, changes: Drawn, defaults: Drawn, space: SearchSpace) -> Drawn | None:
    """Return the setting with these changes, if it is allowed. What they switch on is a default."""
    active = {name: value for name, value in setting.items() if value is not None}
    return space.exactly({**defaults, **active, **changes})
