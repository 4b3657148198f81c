"""Our figures beside the FAGA paper's, in a few lines."""

import numpy as np
import pandas as pd

from problems.suites import builtin, published
from sweep.analysis.stored import Stored

PAPER = "the paper's FAGA"
BUDGETS_NOTE = (
    "The FAGA paper's budgets are not ours. The last column compares at its evaluations, "
    "where it gives them and ours reach them."
)
PLOTTED_PROBLEMS = ("f1", "f5", "f15", "f20", "weish01", "weish10", "weish20", "weish30")
"""Those of the FAGA paper's Figs. 17 and 18."""


def defaults_note(stored: Stored) -> str:
    """Return a warning if a search starts from built-in defaults that were tuned on its
    problems.
    """
    ranges = (span for label in stored.manifest.labels for span in stored.ranges(label).values())
    are_stated = all(span.default is not None for span in ranges)
    if are_stated or set(stored.summary["suite"]).isdisjoint(builtin.SUITES):
        return ""
    return (
        " The search starts from built-in defaults, which were tuned on the FAGA paper's problems "
        "with other seeds."
    )


def with_published(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the rows on the FAGA paper's own problems, with its FAGA's figures as `paper_*`
    columns.
    """
    suites = {name: suite for suite, names in builtin.SUITES.items() for name in names}
    rows = summary[summary["problem"].map(suites) == summary["suite"]]
    figures = {f"paper_{k}": published.faga_figures(k) for k in ("best", "mean", "evaluations")}
    return rows.assign(
        **{name: rows["problem"].map(values).astype(float) for name, values in figures.items()}
    )


def at_least_as_good(rows: pd.DataFrame) -> pd.Series:
    """Return whether each mean matches the FAGA paper's.

    It does not if any run failed or was infeasible.
    """
    lead = (rows["mean"] - rows["paper_mean"]).where(
        rows["maximize"], rows["paper_mean"] - rows["mean"]
    )
    return (lead >= 0) & (rows["feasible"] == rows["runs"])


def paper_aggregates(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's FAGA on those of its knapsacks that the sweep ran, by suite."""
    rows = with_published(summary).drop_duplicates("problem")
    rows = rows[rows["suite"].isin(["skp", "weish"])]
    return (
        rows.assign(
            gap=1 - rows["paper_mean"] / rows["optimum"],
            solved=rows["paper_best"] >= rows["optimum"].round(4),
        )
        .groupby("suite")
        .agg(
            problems=("problem", "size"),
            solved=("solved", "sum"),
            mean_gap=("gap", "mean"),
            mean_evaluations=("paper_evaluations", "mean"),
        )
    )


def at_papers_budget(stored: Stored, settings: list[str]) -> pd.DataFrame:
    """Return our means when each run has spent the FAGA paper's mean evaluations, where both can be
    had.
    """
    known = with_published(stored.summary).dropna(subset="paper_evaluations")
    budgets = dict(zip(known["problem"], known["paper_evaluations"], strict=True))
    rows = []
    if budgets:
        for run in stored.traced(settings, list(budgets)).itertuples():
            budget = budgets[run.problem]
            value = np.nan
            if run.status == "ok" and (run.evaluations >= budget or run.hit is True):
                reached = np.searchsorted(run.trace_evaluations, budget, "right")
                value = run.trace_values[reached - 1] if reached else np.nan
            rows.append(
                (
                    run.setting,
                    run.problem,
                    run.suite,
                    value,
                    abs(value / (run.optimum or np.nan) - 1),
                )
            )
    table = pd.DataFrame(rows, columns=["setting", "problem", "suite", "mean", "mean_gap"])
    groups = table.astype({"mean": float, "mean_gap": float}).groupby(
        ["setting", "problem", "suite"]
    )
    return groups.mean().where(groups.count().eq(groups.size(), axis=0)).reset_index()
