"""The report's tables of errors: at the end of the runs, and at each checkpoint."""

import re
from collections.abc import Iterator, Sequence

from problems.suites.naming import short_names
from sweep.analysis.comparison import MOST_MARKED, Comparison
from sweep.analysis.error_table import APART, MEAN_RANK, RECORD, USUAL, ErrorTable, error_table
from sweep.analysis.views import at_checkpoint, checkpoint_values, checkpoints_of
from sweep.formats import MISSING, plural
from sweep.report.blocks import Table, titled
from sweep.report.data import ReportData

BEST_FEW = 4
"""The settings that are shown of a label that has many."""
_ABRIDGED = {" over functions": "", RECORD: "+/=/−", MEAN_RANK: "Rank", APART: "‡"}
_PADDED_EXPONENT = re.compile(r"e(?:\+|(-))0?(?=\d)")
"""A narrow table writes 2.5e+03 as 2.5e3."""


def errors(data: ReportData) -> Iterator[Table]:
    yield _table("errors", "", data, data)
    if counts := checkpoints_of(data.stored):
        values = checkpoint_values(data.stored)
        for count in counts:
            earlier = Comparison(at_checkpoint(data.stored, count, values))
            table = _table(f"errors-at-{count}", f" after {count:,} evaluations", earlier, data)
            table.is_folded = True
            table.notes.append(
                "The runs had their full budget. An algorithm that plans by its budget would do "
                "otherwise if it were given only this one."
            )
            yield table


def _table(slug: str, moment: str, comparison: Comparison, data: ReportData) -> Table:
    statistics = data.choices.statistics
    most = BEST_FEW if data.studies else MOST_MARKED
    against = data.against(data.choices.against)
    is_there = against in comparison.settings  # reported results have no checkpoints
    found = error_table(comparison, against if is_there else None, statistics, most)
    names, common = short_names(found.functions)
    names = {k: name + ("†" if k in found.tuned_on else "") for k, name in names.items()}
    is_usual = tuple(statistics) == USUAL
    title = titled(("Mean error ± deviation" if is_usual else "Errors") + moment, common)
    caption = _caption(found, comparison)
    notes = list(_notes(found, data))

    def table(each: Sequence[str | None], headings: list[str], is_narrow: bool) -> Table:
        """Return a row for each function and statistic. None stands for mean ± deviation."""
        cells = {name: found.cells(name) for name in each}
        best = set(found.figures.index[found.figures["is_best"]])
        rows: list[list[str]] = []
        bold: set[tuple[int, int]] = set()
        for function in found.functions:
            for name in each:
                texts = cells[name].loc[function].tolist()
                if is_narrow:
                    texts = [_PADDED_EXPONENT.sub(r"e\1", text) for text in texts]
                if name == "deviation" and is_usual:
                    texts = [text if text == MISSING else f"±{text}" for text in texts]
                if name in (None, found.lead):
                    own = enumerate(found.settings, len(headings))
                    bold |= {(len(rows), k) for k, setting in own if (function, setting) in best}
                head = [names[function] if name == each[0] else "", name or ""]
                rows.append([*head[: len(headings)], *texts])
        for total, texts in found.totals.items():
            if is_narrow:
                total = _abridged(total)
            rows.append([*[total, ""][: len(headings)], *texts])
        columns = [*headings, *found.settings]
        return Table(
            slug,
            title,
            columns,
            rows,
            caption,
            len(headings),
            notes,
            False,
            bold,
            len(found.totals),
        )

    headings = ["Problem"] if is_usual else ["Problem", "Statistic"]
    wide = table([None] if is_usual else statistics, headings, is_narrow=False)
    wide.narrow = table(statistics, [""] * len(headings), is_narrow=True)
    return wide


def _abridged(name: str) -> str:
    for long, abridged in _ABRIDGED.items():
        name = name.replace(long, abridged)
    return name


def _caption(found: ErrorTable, comparison: Comparison) -> str:
    is_timed = comparison.metric == "seconds"
    what = (
        "penalised time"
        if is_timed
        else "distance from the optimum, or else from the best value known"
    )
    sentences = [f"A run's error is its {what}."]
    if found.is_pooled:
        sentences.append("Instances of one function are pooled.")
    if found.totals:
        test = "" if found.notes else "by Wilcoxon's signed-rank test "
        sentences.append(
            f"The lowest {found.lead} is in bold. + is better than {found.against}, − is "
            f"worse, and "
            f"= does not differ significantly, {test}at 5% with Holm's "
            f"correction over the rows. Mean ranks compare the mean {comparison.noun}."
        )
    if (shown := len(found.settings)) < len(comparison.settings):
        sentences.append(f"Shown are the best {shown} of {len(comparison.settings):,} settings.")
    return " ".join(sentences)


def _notes(found: ErrorTable, data: ReportData) -> Iterator[str]:
    yield from found.notes
    if found.runs_needed:
        yield (
            "The seeds are too few for any difference to show, so every mark is =. It takes "
            f"{plural(found.runs_needed, 'run')} on each problem."
        )
    if found.tuned_on:
        yield "† Parameters were tuned on this problem. The held-out totals (‡) leave these out."
    elif data.tuned_on:
        yield "Parameters were tuned on all of these problems, so none is held out."
    if found.figures["unusable"].any():
        yield "* Some runs failed or found nothing feasible. The figures describe the others."
