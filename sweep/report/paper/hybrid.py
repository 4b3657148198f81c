"""Tests the FAGA paper's claim: that the hybrid beats the firefly and genetic algorithms alone."""

from collections.abc import Iterator

from sweep.formats import probability
from sweep.report.data import ReportData


def hybrid_verdict(data: ReportData) -> Iterator[str]:
    """Yield a sentence on the claim, if the sweep ran the hybrid and any of its parts."""
    hybrid = data.best_of("faga")
    parts = [name for name in map(data.best_of, ("fa", "ga")) if name]
    if not hybrid or not parts or data.is_too_small:
        return
    tested = data.pairwise[["setting", "other"]]
    if not all(tested.isin([hybrid, part]).all(axis=1).any() for part in parts):
        return  # there are so many settings that only the leader was tested
    verdicts = []
    beats_all = True
    for part in parts:
        both = [hybrid, part]
        test = data.pairwise[data.pairwise[["setting", "other"]].isin(both).all(axis=1)].iloc[0]
        is_ahead = (test["effect_size"] > 0) == (test["setting"] == hybrid)
        relation = "not significantly different from"
        if test["significant"]:
            relation = f"significantly {'better' if is_ahead else 'worse'} than"
        beats_all &= bool(test["significant"] and is_ahead)
        gap = data.shown(data.scores[part].mean())
        verdicts.append(f"{relation} {part} ({gap}, p = {probability(test['p_holm'])})")
    whom = "its parts" if len(parts) == 2 or not beats_all else "the one part that was run"
    yield (
        f"The hybrid {'beats' if beats_all else 'does not beat'} {whom}: {hybrid}, with a mean "
        f"{data.noun} of {data.shown(data.scores[hybrid].mean())}, "
        f"is {' and '.join(verdicts)}."
    )
