"""The compiled operators against plain NumPy statements of the paper's equations."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from faga.common import operators
from faga.common.binary import bit_genes
from faga.common.continuous import real_genes
from faga.common.searched import SearchedProblem
from faga.compiled.jit import entry_point
from faga.compiled.rng import mean_wait, wait
from problems import Problem, Real

DRAWS, ITEMS = 20_000, 90


@entry_point
def sample(genes, operator, results):
    for row in results:
        operators.copy(genes, 2, 0)
        if operator == 0:
            operators.move(genes, 2, 1)
        elif operator == 1:
            operators.mutate(genes, 2)
        else:
            operators.cross(genes, 2, 0, 1)
        for k in range(len(row)):
            row[k] = genes.rows[2, k]


@njit
def draw_waits(stream, mean, count):
    return np.array([wait(stream, mean) for _ in range(count)])


def draw(genes, operator):
    results = np.zeros((DRAWS, genes.rows.shape[1]), genes.rows.dtype)
    sample(genes, ["move", "mutate", "cross"].index(operator), results)
    return results


def draw_bits(operator, first, second, **parameters):
    genes = bit_genes(3, ITEMS, np.array([1], np.uint64), parameters)
    padded = np.pad([first, second], ((0, 0), (0, 128 - ITEMS))).astype(np.uint8)
    genes.rows[:2] = np.packbits(padded, axis=1, bitorder="little").view(np.uint64)
    results = np.unpackbits(draw(genes, operator).view(np.uint8), axis=1, bitorder="little")
    assert not results[:, ITEMS:].any()
    return results[:, :ITEMS]


def assert_same_distribution(ours, plain):
    spread = np.sqrt((ours.var(axis=0) + plain.var(axis=0)) / DRAWS)
    assert (np.abs(ours.mean(axis=0) - plain.mean(axis=0)) <= 4.5 * spread).all()
    assert stats.ks_2samp(ours.sum(axis=1), plain.sum(axis=1), method="asymp").pvalue > 1e-3


@pytest.mark.parametrize(
    ("alpha", "beta0", "gamma"),
    [(1.02, 1.06, 3.5), (1.6, 0.7, 0.5), (0.6, 0.8, 1), (0.2, 1, 90), (0, 1, 0)],
)
def test_the_packed_move_is_eq_2_2_then_the_threshold(alpha, beta0, gamma):
    rng = np.random.default_rng(0)
    xi = rng.integers(0, 2, ITEMS)
    xj = xi ^ (rng.random(ITEMS) < 0.3)
    beta = beta0 * np.exp(-gamma * ((xi - xj) ** 2).sum() / ITEMS)
    plain = xi + beta * (xj - xi) + alpha * (rng.random((DRAWS, ITEMS)) - 0.5) >= 0.5
    ours = draw_bits("move", xi, xj, alpha=alpha, beta0=beta0, gamma=gamma)
    assert_same_distribution(ours != xi, plain != xi)


@pytest.mark.parametrize("rate", [0, 0.01, 0.1, 1])
def test_mutation_flips_each_bit_at_its_rate(rate):
    ours = draw_bits("mutate", np.zeros(ITEMS), np.zeros(ITEMS), mutation_rate=rate)
    assert_same_distribution(ours, np.random.default_rng(0).random((DRAWS, ITEMS)) < rate)


@pytest.mark.parametrize("chance", [1e-9, 0.03, 0.5])
def test_waits_are_geometric_far_into_the_tail(chance):
    waits = draw_waits(np.array([1], np.uint64), mean_wait(chance), 2_000_000)
    law = stats.geom(chance, loc=-1)
    edges = np.unique([-1, *law.ppf(np.linspace(0.001, 0.999, 500)), *law.isf([3e-4, 1e-5])])
    counts, _ = np.histogram(waits, [*edges + 0.5, np.inf])
    assert stats.chisquare(counts, np.diff([*law.cdf(edges), 1]) * len(waits)).pvalue > 1e-3


def test_crossover_cuts_at_one_inner_point():
    children = draw_bits("cross", np.ones(ITEMS), np.zeros(ITEMS))
    points = children.sum(axis=1).astype(int)
    assert (children == (np.arange(ITEMS) < points[:, None])).all()
    assert set(points) == set(range(1, ITEMS))
    assert stats.chisquare(np.bincount(points)[1:]).pvalue > 1e-3


def test_the_continuous_operators_are_eq_2_2_3_2_and_3_3():
    rng, span = np.random.default_rng(0), 20
    parameters = {"alpha": 0.1, "beta0": 0.8, "gamma": 9.0, "sigma": 0.02, "mutation_rate": 0.3}
    problem = SearchedProblem(Problem(sum, [Real(-10, 10)] * 4))
    genes = real_genes(3, problem, np.array([1], np.uint64), parameters)
    xi, xj = genes.rows[:2] = rng.uniform(-5, 5, (2, 4))
    beta = 0.8 * np.exp(-9 * np.mean(((xi - xj) / span) ** 2))
    share = rng.random((DRAWS, 1))
    plain = {
        "move": xi + beta * (xj - xi) + 0.1 * span * (rng.random((DRAWS, 4)) - 0.5),
        "cross": share * xi + (1 - share) * xj,
        "mutate": xi + (rng.random((DRAWS, 4)) < 0.3) * rng.normal(0, 0.02 * span, (DRAWS, 4)),
    }
    for operator, expected in plain.items():
        assert_same_distribution(draw(genes, operator), expected)
