import gc
import pickle
import threading

import numpy as np
import pytest

import faga
from problems import Category, InputError, Integer, Problem, Real
from tests.support import wait_until

VARIABLES = [Real(-5, 5)] * 3 + [Integer(0, 9), Category(4)]


def ripples(points):
    return ((points - 1) ** 2 - 3 * np.cos(3 * points)).sum(axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 5, 16, 300])
def test_ask_and_tell_gives_what_solve_gives_though_it_is_pickled(batch):
    optimizer, sizes = faga.Optimizer(VARIABLES, 1003, batch=batch, seed=4, name="ripples"), []
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell(ripples(points))
        optimizer = pickle.loads(pickle.dumps(optimizer)) if len(sizes) == 3 else optimizer
    assert max(sizes) == batch and len(sizes) <= 1003 / batch + 3 and sum(sizes) == 1003
    for vectorized in (False, True):
        problem = Problem(ripples, VARIABLES, vectorized=vectorized)
        alone = faga.solve(problem, "faga-adaptive", evaluations=1003, batch=batch, seed=4)
        assert alone.trace_values.tolist() == optimizer.result.trace_values.tolist()
        assert alone.solution.tolist() == optimizer.result.solution.tolist()


def test_a_bad_answer_changes_nothing_and_an_unfinished_run_has_a_result():
    threads, optimizer = threading.active_count(), faga.Optimizer(VARIABLES, 100, batch=4)
    points = optimizer.ask()
    for values in ([1, 2, 3], [1, 2, 3, np.nan]):
        with pytest.raises(InputError):
            optimizer.tell(values)
    optimizer.tell([4, 2, 3, 5])
    assert optimizer.result.evaluations == 4 and optimizer.result.best_value == 2
    assert optimizer.result.solution.tolist() == points[1].tolist()
    del optimizer
    gc.collect()
    wait_until(lambda: threading.active_count() <= threads, 10)


@pytest.mark.parametrize("algorithm", ["faga", "faga-adaptive", "own"])
def test_a_vectorized_problem_gets_matrices_and_fails_by_the_row(algorithm):
    def own(problem, budget, rng):
        while True:
            problem.cost(rng.uniform(*problem.bounds, size=(16, 5)))

    def objective(points):
        shapes.add(points.shape)
        return np.where(points[:, 0] > 1.5, np.nan, ripples(points))

    shapes, limit = set(), [lambda points: points[:, :2] - 4]
    problem = Problem(objective, VARIABLES, inequalities=limit, vectorized=True, on_failure="worst")
    given = {"batch": 16} if algorithm == "faga-adaptive" else {}
    result = faga.solve(problem, own if algorithm == "own" else algorithm, evaluations=800, **given)
    assert max(shapes) == (1 if algorithm == "faga" else 16, 5) and result.failed_evaluations > 0
    assert result.evaluations == 800 and result.solution[0] <= 1.5


def test_two_optimizers_with_small_budgets_can_both_be_under_way():
    box = [Real(-5, 5)] * 3
    pair = [faga.Optimizer(box, 50, seed=seed) for seed in (0, 1)]
    while not pair[0].done:
        for optimizer in pair:
            optimizer.tell((optimizer.ask() ** 2).sum(axis=1))
    assert max(optimizer.result.best_value for optimizer in pair) < 1e-6
