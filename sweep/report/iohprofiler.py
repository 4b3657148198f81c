"""The final runs in IOHprofiler's format, which IOHanalyzer and iohinspector open."""

import json
import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sweep.analysis.stored import Stored
from sweep.store.schema import RUNS

_OF_A_SUITE = re.compile(
    r"(?P<suite>bbob|pbo|cec\d+)\(dimensions=\d+,functions=(?P<id>\d+)(,instances=(?P<instance>\d+))?\)"
)
FIRST_OTHER_ID = 1001
RUNS_AT_A_TIME = 20_000


def files(stored: Stored, settings: list[str], problems: list[str]) -> Iterator[tuple[str, str]]:
    """Yield each path, and its text.

    A setting has a folder, with one inside for each competition if there are several,
    since their functions keep their own numbers. The instances of a function share its file.
    """
    ids = {problem: FIRST_OTHER_ID + place for place, problem in enumerate(problems)}
    is_mixed = len({found["suite"] for found in map(_OF_A_SUITE.fullmatch, problems) if found}) > 1
    for number, setting, runs in _by_setting(stored, settings):
        functions: dict[tuple[str, int], dict[int, list[tuple[int, pd.Series]]]] = {}
        sizes = runs.dropna(subset="solution").groupby("problem")["solution"].first().map(len)
        for run in runs.itertuples():
            function, instance = ("", ids[run.problem]), 1
            if found := _OF_A_SUITE.fullmatch(run.problem):
                function = (f"{found['suite']}/" if is_mixed else ""), int(found["id"])
                instance = int(found["instance"] or 1)
            size = int(sizes.get(run.problem, 1))
            functions.setdefault(function, {}).setdefault(size, []).append((instance, run))
        folder = f"{number:03}-{re.sub(r'[^A-Za-z0-9.=-]+', '_', setting)[:60]}"
        for (suite, own_id), sized in functions.items():
            yield from (
                (f"{folder}/{suite}{path}", text) for path, text in _function(own_id, sized)
            )


def _by_setting(stored: Stored, settings: list[str]) -> Iterator[tuple[int, str, pd.DataFrame]]:
    """Yield each setting's number, name and traced runs, reading as many at a time as is light."""
    step = max(1, RUNS_AT_A_TIME * len(settings) // max(1, len(stored.figures)))
    for start in range(0, len(settings), step):
        numbers = {name: k for k, name in enumerate(settings[start : start + step], start + 1)}
        wanted = pc.field("setting").isin(list(numbers)) & pc.field("trace_values").is_valid()
        runs = stored.scored(RUNS, ["solution", "trace_evaluations", "trace_values"], wanted)
        yield from ((numbers[name], name, own) for name, own in runs.groupby("setting"))


def _function(
    function: int, sized: dict[int, list[tuple[int, pd.Series]]]
) -> Iterator[tuple[str, str]]:
    scenarios = []
    for size, runs in sized.items():
        path = f"data_f{function}/IOHprofiler_f{function}_DIM{size}.dat"
        traces = [_trace(run) for _, run in runs]
        blocks = (
            "".join(["evaluations raw_y\n", *(f"{n} {y!r}\n" for n, y in t.items())])
            for t in traces
        )
        yield path, "".join(blocks)
        described = [_run(*pair, trace) for pair, trace in zip(runs, traces, strict=True)]
        scenarios.append({"dimension": size, "path": path, "runs": described})
    _, first = runs[0]
    record = {
        "version": "0.3.18",
        "suite": first.suite if isinstance(first.suite, str) else "unknown_suite",
        "function_id": function,
        "function_name": first.problem if function >= FIRST_OTHER_ID else f"f{function}",
        "maximization": bool(first.maximize),
        "algorithm": {"name": first.setting, "info": first.algorithm},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": scenarios,
    }
    yield f"IOHprofiler_f{function}.json", json.dumps(record)


def _trace(run: pd.Series) -> dict[int, float]:
    """Return a run's trace, from the first evaluation to the last.

    As in IOH, a minimised value is less its optimum.
    """
    offset = 0.0 if run.maximize or math.isnan(run.optimum) else run.optimum
    nothing = (-1 if run.maximize else 1) * float(np.finfo(float).max)
    points = {1: nothing} | dict(
        zip(run.trace_evaluations.tolist(), (run.trace_values - offset).tolist(), strict=True)
    )
    if run.hit is True:  # a long trace may lack the hit itself
        edge = run.optimum - offset + (-run.slack if run.maximize else run.slack)
        points.setdefault(int(run.evaluations_to_optimum), float(edge))
    points = dict(sorted(points.items()))
    return points | {int(run.evaluations): points[max(points)]}


def _run(instance: int, run: pd.Series, trace: dict[int, float]) -> dict[str, object]:
    is_feasible = run.solution is not None
    best = {
        "evals": int(run.evaluations_to_best) if is_feasible else 1,
        "y": trace[max(trace)],
        "x": run.solution.tolist() if is_feasible else [],
    }
    return {"instance": instance, "evals": int(run.evaluations), "best": best}
