"""Every evaluation counts, wherever and however it is made."""

import copy
import multiprocessing
import random
import time
from contextlib import suppress
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from numba import njit

import faga
import problems
from problems import Choice, Integer, Problem, Real

BOX = [Real(-5, 5)] * 3
INHERITED = []


def bowl(x):
    return float(x @ x)


def inherited_cost(x):
    with suppress(Exception):
        return INHERITED[-1].cost(x)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("by", ["pickle", "fork"])
def test_evaluations_in_a_child_process_fail_the_run(by):
    def pooled(problem, budget, rng):
        INHERITED.append(problem)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            pool.map(problem.cost if by == "pickle" else inherited_cost, np.zeros((5, 3)))
        return [0, 0, 0]

    with pytest.raises(RuntimeError, match=r"another process.*problem\.charge"):
        faga.solve(Problem(bowl, BOX), pooled)


@pytest.mark.parametrize(
    ("charge", "spent", "value"), [(40, 40, 3), (100, 100, 3), (101, 100, None)]
)
def test_declared_evaluations_count_and_cannot_overrun(charge, spent, value):
    def external(problem, budget, rng):
        problem.charge(charge)
        return [1, 1, 1]

    result = faga.solve(Problem(bowl, BOX), external, evaluations=100)
    assert (result.evaluations, result.best_value) == (spent, value)


def test_threads_and_copies_share_one_exact_budget():
    seen = []

    def threaded(problem, budget, rng):
        with ThreadPool(4) as pool:
            while True:
                pool.map(copy.deepcopy(problem).cost, rng.uniform(-5, 5, (30, 3)))

    result = faga.solve(
        Problem(lambda x: seen.append(bowl(x)) or bowl(x), BOX), threaded, evaluations=777
    )
    assert (result.evaluations, len(seen), result.best_value) == (777, 778, min(seen))


@pytest.mark.parametrize(
    "problem",
    [
        *map(problems.load, ("weish30", "f5", "f3", "spring")),
        Problem(bowl, [Real(0, 1), Integer(-3, 3), Choice([0.5, 2])]),
    ],
    ids=repr,
)
def test_a_matrix_is_its_rows_in_turn(problem):
    costs = {True: [], False: []}

    def sample(problem, budget, rng, at_once):
        while True:
            points = rng.uniform(*problem.bounds, (64, problem.size)) * 0.7
            costs[at_once].append(problem.cost(points) if at_once else [*map(problem.cost, points)])

    one, other = (faga.solve(problem, sample, evaluations=500, at_once=a) for a in costs)
    assert np.array(costs[True]) == pytest.approx(np.array(costs[False]), rel=1e-14)
    assert (one.evaluations, one.stop_reason) == (other.evaluations, other.stop_reason)
    assert one.trace_evaluations.tolist() == other.trace_evaluations.tolist()


def test_global_generators_follow_the_seed_and_are_put_back():
    compiled = njit(lambda: np.random.random() + random.random())

    def casual(problem, budget, rng):
        return [random.random(), np.random.random(), compiled()]

    random.seed(1), np.random.seed(1)
    expected = random.random(), np.random.random()
    random.seed(1), np.random.seed(1)
    first, again, other = (
        faga.solve(Problem(bowl, BOX), casual, seed=s).solution for s in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).all()
    assert (random.random(), np.random.random()) == expected


def test_a_noisy_objective_reports_a_fresh_mean():
    def noisy(x):
        return bowl(x) + np.random.normal()

    with pytest.raises(ArithmeticError, match=r"Problem\(noisy=True\)"):
        faga.solve(Problem(noisy, BOX), evaluations=50)
    runs = [
        faga.solve(Problem(noisy, BOX, noisy=True, optimum=0), seed=s, evaluations=999)
        for s in range(9)
    ]
    assert abs(np.mean([run.best_value - bowl(run.solution) for run in runs])) < 0.2
    assert all(run.trace_values.tolist() == [run.best_value] for run in runs)
    assert {run.evaluations for run in runs} == {999}


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("wrap", [lambda f: f, njit], ids=["plain", "compiled"])
def test_a_sequence_of_one_and_nan_where_infeasible(wrap):
    root, order = wrap(lambda x: (np.sqrt(x[0] - x[1]),)), wrap(lambda x: x[1] - x[0])
    assert faga.solve(Problem(root, BOX, inequalities=[order]), evaluations=3000).best_value < 0.5


def test_a_matrix_that_overruns_the_budget_is_cut_before_a_vectorized_objective_sees_it():
    def darts(problem, budget, rng):
        while True:
            problem.cost(rng.random((7, 2)))

    sizes = []
    rows = Problem(lambda x: sizes.append(len(x)) or x.sum(1), [Real(0, 1)] * 2, vectorized=True)
    assert faga.solve(rows, darts, evaluations=17).evaluations == 17 and sizes[:3] == [7, 7, 3]


@pytest.mark.parametrize("budget", ["evaluations", "seconds", "iterations"])
def test_only_a_budget_in_iterations_draws_the_reminder_to_end_them(budget, monkeypatch, caplog):
    def slow(problem, budget, rng):
        problem.cost([0, 0])
        time.sleep(0.1)

    monkeypatch.setattr("faga.user.meter.PATIENCE_SECONDS", 0.03)
    faga.solve(Problem(sum, [Real(0, 1)] * 2), slow, **{budget: 9})
    assert ("end_iteration" in caplog.text) == (budget == "iterations")
