"""The commands and their options. Each imports what it needs, so that the quick ones start fast."""

import ctypes
import json
import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

import problems
import sweep
from problems.known import with_known
from problems.readers.options import FileOptions
from sweep.cli import printing
from sweep.cli.assignments import assignments
from sweep.errors import FAILED, INTERRUPTED
from sweep.version import installed_version

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Config = Annotated[
    Path, Argument(metavar="CONFIG", help="A sweep's TOML file, or an irace scenario.")
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key, such as budget.evaluations."),
]
Workers = Annotated[int | None, Option(help="How many Ray actors; one per core by default.")]
Address = Annotated[str | None, Option(help="A Ray cluster to join: auto, or host:port.")]
Inline = Annotated[bool, Option("--inline", help="Run in this process, without Ray.")]
Outdated = Annotated[
    str | None,
    Option(metavar="redo|keep", help="Replace, or vouch for, runs whose code has changed."),
]
Results = Annotated[
    str | None, Option(metavar="DIR", help="The results; results/<config name> by default.")
]
Out = Annotated[str, Argument(metavar="DIR", help="A sweep's output folder, or its s3:// URL.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"faga-sweep {installed_version()}")
        raise Exit


@app.callback()
def _root(
    _: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Compare optimisation algorithms, tune programs, and solve single problems."""


@app.command()
def run(
    config: Config,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="A folder or s3:// URL; results/<config name> by default."),
    ] = None,
    workers: Workers = None,
    address: Address = None,
    inline: Inline = False,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Do the failed runs again.")
    ] = False,
    outdated: Outdated = None,
    changes: Changes = None,
    shard: Annotated[
        str | None, Option(metavar="3/20", help="Do only this share of the runs, in a job array.")
    ] = None,
) -> None:
    """Run a sweep, or resume it. irace's own options, such as --max-experiments, work too."""
    try:
        with _stdout_to_stderr():
            results = sweep.run(
                config,
                out,
                workers=workers,
                address=address,
                inline=inline,
                retry_failed=retry_failed,
                outdated=outdated,
                overrides=assignments(changes),
                shard=shard,
            )
    except KeyboardInterrupt:
        options = {"--out": out, "--workers": workers, "--address": address, "--outdated": outdated}
        options["--shard"] = shard
        words = [str(word) for pair in options.items() if pair[1] for word in pair]
        words += [word for change in changes or () for word in ("--set", change)]
        command = shlex.join(
            ["faga-sweep", "run", str(config), *words, *(["--inline"] if inline else [])]
        )
        raise _interrupted(command, out or Path("results", config.stem)) from None
    if shard:
        print(f"Shard {shard} is in {results.location}. `run` without --shard gathers them all.")
    else:
        printing.outcome(results)
    if printing.failures(results):
        raise Exit(FAILED)


def _interrupted(command: str, out: str | Path) -> Exit:
    with suppress(OSError, sweep.SweepError):  # the terminal or the bucket may be gone
        print(f"\nInterrupted. Finished runs are saved. To resume:\n  {command}", file=sys.stderr)
        if "://" not in str(out) or "solve" in command.split():  # a bucket may be slow to answer
            printing.best_so_far(out)
    return Exit(INTERRUPTED)


@app.command()
def solve(
    problem: Annotated[
        str, Argument(metavar="PROBLEM_OR_FILE", help="A name, a suite, a file, or file.py:name.")
    ],
    algorithm: Annotated[
        str | None,
        Option(help="By default, one that suits the kind of problem."),
    ] = None,
    seed: int = 0,
    evaluations: Annotated[
        int | None, Option(help="The budget; 100,000 if no seconds are given.")
    ] = None,
    seconds: Annotated[float | None, Option(help="A budget in seconds, for each problem.")] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print a JSON object per problem, a line each.")
    ] = False,
    parameter: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="An algorithm parameter.")
    ] = None,
    batch: Annotated[
        int | None, Option(help="How many points the algorithm proposes at once.")
    ] = None,
    start: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE,...",
            help="A known design, or a CSV or JSON file of them; repeatable.",
        ),
    ] = None,
    known: Annotated[
        list[str] | None,
        Option(
            metavar="FILE_OR_FOLDER",
            help="Results that need no simulation, and cost no budget; repeatable.",
        ),
    ] = None,
    workers: Workers = None,
    address: Address = None,
    inline: Inline = False,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="Store the run, to resume it. Expensive ones always are."),
    ] = None,
    outdated: Outdated = None,
    format: Annotated[
        str | None, Option(help="The file's layout, if it is not recognised.")
    ] = None,
    pick: Annotated[
        str | None, Option(help="One problem of many, by name or position from 1.")
    ] = None,
    best_known: Annotated[Path | None, Option(help="A file of best-known values.")] = None,
    capacity: Annotated[
        list[str] | None,
        Option(metavar="[COLUMN=]NUMBER", help="For an item table; once per weight column."),
    ] = None,
    encoding: Annotated[str | None, Option(help="The file's encoding, such as cp1251.")] = None,
    decimal: Annotated[str | None, Option(help="The file's decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, Option(help="The worksheet that holds the items.")] = None,
    profit: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN", help="The profit's column, by name or position; once per objective."
        ),
    ] = None,
    front: Annotated[
        Path | None, Option(metavar="FILE", help="Write the whole front there, as CSV.")
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column to leave out; repeatable.")
    ] = None,
    totals: Annotated[
        str | None, Option(metavar="skip|keep", help="For rows that could be totals or items.")
    ] = None,
    hidden: Annotated[
        str | None, Option(metavar="keep", help="Read a sheet's hidden rows and columns too.")
    ] = None,
) -> None:
    """Solve one problem, or each problem of a suite or file."""
    from sweep.cli import designs, front_output, solving

    with _stdout_to_stderr():
        found = problems.load_all(
            problem,
            format=format,
            pick=pick,
            best_known=best_known,
            capacities=solving.capacities(capacity),
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
            profit=profit,
            ignore=ignore,
            totals=totals,
            hidden=hidden,
        )
    parameters = solving.parameters(parameter)
    has_failed = False
    if front and (len(found) > 1 or not found[0].aims):
        raise problems.InputError("--front takes one problem, which has several objectives")
    if front:
        front_output.refuse_inputs(
            front, found[0], [problem, best_known, algorithm, *(start or ()), *(known or ())]
        )
    if batch is not None:
        parameters["batch"] = batch
    tables = FileOptions(encoding=encoding, decimal=decimal, hidden=hidden)
    if start:
        parameters["start"] = designs.read_designs(start, found[0], tables)
    if known:
        found = [with_known(each, known, options=tables) for each in found]
    task = solving.Task(algorithm, seed, evaluations, seconds, parameters)
    if workers or address or any(getattr(each, "expensive", False) for each in found):
        out = out or str(Path("results", re.sub(r"[^\w.-]+", "-", found[0].suite or found[0].name)))
    options = {"workers": workers, "address": address, "outdated": outdated, "inline": inline}
    runs = solving.runs(found, task, out, options)
    for each in found:
        try:
            with _stdout_to_stderr(), front_output.noting_reads(front) as read:
                run = next(runs)
        except KeyboardInterrupt:
            if not out:
                raise
            raise _interrupted(shlex.join(["faga-sweep", *sys.argv[1:]]), out) from None
        if as_json and (reading := getattr(each, "reading", "")):
            print(f"{each.name}: read {reading}", file=sys.stderr)
        has_failed |= run["status"] == "failed"
        with _stdout_to_stderr():
            text = json.dumps(run) if as_json else solving.describe(each, run, out)
        print(text, flush=True)
        if front and run["status"] == "ok":
            front_output.refuse_inputs(front, each, read)
            with _stdout_to_stderr():
                metrics = [point.metrics for point in solving.measurements(each, run, out)]
            front_output.write_csv(front, each, run, metrics)
    if has_failed:
        raise Exit(FAILED)


@app.command()
def report(
    folders: Annotated[
        list[str], Argument(metavar="DIR...", help="A sweep's output folder, or several to join.")
    ],
    out: Annotated[
        str | None, Option(metavar="DIR", help="Where to write; needed for several folders.")
    ] = None,
    against: Annotated[
        str | None,
        Option(metavar="LABEL", help="For the +/=/- marks; the best setting by default."),
    ] = None,
    problems: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this problem, suite, or held-out; repeatable."),
    ] = None,
    labels: Annotated[
        list[str] | None, Option(metavar="LABEL", help="Only this label; repeatable.")
    ] = None,
    statistics: Annotated[
        str | None,
        Option(metavar="NAME,...", help="Of best, median, worst, mean and deviation."),
    ] = None,
    figure_problems: Annotated[
        list[str] | None, Option(metavar="NAME", help="A problem to plot; repeatable.")
    ] = None,
    export: Annotated[
        bool, Option("--export", help="Also write each table and figure into DIR/export.")
    ] = False,
) -> None:
    """Rebuild report.html from the stored runs. The options replace the config's [report]."""
    page = sweep.load(folders).write_report(
        export,
        out=out,
        against=against,
        problems=problems or None,
        labels=labels or None,
        statistics=statistics and statistics.replace(",", " ").split(),
        figure_problems=figure_problems or None,
    )
    print(page)
    if export:
        print(f"{page.rpartition('/')[0]}/export")


@app.command()
def status(out: Out) -> None:
    """Show a sweep's progress and failures, while it runs or after."""
    results = sweep.load(out)
    printing.status(results)
    printing.failures(results)


@app.command()
def check(
    config: Config,
    out: Results = None,
    changes: Changes = None,
    time: Annotated[
        bool, Option("--time", help="Time a few runs, and say how long all would take.")
    ] = False,
    workers: Workers = None,
) -> None:
    """Validate a config, and count its runs: those that are stored, and those that are new."""
    from sweep.plan.planning import default_folder, make_plan

    with _stdout_to_stderr():
        plan = make_plan(config, assignments(changes))
    printing.size(config, plan, out or default_folder(config))
    printing.ranges(plan)
    printing.command_lines(plan)
    printing.readings(plan)
    if time:
        from sweep.repeats.timing import forecast

        with _stdout_to_stderr():
            expected = forecast(plan)
        printing.forecast(expected, workers)


@app.command()
def convert(
    scenario: Annotated[Path, Argument(help="An irace scenario, or a SMAC space.")],
    changes: Changes = None,
) -> None:
    """Print an irace scenario, or a SMAC space, as our TOML."""
    from sweep.plan.reading import convert

    print(convert(scenario, assignments(changes)), end="")


@app.command()
def verify(
    config: Config,
    out: Results = None,
    runs: Annotated[int, Option(help="How many stored runs to repeat.")] = 20,
    changes: Changes = None,
) -> None:
    """Repeat stored runs, and exit with 1 if one differs. A repeat writes what its run wrote."""
    with _stdout_to_stderr():
        repeated = sweep.verify(config, out, runs=runs, overrides=assignments(changes))
    printing.verification(repeated)
    if not repeated["same"].all():
        raise Exit(FAILED)


@app.command("problems")
def list_problems() -> None:
    """List the built-in problems."""
    printing.builtin_problems()


@app.command()
def init(folder: Annotated[Path, Argument(help="Where to put them.")] = Path("configs")) -> None:
    """Write the shipped configs. No file is overwritten."""
    for path, was_written in sweep.init(folder).items():
        print(f"{'wrote' if was_written else 'kept '} {path}")
    print(f"Next: faga-sweep run {shlex.quote(str(folder / 'paper.toml'))}")


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Send standard output to standard error.

    Standard output is for results, whatever a user's code or HiGHS prints.
    """
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
