"""The ablation path and the sensitivity analysis of each search, from their stored runs."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import stats

from sweep.analysis import compare
from sweep.analysis.comparison import Comparison
from sweep.store.schema import EXPLANATION_RUNS

_KEYS = ["label", "search"]
_FACTS = ["runs", "metric", "held_out"]
ABLATION = [*_KEYS, "step", "parameter", "default", "chosen", "score", "gain", "share", *_FACTS]
SENSITIVITY = [*_KEYS, "parameter", "chosen", "value", "score", "change", "low", "high", *_FACTS]


def ablation(comparison: Comparison) -> pd.DataFrame:
    """Return a row for each step from the defaults to the choice."""
    tables = []
    for steps, losses in _measured(comparison, "ablation"):
        scores = losses.mean().to_numpy()
        gains = -np.diff(scores)
        total = scores[0] - scores[-1]
        table = steps.rename(columns={"before": "default", "after": "chosen"})
        tables.append(table.assign(gain=gains, share=gains / total if total > 0 else np.nan))
    return _joined(tables, ABLATION)


def sensitivity(comparison: Comparison) -> pd.DataFrame:
    """Return a row for each neighbour of the choice, with a 95% interval of its change in score."""
    tables = []
    for steps, losses in _measured(comparison, "sensitivity"):
        changes = losses.iloc[:, 1:].sub(losses.iloc[:, 0], axis=0)
        change = changes.mean().to_numpy()
        margin = (changes.sem() * stats.t.ppf(0.975, len(changes) - 1)).to_numpy()
        table = steps.rename(columns={"before": "chosen", "after": "value"})
        tables.append(table.assign(change=change, low=change - margin, high=change + margin))
    return _joined(tables, SENSITIVITY)


def _measured(comparison: Comparison, kind: str) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield each search's steps, and their losses on shared instances, with step 0 first."""
    stored = comparison.stored
    if (rows := stored.explanations[stored.explanations["kind"] == kind]).empty:
        return
    metric = "evaluations" if stored.manifest.config.search.get("score") == "effort" else None
    metric = metric or comparison.metric
    wanted = pc.field("setting").isin(pa.array(rows["setting"].unique().tolist(), pa.string()))
    runs = stored.scored(EXPLANATION_RUNS, keep=wanted)
    for _, steps in rows.groupby("search", sort=False):
        own = runs[runs["setting"].isin(steps["setting"])]
        if len(steps) < 2 or own.empty:
            continue
        is_relative = own["optimum"].notna() | own["best_known"].notna()
        # With no known value to take a fraction of, the objective's own units are the plain ones.
        used = "shortfall" if metric == "gap" and not is_relative.any() else metric
        losses = own.assign(loss=compare.run_losses(own, used))
        losses = losses.pivot(index=["problem", "seed"], columns="setting", values="loss")
        if len(losses := losses.reindex(columns=steps["setting"]).dropna()):
            table = steps.iloc[1:].drop(columns="chosen")
            yield (
                table.assign(
                    before=_values(table["before"]),
                    after=_values(table["after"]),
                    score=losses.mean().to_numpy()[1:],
                    runs=len(losses),
                    metric=used,
                    held_out=stored.tuned_on.isdisjoint(own["problem"]),
                ),
                losses,
            )


def _values(texts: pd.Series) -> pd.Series:
    """Return each step's value, or the list of them if it changes several parameters."""
    lists = map(json.loads, texts)
    return pd.Series([own[0] if len(own) == 1 else own for own in lists], texts.index, object)


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=columns)
    return pd.concat(tables, ignore_index=True)[columns]
