"""Our figures beside the paper's, in a few lines."""

import pandas as pd

from problems.suites import builtin, published


def with_published(summary: pd.DataFrame) -> pd.DataFrame:
    """The rows on the paper's own problems, with its FAGA's figures as `paper_*` columns."""
    suites = {name: suite for suite, names in builtin.SUITES.items() for name in names}
    rows = summary[summary["problem"].map(suites) == summary["suite"]]
    figures = {f"paper_{k}": published.faga_figures(k) for k in ("best", "mean", "evaluations")}
    return rows.assign(**{name: rows["problem"].map(values) for name, values in figures.items()})


def at_least_as_good(rows: pd.DataFrame) -> pd.Series:
    """Whether each mean matches the paper's. It does not if any run failed or was infeasible."""
    lead = (rows["mean"] - rows["paper_mean"]).where(
        rows["maximize"], rows["paper_mean"] - rows["mean"]
    )
    return (lead >= 0) & (rows["feasible"] == rows["runs"])


def paper_aggregates(summary: pd.DataFrame) -> pd.DataFrame:
    """The paper's FAGA on those of its knapsacks that the sweep ran, by suite."""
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
