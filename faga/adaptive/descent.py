"""The descent: SciPy's local methods on the real variables, with finite-difference gradients.

SLSQP sees each constraint's own value, which the other steps do not. L-BFGS-B takes over where
SLSQP's matrices would be too large. COBYQA fits quadratics, which pays when evaluations are few.
"""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from faga.adaptive.shared import LOWER, WIDTH, SharedState, free_reals
from faga.common.blas import one_thread
from faga.common.operators import DIMMEST_FEASIBLE
from problems.base import Floats

if TYPE_CHECKING:
    from scipy.optimize import Bounds

MOST_FOR_SLSQP, MOST_WITH_CONSTRAINTS, MEMORY = 100, 300, 40
STEP = 1.5e-9
"""A finite difference's step, as a share of the variable's size."""
COARSE_STEP = 0.3
"""With rounded values, the relative step is this factor times the root of their resolution."""
BOLDNESS = 1e4
"""The length of the first move, in widths of the box. BFGS soon learns that a step is too long, but
is slow to learn that one is too short. With constraints the length is 1, since SLSQP takes them to
be linear.
"""
CENTRAL_EVERY = 10
PATIENCE, WITH_CONSTRAINTS, ONCE_AHEAD = 20, 100, 5
"""A descent stops after this many gradient estimates without a new best value: usually, with
constraints, and once it has improved the incumbent.
"""
MARGIN = 1e-10
"""How far inside a constraint to stay, in the cube's units, so that rounding leaves it feasible."""
TRIAL_STEPS, RESOLUTION_TRIES = (1e-7, 1e-6, 1e-5, 1e-4), 2
"""If a value seems to have no gradient, these longer steps are tried, at this many points in a run.
"""
SHARES = np.array([0.3, 0.1, 0.02, 3e-3, 2e-4, 1e-5])
"""The points that a batch holds ready for a line search, as shares of its first step."""
Probe = Callable[[Floats], Floats]
"""Gives a row for each point: its cost and then its constraints, each of which must be <= 0."""


class EnoughError(Exception):
    """Ends SciPy's search: the run has stopped, or the descent no longer pays."""


class Resolution:
    """The shortest step that changes the problem's values.

    The step is 0 unless values are rounded, as those read from a simulator's text are.
    """

    def __init__(self) -> None:
        self.step = 0.0
        self.tries_left = RESOLUTION_TRIES


class Descent:
    def __init__(
        self,
        shared: SharedState,
        probe: Probe,
        resolution: Resolution,
        start: Floats,
        is_careful: bool,
        is_far: bool,
    ) -> None:
        """Prepare a descent from `start`.

        With `is_careful`, central differences correct the gradient now and then. With `is_far`, the
        start is far from the incumbent, so the descent gets more patience.
        """
        self._is_careful = is_careful
        self._is_far = is_far
        self._resolution = resolution
        self._shared = shared
        self._probe = probe
        self._start = start.copy()
        self._free = free_reals(shared)
        self._low = shared.table[LOWER, self._free]
        self._batch = len(shared.xs)
        self._at = b""
        self._row = np.empty(0)
        self._gradients = np.empty((0, 0))
        self._curvature: Floats | float = 0.0
        self._unit = 10 / shared.table[WIDTH, self._free]
        self._base: tuple[Floats, Floats, Floats] | None = None
        """The point where the line search began, with the values and the gradients there."""
        self._ray: _Ray | None = None
        self._count = 0
        self._idle = 0.0
        self._has_led = False
        self._thread_limit = ExitStack()
        self._incumbent = float(shared.best_cost[0])

    def by_gradients(self) -> None:
        self._minimise(self._along_gradients)

    def by_model(self, radius: float) -> None:
        self._minimise(partial(self._with_a_model, radius=radius))

    def _minimise(self, method: Callable[[Floats, "Bounds"], None]) -> None:
        from scipy import optimize

        bounds = optimize.Bounds(self._low, self._low + 1)
        with suppress(EnoughError), warnings.catch_warnings(), self._thread_limit:
            self._thread_limit.enter_context(one_thread())
            warnings.filterwarnings("ignore", module="scipy|cobyqa")
            method(self._start[self._free], bounds)

    def _along_gradients(self, start: Floats, bounds: "Bounds") -> None:
        from scipy import optimize

        if not np.isfinite(gradients := self._gradient(start)).all() or not gradients.any():
            return
        lengths = np.hypot.reduce(gradients, axis=1)
        scales = 1 / np.where(lengths > 0, lengths, 1)
        scales[0] *= 1 if len(scales) > 1 else BOLDNESS
        is_constrained = len(scales) > 1
        n = len(start)
        options: dict[str, object] = {"bounds": bounds}
        options["jac"] = lambda u: scales[0] * self._gradient(u)[0]
        if n > (MOST_WITH_CONSTRAINTS if is_constrained else MOST_FOR_SLSQP):
            limits = {"maxcor": MEMORY, "ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
            options |= {"method": "L-BFGS-B", "options": limits}
        else:
            options |= {"method": "SLSQP", "options": {"ftol": 1e-30, "maxiter": 100 + 10 * n}}
            if is_constrained:
                margins = max(MARGIN, self._resolution.step) * (lengths[1:] > 0)
                options["constraints"] = {
                    "type": "ineq",
                    "fun": lambda u: -scales[1:] * self._value(u)[1:] - margins,
                    "jac": lambda u: -scales[1:, None] * self._gradient(u)[1:],
                }
        optimize.minimize(lambda u: scales[0] * self._value(u)[0], start, **options)

    def _with_a_model(self, start: Floats, bounds: "Bounds", radius: float) -> None:
        def cost(u: Floats) -> float:
            return float(self._rows(u[None])[0, 0])

        # SciPy wraps the same code in a lock of the whole process, which a waiting run would hold.
        import cobyqa

        limits = {"radius_init": radius, "radius_final": 1e-9, "feasibility_tol": 1e-8}
        limits |= {"maxfev": 10**6, "maxiter": 1000 * len(start)}
        cobyqa.minimize(cost, start, bounds=bounds, options=limits)

    def _rows(self, places: Floats) -> Floats:
        if self._shared.tally["stop"] or not np.isfinite(places).all():
            raise EnoughError
        points = np.tile(self._start, (len(places), 1))
        points[:, self._free] = places.clip(self._low, self._low + 1)
        self._thread_limit.close()  # the user's objective keeps its threads
        rows = self._probe(points)
        self._thread_limit.enter_context(one_thread())
        if len(rows) < len(places) or (self._row.size and rows.shape[1] != self._row.size):
            raise EnoughError
        return rows

    def _value(self, u: Floats) -> Floats:
        row: Floats | None
        if u.tobytes() == self._at:
            row = self._row
        elif (row := self._ray.guess(u) if self._ray else None) is None:
            row = self._move_to(u)
        # Where it is undefined, a high value sends the line search back.
        return np.where(np.abs(row) < -DIMMEST_FEASIBLE, row, 1e30)

    def _move_to(self, u: Floats) -> Floats:
        self._at = u.tobytes()
        self._gradients = np.empty((0, 0))
        if self._batch > 1:  # the point's gradient fills its batch
            self._differentiate(u, is_new=True)
        else:
            self._row = self._rows(u[None])[0]
            self._note_progress(1 / (len(u) + 1))
        return self._row

    def _gradient(self, u: Floats) -> Floats:
        """Return the gradient of the cost and of each constraint, a row for each."""
        if u.tobytes() != self._at:
            self._move_to(u)
        if not self._gradients.size:
            self._differentiate(u, is_new=False)
        self._base = (u.copy(), self._row, self._gradients)
        self._ray = None
        return self._gradients

    def _note_progress(self, work: float) -> None:
        incumbent = float(self._shared.best_cost[0])
        has_gained = incumbent < self._incumbent - 1e-14 * abs(incumbent)
        self._idle = 0 if has_gained else self._idle + work
        self._incumbent = incumbent
        self._has_led = has_gained or self._has_led
        patience: float = PATIENCE
        if self._row.size > 1:
            patience = WITH_CONSTRAINTS
        elif self._has_led:
            patience = ONCE_AHEAD
        patience = patience if self._is_far else min(patience, 2 * ONCE_AHEAD)
        if (
            incumbent > -DIMMEST_FEASIBLE
        ):  # nothing is feasible yet, and a short gradient takes a batch
            patience *= min(1, (len(self._free) + 1) / self._batch)
        if self._idle > patience:
            raise EnoughError

    def _differentiate(self, u: Floats, is_new: bool) -> None:
        """Estimate the gradients, and evaluate the point too if it is new.

        Some estimates use central differences. Those also give the curvature, which corrects the
        forward differences in between.
        """
        u, n = u.clip(self._low, self._low + 1), len(u)
        sizes = np.minimum(1, np.maximum(np.abs(u), self._unit))
        step = max(STEP, COARSE_STEP * self._resolution.step**0.5)
        steps = np.maximum(step * sizes, 1e-13 * np.abs(u))
        steps = (u + np.where(u + 2 * steps > self._low + 1, -steps, steps)) - u
        self._count += 1
        others = np.empty(0)
        if self._is_careful and self._count % (CENTRAL_EVERY + n // 10) == 1:
            others = (
                u + np.where(np.abs(u - steps - self._low - 0.5) > 0.5, 2 * steps, -steps)
            ) - u
        needed = np.r_[([0.0] if is_new else []), steps, others]
        rows = self._around(u, needed, is_new)
        self._row = rows[0] if is_new else self._row
        with np.errstate(invalid="ignore"):
            rises = (rows[is_new:] - self._row).T
            if self._find_resolution(u, np.sign(steps) * sizes, np.abs(rises).max(axis=1) == 0):
                self._count -= 1
                return self._differentiate(u, is_new=False)
            gradients = rises[:, :n] / steps
            if len(others):
                self._curvature = (gradients - rises[:, n:] / others) / (steps - others)
            gradients = gradients - self._curvature * steps
        self._gradients = np.where(np.isfinite(gradients), gradients, 0.0)
        return self._note_progress(1)

    def _find_resolution(self, u: Floats, sizes: Floats, is_flat: NDArray[np.bool_]) -> bool:
        """Look for a step that changes the values which seem flat. Return whether there is one."""
        resolution = self._resolution
        if resolution.step or not (resolution.tries_left and is_flat.any()):
            return False
        resolution.tries_left -= 1
        way = sizes * np.sin(np.arange(1, len(u) + 1)) ** 2
        changes = self._rows(u + np.outer(TRIAL_STEPS, way))[:, is_flat] != self._row[is_flat]
        firsts = changes.argmax(axis=0)[changes[-1]]
        resolution.step = TRIAL_STEPS[firsts.max()] if len(firsts) else 0.0
        return bool(resolution.step)

    def _around(self, u: Floats, steps: Floats, is_new: bool) -> Floats:
        """Evaluate a step along each axis in turn, and put the rest of the last batch to use."""
        axes = (np.arange(len(steps)) - is_new) % len(u)
        found = []
        chunk = self._batch * max(1, 200_000 // len(self._start) // self._batch)
        for first in range(0, len(steps), chunk):
            places = np.tile(u, (count := len(steps[first : first + chunk]), 1))
            places[np.arange(count), axes[first : first + chunk]] += steps[first : first + chunk]
            spare = -count % self._batch
            found.append(
                self._rows(np.vstack([places, self._spare_places(u, spare)]) if spare else places)
            )
        rows = np.vstack(found)
        if self._base and (on_ray := rows[len(steps) :][: len(SHARES)]).size:
            self._ray = _Ray(*self._base, u, np.vstack([rows[0], on_ray]))
        return rows[: len(steps)]

    def _spare_places(self, u: Floats, count: int) -> Floats:
        """Return points to fill a batch: some for the line search toward `u`, then random ones."""
        rng = np.random.default_rng([self._count, int(self._shared.tally["evaluations"])])
        sizes = 10 ** rng.uniform(-3, -0.5, (count, 1)) * (rng.random((count, len(u))) < 0.3)
        places = u + (sizes + 1e-6) * rng.normal(size=(count, len(u)))
        if self._base:
            shares = SHARES[:count, None]
            places[: len(shares)] = self._base[0] + shares * (u - self._base[0])
        return places


class _Ray:
    """Values between two points, so that a line search needs no batch for each step back."""

    def __init__(
        self, start: Floats, row: Floats, gradients: Floats, end: Floats, rows: Floats
    ) -> None:
        self._start = start
        self._row = row
        self._move = end - start
        self._shares, self._rises = np.r_[1, SHARES][: len(rows), None], gradients @ self._move
        with np.errstate(invalid="ignore"):
            self._bends = (rows - row - self._shares * self._rises) / self._shares**2

    def guess(self, u: Floats) -> Floats | None:
        share = float((u - self._start) @ self._move / (self._move @ self._move or 1))
        if not (0 < share < 1 and np.isfinite(self._bends).all()):
            return None
        places = -np.log(self._shares[:, 0])
        bends = np.array([np.interp(-np.log(share), places, each) for each in self._bends.T])
        return self._row + share * self._rises + share**2 * bends
