"""Named variables, one call for value and constraints, known designs, and small budgets."""

import pickle

import numpy as np
import pytest

import faga
from problems import Category, InputError, Integer, Problem, Real

ALGORITHMS = ["fa", "ga", "faga", "faga-2019", "faga-adaptive"]
COIL = {
    "r": Real(1e2, 1e6, log=True),
    "turns": Integer(1, 500, log=True),
    "gap": Real(0.5, 2, step=0.25),
    "alloy": Category(["steel", "zinc"]),
}
BEST = {"r": 4700, "turns": 30, "gap": 1.25, "alloy": "zinc"}


def coil(p):
    return np.log(p["r"] / 4700) ** 2 + abs(p["turns"] - 30) + (p["alloy"] != "zinc")


def darts(problem, budget, rng):
    while True:
        problem.cost(rng.uniform(*problem.bounds))


@pytest.mark.parametrize("algorithm", [*ALGORITHMS, darts])
def test_every_algorithm_honours_names_scales_steps_labels_and_a_known_design(algorithm):
    seen = []
    problem = Problem(lambda p: seen.append(p) or coil(p), COIL, expensive=True)
    result = faga.solve(problem, algorithm, evaluations=60, start=[BEST])
    assert seen[0] == BEST and result.best_value == 0 and result.point["alloy"] == "zinc"
    assert len({tuple(p.values()) for p in seen}) == len(seen) <= 60
    assert all(type(p["turns"]) is int and 1 <= p["turns"] <= 500 for p in seen)
    assert {p["gap"] for p in seen} <= {0.5 + 0.25 * k for k in range(7)}
    assert np.mean([p["r"] < 1e4 for p in seen]) > 0.2  # a linear scale would give 1%


@pytest.mark.parametrize(
    "returned", [(1.0, [2.0, 3.0]), {"cost": 1}, {"value": 1, "inequality": 2}]
)
def test_a_wrong_shape_is_refused_at_the_first_call(returned):
    calls = []
    problem = Problem(lambda p: calls.append(p) or returned, COIL, on_failure="worst")
    with pytest.raises(InputError, match='"inequalities"'):
        faga.solve(problem, evaluations=50)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"r": 1}, "r"), ({"alloy": "tin"}, "tin"), ({"colour": 1}, "colour"), ({"gap": 0.6}, "gap")],
)
def test_a_bad_design_is_refused_by_name(change, cause):
    with pytest.raises(InputError, match=f"start.*{cause}"):
        faga.solve(Problem(coil, COIL), evaluations=9, start=BEST | change)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_with_nothing_feasible_the_closest_design_is_kept(algorithm):
    problem = Problem(lambda p: {"value": 0, "inequalities": [2 - p["x"]]}, {"x": Real(0, 1)})
    result = faga.solve(problem, algorithm, evaluations=300)
    assert result.solution is None and result.violation == 2 - result.point["x"] < 1.1


def test_the_default_is_the_same_however_the_variables_are_given():
    for problem in (Problem(coil, COIL), Problem(sum, [Real(0, 1)], expensive=True)):
        assert faga.solve(problem, evaluations=5).algorithm == "faga-adaptive"


def test_a_front_needs_no_reference_point(caplog):
    problem = Problem(lambda x: (x[0], 1 - x[0]), [Real(0, 1)], objectives=2)
    result = faga.solve(problem, evaluations=100)
    assert (result.front < result.reference_point).all() and result.best_value > 0.4
    assert "hypervolume is from" in caplog.text


def test_points_that_were_never_asked_for_steer_the_optimizer_and_survive_pickling(caplog):
    optimizer = faga.Optimizer([Real(-5, 5)] * 2, 30, maximize=True)
    optimizer.tell([9.0, -0.02], [[1.0], [-1.0]], points=[[0, 0], [3.1, 3.1]])
    optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.result.best_value == -0.02 and not caplog.text
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(-((x - 3) ** 2).sum(axis=1), 1 - x[:, :1])
    assert optimizer.result.evaluations == 30 and optimizer.result.best_value > -0.01
    with pytest.raises(InputError, match="no ask before it"):
        faga.Optimizer([Real(0, 1)], 5).tell([1.0])


def rounded(value):
    return float(f"{value:.6g}")


def design(x):
    """Its optimum is 1, where the constraint is active. A third of the box fails."""
    if x[0] < -1.5:
        raise RuntimeError("no convergence")
    return {"value": rounded(x @ x / 6), "inequalities": [rounded(6 - x.sum())]}


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 8])
def test_the_surrogate_earns_its_place_on_a_small_budget(batch):
    def error(steps):
        options = {"evaluations": 80, "steps": steps, "batch": batch}
        runs = [faga.solve(problem, "faga-adaptive", seed=k, **options) for k in range(5)]
        return np.median([run.best_value or np.inf for run in runs]) - 1

    problem = Problem(design, [Real(-5, 5)] * 6, on_failure="worst")
    assert 3 * error("both") < min(error("no-surrogate"), 0.3)


def test_the_descent_finds_the_resolution_of_printed_values():
    def valley(x):
        return rounded(1 + np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    def error(steps):
        runs = [
            faga.solve(problem, "faga-adaptive", seed=k, evaluations=600, steps=steps)
            for k in range(5)
        ]
        return np.median([run.best_value for run in runs]) - 1

    problem = Problem(valley, [Real(-2, 2)] * 4)
    assert 10 * error("both") < error("no-descent")


def test_of_more_designs_than_members_the_best_form_the_population():
    seen, designs = [], [[9.0], [8.0], [1.0], [7.0], [2.0], [6.0]]
    problem = Problem(lambda x: seen.append(x[0]) or x[0], [Real(0, 10)])
    faga.solve(problem, "ga", evaluations=30, start=designs, population=2, mutation_rate=0.0)
    assert all(1 <= child <= 2 for child in seen[6:])


def test_a_subclass_that_evaluates_in_its_own_way_is_judged_by_that():
    class Raised(Problem):
        def evaluate(self, x):
            value, violation = super().evaluate(x)
            return value + 100, violation

    assert 100 <= faga.solve(Raised(sum, [Real(0, 1)]), "faga", evaluations=50).best_value < 101
