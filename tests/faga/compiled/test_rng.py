"""The ziggurat against the exponential law, run as plain Python."""

import numpy as np
import pytest
from scipy import stats

from faga.compiled import rng


def test_the_layers_have_equal_areas_and_cover_the_curve():
    edges = np.array(rng._EDGES)
    areas = edges[1:-1] * np.diff(np.exp(-edges[1:]))
    assert len(edges) == 257 and areas == pytest.approx(edges[0] * np.exp(-edges[1]), rel=1e-9)
    assert areas[0] == pytest.approx((edges[1] + 1) * np.exp(-edges[1]))


@pytest.mark.filterwarnings("ignore:overflow")
def test_draws_that_miss_their_rectangle_fill_the_wedge_and_the_tail(monkeypatch):
    def draws_from(layer):
        """Give draws that begin at the outer end of a layer. A refused one begins again at 0."""
        inner = rng._EDGES[layer + 1] / rng._EDGES[layer]
        for share, height in chance.random((500, 2)):
            words = iter([int((inner + share * (1 - inner)) * 2**56) << 8 | layer, 9])
            monkeypatch.setattr(rng, "random_word", lambda _, words=words: np.uint64(next(words)))
            monkeypatch.setattr(rng, "uniform", lambda _, height=height: height)
            yield rng._exponential(None)

    chance = np.random.default_rng(0)
    assert np.round(list(draws_from(0)), 9).tolist() == [round(rng._TAIL, 9)] * 500
    high, low = rng._EDGES[100:102]
    kept = [(x - low) / (high - low) for x in draws_from(100) if x > 1e-9]
    assert 200 < len(kept) < 300 and stats.kstest(kept, stats.triang(0).cdf).pvalue > 0.01
