"""A user's function `run(instance, seed, **parameters)`, which returns a value."""

import re
import resource
import signal
import sys
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from faga.compiled import clock
from faga.user.algorithm import UserAlgorithm
from faga.user.run_context import run_context
from problems import catalogue
from problems.budget import Budget, limits_of
from problems.errors import InputError, located
from problems.observation import Observation
from problems.user_code import loading
from problems.user_code.escaping import Boundary
from problems.user_code.loading import UserCode
from sweep.boundary import (
    Description,
    Failure,
    Instance,
    Parameters,
    Run,
    RunError,
    Target,
    Value,
    within_cap,
)
from sweep.isolation.site import Files, Site
from sweep.targets import external
from sweep.targets.algorithm_signature import AlgorithmSignature
from sweep.targets.command import OF_THE_BUDGET
from sweep.targets.live import LiveObjects

SETTING_UP_SECONDS = 0.02
_ON_REQUEST = ("scratch", *OF_THE_BUDGET)
"""What a function is given if it has a parameter of that name, and the config sets none."""


class _UsersFunction(UserAlgorithm):
    leading = ("instance", "seed")


def _load(reference: str, folder: Path) -> list[_UsersFunction]:
    with located(reference):
        function, source = loading.load(reference, folder, _load)
        return [_UsersFunction(function, Path(reference).name, source)]


class _FunctionSignature(AlgorithmSignature):
    """A function's parameters are checked and stored as those of a user's algorithm are."""

    algorithm: _UsersFunction
    takes_designs = False
    requested = frozenset[str]()

    def accept(self, instance: Instance, budget: Budget) -> None:
        external.accept(instance)

    def complete(self, parameters: Collection[str], budget: Budget) -> None:
        offered = {"scratch", *limits_of(budget)}.intersection(_ON_REQUEST).difference(parameters)
        self.requested = self.requested.union(filter(self.declares, offered))
        self._resolved(None, dict.fromkeys([*parameters, *self.requested]))

    def defaults(self, instance: Instance) -> Mapping[str, Value]:
        return {k: v for k, v in self.algorithm.defaults(None).items() if k not in self.requested}

    starting_values = defaults

    def resolve(self, instance: Instance, overrides: Parameters) -> Parameters:
        self._resolved(None, {**dict.fromkeys(_ON_REQUEST), **overrides})
        return {**self.defaults(instance), **overrides}


class Function(Target):
    signature: _FunctionSignature

    def __init__(self, written: object, folder: Path, live: LiveObjects) -> None:
        self._written = str(written)
        self._folder = folder
        if callable(given := live.find(self._written) or self._written):
            name = getattr(getattr(given, "func", given), "__name__", "function")
            self._function = _UsersFunction(given, name)
        elif loading.is_reference(str(given)):
            self._function = _load(str(given), folder)[0]
        else:
            raise InputError(f"must be file.py:name or module:name, not {given!r}")
        self.signature = _FunctionSignature(self._function, folder, live)

    @property
    def description(self) -> Description:
        function = self._function
        return Description(function.name, function.summary, function.revision, is_external=True)

    @property
    def own_code(self) -> Sequence[UserCode]:
        return [self._function, *self.attachments.values()]

    @property
    def attachments(self) -> Mapping[str, UserCode]:
        return self.signature.live_values

    def as_written(self, home: Path | None) -> dict[str, object]:
        return {"function": catalogue.rebased(self._written, self._folder, home)}

    def files(self, instance: Instance) -> Files:
        return external.files_of(instance)

    def bind(self, instance: Instance, parameters: Parameters, site: Site) -> Run:
        external.words_of(instance, site)
        capped = within_cap(partial(self._run, instance, parameters, site))

        def run(seed: int, budget: Budget, cap: float | None) -> Observation | Failure:
            try:
                with _alarm(cap):
                    return capped(seed, budget, cap)
            except _Alarm:
                return Failure(None, cap)

        return run

    def _run(
        self, instance: Instance, parameters: Parameters, site: Site, seed: int, budget: Budget
    ) -> Observation:
        words = external.words_of(instance, site)
        seed = external.seed_for(instance, seed)
        with external.scratch_folder(site) as scratch:
            offered = {"scratch": scratch, **limits_of(budget)}
            arguments = {
                name: offered[name] for name in self.signature.requested if name in offered
            }
            arguments |= self.signature.for_a_run(parameters)
            with clock.stopped():  # so that this write is not taken for the function's
                _forget_peak_memory()
            with run_context([self._function.source], seed), clock.running(), Boundary():
                started = clock.now()
                cpu = _cpu_seconds()
                answer = self._function.function(
                    words if words[1:] else words[0], seed, **arguments
                )
                seconds = clock.now() - started
                cpu = _cpu_seconds() - cpu
        try:
            found = external.observation(answer, instance, seconds)
        except RunError as error:
            raise RunError(f"{self._function.name} failed: {error}") from None
        return replace(found, cpu_seconds=cpu, peak_memory=_peak_memory())


class _Alarm(BaseException):
    """Interrupts a function at its time limit. It is no Exception, so `except Exception` lets it
    by.
    """


@contextmanager
def _alarm(seconds: float | None) -> Iterator[None]:
    """Interrupt Python code after so long. Only the main thread can."""
    if seconds is None or threading.current_thread() is not threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise _Alarm

    former = signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds + SETTING_UP_SECONDS)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, former)


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _forget_peak_memory() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_bytes(b"5")


def _peak_memory() -> int | None:
    """Return the most that this process has held since it last forgot. Only Linux can say."""
    with suppress(OSError):
        if sys.platform == "linux":
            found = re.search(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes())
            return 1024 * int(found[1]) if found else None
    return None
