"""A problem as one run's algorithm sees it: a box of genes, with no names, logarithms or steps."""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from problems.base import BaseProblem, Floats, ObjectiveValue
from problems.digest import digest_of
from problems.errors import InputError
from problems.measuring import Measurement
from problems.problem import Problem

Earlier = Sequence[tuple[Floats, Measurement]]
"""Points that were evaluated before a run began, each with what was found."""
SAME_ERRORS = 16
"""If so many first evaluations raise one error, the mistake is in the code."""
_COPIED = (
    *("name", "suite", "maximize", "optimum", "best_known", "tolerance", "absolute_tolerance"),
    *("noisy", "checkpoint", "aims"),
)


class SearchedProblem(BaseProblem):
    """Turns genes into values on their way to the user's functions, once for every algorithm.

    Where evaluations are costly, it keeps them all, so that none has to be made again.
    """

    def __init__(
        self, problem: Problem, start: Sequence[Floats] = (), earlier: Earlier = ()
    ) -> None:
        vars(self).update({name: getattr(problem, name) for name in _COPIED})
        self.original = problem
        self.space = problem.space.searched
        self.is_costly = bool(problem.expensive or problem.measured_by or problem.known)
        self._scales = problem.space.scales
        own = {_key(x) for x, _ in earlier}
        every = [*((x, found) for x, found in problem.known if _key(x) not in own), *earlier]
        told = [(problem.nearest(x), found) for x, found in every if problem.space.allows(x)]
        self.told = len(told)
        """How many of the first evaluations were made before the run."""
        self.uncounted = len(told) - len(earlier)
        """How many more evaluations the algorithm sees than the budget pays for."""
        beyond = [pair for pair in every if not problem.space.allows(pair[0])]
        genes = [(self._scales.genes_beyond(x), found) for x, found in beyond]
        self.outside = [pair for pair in genes if np.isfinite(pair[0]).all()]
        """The genes and results of such points that are not allowed. Only a model may use them."""
        self._counts = {_constraints(found) for _, found in every if not found.error}
        self._first_errors: list[str | None] = [found.error for _, found in told[:SAME_ERRORS]]
        self._waiting: dict[bytes, deque[Measurement]] = defaultdict(deque)
        for x, found in told:
            self._waiting[_key(x)].append(found)
        self._seen: dict[bytes, Measurement] = {}
        designs = [x for x, _ in told] + [x for x in start if _key(x) not in self._waiting]
        self.start = np.reshape([self._scales.genes_of(x) for x in designs], (-1, problem.size))
        """The genes of the known designs, which the algorithm evaluates first."""
        # The way to a logarithm and back would change a design's last digit.
        pairs = zip(self.start, designs, strict=True) if self._scales else ()
        self._exact = {_key(genes): x for genes, x in pairs}
        self._has_constraints = bool(problem.inequalities or problem.equalities or problem.limits)
        self.may_compile = not (self.is_costly or self._exact or problem.limits)
        """Whether compiled functions may be called straight from a kernel."""
        if not (self._scales or self.is_costly):
            vars(self).update(measure=problem.measure, evaluate=problem.evaluate)

    @property
    def has_constraints(self) -> bool:
        """Whether the problem is known to have constraints.

        A simulation's show at its first call.
        """
        return self._has_constraints

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.space.bounds if self._scales else self.original.bounds

    @property
    def digest(self) -> str:
        return self.original.digest

    @property
    def stream_key(self) -> str:
        """The key of the random stream. A continued run gets a new one, or it would repeat its
        points.
        """
        key = self.original.stream_key
        return digest_of(key, str(self.told)) if self.told else key

    @property
    def kind(self) -> str:
        return self.original.kind

    def nearest(self, x: ArrayLike) -> Floats:
        return self.space.nearest(x) if self._scales else self.original.nearest(x)

    def values(self, genes: Floats) -> Floats:
        """Return the point that these genes stand for."""
        exact = self._exact.get(_key(genes)) if self._exact else None
        return self._scales.values(genes) if exact is None else exact.copy()

    def evaluate(self, x: ArrayLike) -> tuple[ObjectiveValue, float]:
        return self.measure(np.array(x, np.float64))

    def measure(self, genes: Floats) -> tuple[ObjectiveValue, float]:
        return self.measure_rows(genes[None])[0][:2]

    def measure_rows(self, genes: Floats) -> list[Measurement]:
        xs = np.array([self.values(row) for row in genes]) if self._scales else genes
        found = self._kept(xs) if self.is_costly else self.original.measure_rows(xs)
        self._has_constraints |= any(each.inequalities or each.equalities for each in found)
        return found

    def recall(self, x: Floats) -> Measurement | None:
        """Return what a costly evaluation found at this point, if one was made."""
        return self._seen.get(_key(x))

    def _kept(self, xs: Floats) -> list[Measurement]:
        """Evaluate the points that are not yet known. On a noisy problem, evaluate them all."""
        keys = list(map(_key, xs))
        is_once = (self.original.expensive or self.original.known) and not self.noisy
        found = [self._waiting[key].popleft() if self._waiting.get(key) else None for key in keys]
        self._seen |= {key: each for key, each in zip(keys, found, strict=True) if each}
        new = [k for k, each in enumerate(found) if not each]
        if is_once:
            new = sorted({keys[k]: k for k in new[::-1] if keys[k] not in self._seen}.values())
        for k, each in zip(new, self.original.measure_rows(xs[new]) if new else (), strict=True):
            found[k] = self._seen[keys[k]] = each
            self._check(each)
        return [each or self._seen[key] for key, each in zip(keys, found, strict=True)]

    def _check(self, found: Measurement) -> None:
        """Stop a run whose simulator never works, or whose known results lack a constraint."""
        if len(self._first_errors) < SAME_ERRORS:
            self._first_errors.append(found.error)
            if found.error and self._first_errors.count(found.error) == SAME_ERRORS:
                raise RuntimeError(f"the first {SAME_ERRORS} evaluations all failed: {found.error}")
        if self.original.known and not found.error and self._counts - {_constraints(found)}:
            raise InputError(
                f"known: a simulation has {_constraints(found)}, and a known result has "
                f"{min(self._counts - {_constraints(found)})}. Give each inequality a column "
                "constraint_<name>, and each equality a column equality_<name>"
            )


def _constraints(found: Measurement) -> str:
    return f"{len(found.inequalities)} inequalities and {len(found.equalities)} equalities"


def _key(x: Floats) -> bytes:
    return (x + 0.0).tobytes()  # so that -0 is 0
