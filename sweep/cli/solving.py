"""The options and the output of `faga-sweep solve`."""

import math
import sys
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import groupby
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

import sweep
from problems import InputError, Knapsack, Problem
from problems.base import BaseProblem, gap_to
from problems.measuring import Measurement, broken_constraints
from sweep.cli import designs, front_output
from sweep.cli.assignments import assignments
from sweep.engine.rows import unpack
from sweep.engine.worker import Worker, WorkerOptions
from sweep.errors import SweepError
from sweep.formats import COMPILING, Row, count, number, percent, plural, short
from sweep.plan.planning import make_plan
from sweep.plan.settings import Cell
from sweep.store.evaluations import stored_evaluations
from sweep.store.folder import Folder
from sweep.store.manifest import read_manifest
from sweep.store.schema import METRIC
from sweep.targets import optimiser
from sweep.targets.algorithm_signature import START
from sweep.targets.optimiser import Optimiser

WORK = {"highs": "node", "dp": "step"}


def capacities(options: list[str] | None) -> list[float] | dict[str, float] | None:
    if not options:
        return None
    pairs = [option.rpartition("=")[::2] for option in options]
    try:
        values = [float(value) for _, value in pairs]
    except ValueError:
        raise InputError(
            "--capacity takes a number such as 12.5, once per weight column; not "
            f"{' '.join(options)}"
        ) from None
    names = [name.strip() for name, _ in pairs]
    if any(names) and not all(names):
        raise InputError("--capacity: name the column in every one or in none")
    return dict(zip(names, values, strict=True)) if any(names) else values


def parameters(options: list[str] | None) -> Row:
    given = assignments(options)
    if taken := given.keys() & optimiser.SOLVE_KEYWORDS:
        raise InputError(f"--set takes an algorithm's parameters, and {min(taken)} is none")
    return given


class Task(NamedTuple):
    algorithm: str | None
    seed: int
    evaluations: int | None
    seconds: float | None
    parameters: Row
    """The algorithm's parameters, with any known designs under `start`."""


def runs(found: list[BaseProblem], task: Task, out: str | None, options: Row) -> Iterator[Row]:
    """Yield each problem's run, as a row. It is the same run whether or not `out` stores it."""

    def algorithm_for(problem: BaseProblem) -> str:
        return task.algorithm or optimiser.default_algorithm(problem)

    for algorithm, group in groupby(found, algorithm_for):
        problems = {problem.name: problem for problem in group}
        config = _config(problems, algorithm, task)
        rows = _stored(config, task.seed, out, options) if out else _unstored(config)
        yield from (_tidied(problems[row["problem"]], row) for row in rows)


def _config(problems: Mapping[str, BaseProblem], algorithm: str, task: Task) -> Row:
    is_expensive = any(getattr(each, "expensive", False) for each in problems.values())
    budget = {"evaluations": task.evaluations, "seconds": task.seconds, "stop_at_optimum": True}
    if task.evaluations is None and task.seconds is None:
        if is_expensive:
            raise InputError("an expensive problem needs --evaluations or --seconds")
        budget["evaluations"] = optimiser.DEFAULT_EVALUATIONS
    # In a config, a list would be a grid.
    values = {
        k: [v] if isinstance(v, list) and k != START else v for k, v in task.parameters.items()
    }
    return {
        "problems": problems,
        "seeds": [task.seed],
        "budget": budget,
        "failures": {} if is_expensive else {"retries": 0},
        "algorithms": {"name": algorithm} | values,
    }


def _stored(config: Row, seed: int, out: str, options: Row) -> Iterator[Row]:
    results = sweep.run(config, out, retry_failed=True, **options)
    print(f"Results: {results.location}", file=sys.stderr)
    plan = results.manifest["plan"]
    rows = results.runs[results.runs["setting"].isin(plan["setting_names"])]
    own = pa.Table.from_pandas(rows[rows["seed"] == seed]).to_pylist()
    by_problem = {row["problem"]: row for row in own}
    for row in map(by_problem.__getitem__, plan["problem_names"]):
        metrics = {k: v for k, v in row.items() if k.startswith(METRIC) and v is not None}
        yield row | {"metrics": {key.removeprefix(METRIC): v for key, v in metrics.items()}}


def _unstored(config: Row) -> Iterator[Row]:
    plan = make_plan(config)
    options = WorkerOptions.unstored(plan)
    (setting,) = plan.settings
    target = cast(Optimiser, plan.targets[setting.label])
    with closing(Worker(options, is_inline=True)) as worker:
        worker.add_owners(plan.owners)
        for name, problem in plan.problems.items():
            if not target.is_compiled(problem):
                print(COMPILING, file=sys.stderr)
            reply = worker.execute_here(1, [Cell(setting, name, plan.seeds)])
            if reply.error:
                raise SweepError(reply.error)
            (row,) = unpack(reply.rows, options.schema).to_pylist()
            yield row | {"metrics": reply.metrics.get(0, {})}


def _tidied(problem: BaseProblem, run: Row) -> Row:
    """Return the run with its point by name, without unused parameters, and in JSON's types."""
    used = {k: v for k, v in run.items() if v is not None or not k.startswith("param_")}
    used = {
        k: v for k, v in used.items() if k not in ("run_id", "key") and not k.startswith(METRIC)
    }
    used["point"] = used["reference_point"] = None
    x = run["solution"] or run["closest"]
    if isinstance(problem, Problem) and problem.space.is_named and x:
        used["point"] = designs.plain(problem.space.by_name(np.array(x)))
    if isinstance(problem, Problem) and problem.space.is_whole and run["solution"]:
        used["solution"] = [*map(int, run["solution"])]
    if problem.aims and run["front"]:
        used["reference_point"] = problem.aims.settled_by(np.array(run["front"])).reference_point
        optimiser.note_reference_point(problem, used["reference_point"])
    if run["bound"] is None:
        used["bound"] = optimiser.upper_bound(problem)
    return used | ({"violation": None} if run["violation"] == math.inf else {})


def measurements(problem: BaseProblem, run: Row, out: str | None) -> list[Measurement]:
    """Return all that was found at the front's points, or else at the closest design.

    Nothing is simulated for this: an expensive problem's are among its stored evaluations.
    """
    points = run["front_solutions"] or ([run["closest"]] if run["closest"] else [])
    if not (isinstance(problem, Problem) and points):
        return []
    if not problem.expensive:
        return [] if problem.workdir else problem.measure_rows(np.array(points))
    folder = Folder(str(out))
    record = read_manifest(folder)
    assert record
    stored = stored_evaluations(folder, record, {problem.name: problem})
    found = {tuple(each.x): each.found for each in stored}
    return [found.get(tuple(x), Measurement(math.nan, 0)) for x in points]


def describe(problem: BaseProblem, run: Row, out: str | None = None) -> str:
    if run["status"] == "failed":
        return f"{problem.name}: the run failed\n{run['error']}\n"
    work = plural(run["evaluations"], WORK.get(run["algorithm"], "evaluation"))
    lines = {"read": problem.reading} if isinstance(problem, Knapsack) and problem.reading else {}
    lines |= {
        "run": f"{run['algorithm']}, seed {run['seed']}, {work}, {short(run['seconds'])} s "
        f"(stopped by: {run['stop_reason']})"
    }
    if not run["feasible"]:
        advice = "faga-repair" if isinstance(problem, Knapsack) else "more evaluations"
        advice += ", or a higher --set penalty=..." if "param_penalty" in run else ""
        lines["value"] = f"nothing feasible was found; try {advice}"
        if run["closest"] and isinstance(problem, Problem):
            lines["violation"] = f"{run['violation']:.6g}, at the closest design"
            for found in measurements(problem, run, out):
                if broken := broken_constraints(problem, found):
                    lines["breaks"] = ", ".join(f"{k} by {v:.6g}" for k, v in broken.items())
            lines |= _design(problem, run["closest"])
    elif problem.aims:
        own = front_output.lines(problem, run)
        lines |= {"value": own["value"]} | _references(problem, run) | own
    else:
        lines["value"] = f"{run['best_value']:.15g}"
        lines |= _references(problem, run)
        if isinstance(problem, Knapsack):
            lines |= _packing(problem, run)
        elif isinstance(problem, Problem):
            lines |= _design(problem, run["solution"])
    if run["metrics"]:
        lines["metrics"] = _listed(run["metrics"])
    if run["continued_from"]:
        lines["continued"] = f"from {plural(int(run['continued_from']), 'stored evaluation')}"
    if run.get("failed_evaluations"):
        lines["failed"] = f"{plural(int(run['failed_evaluations']), 'evaluation')}, ranked last"
    if hint := not problem.aims and _hint(problem, run):
        lines["hint"] = hint
    body = (
        textwrap.fill(
            line,
            100,
            initial_indent=f"  {key if k == 0 else '':<11}",
            subsequent_indent=" " * 13,
            break_on_hyphens=False,
        ).replace("\xa0", " ")
        for key, text in lines.items()
        for k, line in enumerate(text.split("\n"))
    )
    return "\n".join([problem.name, *body, ""])


def _design(problem: Problem, x: list[float]) -> dict[str, str]:
    if problem.space.is_named:
        return {"design": _listed(problem.space.by_name(np.array(x)))}
    return {"x": ", ".join(f"{value:.10g}" for value in x)}


def _listed(values: Mapping[str, object]) -> str:
    return "\n".join(f"{name} = {designs.shown(value)}" for name, value in values.items())


def _hint(problem: BaseProblem, run: Row) -> str | None:
    if not (isinstance(problem, Knapsack) or run["hit"] or run["algorithm"] == "faga-adaptive"):
        return "--algorithm faga-adaptive usually does better, with no tuning"
    if not isinstance(problem, Knapsack) or run["hit"] or run["best_value"] == run["bound"]:
        return None
    better = "dp" if len(problem.capacities) == 1 else "beam"
    if run["algorithm"] != better:
        gain = "is exact on one constraint" if better == "dp" else "usually finds more"
        return f"not proven optimal; --algorithm {better} {gain}"
    if run["stop_reason"] == "unproven":
        return "not proven optimal: dp reached its memory limit"
    proof = ", and --algorithm highs can prove small problems" if better == "beam" else ""
    return f"not proven optimal; more --seconds may do better{proof}"


def _references(problem: BaseProblem, run: Row) -> dict[str, str]:
    lines = {}
    for key, reference in (("optimum", problem.optimum), ("best known", problem.best_known)):
        if reference is not None:
            gap = float(gap_to(reference, run["best_value"], problem.maximize))
            size = percent(abs(gap)) if reference else short(abs(gap))
            verdict = "reached"
            if gap:
                verdict = f"beaten by {size}" if gap < 0 else f"gap {size}"
            if key == "optimum" and gap < 0 and not run["hit"]:
                verdict += ", so this optimum is wrong"
            lines[key] = f"{number(reference, 12)} ({verdict})"
    return lines


def _packing(problem: Knapsack, run: Row) -> dict[str, str]:
    value = run["best_value"]
    bound = math.inf if run["bound"] is None else run["bound"]
    proof = "proven: this solution is optimal"
    if bound > value:
        unaided = ", by this run alone" if problem.optimum is not None else ""
        room = f"{number(bound - value)} ({percent(1 - value / bound)})"
        proof = f"the optimum is at most {room} higher{unaided}"
    usage = zip(
        problem.constraint_names, problem.loads(run["solution"]), problem.capacities, strict=True
    )
    chosen = [problem.item_names[k].replace(" ", "\xa0") for k in np.flatnonzero(run["solution"])]
    listed = ("; " if any("," in name for name in chosen) else ", ").join(chosen)
    return {
        "bound": f"{bound:.15g} ({proof})",
        "capacity": "\n".join(
            f"{name}: {load:.15g} of {limit:.15g}"
            + (f" ({percent(load / limit)})" if limit else "")
            for name, load, limit in usage
        ),
        "items": f"{count(len(chosen))} of {count(problem.size)}: {listed or 'none'}",
    }
