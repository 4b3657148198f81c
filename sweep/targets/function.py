"""A user's function `run(instance, seed, **parameters)`, which returns a value."""

import re
import resource
import signal
import sys
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from faga.common.interface import Algorithm
from faga.compiled import clock
from faga.user.algorithm import UserAlgorithm
from faga.user.run_context import run_context
from problems.errors import InputError, located
from problems.user_code import loading
from problems.user_code.escaping import Boundary
from sweep.boundary import Budget, Failure, Instance, Observation, Parameters, RunError, Value
from sweep.processes.site import Files
from sweep.targets import outside
from sweep.targets.command import OF_THE_BUDGET
from sweep.targets.live import with_arguments
from sweep.targets.optimiser import Optimiser

SETTING_UP_SECONDS = 0.02
_ON_REQUEST = ("scratch", *OF_THE_BUDGET)
"""What a function is given if it has a parameter of that name, and the config sets none."""


class _Signature(UserAlgorithm):
    leading = ("instance", "seed")


def _load(reference: str, folder: Path) -> list[_Signature]:
    with located(reference):
        function, source = loading.load(reference, folder, _load)
        return [_Signature(function, Path(reference).name, source)]


class Function(Optimiser):
    """Its parameters are checked and stored as those of a user's algorithm are."""

    is_outside, key = True, "function"
    _requested: frozenset[str] = frozenset()

    def _find(self, given: object, folder: Path) -> Algorithm:
        if callable(given):
            return _Signature(given, getattr(getattr(given, "func", given), "__name__", "function"))
        if not loading.is_reference(str(given)):
            raise InputError(f"must be file.py:name or module:name, not {given!r}")
        return _load(str(given), folder)[0]

    @property
    def _signature(self) -> _Signature:
        return cast(_Signature, self._algorithm)

    def accept(self, instance: Instance, budget: Budget) -> None:
        outside.accept(instance)

    def complete(self, parameters: Collection[str], budget: Budget) -> None:
        offered = {"scratch", *budget.limits}.intersection(_ON_REQUEST).difference(parameters)
        self._requested = self._requested.union(filter(self.declares, offered))
        self._signature.resolve(None, dict.fromkeys([*parameters, *self._requested]))

    def defaults(self, instance: Instance) -> Mapping[str, Value]:
        return {k: v for k, v in self._signature.defaults(None).items() if k not in self._requested}

    starting_values = defaults

    def resolve(self, instance: Instance, overrides: Parameters) -> Parameters:
        self._signature.resolve(None, {**dict.fromkeys(_ON_REQUEST), **overrides})
        return {**self.defaults(instance), **overrides}

    def files(self, instance: Instance) -> Files:
        return outside.files_of(instance)

    def prepare(self, instance: Instance, parameters: Parameters) -> Mapping[str, object]:
        outside.words_of(instance, self.site)
        return parameters

    def run(
        self, instance: Instance, parameters: Mapping[str, object], seed: int, budget: Budget
    ) -> Observation:
        words, seed = outside.words_of(instance, self.site), outside.seed_for(instance, seed)
        with outside.scratch_folder(self.site) as scratch:
            offered = {"scratch": scratch, **budget.limits}
            arguments = {name: offered[name] for name in self._requested if name in offered}
            arguments |= with_arguments(parameters, self._arguments)
            _forget_peak_memory()
            with run_context([self._signature.source], seed), clock.running(), Boundary():
                started, cpu = clock.now(), _cpu_seconds()
                answer = self._signature.function(
                    words if words[1:] else words[0], seed, **arguments
                )
                seconds, cpu = clock.now() - started, _cpu_seconds() - cpu
        try:
            found = outside.observation(answer, instance, seconds)
        except RunError as error:
            raise RunError(f"{self.name} failed: {error}") from None
        return found._replace(cpu_seconds=cpu, peak_memory=_peak_memory())

    def run_capped(
        self,
        instance: Instance,
        parameters: Mapping[str, object],
        seed: int,
        budget: Budget,
        cap: float,
    ) -> Observation | Failure:
        try:
            with _alarm(cap):
                return super().run_capped(instance, parameters, seed, budget, cap)
        except _Alarm:
            return Failure(None, cap)


class _Alarm(BaseException):
    """Not an Exception, so that an `except Exception` lets it pass."""


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt Python code after so long. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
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
