from itertools import product

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import faga
import problems
from problems import Category, Choice, InputError, Integer, Knapsack, Problem, Real
from problems.fronts import thinned


def exact_front(knapsack):
    packings = np.array(list(product((0, 1), repeat=knapsack.size)))
    fitting = packings[(packings @ knapsack.weights.T <= knapsack.capacities).all(axis=1)]
    return {*map(tuple, moocore.filter_dominated(fitting @ knapsack.profits.T, maximise=True))}


@pytest.mark.parametrize(("objectives", "constraints"), [(2, 1), (3, 1), (2, 3), (6, 2)])
def test_it_finds_the_whole_front_of_a_small_knapsack(objectives, constraints):
    rng = np.random.default_rng(objectives)
    weights = rng.integers(0, 30, (constraints, 11))
    knapsack = Knapsack(
        rng.integers(0, 30, (objectives, 11)) / 4, weights, weights.sum(axis=1) // 2
    )
    result = faga.solve(knapsack, evaluations=5000)
    assert result.algorithm == "faga-pareto" and result.evaluations == 5000
    assert {*map(tuple, result.front)} == exact_front(knapsack)
    assert (result.front_solutions @ knapsack.profits.T == result.front).all()


@pytest.mark.parametrize(
    ("profits", "capacity", "front"),
    [
        ([[1, 2], [2, 1]], 0, [[0, 0]]),
        ([[1, 2], [2, 1]], 9, [[3, 3]]),
        ([[1, 2], [0, 0]], 1, [[2, 0]]),
    ],
)
def test_degenerate_knapsacks(profits, capacity, front):
    assert faga.solve(Knapsack(profits, [1, 1], capacity), evaluations=500).front.tolist() == front


@given(st.lists(st.tuples(*[st.integers(0, 5)] * 3), min_size=1, max_size=60), st.integers(2, 3))
def test_a_users_algorithm_has_its_front_kept(points, count):
    def visit(problem, budget, rng):
        values, _ = problem.evaluate(np.array(points))
        assert values.shape == (len(points), count) == problem.cost(points).shape

    maximize, corner = [True, False, True][:count], [-1, 6, -1][:count]
    options = {"objectives": count, "maximize": maximize, "reference_point": corner}
    result = faga.solve(Problem(lambda x: x[:count], [Integer(0, 5)] * 3, **options), visit)
    expected = moocore.filter_dominated(np.array(points)[:, :count], maximise=maximize)
    assert sorted(result.front.tolist()) == sorted(expected.tolist())
    assert result.best_value == moocore.hypervolume(expected, ref=corner, maximise=maximize)


@pytest.mark.parametrize(
    "name", [p.name for p in problems.load_all("zdt") + problems.load_all("dtlz")]
)
def test_the_suites_are_pymoos(name):
    from pymoo.problems import get_problem

    ours = problems.load(name)
    theirs = get_problem(name, n_var=ours.size)
    for x in np.random.default_rng(0).uniform(*ours.bounds, (5, ours.size)):
        assert getattr(ours.objective, "py_func")(x) == pytest.approx(theirs.evaluate(x), rel=1e-9)  # noqa: B009


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zdt3", "dtlz2", "dtlz5"])
def test_a_run_comes_close_to_a_known_front_and_never_beats_it(name):
    result = faga.solve(name, evaluations=25_000)
    assert 0 < result.gap < 0.04 and len(result.front) <= 5000
    assert (np.diff(result.trace_values) >= 0).all() and result.trace_values[
        -1
    ] == result.best_value


@pytest.mark.slow
def test_members_that_gather_at_one_end_of_a_concave_front_spread_again():
    zdt2 = problems.load("zdt2")
    assert max(faga.solve(zdt2, seed=k, evaluations=25_000).gap for k in range(20, 32)) < 0.01


@pytest.mark.slow
def test_constraints_mixed_variables_and_units():
    def solved(scale):
        problem = Problem(
            lambda x: (scale * (x[0] + x[2]), (x[0] - 4) ** 2 + abs(x[1] - 2) + (x[3] != 1)),
            [Real(0, 5), Integer(0, 9), Choice([0.5, 3, 8]), Category(4)],
            inequalities=[lambda x: 1 - x[0]],
            objectives=2,
            reference_point=[scale * 6, 10],
        )
        return faga.solve(problem, evaluations=5000)

    plain, scaled = solved(1), solved(1e-9)
    assert plain.front_solutions[:, 0].min() >= 1
    assert (plain.front_solutions[:, 1:] == [2, 0.5, 1]).all(axis=1).mean() > 0.98
    assert plain.best_value == pytest.approx(36, rel=0.005) == scaled.best_value / 1e-9


def test_thinning_keeps_the_ends_and_leaves_no_hole():
    first = np.sort(np.random.default_rng(0).random(5000) ** 3)
    kept = thinned(np.column_stack([first, 1 - first]), 100)
    assert 80 < len(kept) <= 100 and {0, 4999} <= {*kept} and np.diff(first[kept]).max() < 0.05


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: faga.solve("zdt1", "faga-adaptive"), "use faga-pareto"),
        (lambda: faga.solve("f1", "faga-pareto"), "takes several"),
        (
            lambda: Problem(sum, [Real(0, 1)], objectives=2, reference_point=[1]),
            "reference_point must be 2",
        ),
        (lambda: Problem(sum, [Real(0, 1)], objectives=7), "1 to 6"),
        (lambda: Problem(sum, [Real(0, 1)], objectives=2, maximize=[True]), "a list of 2"),
        (
            lambda: faga.solve(Problem(sum, [Real(0, 1)], objectives=2, reference_point=[1, 1])),
            "returned 1",
        ),
    ],
)
def test_a_mistake_is_named(action, message):
    with pytest.raises((InputError, TypeError), match=message):
        action()


LOPES = "3 2\n5\n2 4 1\n3 1 4\n4 3 3\n"
ZITZLER = "knapsack problem specification (2 knapsacks, 2 items)\n" + "".join(
    f"=\nknapsack {k}:\n capacity: +{4 + k}\n item 1:\n  weight: +3\n  profit: +{k}\n"
    f" item 2:\n  weight: +{k}\n  profit: +7\n"
    for k in (1, 2)
)


def test_both_published_layouts_and_a_table_are_read(write):
    lopes = problems.load(write("a.in", LOPES + "1\n5 5\n"))
    assert lopes.optimum == 25 and faga.solve(lopes).hit
    table = write("a.csv", "name,kg,return,impact\na,2,4,1\nb,3,1,4\nc,4,3,3\ncapacity,5,,\n")
    assert problems.load(table, profit=["return", 4]).digest == lopes.digest
    assert problems.load(table, profit=["return", 4]).aims.names == ("return", "impact")
    zitzler = problems.load(write("b", ZITZLER.upper().replace("\n", "\r\n"), "utf-16"))
    assert zitzler.digest == Knapsack([[1, 7], [2, 7]], [[3, 1], [3, 2]], [5, 6]).digest


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOPES + "2\n5 5\n", "the file ends here"),
        (LOPES + "2\n5 5\n4 4\n", "line 6: these points are no front"),
        (ZITZLER.replace("weight: +2", "weight: x"), "line 18"),
        (ZITZLER[:-14], "found 'the end of the file'"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(write, text, message):
    with pytest.raises(InputError, match=message):
        problems.load(write("a.in", text))
