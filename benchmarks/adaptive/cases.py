"""Problems that are no part of the product. `draw` picks one of a kind."""

from contextlib import chdir
from functools import cache, lru_cache
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import problems
from problems import Binary, Category, Integer, Problem, Real

NOISES = {
    "additive": lambda y: y + np.random.normal(),
    "multiplicative": lambda y: y * (1 + 0.5 * np.random.normal()),
    "heavy-tailed": lambda y: y + np.random.standard_cauchy(),
}
EXACT: dict[str, Any] = {"optimum": 0, "absolute_tolerance": 1e-8}


def centre(size: int, draw: int) -> Any:
    return np.random.default_rng([size, draw]).uniform(-4, 4, size)


def _square(z: Any) -> float:
    return float(z @ z)


def noisy(kind: str, draw: int) -> Problem:
    middle = centre(10, draw)
    return Problem(lambda x: NOISES[kind](_square(x - middle)), [Real(-5, 5)] * 10, noisy=True)


def large(kind: str, size: int, draw: int) -> Problem:
    middle, axis = centre(size, draw), centre(size, draw + 1)
    axis, prices = axis / np.linalg.norm(axis), np.logspace(0, 3, size)
    functions = {
        "cigar": lambda z: 1e4 * _square(z - axis * (axis @ z)) + float(axis @ z) ** 2,
        "Schwefel 1.2": lambda z: _square(np.cumsum(z)),
        "chain": lambda z: _square(z) + 100 * _square(np.diff(z)),
        "Rastrigin": lambda z: _square(z) + 10 * (size - np.cos(2 * np.pi * z).sum()),
        "corner": lambda z: float(prices @ (5 - middle - z)),
        "wide": _square,
    }
    reach, function = 1e12 if kind == "wide" else 5, functions[kind]
    return Problem(lambda x: function(x - middle), [Real(-reach, reach)] * size, **EXACT)


def with_categories(kind: str, draw: int) -> Problem:
    rng = np.random.default_rng(draw)
    if kind == "colouring":
        hidden = rng.integers(5, size=60)
        a, b = np.nonzero(np.triu(hidden[:, None] != hidden) & (rng.random((60, 60)) < 0.2))
        return Problem(lambda x: float((x[a] == x[b]).sum()), [Category(5)] * 60, **EXACT)
    size, count = (10, 50) if kind == "wide table" else (20, 10)
    table = rng.random((size, count))
    table -= table.min(axis=1, keepdims=True)
    table = np.sign(table) if kind == "match" else table
    rows = np.arange(size)
    return Problem(lambda x: table[rows, x.astype(int)].sum(), [Category(count)] * size, **EXACT)


def graph(number: int) -> Problem:
    import ioh

    inner = ioh.get_problem(number, problem_class=ioh.ProblemClass.GRAPH)
    variables = [Binary()] * inner.meta_data.n_variables
    return Problem(lambda x: inner(x.astype(int).tolist()), variables, maximize=True)


def cec2006(number: int) -> tuple[Problem, Any]:
    """Return the problem, and a function that is 0 or more for each constraint that holds."""
    import pygmo

    inner = pygmo.problem(definition := pygmo.cec2006(number))
    split = 1 + inner.get_nec()
    known = lru_cache(64)(lambda key: inner.fitness(np.frombuffer(key)))

    def at(x: Any) -> Any:
        return known(x.tobytes())

    def slacks(x: Any) -> Any:
        return np.r_[
            0.99999e-4 - at(x)[1:split], 0.99999e-4 + at(x)[1:split], -at(x)[split:] - 1e-9
        ]

    problem = Problem(
        lambda x: at(x)[0],
        [Real(*ends) for ends in zip(*inner.get_bounds(), strict=True)],
        inequalities=[lambda x: at(x)[split:]],
        equalities=[lambda x: at(x)[1:split]],
        best_known=inner.fitness(definition.best_known())[0],
        on_failure="worst",
    )
    problem.optimum, problem.absolute_tolerance = problem.best_known, 1e-4
    return problem, slacks


def cec2014(number: int, _: int) -> Problem:
    import pygmo

    inner = pygmo.problem(pygmo.cec2014(number, 10))
    return Problem(lambda x: inner.fitness(x)[0] - 100 * number, [Real(-100, 100)] * 10, **EXACT)


@cache
def mixed_integer(function: int, draw: int) -> Problem:
    import cocoex

    inner = cocoex.Suite("bbob-mixint", f"instances:{draw}", "dimensions:10")[function - 1]
    with TemporaryDirectory() as folder, chdir(folder):
        inner._best_parameter("print")
        best = inner(np.loadtxt("._bbob_problem_best_parameter.txt"))
    ends = zip(inner.lower_bounds[:8], inner.upper_bounds[:8], strict=True)
    variables = [Integer(int(low), int(high)) for low, high in ends] + [Real(-5, 5)] * 2
    return Problem(lambda x: float(inner(x)) - best, variables, **EXACT)


def bbob(function: int, draw: int, size: int = 10) -> Any:
    return problems.load(f"bbob(dimensions={size}, functions={function}, instances={draw})")
