"""The problems that have names, such as `f1`, `spring` or `sphere(dimensions=10, shift=1)`."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from problems.base import BaseProblem
from problems.errors import InputError, located, unknown
from problems.problem import Problem
from problems.suites import competitions, generators, knapsacks, orders, published

SUITES = {
    "skp": tuple(f"f{number}" for number in range(1, 21)),
    "weish": tuple(f"weish{number:02}" for number in range(1, 31)),
    "functions": ("sphere", "ackley", "rosenbrock", "rastrigin"),
    "design": ("spring", "pressure-vessel", "cantilever", "gear-train", "i-beam", "i-beam-area"),
    "zdt": tuple(f"zdt{number}" for number in (1, 2, 3, 4, 6)),
    "dtlz": tuple(f"dtlz{number}" for number in range(1, 8)),
    "permutations": ("tour", "flow-shop", "assignment", "tardiness"),
}


# These import late: their modules need Numba, which reading a knapsack does not.
def _function(name: str, dimensions: int = 30, shift: int | None = None) -> Problem:
    from problems.suites import functions

    return functions.build(name, dimensions, shift)


def _design(name: str) -> Problem:
    from problems.suites import design

    return design.build(name)


def _zdt(name: str, dimensions: int = 0) -> Problem:
    from problems.suites import several

    return several.zdt(int(name[-1]), dimensions)


def _dtlz(name: str, objectives: int = 3, dimensions: int = 0) -> Problem:
    from problems.suites import several

    return several.dtlz(int(name[-1]), objectives, dimensions)


_BUILDERS: dict[str, Callable[..., BaseProblem]] = {
    **{name: partial(knapsacks.skp, name) for name in SUITES["skp"]},
    **{name: partial(knapsacks.weish, name) for name in SUITES["weish"]},
    **{name: partial(_function, name) for name in SUITES["functions"]},
    **{name: partial(_design, name) for name in SUITES["design"]},
    **{name: partial(_zdt, name) for name in SUITES["zdt"]},
    **{name: partial(_dtlz, name) for name in SUITES["dtlz"]},
    **{name: getattr(orders, name.replace("-", "_")) for name in SUITES["permutations"]},
    "chu-beasley": generators.chu_beasley,
    "pisinger": generators.pisinger,
}
NAMES = (*SUITES, *_BUILDERS, *competitions.SUITES)
_CALL = re.compile(r"([a-z0-9-]+)\s*(?:\((.*)\))?")


def is_name(text: str) -> bool:
    return text.partition("(")[0].strip().lower() in NAMES


def build(text: str) -> list[BaseProblem] | None:
    """Return the problems that the text names, or None if it is not a built-in name."""
    call = _CALL.fullmatch(text.strip().lower())
    if not call or call[1] not in NAMES:
        return None
    with located(text):
        found: list[BaseProblem]
        if suite := competitions.SUITES.get(call[1]):
            found = [*suite(**_arguments(suite, call[2] or "")[0])]
        else:
            found = [_build_one(name, call[2] or "") for name in SUITES.get(call[1], (call[1],))]
    for problem in found:
        if isinstance(problem, Problem):
            problem.builtin_name = problem.name
    return found


def _arguments(builder: Callable[..., object], text: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options that are given, and the defaults."""
    defaults = {key: p.default for key, p in inspect.signature(builder).parameters.items()}
    parts = re.split(r",(?![^\[]*\])", text)  # but not at a comma in brackets
    return dict(_argument(part, defaults) for part in parts if part.strip()), defaults


def _build_one(name: str, argument_text: str) -> BaseProblem:
    given, defaults = _arguments(_BUILDERS[name], argument_text)
    problem = _BUILDERS[name](**given)
    changed = [f"{k}={given[k]}" for k in defaults if given.get(k, defaults[k]) != defaults[k]]
    problem.name = f"{name}({','.join(changed)})" if changed else name
    problem.checkpoint = int(published.faga_figures("evaluations").get(problem.name, 0))
    return problem


def _argument(text: str, defaults: dict[str, object]) -> tuple[str, Any]:
    key, _, written = (part.strip(" '\"") for part in text.partition("="))
    if key not in defaults:
        raise unknown("option", key, defaults)
    if isinstance(defaults[key], str):
        return key, written
    whole = not isinstance(defaults[key], float)
    try:
        value = int(written) if whole else float(written)
    except ValueError:
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{key} must be {kind}, not {written!r}") from None
    if not 0 <= value < 2**32:
        raise InputError(f"{key} must be from 0 to {2**32 - 1:,}, not {written}")
    return key, value
