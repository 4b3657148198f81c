"""The error that bad input raises, in all three packages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says where and why.

    Example:
        >>> problems.load("weish99")
        Traceback (most recent call last):
        problems.errors.InputError: unknown problem 'weish99'; did you mean ...
    """


class ParameterError(InputError):
    """An algorithm raises it for a parameter that it does not have. It stops a whole sweep.

    Example:
        >>> raise problems.ParameterError("DE has no parameter popsize")
        Traceback (most recent call last):
        problems.errors.ParameterError: DE has no parameter popsize
    """


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, a line or a key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Return an error for a misspelt name, with the nearest known one."""
    names = {candidate.lower(): candidate for candidate in known}
    if near := get_close_matches(name.lower(), names, n=1):
        return InputError(f"unknown {what} {name!r}; did you mean {names[near[0]]!r}?")
    listed = ", ".join(list(names.values())[:12]) + (", ..." if len(names) > 12 else "")
    return InputError(f"unknown {what} {name!r}; choose from: {listed or '(there are none)'}")
