"""The columns of the stored tables. docs/results.md defines each."""

from collections.abc import Iterable, Mapping

import pyarrow as pa

from problems.errors import InputError

FORMAT_VERSION = 5
VERSION_KEY = b"faga_sweep_format"
RUNS, SEARCH_RUNS, DEFAULT_RUNS = "runs", "search_runs", "default_runs"
EXPLANATION_RUNS = "explanation_runs"
DATASETS = RUNS, SEARCH_RUNS, DEFAULT_RUNS, EXPLANATION_RUNS
SUPERSEDED_RUNS, EVALUATIONS = "superseded_runs", "evaluations"
SUPERSEDED_EVALUATIONS = "superseded_evaluations"
TRIALS, SUMMARY, EXPLANATION = "trials.parquet", "summary.parquet", "explanation.parquet"
EARLIER, REPORTED = "earlier", "reported.parquet"
VARIABLE, CONSTRAINT = "x_", "constraint_"
METRIC, MATRICES = "metric_", ("front", "front_solutions")
BEST, STUDY, REPORT = "best.toml", "study.log", "report.html"

_TEXT, _COUNT, _NUMBER, _FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()

_RUN_KEYS = {
    **dict.fromkeys(("run_id", "key", "label", "setting", "algorithm", "problem", "suite"), _TEXT),
    "seed": _COUNT,
}
RESULT_COLUMNS = {
    "best_value": _NUMBER,
    "feasible": _FLAG,
    "violation": _NUMBER,
    "bound": _NUMBER,
    "gap": _NUMBER,
    "shortfall": _NUMBER,
    "hit": _FLAG,
    "evaluations": _COUNT,
    "evaluations_to_best": _COUNT,
    "evaluations_to_optimum": _COUNT,
    "failed_evaluations": _COUNT,
    "iterations": _COUNT,
    "seconds": _NUMBER,
    "cpu_seconds": _NUMBER,
    "peak_memory": _COUNT,
    "stop_reason": _TEXT,
    "solution": pa.list_(_NUMBER),
    "closest": pa.list_(_NUMBER),
    "continued_from": _COUNT,
    "trace_evaluations": pa.list_(_COUNT),
    "trace_values": pa.list_(_NUMBER),
    **dict.fromkeys(MATRICES, pa.list_(pa.list_(_NUMBER))),
}
_RUN_FACTS = {
    "size": _COUNT,
    "constraints": _COUNT,
    "budget": _TEXT,
    "maximize": _FLAG,
    "optimum": _NUMBER,
    "best_known": _NUMBER,
    "status": _TEXT,
    "error": _TEXT,
}
_TRIAL_KEYS = {"search": _TEXT, "label": _TEXT, "trial": _COUNT, "setting": _TEXT}
_TRIAL_FACTS = {
    "state": _TEXT,
    "origin": _TEXT,
    "score": _NUMBER,
    "effort": _NUMBER,
    "runs": _COUNT,
    "evaluations": _COUNT,
    "confirmed_score": _NUMBER,
    "chosen": _FLAG,
    "final_setting": _TEXT,
    "default_setting": _TEXT,
}


EVALUATION_SCHEMA = pa.schema(
    dict.fromkeys(("run_id", "key", "label", "setting", "problem"), _TEXT)
    | {"seed": _COUNT, "evaluation": _COUNT, "point": _TEXT, "x": pa.list_(_NUMBER)}
    | {"value": _NUMBER, "violation": _NUMBER, "seconds": _NUMBER, "error": _TEXT}
    | dict.fromkeys(("values", "inequalities", "equalities"), pa.list_(_NUMBER)),
    metadata={VERSION_KEY: str(FORMAT_VERSION)},
)
REPORTED_SCHEMA = pa.schema(
    dict.fromkeys(("label", "problem", "suite"), _TEXT)
    | dict.fromkeys(("is_summary", "maximize", "hit"), _FLAG)
    | dict.fromkeys(("best_value", "deviation", "best", "runs", "evaluations"), _NUMBER)
    | dict.fromkeys(("optimum", "best_known", "gap", "shortfall"), _NUMBER),
    metadata={VERSION_KEY: str(FORMAT_VERSION)},
)
EXPLANATION_SCHEMA = pa.schema(
    dict.fromkeys(("search", "label", "chosen", "kind"), _TEXT)
    | {"step": _COUNT}
    | dict.fromkeys(("parameter", "before", "after", "setting"), _TEXT),
    metadata={VERSION_KEY: str(FORMAT_VERSION)},
)


def run_schema(parameters: Mapping[str, str], metrics: Iterable[str] = ()) -> pa.Schema:
    own = {METRIC + name: _NUMBER for name in sorted(metrics)}
    return _schema(_RUN_KEYS, parameters, _RUN_FACTS | RESULT_COLUMNS | own)


def superseded_schema(parameters: Mapping[str, str], metrics: Iterable[str] = ()) -> pa.Schema:
    runs = run_schema(parameters, metrics)
    return runs.append(pa.field("table", _TEXT)).append(pa.field("replacement", _COUNT))


def trial_schema(parameters: Mapping[str, str]) -> pa.Schema:
    return _schema(_TRIAL_KEYS, parameters, _TRIAL_FACTS)


def parameter_types(schema: pa.Schema) -> dict[str, str]:
    fields = (field for field in schema if field.name.startswith("param_"))
    return {field.name.removeprefix("param_"): str(field.type) for field in fields}


def _schema(
    keys: dict[str, pa.DataType], parameters: Mapping[str, str], facts: dict[str, pa.DataType]
) -> pa.Schema:
    middle = {f"param_{name}": pa.type_for_alias(parameters[name]) for name in sorted(parameters)}
    return pa.schema(keys | middle | facts, metadata={VERSION_KEY: str(FORMAT_VERSION)})


def check_version(version: object, place: str) -> None:
    if not str(version).isdigit():
        raise InputError(f"{place}: this was not written by faga-sweep")
    if int(str(version)) > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version}, and this faga-sweep reads up to version "
            f"{FORMAT_VERSION}; upgrade faga-sweep"
        )
