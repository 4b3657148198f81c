"""Results that were made elsewhere, as rows among the final runs.

A summary of the runs on a problem is one row, whose value is their mean. What else it states is in
the columns of `STATED`.
"""

import numpy as np
import pandas as pd

STATED = {"deviation": "stated_deviation", "best": "stated_best", "runs": "stated_runs"}


def with_reported(runs: pd.DataFrame, reported: pd.DataFrame) -> pd.DataFrame:
    """Return both. Reported runs get negative seeds, so that no test pairs them with others."""
    if reported.empty:
        return runs
    theirs = reported.rename(columns=STATED).assign(
        setting=reported["label"],
        algorithm=reported["label"],
        seed=-1 - np.arange(len(reported)),
        status="ok",
        budget="",
        is_reported=True,
    )
    both = pd.concat([runs.assign(is_reported=False, is_summary=False), theirs], ignore_index=True)
    for name in runs.select_dtypes("category"):
        order = dict.fromkeys([*runs[name].cat.categories, *theirs[name].dropna()])
        both[name] = pd.Categorical(both[name], list(order))
    return both


def summaries_in(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are summaries, by setting and problem."""
    keys = ["setting", "problem"]
    rows = runs[runs["is_summary"]].astype(dict.fromkeys(keys, str))
    return rows.reindex(columns=[*dict.fromkeys([*rows, *STATED.values()])]).set_index(keys)
