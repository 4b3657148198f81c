"""Every evaluation counts, wherever and however it is made."""

import copy
import multiprocessing
import random
import signal
import time
from contextlib import suppress
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from numba import njit

import faga
import problems
from faga.user import points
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


@pytest.mark.parametrize("uses_kernel", [False, True])
@pytest.mark.parametrize(
    "misuse",
    [
        lambda problem: problem.cost([1, 2]),
        lambda problem: problem.cost([1, 2, np.nan]),
        lambda problem: problem.cost(np.zeros((2, 2))),
        lambda problem: problem.cost(np.zeros((2, 3, 3))),
        lambda problem: problem.charge(-1),
        lambda problem: problem.charge(1.5),
        lambda problem: problem.record("", 1),
        lambda problem: problem.record("a", "1"),
    ],
)
def test_what_is_no_point_count_or_metric_is_refused(misuse, uses_kernel):
    def careless(problem, budget, rng):
        problem._snap = points.snap if uses_kernel else problem._snap_in_numpy
        misuse(problem)

    for variables in (BOX, [Choice([1, 5])] * 3):
        with pytest.raises(ValueError, match=r"not a list of 3|takes a"):
            faga.solve(Problem(bowl, variables), careless)


def test_an_array_of_the_algorithms_is_never_changed_and_no_rows_cost_nothing():
    def look(problem, budget, rng):
        assert problem.cost(x := np.array([9.0, 0, 0])) == 25 and x[0] == 9
        assert problem.cost(np.empty((0, 3))).shape == (0,)

    assert faga.solve(Problem(bowl, BOX), look).evaluations == 1


def test_a_matrix_of_several_objectives_gives_a_row_for_each_point():
    def look(problem, budget, rng):
        assert problem.cost(np.eye(3)).tolist() == [[1, 0], [0, 1], [0, 0]]

    options = {"objectives": 2, "reference_point": [9, 9], "vectorized": True}
    assert faga.solve(Problem(lambda x: x[:, :2], BOX, **options), look).evaluations == 3


@pytest.mark.parametrize(
    ("spent", "late", "returned", "value"),
    [
        (0, 0.9, False, 0),
        (0, 1.2, False, None),
        (1, 0.1, False, 3),
        (1, 0.9, True, 0),
        (1, 1.2, True, 3),
    ],
)
def test_only_the_first_evaluation_and_the_answer_may_be_a_little_late(
    monkeypatch, spent, late, returned, value
):
    """Of a budget of 10 s, the grace is 1.1 s."""

    def dawdle(problem, budget, rng):
        problem.cost(np.ones((spent, 3)))
        monkeypatch.setattr("faga.compiled.clock.now", lambda: 110 + late)
        if not returned:
            problem.cost([0, 0, 0])
        return [0, 0, 0] if returned else None

    monkeypatch.setattr("faga.compiled.clock.now", lambda: 100)
    result = faga.solve(Problem(bowl, BOX), dawdle, seconds=10)
    assert (result.best_value, result.seconds) == (value, pytest.approx(10 + late))


@pytest.mark.parametrize(
    ("options", "budget", "answer", "expected"),
    [
        ({}, 9, 1, (1, 1)),
        ({}, 9, 0, (0, 2)),
        ({}, 1, 0, (1, 1)),
        ({"optimum": 3}, 9, 0, (1, 1)),
        ({"noisy": True}, 9, 2, (2, 1)),
        ({"noisy": True}, 9, 4, (1, 1)),
        ({"noisy": True, "expensive": True}, 9, 2, (2, 3)),
    ],
)
def test_a_returned_point_counts_if_it_is_new_and_the_budget_allows(
    options, budget, answer, expected
):
    def choose(problem, budget, rng):
        problem.cost([1, 1, 1])
        return [answer] * 3

    problem = Problem(bowl, BOX, inequalities=[lambda x: x[0] - 3], **options)
    result = faga.solve(problem, choose, evaluations=budget)
    assert (result.solution[0], result.evaluations) == expected


def test_the_end_of_the_budget_may_be_swallowed_twice_or_passed_on_as_another_error():
    def wrap(problem, budget, rng, cause):
        for _ in range(3):
            try:
                problem.cost([1, 1, 1])
            except BaseException as error:
                caught.append(error)
        raise RuntimeError(repr(caught[-1]) if cause == "ours" else "its own")

    caught = []
    assert faga.solve(Problem(bowl, BOX), wrap, evaluations=1, cause="ours").best_value == 3
    assert len(caught) == 2
    with pytest.raises(RuntimeError, match="its own"):
        faga.solve(Problem(bowl, BOX), wrap, evaluations=1, cause="theirs")


def test_live_code_is_confined_and_a_handler_of_the_callers_is_left_alone():
    def meddle(problem, budget, rng):
        np.seterr(all="raise")
        handlers.append(signal.getsignal(signal.SIGINT))
        return [0, 0, 0]

    handlers, before = [], np.geterr()
    signal.signal(signal.SIGINT, print)
    try:
        faga.solve("sphere(dimensions=3)", meddle)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    assert handlers == [print] and np.geterr() == before
