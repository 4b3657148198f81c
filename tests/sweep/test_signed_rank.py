"""Wilcoxon's test against SciPy's, where the exact count would take too long."""

import numpy as np
import pytest
from scipy import stats

from sweep import signed_rank


def test_tied_values_share_the_mean_of_their_ranks():
    assert signed_rank.midranks(np.array([7, 3, 7, 9, 7])).tolist() == [3, 1, 3, 5, 3]


@pytest.mark.parametrize(("pairs", "method"), [(40, "exact"), (400, "approx")])
def test_many_pairs_go_by_the_normal_law(pairs, method):
    differences = np.random.default_rng(0).normal(0.1, 1, pairs)
    expected = stats.wilcoxon(differences, alternative="greater", method=method, correction=True)
    assert signed_rank.one_sided(differences) == pytest.approx(expected.pvalue, rel=1e-9)
