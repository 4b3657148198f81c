"""What a problem takes as its variables, its answers, its fronts and its known values."""

import math
import pickle

import numpy as np
import pytest

from problems import Category, InputError, Integer, Knapsack, Permutation, Problem, Real, lp
from problems.errors import unknown
from problems.fronts import objectives_of, thinned

LINE = [Real(0, 9)]
ONE = np.ones((1, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(-1e308, 1e308), "must be finite"),
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(0, 1, step=0), "the step must be above 0"),
        (lambda: Real(0, 1e9, step=1e-9), "lost in rounding"),
        (lambda: Category(["a", "a"]), "distinct"),
        (lambda: Category([(1,), (2,)]), "texts or numbers"),
        (lambda: Category(0), "a count of 1 or more"),
        (lambda: Permutation(0), "takes 1 to"),
        (lambda: Permutation(2.5), "takes 1 to"),
        (lambda: Problem(sum, {"": LINE[0]}), "must be a text"),
        (lambda: Problem(sum, {1: LINE[0]}), "must be a text"),
        (lambda: Problem(sum, LINE, reference_point=[1]), "need objectives=2"),
        (lambda: Problem(sum, LINE, maximize=[True, False]), "need objectives=2"),
        (lambda: Problem(sum, LINE, inequalities=sum), "lists of functions"),
        (lambda: Problem(sum, LINE, objectives=["a", "a"]), "distinct texts"),
        (lambda: Problem(sum, LINE, objectives=["a", ""]), "distinct texts"),
        (lambda: Knapsack([1, -1], [1, 1], [1]), r"profits\[1\] is -1"),
        (lambda: Knapsack([1, 1], [1, -1], [1]), r"weights\[0, 1\] is -1"),
        (lambda: Knapsack([0.5], [1], [1], optimum=0.6), "sum of all profits, 0.5"),
        (lambda: Problem(sum, LINE).space.read_all("a"), "a list of designs"),
        (lambda: Problem(sum, LINE).space.read_all(3), "a list of designs"),
        (lambda: Problem(sum, LINE).space.read({"x1": [1, 2]}), "is no value of"),
        (lambda: Problem(sum, LINE).space.read({"x1": math.inf}), "is no value of"),
    ],
)
def test_a_bad_definition_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_texts_that_seed_runs_never_change():
    variables = Real(0, 1), Real(1, 9, log=True, step=2), Category(["a"])
    assert list(map(repr, pickle.loads(pickle.dumps(variables)))) == [
        "Real(low=0, high=1)",
        "Real(low=1, high=9, log=True, step=2)",
        "Category(low=0, high=0, labels=('a',))",
    ]


def test_a_stream_follows_the_name_and_direction_and_the_hash_the_options_too():
    def other(x):
        return sum(x)

    def keys(*problems):
        return len({each.stream_key for each in problems})

    assert keys(Problem(sum, LINE), Problem(other, LINE), Problem(sum, LINE, maximize=True)) == 3
    assert keys(Problem(sum, LINE, name="a"), Problem(other, LINE, name="a")) == 1
    assert Problem(lambda x: 0, LINE).telling_name == "problem"
    options = {}, {"vectorized": True}, {"on_failure": "worst"}
    added = [Problem(sum, LINE, **each).dependencies()[-1] for each in options]
    assert added == [{}, {"options": (True, "raise")}, {"options": (False, "worst")}]


@pytest.mark.parametrize(
    ("variable", "genes", "ends"),
    [
        (Real(0.1, 0.35, step=0.1), (0, 2), [0.1, 0.3]),
        (Real(0.1, 0.3, step=0.1), (0, 2), [0.1, 0.3]),
        (Integer(2, 9, log=True), np.log([1.5, 9.5]), [2, 9]),
        (Integer(4, 40, log=True, step=12), np.log([2, 46]), [4, 40]),
    ],
)
def test_the_ends_of_a_scale_get_a_full_share_and_come_back_exactly(variable, genes, ends):
    space = Problem(sum, [variable]).space
    assert np.ravel(space.searched.bounds) == pytest.approx(genes)
    assert [space.scales.values(gene)[0] for gene in space.searched.bounds] == ends


@pytest.mark.parametrize(
    ("keys", "order"),
    [
        ([2, 0, 1], [2, 0, 1]),
        ([-1, 0, 1], [0, 1, 2]),
        ([3, 0, 1], [2, 0, 1]),
        ([2.5, 0, 1], [2, 0, 1]),
    ],
)
def test_any_numbers_stand_for_the_order_of_their_ranks(keys, order):
    problem = Problem(sum, {"k": Integer(0, 9), "order": Permutation(3)})
    assert problem.nearest([4, *keys]).tolist() == problem.space.read([4, *order]).tolist()
    assert problem.bounds[1].tolist() == [9, 2, 2, 2]


@pytest.mark.parametrize(
    ("known", "hit", "miss"),
    [
        ({"optimum": 200, "tolerance": 0.01}, 202, 202.1),
        ({"optimum": 0, "tolerance": 0.01}, 0.01, 0.011),
        ({"optimum": 1e9, "absolute_tolerance": 1e-8}, math.nextafter(1e9, 2e9), 1e9 + 1e-6),
        ({"optimum": 1e9, "tolerance": 0}, 1e9, math.nextafter(1e9, 2e9)),
    ],
)
def test_a_hit_is_within_the_tolerance_and_its_rounding(known, hit, miss):
    problem = Problem(sum, LINE, **known)
    assert problem.hits(hit) and not problem.hits(miss)


def test_a_simulations_dict_gives_values_by_name_and_only_its_numbers_as_metrics():
    def measured(returned, **options):
        return Problem(lambda x: returned, LINE, **options).measure_rows(ONE)[0]

    extras = {"n": 2, "ok": np.True_, "text": "a", "list": np.ones(2), "word": np.array("a")}
    limits = {"inequalities": {"g": [-3, -1], "none": []}, "equalities": [0.0]}
    found = measured({"value": 1} | extras | limits)
    assert (found.metrics, found.constraints) == ({"n": 2, "ok": 1}, {"g": -1})
    assert measured({"value": [1], "n": 2, "k": [3]}, vectorized=True).metrics == {}
    for names, values in ((["a", "b"], [1, 2]), (2, [2, 1])):
        assert measured({"value": {"b": 2, "a": 1}}, objectives=names).value.tolist() == values
    for returned, message in (({"a": 1, "c": 2}, "but objectives"), ([1, 2], "must list or name")):
        with pytest.raises(TypeError, match=message):
            measured(
                {"value": returned, "inequalities": ["a"] * (returned == [1, 2])},
                objectives=["a", "b"],
            )


def test_a_matrix_goes_whole_and_only_its_failing_rows_are_ranked_last():
    def fragile(x):
        sizes.append(len(x))
        assert x.max() < 5
        return np.hstack([x, x])

    sizes, rows = [], np.array([[1.0], [7.0]])
    options = {"vectorized": True, "objectives": 2, "maximize": [True, False]}
    found = Problem(fragile, LINE, on_failure="worst", **options).measure_rows(rows)
    assert [each.value.tolist() for each in found] == [[1, 1], [-math.inf, math.inf]]
    with pytest.raises(AssertionError):
        Problem(fragile, LINE, **options).measure_rows(rows)
    assert sizes == [2, 1, 1, 2]
    assert Problem(lambda x: 1 / 0, LINE, on_failure="worst").evaluate([1]) == (math.inf,) * 2


def test_constraints_are_tried_in_the_middle_of_the_box():
    seen = []
    Problem(sum, [Real(2, 10)], inequalities=[lambda x: seen.extend(x) or 0]).try_constraints()
    assert seen == [6]


def test_a_front_is_measured_in_each_objectives_own_direction():
    front = np.array([[2.0, 1.0], [4.0, 3.0], [1.0, 2.0]])
    aims = objectives_of(2, [True, False], [1, 5])
    assert aims.hypervolume(front) == 8 and aims.are_undominated(front).tolist() == [1, 1, 0]
    chosen = objectives_of(2, [True, False], None)
    assert chosen.settled_by(front[:2]).reference_point == pytest.approx((1.8, 3.2))
    assert chosen.settled_by(np.array([[30.0, 0.0]])).reference_point == pytest.approx((27, 0.1))


def test_thinning_keeps_the_ends_and_spreads_the_rest_in_any_units():
    share = np.linspace(0, 1, 999) ** 3
    front = np.column_stack([share, 1 - share, 0 * share])
    for kept in (thinned(front, 12), thinned(front * [1e9, 1e-9, 1] + [-5e9, 7, 3], 12)):
        assert {0, 998} < set(kept) and 8 < len(kept) <= 12 and np.diff(share[kept]).max() < 0.25


def test_a_knapsacks_numbers_are_whole_at_the_least_scale_that_sums_can_hold():
    bag = Knapsack([0.1, 0.2], [[0.5, 0.25]], [1], optimum=0.1 + 0.2)
    assert (bag.optimum, bag.tolerance, bag.whole.weights.tolist()) == (0.3, 0, [[50, 25]])
    thirds = Knapsack([1000 / 3], [1], [1])
    assert (thirds.whole.profit_scale, thirds.tolerance) == (1e13, 1e-12)
    assert Knapsack([[1], [2]], [1], [1]).tolerance == 1e-12


def test_the_lps_bound_allows_for_rounding_and_no_more():
    _, bound = lp.prices_and_bound(np.array([6e6, 3e6]), np.full((1, 2), 2.0), np.array([3.0]))
    assert 7.5e6 * (1 + 1.8e-15) < bound < 7.5e6 * (1 + 2.2e-15)


def test_an_unknown_name_lists_the_first_of_the_known_ones():
    ends = [str(unknown("key", "?", "abcdefghijklm"[:n]))[-7:] for n in (0, 12, 13)]
    assert ends == ["e none)", "j, k, l", " l, ..."]
