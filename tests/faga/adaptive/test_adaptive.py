from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
import pytest
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

import faga
import problems
from benchmarks.adaptive.cases import mixed_integer
from problems import Binary, Choice, InputError, Integer, Problem, Real

NAME = "faga-adaptive"


def test_every_evaluation_is_counted_and_allowed():
    seen, variables = [], [Real(-2, 3), Integer(-4, 4), Choice([0.5, 2, 7]), Binary(), Real(1, 1)]
    problem = Problem(
        lambda x: seen.append(x.copy()) or ((x - 1.2) ** 2).sum(),
        variables,
        inequalities=[lambda x: 2 - x[1]],
    )
    result = faga.solve(problem, NAME, evaluations=3001)
    assert len(seen) - 1 == result.evaluations == 3001
    assert all(np.array_equal(problem.nearest(x), x) for x in seen)
    assert result.solution == pytest.approx([1.2, 2, 0.5, 1, 1], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sphere", "rosenbrock", "rastrigin", "ackley"])
def test_it_solves_shifted_functions_untuned(name):
    assert faga.solve(f"{name}(dimensions=10, shift=3)", NAME, evaluations=80_000).hit


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spring", "pressure-vessel", "cantilever", "i-beam"])
def test_it_solves_designs_untuned(name):
    problem = problems.load(name)
    assert (
        sum(faga.solve(problem, NAME, seed=s, evaluations=20_000).hit for s in range(100, 105)) >= 4
    )


def test_mutating_the_best_point_finds_basins_that_the_swarm_misses():
    def hits(steps):
        solve = partial(faga.solve, problem, NAME, evaluations=12_000, steps=steps)
        return sum(solve(seed=seed).hit for seed in range(10))

    problem = problems.load("rastrigin(dimensions=10, shift=5)")
    assert hits("both") >= 8 > 2 >= hits("firefly")


@pytest.mark.parametrize(("high", "least_distinct"), [(1, 8), (60, 1500)])
def test_whole_points_are_seldom_evaluated_twice_and_a_run_still_ends(high, least_distinct):
    seen = []
    problem = Problem(lambda x: seen.append(tuple(x)) or x.var(), [Integer(0, high)] * 3)
    assert faga.solve(problem, NAME, evaluations=2000).evaluations == 2000 == len(seen) - 1
    assert len(set(seen)) >= least_distinct


def test_neither_the_origin_nor_the_units_matter():
    def moved(offset, scale):
        box = [Real(offset - 4, offset + 4)] * 4
        problem = Problem(lambda x: scale * np.abs(x - offset - 1).sum(), box)
        return faga.solve(problem, NAME, evaluations=2500).best_value / scale

    assert max(moved(0, 1), moved(1000, 1e-30), moved(-77, 1e30)) < 1e-4


@pytest.mark.parametrize("size", [1, 300])
def test_one_variable_and_many(size):
    assert (
        faga.solve(f"sphere(dimensions={size}, shift=1)", NAME, evaluations=300 * size).best_value
        < 1e-3
    )


@pytest.mark.parametrize("limit", [{"iterations": 7}, {"stagnation": 9}, {"seconds": 0.05}])
def test_each_budget_stops_a_run_on_a_flat_function(limit):
    assert faga.solve(Problem(lambda x: 1.0, [Real(0, 1)] * 3), NAME, **limit).stop_reason in limit


def test_the_threads_of_blas_change_no_result_and_the_objective_keeps_them():
    seen, answers = set(), set()

    def height(x):
        seen.update(library["num_threads"] for library in threadpool_info())
        return float(((x - 1) ** 2).sum())

    problem = Problem(height, [Real(-5, 5)] * 3, inequalities=[lambda x: x[0] - 0.5])
    faga.solve(problem, "faga-adaptive", evaluations=1)  # which loads SciPy's BLAS
    for count in (1, 2):
        with threadpool_limits(count):
            seen.clear()
            answers.add(tuple(faga.solve(problem, "faga-adaptive", evaluations=60).solution))
            assert seen == {count}
    assert len(answers) == 1


def test_scipy_descends_on_one_thread_between_evaluations(monkeypatch):
    seen = set()
    minimize = optimize.minimize

    def noting(function, *arguments, **options):
        def after_it(x):
            value = function(x)
            pools = (each for each in threadpool_info() if each["user_api"] == "blas")
            seen.update(each["num_threads"] for each in pools)
            return value

        return minimize(after_it, *arguments, **options)

    monkeypatch.setattr(optimize, "minimize", noting)
    with threadpool_limits(2):
        faga.solve("rosenbrock(dimensions=3)", "faga-adaptive", evaluations=2000)
    assert seen == {1}


def test_a_knapsack_is_refused():
    with pytest.raises(InputError, match="solves no knapsacks"):
        faga.solve("f1", NAME)


CENTRE = np.random.default_rng(21).uniform(-4, 4, 10)


def bowl(x):
    return float((x[:10] - CENTRE) @ (x[:10] - CENTRE))


@pytest.mark.parametrize(
    ("noise", "error"),
    [
        (lambda y: y * (1 + 0.5 * np.random.normal()), 1e-6),
        (lambda y: y + np.random.normal(), 0.2),
        (lambda y: y + np.random.standard_cauchy(), 0.5),
    ],
)
def test_luck_does_not_choose_the_answer(noise, error):
    problem = Problem(lambda x: noise(bowl(x)), [Real(-5, 5)] * 10, noisy=True)
    assert bowl(faga.solve(problem, NAME, evaluations=20_000).solution) < error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "options"), [([], {"inequalities": [lambda x: -1.0]}), ([Integer(0, 7)], {})]
)
def test_what_a_problem_declares_and_never_uses_costs_little(more, options):
    stretch = np.logspace(0, 3, 10)[:, None] * np.linalg.qr(np.vander(CENTRE / 4))[0]
    variables = [Real(-5, 5)] * 10 + more
    problem = Problem(lambda x: np.sum((stretch @ (x[:10] - CENTRE)) ** 2), variables, **options)
    assert faga.solve(problem, NAME, evaluations=8000).best_value < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "variables", "evaluations"),
    [
        (bowl, [Real(-5, 5)] * 10, 200),
        (bowl, [Real(-1e12, 1e12)] * 10, 5000),
        (lambda x: np.abs(x - CENTRE).sum(), [Real(-1e12, 1e12)] * 10, 30_000),
        (lambda x: np.logspace(0, 3, 100) @ (5 - x), [Real(-5, 5)] * 100, 5000),
        (lambda x: np.sum(np.cumsum(x - 1) ** 2), [Real(-5, 5)] * 120, 50_000),
        (lambda x: 60 - np.cumprod(x).sum(), [Binary()] * 60, 5000),
        (lambda x: np.sum(x != np.arange(20) % 7), [problems.Category(10)] * 20, 3000),
    ],
)
def test_it_does_not_collapse(objective, variables, evaluations):
    problem = Problem(objective, variables, optimum=0, absolute_tolerance=1e-8)
    assert faga.solve(problem, NAME, evaluations=evaluations).hit


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 16, 64])
def test_descents_that_end_infeasible_leave_budget_for_the_other_steps(batch):
    spring = problems.load("spring")  # its one real variable seldom suffices to get feasible
    runs = [faga.solve(spring, NAME, seed=k, evaluations=2000, batch=batch) for k in range(8)]
    assert all(run.feasible for run in runs)


@pytest.mark.slow
def test_it_follows_equalities():
    equalities = [lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1]]
    problem = Problem(lambda x: np.exp(x.prod()), [Real(-3, 3)] * 5, equalities=equalities)
    assert faga.solve(problem, NAME, evaluations=20_000).best_value == pytest.approx(
        0.05394, abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("algorithm", [NAME, "faga"])
def test_failures_are_ranked_last_and_counted_on_request(algorithm, is_compiled):
    def fragile(x):
        if x[0] > 2:
            raise ValueError("it broke")
        return np.nan if x[0] < -2 else (x[0] - 1) ** 2 + abs(x[1])

    objective, box = numba.njit(fragile) if is_compiled else fragile, [Real(-5, 5)] * 2
    result = faga.solve(Problem(objective, box, on_failure="worst"), algorithm, evaluations=5000)
    assert result.best_value < 0.01 and 0 < result.failed_evaluations < 2500
    with pytest.raises((ValueError, FloatingPointError)):
        faga.solve(Problem(objective, box), algorithm, evaluations=5000)


@pytest.mark.parametrize("algorithm", ["fa", "ga", "faga"])
def test_the_papers_algorithms_favour_no_category_for_its_place(algorithm):
    seen = []
    problem = Problem(lambda x: seen.append(x[0]) or float(x[0] != 0), [problems.Category(9)] * 3)
    for seed in range(20):
        faga.solve(problem, algorithm, evaluations=2000, seed=seed)
    counts = np.bincount(np.array(seen, int))
    assert counts[1:].max() < 2 * counts[1:].min()


@pytest.mark.slow
def test_runs_in_several_threads_give_what_they_give_alone():
    def trace(seed):
        problem = Problem(lambda x: float(np.sum(np.cumsum(x - 1) ** 4)), [Real(-5, 5)] * 6)
        return faga.solve(
            problem, "faga-adaptive", seed=seed, evaluations=1500
        ).trace_values.tolist()

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(trace, range(6))) == list(map(trace, range(6)))


ROTATION = np.linalg.qr(np.vander(CENTRE / 4))[0]


def twisted(x):
    return float(np.logspace(0, 5, 10) @ (ROTATION @ (x - 3)) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "objective", "variables", "evaluations"),
    [
        ("descent", twisted, [Real(-5, 5)] * 10, 1000),
        ("walk", lambda x: 80 - np.cumprod(x).sum(), [Binary()] * 80, 5000),
        ("firefly", lambda x: np.abs(np.cumsum(x - CENTRE)).max() ** 0.5, [Real(-5, 5)] * 10, 6000),
    ],
)
def test_each_step_earns_its_place(step, objective, variables, evaluations):
    def median(steps):
        solve = partial(faga.solve, problem, NAME, evaluations=evaluations, steps=steps)
        return np.median([solve(seed=seed).best_value for seed in range(3)])

    problem = Problem(objective, variables)
    assert 3 * median("both") < median(f"no-{step}")


@pytest.mark.slow
def test_the_genetic_step_earns_its_place_on_mixed_variables():
    def misses(steps):
        solve = partial(faga.solve, problem, NAME, evaluations=6000, steps=steps)
        return sum(solve(seed=seed).best_value > 1e-3 for seed in range(6))

    problem = mixed_integer(21, 1)
    assert misses("both") + 2 <= misses("no-genetic")
