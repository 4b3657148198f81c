"""What the commands print about sweeps."""

import json
from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import problems
import sweep
from problems.base import BaseProblem
from problems.suites import builtin
from sweep.cli.designs import shown
from sweep.formats import count, error_kind, number, percent, plural, reuse, short, some, workers_on

if TYPE_CHECKING:
    import pandas as pd

    from sweep.plan.planning import Plan
    from sweep.repeats.timing import Forecast
    from sweep.results import Results

ERRORS_SHOWN, FILES_SHOWN = 3, 50


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> None:
    """Print a table.

    It is never wrapped or cut to the terminal's width, which would hide digits.
    """
    lines = [columns, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if k < text_columns else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def outcome(results: "Results") -> None:
    from sweep.report.outcome import outcome  # pandas is slow to import

    for part in outcome(results.stored):
        if isinstance(part, str):
            print(part)
        else:
            table(*part)
    print(f"\nResults: {results.location}")
    print(f"Report:  {results.location}/report.html")


def failures(results: "Results") -> int:
    """Print the commonest errors, and return how many runs failed."""
    failed = results.failures
    if len(failed):
        print(f"\n{plural(len(failed), 'run')} failed; `run --retry-failed` does them again.")
        kinds = failed.groupby(failed["error"].map(error_kind))
        for _, rows in sorted(kinds, key=lambda kind: -len(kind[1]))[:ERRORS_SHOWN]:
            setting, problem, seed, error = rows.iloc[0][["setting", "problem", "seed", "error"]]
            print(f"\n{len(rows):,} like {setting} on {problem}, seed {seed}:\n{error}")
    return len(failed)


def best_so_far(out: str | Path) -> None:
    """Print each expensive problem's best evaluation, if the folder has any."""
    from sweep.store.folder import Folder
    from sweep.store.parts import Dataset
    from sweep.store.schema import EVALUATIONS

    if not Dataset(Folder(out), EVALUATIONS).sizes():
        return
    results = sweep.load(out)
    for name, own in results.evaluations.groupby("problem"):
        if results.manifest["problems"][name].get("aims"):
            print(f"{name}: {plural(len(own), 'evaluation')} so far")
            continue
        sign = -1 if results.manifest["problems"][name]["maximize"] else 1
        best = own.assign(loss=sign * own["value"]).sort_values(["violation", "loss"]).iloc[0]
        found = (
            f"{best['value']:.15g}" if not best["violation"] else "nothing feasible; the nearest is"
        )
        print(f"{name}: the best of {plural(len(own), 'evaluation')} so far: {found}")
        point = json.loads(best["point"])
        named = point.items() if isinstance(point, dict) else [("x", point)]
        print(f"  at {', '.join(f'{key} = {shown(value)}' for key, value in named)}")


def verification(repeated: "pd.DataFrame") -> None:
    differing = repeated[~repeated["same"]]
    if differing.empty:
        print(f"{plural(len(repeated), 'run')} repeated, and gave what is stored.")
        return
    rows = [
        [r.setting, r.problem, str(r.seed), number(r.stored, 15), number(r.repeated, 15)]
        for r in differing.itertuples()
    ]
    table(["setting", "problem", "seed", "stored", "repeated"], rows, text_columns=2)
    for error in differing["error"].dropna().head(1):
        print(f"\n{error}")
    print(f"\n{len(differing):,} of {len(repeated):,} runs differ, in their value or their counts.")


def status(results: "Results") -> None:
    facts = results.status()
    share = percent(facts["runs"] / max(facts["planned_runs"], 1))
    hint = "; run the same command again to resume" if facts["state"] == "stopped" else ""
    print(f"{results.location}: {facts['state']}{hint}")
    print(f"  runs    {facts['runs']:,} of {facts['planned_runs']:,} ({share})")
    if facts["planned_trials"]:
        is_early = facts["state"] != "finished" and facts["trials"] < facts["planned_trials"]
        planned = f" of about {facts['planned_trials']:,}" if is_early else ""
        print(f"  trials  {facts['trials']:,}{planned}")
    if facts["missing_shards"]:
        print(f"  shards  missing or unfinished: {some(facts['missing_shards'], FILES_SHOWN)}")
    print(f"  failed  {facts['failed']:,}")
    if facts["state"] == "running" and facts["nodes"]:
        print(f"  pool    {workers_on(facts['workers'], facts['nodes'])}")
    if facts["state"] != "finished" and facts["seconds_left"] is not None:
        print(f"  left    about {timedelta(seconds=round(facts['seconds_left']))}")
    if facts["leader"]:
        print(f"  leader  {facts['leader']}")


def size(config: Path, whole: "Plan", out: str | Path) -> None:
    from sweep.engine.cores import usable_cores
    from sweep.plan.claims import one_at_a_time
    from sweep.store.outdated import reusable_runs

    plan = whole.size
    each = whole.effort
    factors = (
        plural(plan.settings, "setting"),
        plural(plan.problems, "problem"),
        plural(plan.seeds, "seed"),
    )
    print(f"{config} is valid\n  {plural(plan.runs, 'final run')}: {' x '.join(factors)}")
    reused = reusable_runs(whole, out)
    print(f"  {reuse(reused, plan.runs - reused)}")
    if plan.trials:
        trials = ("about " if each.likely_trials < each.most_trials else "") + plural(
            plan.trials, "trial"
        )
        if plan.search_runs:
            print(f"  at most {plural(plan.search_runs, 'search run')} for {trials}")
        if seconds := whole.search.seconds:
            print(f"  about {number(seconds)} s of runs for each search")
        if plan.default_runs:
            print(f"  {plural(plan.default_runs, 'run')} of the defaults, to compare with")
    for text in one_at_a_time(whole, usable_cores()):
        print(f"  {text}")


def forecast(expected: "Forecast", workers: int | None) -> None:
    from sweep.engine.cores import usable_cores

    workers = workers or usable_cores()
    wait = timedelta(seconds=round(expected.seconds_on(workers)))
    print(
        f"  about {short(expected.core_seconds / 3600)} core-hours, or {wait} on "
        f"{plural(workers, 'worker')}, going by {plural(expected.timed, 'timed run')}"
    )


def ranges(plan: "Plan") -> None:
    for entry in plan.entries:
        for name, span in entry.ranges.items():
            print(f"  {entry.label} {'samples' if entry.sample else 'searches'} {name}: {span}")
        for rule in entry.forbidden:
            print(f"  {entry.label} never runs with {rule}")


def command_lines(plan: "Plan") -> None:
    """Print a run of each program as it would start."""
    settings = [*map(plan.defaults_of, plan.searches), *plan.settings]
    name, problem = next(iter(plan.problems.items()))
    for label, setting in {each.label: each for each in reversed(settings)}.items():
        if line := plan.targets[label].command_line(setting.on(name), plan.budgets[name], problem):
            print(f"  {label} runs, for example:\n    {line}")


def readings(plan: "Plan") -> None:
    """Print how one problem of each file was read, since those of a set are read alike."""
    files: dict[str, list[Any]] = {}
    for problem in plan.problems.values():
        if getattr(problem, "reading", ""):
            files.setdefault(problem.suite or problem.name, []).append(problem)
    for first, *others in list(files.values())[:FILES_SHOWN]:
        name = first.name + (f" (and {len(others):,} more)" if others else "")
        print(f"  {name}: read {first.reading}".replace("\n", "\n    "))
    if len(files) > FILES_SHOWN:
        print(f"  and {plural(len(files) - FILES_SHOWN, 'more file')}")


def builtin_problems() -> None:
    rows = [
        [
            suite,
            p.name,
            _direction(p),
            count(p.size),
            number(p.optimum, 9),
        ]
        for suite in builtin.SUITES
        for p in problems.load_all(suite)
    ]
    table(["suite", "problem", "goal", "variables", "optimum"], rows, text_columns=3)
    print(
        "\nOther sizes, shifts and generated knapsacks are named like this:\n"
        "  rastrigin(dimensions=10, shift=1)\n"
        "  bbob(dimensions=10, functions=1-24, instances=[1, 2])\n"
        "  cec2014(dimensions=10), cec2017(dimensions=30), cec2022(dimensions=20)\n"
        "  pbo(dimensions=100), dtlz2(objectives=5), tour(cities=60, seed=1)\n"
        "  chu-beasley(items=250, constraints=10, tightness=0.25, seed=1)\n"
        "  pisinger(items=1000, correlation=strong, tightness=0.5, seed=1)"
    )


def _direction(problem: BaseProblem) -> str:
    if problem.aims:
        return "front"
    return "max" if problem.maximize else "min"
