"""The settings that belong to a whole process, and that users' code may change."""

import decimal
import locale
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

State = dict[str, Any]
"""The value of each setting. An environment variable is named with a $, and is None if unset."""
ARITHMETIC = ("floating-point errors", "decimal context", "recursion limit")
"""The settings that change results, and mean the same in another process."""
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_OTHER_SIGNALS = ("SIGALRM", "SIGCHLD", "SIGPIPE", "SIGUSR1", "SIGUSR2")


def _decimal_context() -> tuple[object, ...]:
    c = decimal.getcontext()
    traps = [trap for trap, is_on in c.traps.items() if is_on]
    return c.prec, c.rounding, c.Emin, c.Emax, c.capitals, c.clamp, [], traps


def _set_filters(filters: list[object]) -> None:
    warnings.resetwarnings()
    warnings.filters += filters  # type: ignore[operator]


def _set_handler(number: signal.Signals, handler: Any) -> None:
    if handler is not None and threading.current_thread() is threading.main_thread():
        if number == signal.SIGALRM:
            signal.alarm(0)  # it was meant for the handler that goes
        signal.signal(number, handler)


_SETTINGS: dict[str, tuple[Callable[[], object], Callable[[Any], object]]] = {
    "floating-point errors": (np.geterr, lambda errors: np.seterr(**errors)),
    "decimal context": (_decimal_context, lambda c: decimal.setcontext(decimal.Context(*c))),
    "recursion limit": (sys.getrecursionlimit, sys.setrecursionlimit),
    "folder": (os.getcwd, os.chdir),
    "locale": (partial(locale.setlocale, locale.LC_ALL), partial(locale.setlocale, locale.LC_ALL)),
    "warnings": (lambda: list(warnings.filters), _set_filters),
    "logging": (lambda: logging.root.manager.disable, logging.disable),
    "output": (lambda: sys.stdout, partial(setattr, sys, "stdout")),
    "error output": (lambda: sys.stderr, partial(setattr, sys, "stderr")),
    **{
        number.name: (partial(signal.getsignal, number), partial(_set_handler, number))
        for number in signal.Signals
        if number.name in (*_STOP_SIGNALS, *_OTHER_SIGNALS)
    },
}


def arithmetic() -> State:
    """Return the settings in `ARITHMETIC`, as they stand."""
    return {name: _SETTINGS[name][0]() for name in ARITHMETIC}


@contextmanager
def confined(
    settings: Mapping[str, object] | None = None, made: State | None = None
) -> Iterator[None]:
    """Apply these settings for the block, and afterwards undo them, and all that it changed.

    What the block leaves changed is noted in `made`, but for handlers of the signals that stop us.
    """
    before = _read()
    environment = _environment()
    try:
        _apply(settings or {})
        yield
    finally:
        after = _read()
        changed = {name: after.get(name) for name in before if after.get(name) != before[name]}
        if (now := _environment()) != environment:
            for key in {key for key, _ in now.items() ^ environment.items()}:
                name = f"${os.fsdecode(key)}"
                was = environment.get(key)
                changed[name] = os.fsdecode(now[key]) if key in now else None
                before[name] = None if was is None else os.fsdecode(was)
        _apply({name: before[name] for name in changed})
        if made is not None:
            made |= {k: v for k, v in changed.items() if k not in _STOP_SIGNALS}


def _environment() -> dict[bytes, bytes]:
    return dict(vars(os.environ)["_data"])  # a fiftieth of the time that decoding it takes


def _read() -> State:
    state = {}
    for name, (read, _) in _SETTINGS.items():
        with suppress(OSError):  # the working folder can be deleted
            state[name] = read()
    return state


def _apply(settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if not name.startswith("$"):
            with suppress(OSError):
                _SETTINGS[name][1](value)
        elif value is None:
            os.environ.pop(name[1:], None)
        else:
            os.environ[name[1:]] = value


def _hold_sigterm() -> None:
    """Before a fork, block SIGTERM if its handler is one that faga-sweep or Ray installed.

    A child would inherit that handler, and could then miss the signal by which a
    `multiprocessing.Pool` ends its workers. The pool would wait for ever.
    """
    package = getattr(signal.getsignal(signal.SIGTERM), "__module__", "").partition(".")[0]
    _fork.is_holding = package in ("sweep", "faga", "ray") and (
        signal.SIGTERM not in signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    )


def _release_sigterm(in_child: bool) -> None:
    if getattr(_fork, "is_holding", False):
        if in_child:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


_fork = threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_hold_sigterm,
        after_in_parent=partial(_release_sigterm, in_child=False),
        after_in_child=partial(_release_sigterm, in_child=True),
    )
