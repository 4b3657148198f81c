"""What the searches gained on the defaults, and which of their choices lie on a range's end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep.analysis import compare
from sweep.analysis.comparison import Comparison
from sweep.analysis.stored import Stored
from sweep.formats import MISSING, number, plural, some
from sweep.plan.ranges import Range
from sweep.store import schema


class Gain(NamedTuple):
    """A tuned setting against its defaults, on a group of problems."""

    setting: str
    group: str
    problems: int
    tuned: float
    default: float
    record: list[int]
    """The wins, ties and losses."""
    p_value: float
    is_ahead: bool
    flaw: str
    """Why no gain over the defaults can be claimed, or an empty text."""
    is_default: bool
    """Whether the search kept the defaults."""


def gains(comparison: Comparison) -> Iterator[Gain]:
    """Yield a test on `all` problems, on those `tuned on` and on those `held out`."""
    stored = comparison.stored
    names = ["final_setting", "default_setting"]
    if (pairs := stored.trials[names].dropna().drop_duplicates()).empty:
        return
    defaults = stored.scored(schema.DEFAULT_RUNS)
    seen = stored.tuned_on
    for tuned, default in pairs.itertuples(index=False):
        own = comparison.runs[comparison.runs["setting"] == tuned]
        # An elite that equals the defaults stands for them, and has no second set of runs.
        source = comparison.runs if default in comparison.settings else defaults
        theirs = source[source["setting"] == default]
        flaw = _flaw(stored, default, theirs)
        is_default = default == tuned
        default = f"not {tuned}"
        both = pd.concat([own, theirs.assign(setting=default)], ignore_index=True)
        both = both.astype({"setting": str, "problem": str})
        was_seen = both["problem"].isin(seen)
        groups = {"all": both, "tuned on": both[was_seen], "held out": both[~was_seen]}
        for group, runs in groups.items():
            scores = compare.paired_scores(runs, comparison.metric)
            if scores.shape[1] == 2 and len(scores):
                (test,) = compare.pairwise(scores).itertuples()
                sign = 1 if test.setting == tuned else -1
                yield Gain(
                    *(tuned, group, runs["problem"].nunique()),
                    *(scores[tuned].mean(), scores[default].mean()),
                    record=[test.wins, test.ties, test.losses][::sign],
                    p_value=test.p_value,
                    is_ahead=sign * test.effect_size > 0,
                    flaw=flaw,
                    is_default=is_default,
                )


def significant(tests: list[Gain]) -> list[Gain]:
    """Return those in which tuning gained, after Holm's correction."""
    p_holm = compare.holm(np.array([test.p_value for test in tests]))
    pairs = zip(tests, p_holm, strict=True)
    return [test for test, p in pairs if test.is_ahead and p < compare.SIGNIFICANCE]


def _flaw(stored: Stored, default: str, runs: pd.DataFrame) -> str:
    if entry := stored.manifest.settings.get(default):
        if entry.role == "tuned":
            return ""
        searched = stored.ranges(entry.label)
        initial = [e.get("initial") for e in stored.manifest.config.entries_of(entry.label)]
        given = [each for listed in initial if isinstance(listed, list) for each in listed]
        invented = [
            name
            for name, value in entry.parameters.items()
            if (span := searched.get(name.lower()))
            and value not in (None, span.default)
            and not any(isinstance(each, dict) and each.get(name) == value for each in given)
        ]
        if invented:
            return f"it has no default for {some(invented)}"
    if 2 * (failed := (runs["status"] == "failed").sum()) > len(runs):
        return f"its defaults failed in {failed:,} of {len(runs):,} runs"
    return ""


def changes(stored: Stored) -> Iterator[tuple[tuple[str, str], list[tuple[str, str, str]]]]:
    """Yield each search and its chosen setting, with the default and the value of what changed."""
    if stored.manifest.config.search.get("per_problem"):
        return
    entries = stored.manifest.settings
    for trial in stored.trials.dropna(subset="final_setting").query("chosen").itertuples():
        if not (chosen := entries.get(trial.final_setting)):
            continue
        ranges = stored.ranges(chosen.label)
        defaults = stored.manifest.labels[chosen.label].defaults
        rows = [
            (name, _shown(defaults.get(name), span), _shown(value, span))
            for name, value in chosen.parameters.items()
            if (span := ranges.get(name.lower()))
            and not span.is_fixed
            and value not in (None, defaults.get(name))
        ]
        yield (trial.search, trial.final_setting), rows


def _shown(value: object, span: Range) -> str:
    if value is None:
        return MISSING
    text = number(value, 15) if isinstance(value, float) else str(value)
    return f"{text}/{span.per}" if span.per else text


def choices_on_bounds(stored: Stored) -> Iterator[str]:
    """Yield a sentence for each tuned setting on the end of a range that could be wider."""
    for name in stored.manifest.plan.setting_names:
        setting = stored.manifest.settings[name]
        if setting.role != "tuned":
            continue
        ranges = stored.ranges(setting.label)
        fixed = stored.manifest.labels[setting.label].fixed_ends
        ends = {
            f"{key}.{end}": f"{key} {way} {number(value)}"
            for key, value in setting.parameters.items()
            if (span := ranges.get(key.lower()))
            and span.low != span.high
            and value != stored.manifest.labels[setting.label].defaults.get(key)
            and isinstance(value, int | float)
            for end, way in (("low", "below"), ("high", "above"))
            if value == getattr(span, end) and not _is_natural_end(span, end)
        }
        if advice := [text for end, text in ends.items() if end not in fixed]:
            bounds = plural(len(ends), "bound")
            yield f"{name} lies on {bounds} of its ranges; widen them to try {', '.join(advice)}."


def _is_natural_end(span: Range, end: str) -> bool:
    """Return whether a range ends where most parameters do: at 0, a count at 1, a share at 1."""
    if end == "low":
        return span.low == 0 or (span.is_whole and span.low == 1)
    return span.high == 1 and isinstance(span.low, int | float) and span.low >= 0
