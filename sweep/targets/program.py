"""A user's program: any executable that takes an instance and prints a value."""

import copy
import json
import math
import os
import re
import select
import shutil
import signal
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from pydantic import field_validator

from faga.algorithms import BUILTINS
from problems.base import Fingerprint
from problems.budget import Budget, limits_of
from problems.digest import digest_of, digest_of_file
from problems.errors import InputError, located, unknown
from problems.observation import Observation
from problems.user_code import data_files
from sweep.boundary import (
    Description,
    Failure,
    Instance,
    Parameters,
    Run,
    RunError,
    Signature,
    Target,
    Value,
)
from sweep.formats import COMMAND_MARK
from sweep.isolation.keeper import Ending
from sweep.isolation.site import Files, Limits, Site
from sweep.tables import ConfigTable, validated
from sweep.targets import external
from sweep.targets.command import (
    OF_THE_BUDGET,
    OF_THE_RUN,
    Command,
    ShellCommand,
    Switch,
    literal,
    places_in,
    shown,
)
from sweep.targets.instances import Argument, named_paths
from sweep.targets.live import LiveObjects
from sweep.targets.output import COST_AND_TIME, Output, Tail

LONGEST_SCRIPT, LONGEST_SHOWN_COMMAND = 200_000, 4000
SHELL = "/bin/sh"
_OF_ANY_SHELL = {"HOME", "PATH", "PWD", "TMPDIR", "BASH_SOURCE", "PPID", "RANDOM"}
SHORTEST_REPORTED = 0.01
"""The least time that a run is charged, as in irace. Times of 0 would never spend a budget."""


class ProgramTable(ConfigTable):
    command: str | list[str]
    value: str | None = None
    folder: str = "."
    in_place: bool = False
    switches: dict[str, str | dict[str, str]] = {}
    exit_codes: list[int] = [0, 10, 20]  # SAT solvers answer with the last two
    stderr: bool = False
    clock: str | None = None
    shell: bool = False
    needs_value: bool = True

    @field_validator("switches")
    @classmethod
    def _with_both_flags(cls, switches: dict[str, Switch]) -> dict[str, Switch]:
        """Let a switch for `true` alone, or for `false`, add nothing for the other."""
        flags = {"true": "", "false": ""}
        return {
            name: flags | dict(own) if isinstance(own, Mapping) and own.keys() <= {*flags} else own
            for name, own in switches.items()
        }


def program_table(written: object) -> ProgramTable:
    is_command = isinstance(written, str | list)
    return validated(ProgramTable, {"command": written} if is_command else written)


class _ProgramSignature(Signature):
    def __init__(self, command: Command, live: LiveObjects) -> None:
        self._live = live.texts
        self._places = command.places
        self._command = command
        self.order: dict[str, None] = {}
        """The parameters, in the order in which the config names them."""

    def check(self, parameter: str, value: object) -> Value:
        value = super().check(parameter, value)
        if "\0" in str(value) or value in self._live:
            raise InputError(f"a command line cannot hold {value!r}")
        self._command.check(parameter, value)
        if "flags" not in self._places and (
            parameter in OF_THE_RUN or parameter not in self._places
        ):
            raise InputError("the program would not get this; its command needs {flags}")
        self.order[parameter] = None
        return value

    def accept(self, instance: Instance, budget: Budget) -> None:
        external.accept(instance)

    def complete(self, parameters: Collection[str], budget: Budget) -> None:
        for name in self._places:
            if name in OF_THE_BUDGET and name not in (*parameters, *limits_of(budget)):
                raise InputError(f"program: its command has {{{name}}}, so [budget] needs {name}")
            if name not in (known := (*parameters, *OF_THE_RUN, *OF_THE_BUDGET)):
                error = unknown("parameter", name, known)
                raise InputError(
                    f"program: {error} (a literal {{{name}}} is {literal(f'{{{name}}}')})"
                )


class Program(Target):
    signature: _ProgramSignature
    site: Site
    """The worker's files and keeper. It is set only in the copy that `bind` makes."""

    def __init__(self, written: object, folder: Path, live: LiveObjects) -> None:
        self._table = table = program_table(written)
        self.folder = Path(os.path.normpath(folder.resolve() / Path(table.folder).expanduser()))
        self._place = os.path.relpath(self.folder, folder.resolve())
        self.is_in_place = table.in_place
        if not self.folder.is_dir():
            raise InputError(f"folder: there is no folder {self.folder}")
        with located("command"):
            kind = ShellCommand if table.shell else Command
            self._command = kind(table.command, table.switches)
            self._path = _executable(
                Command(self._command.words[:1], {}).filled({}, {})[0], self.folder
            )
        with located("value"):
            self._pattern = None if table.value is None else _compiled(table.value)
        self._digest = digest_of_file(self._path)
        words = [word for word in self._command.words[1:] if not places_in(word)]
        named = [path for word in words for path in named_paths(word, [self.folder])]
        code = str(table.command) if table.shell else ""
        for script in [self._path, *named]:
            code += (own := _code_in(script))
            found = _words_in(own)
            named += [p for word in found for p in named_paths(word, [self.folder, script.parent])]
        self.reads_environment = _asks_for_variables(code)
        self._named = sorted(
            {str(p) for p in named if data_files.is_data(str(p))} - {str(self._path)}
        )
        self.name = self._path.name if "/" in self._command.words[0] else self._command.words[0]
        if "/" not in self._command.words[0] and words and named_paths(words[0], [self.folder]):
            self.name = Path(words[0]).name
            self.script = named[0]
        own_files = (path for path in (self._path, self.script) if data_files.is_data(str(path)))
        self.folders = [self.folder, *(path.parent for path in own_files if path)]
        self.name += " (program)" if self.name.lower() in BUILTINS else ""
        self.signature = _ProgramSignature(self._command, live)

    @property
    def description(self) -> Description:
        summary = f"the program {shown(self._command.words)}"
        return Description(
            self.name, summary, self._revision(), is_external=True, keeps_limits=True
        )

    def _revision(self) -> str:
        words = [
            os.path.relpath(word, self.folder) if word in self._named else word
            for word in self._command.words[1:]
        ]
        rest = self._table.model_dump(
            include={"value", "switches", "exit_codes", "stderr", "clock"}
        )
        return digest_of(self._digest, json.dumps([words, rest, self.cores]))

    def fingerprint(self) -> Fingerprint:
        # The revision covers the command, wherever its files lie.
        table = self._table.model_dump(exclude={"command", "in_place"})
        return table | {"folder": self._place} | super().fingerprint()

    def score_by_time(self) -> None:
        """Let a run print no value."""
        self._table = self._table.model_copy(update={"needs_value": self._pattern is not None})

    def as_written(self, home: Path | None) -> dict[str, object]:
        folder = os.path.relpath(self.folder, home.resolve()) if home else str(self.folder)
        return {"program": self._table.model_dump(exclude_defaults=True) | {"folder": folder}}

    def files(self, instance: Instance) -> Files:
        own = dict.fromkeys(self._named, "") | {str(self._path): self._digest}
        return own | dict(external.files_of(instance))

    def command_line(
        self, parameters: Parameters, budget: Budget, instance: Instance | None = None
    ) -> str:
        own = {name: [f"{{{name}}}"] for name in OF_THE_RUN}
        if instance:
            own |= {
                "seed": [str(external.seed_for(instance, 0))],
                "id": ["1"],
                "instance_id": ["1"],
            }
            is_argument = isinstance(instance, Argument)
            own["instance"] = (
                getattr(instance, "words", []) if is_argument else [f"{instance.name}.txt"]
            )
        active = {key: value for key, value in parameters.items() if value is not None}
        return self._shown(self._words(active, budget, own, instance))

    def _shown(self, words: list[str]) -> str:
        return words[-1] if self._table.shell else shown(words)

    def _words(
        self,
        parameters: Mapping[str, object],
        budget: Budget,
        own: Mapping[str, list[str]],
        instance: Instance | None,
    ) -> list[str]:
        order = self.signature.order
        command = self._command
        limits = {k: [external.as_word(v)] for k, v in limits_of(budget).items() if k not in order}
        in_order = {key: parameters[key] for key in order if key in parameters}
        own = {**limits, **own, "cores": [str(self.cores)]}
        if not isinstance(command, ShellCommand):
            return command.filled(in_order, own)
        listed = ""
        if isinstance(instance, Argument) and instance.line and own["instance"] == instance.words:
            own["instance"], listed = (
                [instance.line.prefix] if instance.line.prefix else [],
                instance.line.text,
            )
        return [SHELL, "-c", command.line(in_order, own, listed)]

    def bind(self, instance: Instance, parameters: Parameters, site: Site) -> Run:
        (bound := copy.copy(self)).site = site
        return partial(bound.run, instance, parameters)

    def run(
        self,
        instance: Instance,
        parameters: Parameters,
        seed: int,
        budget: Budget,
        cap: float | None,
    ) -> Observation | Failure:
        limits = self.site.limits
        is_our_clock = self._is_clocked_by_cpu or not self._table.clock
        if budget.seconds and is_our_clock and "seconds" not in self._command.places:
            cap = cap if cap is None or cap < budget.seconds else None
            limits = (
                limits._replace(cpu_seconds=budget.seconds)
                if self._is_clocked_by_cpu
                else limits._replace(seconds=min(limits.seconds or math.inf, budget.seconds))
            )
        if cap is None:
            return self._run(instance, parameters, seed, budget, limits)
        if self._is_clocked_by_cpu:
            limits = limits._replace(cpu_seconds=cap)
        elif self._table.clock:  # it keeps its own time, and such runners often take whole seconds
            cap = min(math.ceil(cap), budget.seconds or math.inf)
        else:
            limits = limits._replace(seconds=cap)
        try:
            found = self._run(instance, parameters, seed, replace(budget, seconds=cap), limits)
        except RunError as error:
            if (error.seconds or 0) < cap:
                raise
            return Failure(None, error.seconds)
        is_cut = cap <= found.seconds and cap != budget.seconds
        return Failure(None, found.seconds) if is_cut else found

    def _run(
        self,
        instance: Instance,
        parameters: Mapping[str, object],
        seed: int,
        budget: Budget,
        limits: Limits,
    ) -> Observation:
        with external.scratch_folder(self.site) as scratch:
            own = {
                "instance": external.words_of(instance, self.site),
                "seed": [str(external.seed_for(instance, seed))],
                "scratch": [scratch],
                "id": [str(self.site.run_number)],
                "instance_id": [getattr(instance, "position", "1")],
            }
            words = self._words(parameters, budget, own, instance)
            ending, output, errors = self._execute(words, instance, scratch, limits)
        seconds = ending.cpu_seconds if self._is_clocked_by_cpu else ending.seconds
        if not (trouble := self._trouble(ending, limits)):
            try:
                found = self._observed(output, instance, seconds, budget)
                return replace(
                    found, cpu_seconds=ending.cpu_seconds, peak_memory=ending.peak_memory
                )
            except RunError as error:
                trouble = str(error)
        ends = {"The end of its output:": str(output), "The end of its errors:": str(errors)}
        lines = [f"{title}\n{text}" for title, text in ends.items() if text] or [
            "It printed nothing."
        ]
        line = self._shown(words)[:LONGEST_SHOWN_COMMAND]
        message = "\n".join([f"{self.name} failed: {trouble}{COMMAND_MARK}{line}", *lines])
        raise RunError(message, ending.cause in ("time", "memory"), seconds)

    @property
    def _is_clocked_by_cpu(self) -> bool:
        """Whether the clock is the CPU time that we measure, and no group of the pattern."""
        return self._table.clock == "cpu" and not (
            self._pattern and "cpu" in self._pattern.groupindex
        )

    def _observed(
        self, output: Output, instance: Instance, seconds: float, budget: Budget
    ) -> Observation:
        try:
            answer = output.answer()
        except RunError:
            if self._table.needs_value:
                raise
            return Observation(seconds, seconds)
        if (
            self._table.value == COST_AND_TIME
            and isinstance(answer, dict)
            and answer["value"] in (math.inf, -math.inf)
        ):
            reported = answer.get("time")  # that is how a runner rejects a setting
            seconds = reported if self._table.clock and isinstance(reported, float) else seconds
            return Observation(None, max(seconds, SHORTEST_REPORTED), violation=math.inf)
        return self._clocked(external.observation(answer, instance, seconds), budget)

    def _clocked(self, found: Observation, budget: Budget) -> Observation:
        """Take the time that the program reports in place of ours, if the config says so."""
        if not (name := self._table.clock) or (name == "cpu" and name not in (found.metrics or {})):
            return found
        seconds = found.best_value if name == "value" else (found.metrics or {}).get(name)
        if seconds is None or not 0 <= seconds < math.inf:
            raise RunError(f"it gave no {name} of 0 or more, which is its clock")
        most = (budget.seconds or math.inf) if name == "value" else math.inf  # less any penalty
        return replace(found, seconds=max(SHORTEST_REPORTED, min(seconds, most)))

    def _execute(
        self, words: list[str], instance: Instance, scratch: str, limits: Limits
    ) -> tuple[Ending, Output, Tail]:
        site = self.site
        output = Output(self._pattern)
        errors = Tail()
        folder = site.working_folder(self.folder, needed := self.files(instance))
        naming = {str(self._path), *self._command.words, *getattr(instance, "words", ())}
        if self._table.shell:
            moved = {word: own for word in naming if (own := self._placed(word, needed)) != word}
            words = [
                *words[:-1],
                re.sub(r"[^\s'\"]+", lambda found: moved.get(found[0], found[0]), words[-1]),
            ]
        else:
            words = [str(self._path), *words[1:]]
            words = [self._placed(word, needed) if word in naming else word for word in words]
        environment = {"TMPDIR": scratch, "PWD": str(folder)}
        out, their_out = os.pipe()
        err, their_err = os.pipe()
        theirs = [os.open(os.devnull, os.O_RDONLY), their_out, their_err]
        files = [*theirs[:2], their_out] if self._table.stderr else theirs
        try:
            try:
                site.keeper.start(words, files, folder, environment, *limits)
            finally:
                for file in theirs:
                    os.close(file)
            return self._listen({out: output, err: errors}), output, errors
        finally:
            os.close(out)
            os.close(err)

    def _placed(self, word: str, files: Files) -> str:
        """Return a word that names the same file on this worker, from its working folder."""
        site = self.site
        if site.workdir and (found := named_paths(word, [self.folder])):
            option = "" if os.path.isfile(self.folder / word) else f"{word.partition('=')[0]}="  # noqa: PTH113
            copy = os.path.normpath(site.workdir / os.path.relpath(found[0], self.folder))
            is_copied = site.public(copy) is None and Path(copy).exists()
            return option + (copy if is_copied else site.local(str(found[0])))
        return site.local(word) if word in files else word

    def _listen(self, streams: dict[int, Tail]) -> Ending:
        """Read the program's streams until it has ended and they are empty."""
        keeper = self.site.keeper
        poller = select.poll()
        for file in (*streams, keeper.channel.fileno()):
            poller.register(file, select.POLLIN)
        try:
            while ready := [file for file, _ in poller.poll() if file in streams]:
                for file in ready:
                    if data := os.read(file, 1 << 20):
                        streams[file].feed(data)
                    else:
                        poller.unregister(file)
        except BaseException:  # Ctrl-C, in a sweep that runs inline
            keeper.stop()
            keeper.wait()
            raise
        return keeper.wait()

    def _trouble(self, ending: Ending, limits: Limits) -> str:
        if ending.cause == "time" and limits != self.site.limits:
            return f"it passed its budget of {limits.cpu_seconds or limits.seconds:g} s"
        if ending.cause == "time":
            return f"it passed the time limit of {limits.seconds:g} s (failures.time_limit)"
        if ending.cause == "memory":
            limit = (limits.memory or 0) / 1e6
            return f"it passed the memory limit of {limit:,.0f} MB (failures.memory_limit)"
        if ending.cause or ending.code in self._table.exit_codes:
            return ending.cause
        if ending.code > 0:
            return f"its exit code was {ending.code}"
        return f"it was ended by signal {-ending.code} ({signal.strsignal(-ending.code)})"


def _compiled(pattern: str) -> re.Pattern[bytes]:
    try:
        return re.compile(pattern.encode(), re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"this is not a valid regular expression: {error}") from None


def _executable(word: str, folder: Path) -> Path:
    """Return the program's file, or say why it cannot be started."""
    path = Path(os.path.normpath(folder / Path(word).expanduser()))
    if "/" not in word and (found := shutil.which(word)):
        path = Path(found).absolute()
    if not path.is_file():
        raise InputError(
            f"there is no program {path}" + (", nor one on PATH" if "/" not in word else "")
        )
    if not os.access(path, os.X_OK | os.R_OK):
        raise InputError(f"{path} is not executable; run chmod +x on it")
    with path.open("rb") as file:
        first = file.readline(500)
    if first.startswith(b"#!") and first.endswith(b"\r\n"):
        raise InputError(f"{path} has Windows line endings, so its #! line names no program")
    words = os.fsdecode(first[2:]).split() if first.startswith(b"#!") else []
    if words and not shutil.which(words[0]):
        raise InputError(f"{path} needs {words[0]}, which is missing")
    return path


def _code_in(script: Path) -> str:
    """Return a script without its comments, and nothing of a binary."""
    with suppress(OSError):
        if script.stat().st_size <= LONGEST_SCRIPT and b"\0" not in (data := script.read_bytes()):
            return re.sub(r"(?m)(^|\s)#.*", "", os.fsdecode(data)) + "\n"
    return ""


def _words_in(code: str) -> set[str]:
    """Return a script's words. Some name files, such as a solver that it wraps."""
    return {*re.findall(r"[\w./+-]+", code), *re.findall(r"(?<=[)}\"]/)[\w./+-]+", code)}


def _asks_for_variables(code: str) -> bool:
    """Return whether a script calls for the environment, or uses a `$NAME` that it never sets."""
    used = set(re.findall(r"\$\{?([A-Z][A-Z_\d]+)", code)) - _OF_ANY_SHELL
    is_set = set(re.findall(r"\b(\w+)=(?!\S*\$\{?\1\b)", code))
    return bool(used - is_set or re.search(r"(?i)\benviron\b|getenv", code))
