"""A knapsack's LP relaxation: the price of each constraint, and the bound that prices prove."""

import math

import numpy as np

from problems.base import Counts, Floats
from problems.whole_numbers import WholeNumbers

MAX_STEPS = 80
PRECISION = 1e-12


def useful_items(whole: WholeNumbers) -> Counts:
    """Return the items that fit alone, and earn something."""
    fits = (whole.weights <= whole.capacities[:, None]).all(axis=0)
    return np.flatnonzero(fits & (whole.profits > 0))


def common_divisor(values: Floats) -> float:
    return float(np.gcd.reduce(values.astype(np.int64)) or 1)


def critical_ratio(profits: Floats, weights: Floats, capacity: float) -> float:
    """Return Dantzig's price of one constraint alone: the ratio of the first item that does not
    fit.
    """
    ratios = profits / np.maximum(weights, 1e-100)
    order = np.argsort(-ratios, kind="stable")
    overfull = weights[order].cumsum() > capacity
    return float(ratios[order[np.argmax(overfull)]]) if overfull.any() else 0.0


def prices_and_bound(profits: Floats, weights: Floats, capacities: Floats) -> tuple[Floats, float]:
    prices = np.zeros(len(capacities))
    binding = np.flatnonzero(weights.sum(axis=1) > capacities)
    if len(binding) == 1:
        prices[binding] = critical_ratio(profits, weights[binding[0]], capacities[binding[0]])
    elif len(binding) > 1:
        with np.errstate(all="ignore"):
            shares = weights[binding] / capacities[binding, None]
            prices[binding] = _interior_point(profits, shares) / capacities[binding]
    # Weak duality: a bound for any prices, however well the LP was solved. The last term
    # outweighs the rounding in the first two.
    reduced = profits - (prices[:, None] * weights).sum(axis=0)
    value = math.fsum(prices * capacities) + math.fsum(reduced[reduced > 0])
    return prices, value + (4e-16 * (len(prices) + 4) * value if prices.any() else 0)


def _interior_point(profits: Floats, shares: Floats) -> Floats:
    """Return the prices for the most profit with 0 <= x <= 1 and `shares @ x <= 1`, by Mehrotra's
    method.

    With few rows, each step solves one small system. Ties, on which a simplex method stalls, cost
    nothing, and SciPy's solver takes longer to import than this does to run.
    """
    rows, items = shares.shape
    scale = profits.max()
    profits = profits / scale
    x = np.full(items, 0.5 / shares.sum(axis=1).max())
    y = np.full(rows, profits.sum() / shares.sum())
    reduced = profits - y @ shares
    # Each primal entry pairs with a dual one: x, then 1 - x, then each row's slack.
    primal = np.concatenate([x, 1 - x, 1 - shares @ x])
    dual = np.concatenate([np.maximum(-reduced, 0) + 0.1, np.maximum(reduced, 0) + 0.1, y])
    for _ in range(MAX_STEPS):
        products = primal * dual
        if products.sum() <= PRECISION * (profits @ primal[:items]):
            break
        try:
            newton = _Newton(shares, primal, dual)
            ahead, rise = newton.step(-products)
            left = (primal + _reach(primal, ahead) * ahead) @ (dual + _reach(dual, rise) * rise)
            centre = products.mean() * (left / products.sum()) ** 3
            ahead, rise = newton.step(centre - products - ahead * rise)
        except np.linalg.LinAlgError:  # as precise as floats allow
            break
        if not np.isfinite(rise).all():
            break
        primal += 0.995 * _reach(primal, ahead) * ahead
        dual += 0.995 * _reach(dual, rise) * rise
    return dual[2 * items :] * scale


class _Newton:
    def __init__(self, shares: Floats, primal: Floats, dual: Floats) -> None:
        self._shares = shares
        self._primal = primal
        self._dual = dual
        n = shares.shape[1]
        ratios = dual / primal
        self._give = 1 / (ratios[:n] + ratios[n : 2 * n])
        self._normal = (shares * self._give) @ shares.T + np.diag(1 / ratios[2 * n :])

    def step(self, wanted: Floats) -> tuple[Floats, Floats]:
        """Return the primal and dual moves that change each pair's product by so much."""
        shares = self._shares
        n = len(self._give)
        pulls = wanted / self._primal
        pull = pulls[:n] - pulls[n : 2 * n]
        known = wanted[2 * n :] / self._dual[2 * n :] + shares @ (self._give * pull)
        dy = np.linalg.solve(self._normal, known)
        dx = self._give * (pull - dy @ shares)
        ahead = np.concatenate([dx, -dx, -shares @ dx])
        rise = pulls - self._dual / self._primal * ahead
        rise[2 * n :] = dy
        return ahead, rise


def _reach(values: Floats, move: Floats) -> float:
    """Return the longest step, up to 1, that keeps every value positive."""
    return 1 / max(1.0, float((-move / values).max()))
