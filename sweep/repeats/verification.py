"""`sweep.verify`: how a reader checks a published folder."""

import logging
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from problems.errors import InputError
from sweep.formats import some
from sweep.plan.planning import ConfigSource, default_folder, make_plan
from sweep.repeats.repeating import repeat
from sweep.repeats.sampling import Sampler, exemption
from sweep.store.folder import Folder
from sweep.store.manifest import read_manifest
from sweep.targets.program import Program

log = logging.getLogger(__name__)


def verify(
    config: ConfigSource,
    out: str | Path | None = None,
    *,
    runs: int = 20,
    overrides: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Repeat stored runs in a fresh process, and compare. The stored results do not change.

    A repeat writes what its run wrote, so a log that runs add to gains lines.

    Runs that need not repeat are left out, with a warning: those with a budget in seconds, on a
    noisy problem, of an older revision, or kept with `--outdated keep`.

    Args:
        config: The config that made the folder. The code that it names is run.
        out: The folder or `s3://` URL. The default is `results/<the config's name>`.
        runs: How many to repeat, spread over the labels and problems.
        overrides: As for `run`.

    Returns:
        A row for each repeated run, with its `stored` and `repeated` value, its `error` if it now
        fails, and whether it is the `same`.

    Raises:
        InputError: The config is bad, or the folder holds no run of its problems and labels.

    Example:
        >>> sweep.verify(config, "results/demo", runs=3)["same"].tolist()
        [True, True, True]
    """
    if runs < 1:
        raise InputError(f"runs must be 1 or more, not {runs}")
    plan = make_plan(config, overrides)
    folder = Folder(out or default_folder(config))
    if (record := read_manifest(folder)) is None:
        raise InputError(f"{folder}: no sweep results here")
    reasons = {owner: exemption(owner, plan, record) for owner in plan.owners}
    reasons |= {
        ("problem", k): "it is not in this config" for k in record.problems.keys() - plan.problems
    }
    reasons |= {
        ("label", k): "it is not in this config" for k in record.labels.keys() - plan.targets
    }
    for reason in dict.fromkeys(filter(None, reasons.values())):
        names = some(name for (_, name), why in reasons.items() if why == reason)
        log.warning("%s cannot be verified, since %s", names, reason)
    sampler = Sampler(folder, plan, record, lambda *owners: not any(map(reasons.get, owners)))
    if not (sample := sampler.sample(runs)):
        raise InputError(f"{folder}: holds no run that this config can repeat")
    owners = [plan.owners[owner] for run in sample for owner in run.owners]
    if any(each.own_code or isinstance(each, Program) for each in owners):
        log.warning("this runs the config's code in its folder: a repeat writes what its run wrote")
    rows = [
        (
            *(run.table, run.setting.name, run.problem, run.seed, run.answer.best_value),
            *(answer.best_value, answer.error, run.answer.agrees_with(answer)),
        )
        for run, answer in zip(sample, repeat(sample, plan, record), strict=True)
    ]
    columns = ["table", "setting", "problem", "seed", "stored", "repeated", "error", "same"]
    return pd.DataFrame(rows, columns=columns)
