"""The LP relaxation's prices, by Mehrotra's predictor-corrector method.

A knapsack has few rows and many columns, so each step solves one small system. Ties, on which a
simplex method stalls, cost nothing here, and no solver has to be imported.
"""

import numpy as np

from problems.base import Floats

MAX_STEPS = 80
PRECISION = 1e-12


def dual_prices(profits: Floats, shares: Floats) -> Floats:
    """For the most profit with 0 <= x <= 1 and `shares @ x <= 1`, where every row can bind."""
    (rows, items), scale = shares.shape, profits.max()
    profits, x = profits / scale, np.full(items, 0.5 / shares.sum(axis=1).max())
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
        self._shares, self._primal, self._dual = shares, primal, dual
        n, ratios = shares.shape[1], dual / primal
        self._give = 1 / (ratios[:n] + ratios[n : 2 * n])
        self._normal = (shares * self._give) @ shares.T + np.diag(1 / ratios[2 * n :])

    def step(self, wanted: Floats) -> tuple[Floats, Floats]:
        """The primal and dual moves that change each pair's product by so much."""
        shares, n, pulls = self._shares, len(self._give), wanted / self._primal
        pull = pulls[:n] - pulls[n : 2 * n]
        known = wanted[2 * n :] / self._dual[2 * n :] + shares @ (self._give * pull)
        dy = np.linalg.solve(self._normal, known)
        dx = self._give * (pull - dy @ shares)
        ahead = np.concatenate([dx, -dx, -shares @ dx])
        rise = pulls - self._dual / self._primal * ahead
        rise[2 * n :] = dy
        return ahead, rise


def _reach(values: Floats, move: Floats) -> float:
    """The longest step, up to 1, that keeps every value positive."""
    return 1 / max(1.0, float((-move / values).max()))
