"""The surrogate step: models of the objective and of each constraint choose the next points.

The search is round a centre, the best point since the last restart. Some points are the models'
optimum within a trust region. The others are the best of random candidates, which are favoured for
lying far from known points, as in Regis and Shoemaker's DYCORS. Each kind gets more turns as it
succeeds.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from faga.common.history import History
from faga.common.model import RadialBasisModel, terms_of_a_quadratic
from problems.base import Floats

FIRST_RADIUS, WIDEST, FINEST = 0.2, 0.4, 1e-7
"""Radii of the trust region and of the candidates' steps, as shares of each variable's range."""
NARROWEST_SIGMA = 0.004
DESIGN_PER_VARIABLE = 1
NEIGHBOURS, SIGMAS_PER_REACH = 3, 3.0
"""A run that begins with enough points for a model takes its first radius from the reach of so many
neighbours of the best one. Its candidates' steps are a multiple of that."""
POINTS_PER_VARIABLE, MOST_POINTS = 10, 130
CANDIDATES_PER_VARIABLE, SIGMA_FACTORS = 50, (1, 0.4, 0.15)
GREEDS = (1.0, 0.8)
"""The weights of a candidate's predicted value against its distance, which are used in turn."""
LEAST_SHARE, MOST_SHARE, FADING = 0.35, 0.8, 0.85
"""Limits on the share of points that are the models' optimum, and how fast past successes fade."""
PATIENCE_PER_VARIABLE, GAIN_THAT_MATTERS = 6, 1e-7
"""The step restarts after so many evaluations that gain less than this share of the values' spread.
"""
MARGIN, MARGIN_KEPT, LEAST_MARGIN = 0.7, 0.3, 1e-5
"""A point keeps inside a constraint by a share of the last prediction's error, or else of the last
margin, and at least by a share of the trust region, which outweighs SLSQP's tolerance."""
AFTER_A_LOSS, AFTER_A_NEAR_MISS = 0.7, 0.85
"""What the trust region is multiplied by. A near miss is better, but not quite feasible."""


class Surrogate:
    def __init__(self, history: History, rng: np.random.Generator) -> None:
        self._history = history
        self._cube = history.cube
        self._rng = rng
        self._size = int(self._cube.is_free.sum())
        self._turn = 0
        self._restart(history.outside)
        if history.is_usable[self._first :].sum() > self._size + 1:
            self._go_on()

    def _go_on(self) -> None:
        """Take up evaluations that were made before the run, with steps as fine as they got."""
        history = self._history
        self._gained_at = len(history)
        centre = self._centre()
        near = history.nearest_usable(centre, NEIGHBOURS + 1)
        offsets = history.points[near] - history.points[centre]
        reach = np.abs(offsets[:, self._cube.ordered]).max(initial=0)
        self._radius = float(np.clip(reach, FINEST, FIRST_RADIUS))
        self._sigma = float(np.clip(SIGMAS_PER_REACH * reach, NARROWEST_SIGMA, FIRST_RADIUS))

    def _restart(self, first: int) -> None:
        self._first = self._gained_at = first
        """The first evaluation since the last restart, and the last evaluation that gained."""
        self._at: int | None = None
        """The centre of the points last asked for."""
        self._radius = self._sigma = FIRST_RADIUS
        self._credits = {True: 1.0, False: 1.0}
        """How often the optimum, and the candidates, have lately gained."""
        self._losses = 0
        self._margins = np.zeros(1)
        self._predicted: dict[bytes, Floats] = {}

    @property
    def has_converged(self) -> bool:
        idle = len(self._history) - self._gained_at
        return idle > 10 + PATIENCE_PER_VARIABLE * self._size

    def restart(self) -> None:
        """Begin again elsewhere. Earlier points still inform the models."""
        self._restart(len(self._history))

    def _centre(self) -> int:
        history = self._history
        first = self._first
        return first + int(np.lexsort([history.rows[first:, 0], history.violations()[first:]])[0])

    def ask(self, count: int) -> Floats:
        """Return points of the cube."""
        history = self._history
        missing = DESIGN_PER_VARIABLE * self._size + 2 - history.is_usable[self._first :].sum()
        if missing > 0:
            return self._design(count * int(np.ceil(missing / count)))
        self._at = centre = self._centre()
        wanted = max(POINTS_PER_VARIABLE * self._size, 1.5 * terms_of_a_quadratic(self._size))
        near = history.nearest_usable(centre, int(min(wanted, MOST_POINTS)))
        outputs = history.rows[near].copy()
        outputs[:, 0] -= outputs[0, 0]
        model = RadialBasisModel(
            history.features[near], outputs, len(self._cube.ordered), 2 * self._size + 2
        )
        share = self._credits[True] / sum(self._credits.values())
        optima = self._rng.binomial(count, np.clip(share, LEAST_SHARE, MOST_SHARE))
        chosen = self._optima(model, history.points[centre], min(max(optima, count > 1), 4))
        return self._with_candidates(chosen, model, history.points[centre], count)

    def _design(self, count: int) -> Floats:
        """Return a design to fit the first model on. It lies near the user's designs, if there are
        any.
        """
        history = self._history
        points = history.unexplored(count, self._rng)
        if not len(history):
            central = self._cube.nearest(0.5 + 0.2 * (points[0] - 0.5))
            points[0] = points[0] if (points == central).all(axis=1).any() else central
        elif (
            self._first == history.outside
            and len(history) - self._first == history.designs
            and history.is_usable[self._first :].any()
        ):
            points = self._cube.nearest(history.points[self._centre()] + 0.3 * (points - 0.5))
        return points

    def _optima(self, model: RadialBasisModel, centre: Floats, count: int) -> list[Floats]:
        """Return the models' optimum in `count` trust regions of different sizes, if it is new."""
        chosen: list[Floats] = []
        self._predicted = {}
        for factor in (1, 0.3, 2.5, 0.08)[: count if len(self._cube.ordered) else 0]:
            radius = min(factor * self._radius, WIDEST)
            point = self._optimum(model, centre, radius)
            (distance,), (is_risky,) = self._history.appraise(point[None])
            distance = min([distance, *(np.linalg.norm(point - other) for other in chosen)])
            if distance > 0.01 * radius and not is_risky:
                chosen.append(point)
                self._predicted[point.tobytes()] = model.in_units(
                    model(self._cube.features(point[None]))
                )[0]
            elif factor == 1:
                self._radius, self._margins = max(FINEST, self._radius / 2), self._margins / 2
        return chosen

    def _optimum(self, model: RadialBasisModel, centre: Floats, radius: float) -> Floats:
        """Minimise the model. Whole variables move freely first, and are then rounded and held."""
        cube = self._cube
        places = self._cube.ordered
        is_whole = cube.is_whole[places]
        reach = np.maximum(radius, is_whole * (self._rng.random() < 0.5) / cube.width[places])
        edge = 0.5 * is_whole / cube.width[places]
        low = np.maximum(centre[places] - reach, edge)
        high = np.minimum(centre[places] + reach, 1 - edge)
        point = centre.copy()
        point[places] = self._minimised(model, centre, low, high)
        point = cube.nearest(point)
        if is_whole.any() and not is_whole.all():
            low, high = (np.where(is_whole, point[places], bound) for bound in (low, high))
            point[places] = self._minimised(model, point, low, high)
        return cube.nearest(point)

    def _minimised(
        self, model: RadialBasisModel, start: Floats, low: Floats, high: Floats
    ) -> Floats:
        """Return the ordered variables at the model's constrained minimum within these bounds.

        A slack variable, which is dear, loosens all constraints, so that there always is one.
        """
        from scipy import optimize

        origin = self._cube.features(start[None])[0]
        size = len(low)
        span = (high - low).max() or 1.0

        def features(z: Floats) -> Floats:
            return np.concatenate([origin[:size] + span * z[:size], origin[size:]])

        lengths = (
            span * np.linalg.norm(model.gradients(origin)[:, :size], axis=1) + 1e-9 * model.spreads
        )
        shifts = np.arcsinh(self._margins / model.scales)
        shifts[: len(shifts) - 2 * self._history.equalities] += (
            LEAST_MARGIN * lengths[: len(shifts) - 2 * self._history.equalities]
        )
        shifts[0] = 0.0
        values = _last_call_kept(lambda z: (model(features(z)[None])[0] + shifts) / lengths)
        gradients = _last_call_kept(
            lambda z: span * model.gradients(features(z))[:, :size] / lengths[:, None]
        )
        price = 30.0
        first = np.zeros(size + 1)
        first[-1] = values(first)[1:].max(initial=0)
        limits = {
            "type": "ineq",
            "fun": lambda z: z[-1] - values(z)[1:],
            "jac": lambda z: np.column_stack([-gradients(z)[1:], np.ones(len(lengths) - 1)]),
        }
        lower, upper = ((bound - origin[:size]) / span for bound in (low, high))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy")
            found = optimize.minimize(
                lambda z: values(z)[0] + price * z[-1],
                first,
                jac=lambda z: np.append(gradients(z)[0], price),
                method="SLSQP",
                bounds=optimize.Bounds(
                    np.append(lower, 0), np.append(np.maximum(upper, lower), first[-1] + 1e-12)
                ),
                constraints=[limits] if len(lengths) > 1 else [],
                options={"maxiter": 25, "ftol": 1e-7},
            )
        return features(np.nan_to_num(found.x))[:size]

    def _with_candidates(
        self, chosen: list[Floats], model: RadialBasisModel, centre: Floats, count: int
    ) -> Floats:
        """Fill the batch with the best of random points round the centre."""
        if len(chosen) >= count:
            return np.array(chosen)
        rng = self._rng
        number = CANDIDATES_PER_VARIABLE * self._size + 10 * count
        sigmas = self._sigma * rng.choice(SIGMA_FACTORS, (number, 1))
        share = rng.choice([1.5 / self._size, 0.7, 0.7])
        points = self._cube.around(np.tile(centre, (number, 1)), sigmas, share, rng)
        features = self._cube.features(points)
        guesses = model(features) / model.spreads
        distances, is_risky = self._history.appraise(points)
        excess = np.maximum(guesses[:, 1:], 0).sum(axis=1) + 1e6 * is_risky
        for point in chosen:
            distances = np.minimum(distances, np.linalg.norm(points - point, axis=1))
        while len(chosen) < count:
            if not len(new := np.flatnonzero(distances > 1e-12)):
                return np.vstack([*chosen, self._history.unexplored(count - len(chosen), rng)])
            allowed = new[excess[new] == excess[new].min()]
            self._turn = self._turn + 1
            greed = GREEDS[self._turn % len(GREEDS)]
            scores = greed * _unit(guesses[allowed, 0]) + (1 - greed) * _unit(-distances[allowed])
            chosen.append(points[allowed[scores.argmin()]])
            distances = np.minimum(distances, np.linalg.norm(points - chosen[-1], axis=1))
        return np.array(chosen)

    def tell(self, points: Floats) -> None:
        """Learn from the points last asked for, whose evaluations are the history's last."""
        history = self._history
        if self._at is None:  # they were a design
            self._gained_at = len(history)
            return
        violations = history.violations()
        old = self._at
        spread = np.median(np.abs(history.rows[history.is_usable, 0] - history.rows[old, 0]))
        has_tried_optimum = False
        for place, point in enumerate(points, len(history) - len(points)):
            row = history.rows[place]
            predicted = self._predicted.get(point.tobytes())
            gain = (
                (history.rows[old, 0] - row[0])
                if violations[place] == violations[old] == 0
                else 0.0
            )
            is_closer = violations[place] < violations[old]
            matters = (
                gain > GAIN_THAT_MATTERS * spread or violations[place] < 0.99 * violations[old]
            )
            self._gained_at = len(history) if matters else self._gained_at
            is_better = bool(gain > 0 or is_closer)
            is_optimum = predicted is not None
            self._credits[is_optimum] = FADING * self._credits[is_optimum] + (1 - FADING) * (
                is_better + 0.01
            )
            if predicted is None:
                self._adapt_sigma(is_better, len(points))
            elif not has_tried_optimum:
                has_tried_optimum = True
                self._adapt_radius(
                    np.abs(point - history.points[old]).max(), is_better, row, predicted, gain
                )

    def _adapt_sigma(self, is_better: bool, batch: int) -> None:
        self._losses = 0 if is_better else self._losses + 1
        if is_better:
            self._sigma = min(1.3 * self._sigma, FIRST_RADIUS)
        elif self._losses >= max(4, 0.7 * self._size, batch / 2):
            self._losses = 0
            self._sigma = self._sigma / 2 if self._sigma > NARROWEST_SIGMA else FIRST_RADIUS

    def _adapt_radius(
        self, step: float, is_better: bool, row: Floats, predicted: Floats, gain: float
    ) -> None:
        """Widen the trust region after a good prediction, and narrow it after a loss.

        The next point also keeps inside each constraint by about the error that this one showed.
        """
        if not np.isnan(row[0]):
            errors = np.abs(row - predicted)
            errors[len(errors) - 2 * self._history.equalities :] = 0
            self._margins = np.maximum(MARGIN * errors, self._margins * MARGIN_KEPT)
        is_near_miss = (
            predicted[0] < 0 and row[0] - self._history.rows[self._at, 0] < 0.5 * predicted[0]
        )
        if not is_better and is_near_miss:
            self._radius *= AFTER_A_NEAR_MISS
        elif not is_better:
            self._radius = max(FINEST, AFTER_A_LOSS * min(self._radius, 2 * step))
        elif gain == 0 or gain > -0.5 * predicted[0]:
            self._radius = min(WIDEST, max(self._radius, 2 * step))


def _unit(values: Floats) -> Floats:
    return (values - values.min()) / (np.ptp(values) or 1)


def _last_call_kept(function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    """Cache a function's last call. SLSQP asks for objective and constraints at one point."""
    by_bytes = lru_cache(maxsize=1)(lambda key: function(np.frombuffer(key)))
    return lambda z: by_bytes(z.tobytes())
