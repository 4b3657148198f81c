"""What the commands print about sweeps."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import problems
from problems import builtin
from sweep.formats import MISSING, count, is_missing, number, percent, plural

if TYPE_CHECKING:
    import pandas as pd

    from sweep.analysis.results import Results
    from sweep.plan import Size

SETTINGS_SHOWN, SUITES_SHOWN, ERRORS_SHOWN = 10, 4, 3


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> None:
    """Never wrapped or cut to the terminal's width, which would hide digits."""
    lines = [columns, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if k < text_columns else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def sweep_results(results: "Results") -> None:
    summary = results.summary[~results.summary["setting"].isin(results._superseded)]
    unusable = summary["runs"].sum() - summary["feasible"].sum()
    columns = ["suite", "setting", "solved", "hit rate", "mean gap", "evaluations"]
    columns += ["failed", "infeasible"] if unusable else []
    if summary["mean_gap"].isna().all() or not summary["maximize"].all():
        _problem_table(summary, bool(unusable))
    else:
        table(columns, (row[: len(columns)] for row in _suite_rows(summary)), text_columns=2)
    if (settings := summary["setting"].nunique()) > SETTINGS_SHOWN:
        print(f"(the best {SETTINGS_SHOWN} of {settings:,} settings)")
    if records := summary.loc[
        summary["optimum"].isna() & (summary["best"] > summary["best_known"]) & summary["maximize"],
        "problem",
    ].nunique():
        print(f"The best-known value was beaten on {plural(records, 'problem')}.")
    print(f"\nResults: {results.location}\nReport:  {results.location}/report.html")


def _suite_rows(summary: "pd.DataFrame") -> Iterator[list[str]]:
    from sweep.analysis.against_paper import paper_aggregates
    from sweep.analysis.summary import ALL_PROBLEMS, aggregate

    figures, paper = aggregate(summary), paper_aggregates(summary)
    if summary["suite"].notna().all() and summary["suite"].nunique() <= SUITES_SHOWN:
        figures = figures[figures["suite"] != ALL_PROBLEMS]
    else:
        figures = figures[figures["suite"] == ALL_PROBLEMS]
    for suite, rows in figures.groupby("suite", sort=False):
        order = rows.assign(unusable=1 - rows["feasible"] / rows["runs"])
        best = order.sort_values(["unusable", "mean_gap", "mean_evaluations"]).head(SETTINGS_SHOWN)
        for r in best.itertuples():
            solved = MISSING if is_missing(r.solved) else f"{r.solved:.0f}/{r.problems}"
            yield [
                *(suite, r.setting, solved, percent(r.hit_rate), percent(r.mean_gap)),
                *(
                    count(r.mean_evaluations),
                    count(r.failed),
                    count(r.runs - r.feasible - r.failed),
                ),
            ]
        for r in paper[paper.index == suite].itertuples():
            yield [
                *(suite, "the paper's FAGA", f"{r.solved}/{r.problems}", MISSING),
                *(percent(r.mean_gap), count(r.mean_evaluations), MISSING, MISSING),
            ]


def _problem_table(summary: "pd.DataFrame", with_unusable: bool) -> None:
    """Where gaps are unknown, or of such different sizes that a mean of them would say nothing."""
    from sweep.analysis.against_paper import with_published

    paper = with_published(summary).dropna(subset="paper_mean").drop_duplicates("problem")
    order = summary.assign(
        unusable=1 - summary["feasible"] / summary["runs"],
        loss=summary["mean"].where(~summary["maximize"], -summary["mean"]),
    )
    rows = []
    for problem, own in order.groupby("problem", sort=False):
        rows += [
            [
                problem,
                r.setting,
                number(r.best),
                number(r.mean),
                count(r.mean_evaluations),
                count(r.failed),
                count(r.runs - r.feasible - r.failed),
            ]
            for r in own.sort_values(["unusable", "loss"]).head(SETTINGS_SHOWN).itertuples()
        ]
        rows += [
            [
                problem,
                "the paper's FAGA",
                number(r.paper_best),
                number(r.paper_mean),
                count(r.paper_evaluations),
                MISSING,
                MISSING,
            ]
            for r in paper[paper["problem"] == problem].itertuples()
        ]
    columns = ["problem", "setting", "best", "mean", "evaluations"] + [
        "failed",
        "infeasible",
    ] * with_unusable
    table(columns, (row[: len(columns)] for row in rows), text_columns=2)


def failures(results: "Results") -> int:
    """Print the commonest errors, and return how many runs failed."""
    failed = results.failures
    if len(failed):
        print(f"\n{plural(len(failed), 'run')} failed; `run --retry-failed` does them again.")
        # Messages that differ only in their numbers are one error.
        kinds = failed.groupby(failed["error"].str.replace(r"[-\d.e+]*\d", "", regex=True))
        for _, rows in sorted(kinds, key=lambda kind: -len(kind[1]))[:ERRORS_SHOWN]:
            first = rows.iloc[0]
            print(
                f"\n{len(rows):,} like {first['setting']} on {first['problem']}, seed "
                f"{first['seed']}:"
            )
            print(first["error"])
    return len(failed)


def status(results: "Results") -> None:
    facts = results.status()
    share = percent(facts["runs"] / max(facts["planned_runs"], 1))
    hint = "; run the same command again to resume" if facts["state"] == "stopped" else ""
    print(f"{results.location}: {facts['state']}{hint}")
    print(f"  runs    {facts['runs']:,} of {facts['planned_runs']:,} ({share})")
    if facts["planned_trials"]:
        print(f"  trials  {facts['trials']:,} of {facts['planned_trials']:,}")
    print(f"  failed  {facts['failed']:,}")


def size(config: Path, plan: "Size") -> None:
    factors = (
        plural(plan.settings, "setting"),
        plural(plan.problems, "problem"),
        plural(plan.seeds, "seed"),
    )
    print(f"{config} is valid\n  {plural(plan.runs, 'final run')}: {' x '.join(factors)}")
    if plan.trials:
        print(
            f"  at most {plural(plan.search_runs, 'search run')}, for "
            f"{plural(plan.trials, 'trial')}"
        )
        print(
            f"  {plural(plan.default_runs, 'run')} of the defaults, to compare the tuned "
            "settings with"
        )


def builtin_problems() -> None:
    rows = [
        [suite, p.name, "max" if p.maximize else "min", count(p.size), number(p.optimum, 9)]
        for suite in builtin.SUITES
        for p in problems.load_all(suite)
    ]
    table(["suite", "problem", "goal", "variables", "optimum"], rows, text_columns=3)
    print(
        "\nOther sizes, shifts and generated knapsacks are named like this:\n"
        "  rastrigin(dimensions=10, shift=1)\n"
        "  chu-beasley(items=250, constraints=10, tightness=0.25, seed=1)\n"
        "  pisinger(items=1000, correlation=strong, tightness=0.5, seed=1)"
    )
