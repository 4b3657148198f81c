"""The report's opening, in plain words."""

from collections.abc import Iterator

import pandas as pd

from sweep.analysis import advice, compare, tuning
from sweep.analysis.comparison import Comparison
from sweep.analysis.corrections import corrections
from sweep.analysis.summary import doubts, left_out_of_gaps, records_beaten
from sweep.boundary import TIME_OUT_PENALTY
from sweep.formats import count, plural, probability, some
from sweep.report.data import ReportData
from sweep.report.paper.hybrid import hybrid_verdict

MOST_OF_A_KIND = 5


def findings(data: ReportData) -> list[str]:
    """Return the opening's sentences. The first is the headline."""
    if data.runs.empty:
        return ["No final run has finished yet."]
    if not data.summary["feasible"].any():
        return ["No run found a feasible solution, so nothing can be ranked."]
    if data.scores.empty:
        return [
            "The settings have no problem and budget in common yet, so they cannot be compared."
        ]
    if len(data.settings) == 1:
        (only,) = data.settings
        mean = data.ranking["mean_score"].iloc[0]
        if data.runs["shortfall"].isna().all():  # it would only be measured against itself
            alone = f"{only} is the only setting, and no optimum or best-known value measures it."
            return [*_tuning(data), alone]
        if data.metric == "rank":
            hits, runs = data.summary[["hits", "runs"]].sum()
            return [
                f"{only} hits the optimum in {count(hits)} of {count(runs)} runs.",
                *_tuning(data),
            ]
        return [
            f"{only} has a mean {data.noun} of {data.shown(mean)} on "
            f"{plural(len(data.problems), 'problem')}.",
            "It is the only setting, so there is nothing to test it against.",
            *_tuning(data),
        ]
    answers = [text for study in data.studies for text in advice.sentences(*study)]
    return [*answers, *_winner(data), *_held_out(data), *_tuning(data), *hybrid_verdict(data)]


def tuned_on_note(data: Comparison) -> str:
    """Return a sentence on the final problems that a search ran on, if there are any."""
    tuned_on = len(data.tuned_on)
    total = len(data.problems)
    if data.held_out:
        return (
            f"Parameters were tuned on {tuned_on:,} of the {total:,} problems, which favours the "
            f"tuned settings there. {total - tuned_on:,} "
            f"{'is' if total - tuned_on == 1 else 'are'} held out."
        )
    if tuned_on > 1:
        return (
            f"Parameters were tuned on all {total:,} problems, with other seeds; none is held out."
        )
    return "Parameters were tuned on this problem, with other seeds." if tuned_on else ""


def _held_out(data: ReportData) -> Iterator[str]:
    if (apart := data.held_out) and len(apart.pairwise):
        test = apart.pairwise.iloc[0]
        first, second = apart.ranking.head(2).itertuples()
        verdict = (
            "significant" if test["significant"] and test["effect_size"] > 0 else "not significant"
        )
        yield (
            f"On the held-out problems alone, {first.setting} ranks first, with a mean "
            f"{apart.noun} "
            f"of {data.shown(first.mean_score)} against {data.shown(second.mean_score)} for "
            f"{second.setting}. That lead is {verdict} ({_statistics(test)})."
        )


def _tuning(data: ReportData) -> Iterator[str]:
    group, where = ("held out", " on the held-out problems") if data.held_out else ("all", "")
    overall = [gain for gain in data.tuning_gains if gain.group == group]
    if kept := [gain.setting for gain in overall if gain.is_default]:
        yield f"The search found nothing better than the defaults for {some(kept)}."
    tests = [gain for gain in overall if not (gain.flaw or gain.is_default)]
    if gains := tuning.significant(tests):
        others = ", and not for the others" if len(gains) < len(tests) else ""
        gainers = some(gain.setting for gain in gains)
        yield f"Tuning gained significantly on the defaults for {gainers}{where}{others}."
    elif tests and max(sum(gain.record) for gain in tests) < compare.fewest_to_differ(len(tests)):
        yield f"There are too few {data.unit}s to tell whether tuning gained on the defaults."
    elif tests:
        yield f"Tuning gained nothing significant on the defaults{where}."
    for gain in [gain for gain in overall if gain.flaw][:MOST_OF_A_KIND]:
        yield f"No gain from tuning can be claimed for {gain.setting}, since {gain.flaw}."


def algorithms(data: ReportData) -> dict[str, str]:
    """Return a line on each algorithm that ran."""
    lines = {label.algorithm: label.summary for label in data.stored.manifest.labels.values()}
    lines |= dict.fromkeys(data.stored.reported_labels, "reported, and not run here")
    return {name: lines.get(name, "") for name in data.algorithm_of.values()}


def _winner(data: ReportData) -> Iterator[str]:
    first, second = data.ranking.iloc[0], data.ranking.iloc[1]
    test = data.pairwise.iloc[0]
    units = plural(len(data.scores), data.unit)
    if test["ties"] == test["pairs"]:
        both = f"{first['setting']} and {second['setting']}"
        yield f"{both} tie, with the same {data.noun} on all {units}."
        yield from _effort(data, [first["setting"], second["setting"]])
        return
    own = data.pairwise[data.pairwise["setting"] == first["setting"]]
    unbeaten = own.loc[~(own["significant"] & (own["effect_size"] > 0)), "other"].tolist()
    verdict = "but its lead is not significant" if unbeaten else "and its lead is significant"
    if unbeaten and unbeaten[0] != second["setting"]:
        verdict = f"but its lead over {some(unbeaten, 2)} is not significant"
    if data.is_too_small:
        verb = "is" if len(data.scores) == 1 else "are"
        verdict = f"but {units} {verb} too few for any p to reach 5%"
    yield f"{first['setting']} ranks first, {verdict}."
    pair_of_scores = data.scores[[first["setting"], second["setting"]]]
    # Past 100%, a mean says only how one problem with a tiny optimum went.
    average = "median" if data.metric == "gap" and pair_of_scores.mean().max() > 1 else "mean"
    own_gap, other_gap = pair_of_scores.agg(average)
    yield (
        f"Its {average} {data.noun} over {units} is {data.shown(own_gap)}, against "
        f"{data.shown(other_gap)} for the runner-up, {second['setting']}. "
        f"It is better on {test['wins']}, equal on {test['ties']} and worse on {test['losses']} "
        f"({_statistics(test)})."
    )
    if len(data.settings) > 2 and not data.is_too_small:
        beaten = len(own) - len(unbeaten)
        share = "all" if beaten == len(own) else f"{beaten:,} of the"
        others = f"{share} {len(own):,} other settings"
        yield f"{first['setting']} is significantly better than {others}."


def _effort(data: ReportData, tied: list[str]) -> Iterator[str]:
    runs = data.runs[data.runs["setting"].isin(tied)]
    is_comparable = all(data.counts(name) in ("evaluations", "repairs") for name in tied)
    if runs["optimum"].notna().all() and is_comparable and not runs["is_reported"].any():
        scores = compare.paired_scores(runs, "evaluations")
        test = compare.pairwise(scores).iloc[0]
        if test["ties"] < test["pairs"]:
            yield (
                f"On effort, {test['setting']} ranks first: it spends "
                f"{count(scores[test['setting']].mean())} evaluations on average before it has the "
                f"optimum or stops, against {count(scores[test['other']].mean())}. That is "
                f"{'' if test['significant'] else 'not '}significant ({_statistics(test)})."
            )


def _statistics(test: pd.Series) -> str:
    p = probability(test["p_holm"])
    effect = test["effect_size"]
    return f"Wilcoxon, Holm-corrected p = {p}; effect size {effect:.2f}"


def cautions(data: ReportData) -> Iterator[str]:
    """Yield what a reader must know before trusting the figures."""
    summary = data.summary
    manifest = data.stored.manifest
    yield from (caution.text for caution in manifest.cautions[:MOST_OF_A_KIND])
    if note := tuned_on_note(data):
        yield note
    for kind in ("problems", "labels"):
        if chosen := getattr(data.choices, kind):
            yield f"This report covers only these {kind}: {some(chosen)}."
    yield from corrections(data.stored)
    yield from filter(None, [data.stored.reported_note])
    if len(sharing := [name for name, each in manifest.problems.items() if each.shared_stream]) > 1:
        yield (
            f"Of {some(sharing)}, those with the same variables have runs on one random stream. "
            "Such runs are not independent, and tests over problems find differences too easily. "
            "--outdated redo does them again with a stream each."
        )
    stored, planned = data.stored.done_and_planned()
    if stored < planned:
        yield f"The sweep is unfinished: {stored:,} of {planned:,} final runs are stored."
    failed = summary["failed"].sum()
    infeasible = summary["runs"].sum() - summary["feasible"].sum() - failed
    if failed or infeasible:
        counts = {"failed": failed, "found nothing feasible": infeasible}
        what = " and ".join(f"{plural(n, 'run')} {verb}" for verb, n in counts.items() if n)
        yield (
            f"{what}. Ranks, tests and scores count each as worse than any other run on its "
            "problem. Mean gaps, errors and values describe the feasible runs only."
        )
    if data.unit == "problem" and 0 < len(data.scores) < len(data.problems):
        yield (
            f"Tests use the {len(data.scores):,} of {len(data.problems):,} problems that "
            "every setting has run."
        )
    if len(data.pairwise) and data.is_too_small:
        needed = data.fewest_to_differ
        yield f"Among these settings, it takes {needed} {data.unit}s for a p to reach 5%."
    yield from doubts(data.runs)
    if unchecked := data.stored.unchecked():
        yield f"The values of {some(unchecked)} are self-reported: no solution was checked."
    if on_bounds := list(tuning.choices_on_bounds(data.stored)):
        yield " ".join(on_bounds[:MOST_OF_A_KIND])
    if data.metric == "seconds":
        yield (
            "Settings are compared by their seconds. A run that did not finish counts as "
            f"{TIME_OUT_PENALTY} times the limit."
        )
    if data.metric == "rank":
        yield (
            "Gaps on these problems share no unit, so runs are compared by their percentile among "
            "all runs on their problem. Lower is better."
        )
    if len(summary) and summary["runs"].max() == 1:
        yield "There is a single seed, so the spread between runs is unknown."
    if (summary["optimum"].isna() & summary["best_known"].isna()).any():
        yield "Where no optimum is known, this sweep's best value stands in for it."
    if not data.absolute:
        yield from left_out_of_gaps(summary)
    if proven := len(data.stored.proven):
        yield f"A run of this sweep proved the optimum of {plural(proven, 'problem')}."
    if records := records_beaten(summary):
        named = ", ".join(records[:20]) + (", and more" if len(records) > 20 else "")
        yield f"The best-known value was beaten on {plural(len(records), 'problem')}: {named}."
    if earlier := data.stored.earlier_winners:
        yield f"Left out, as later searches chose otherwise: {', '.join(earlier)}."
    for label, reason in data.stored.manifest.outdated.items():
        yield f"The runs of {label} are from {reason}; --outdated redo does them again."
    for kept in data.stored.manifest.vouched:
        yield (
            f"Runs of {kept.label or kept.problem} were made with {kept.reason}. "
            "The user vouched for them with --outdated keep, so they count as current."
        )
