"""Samples of rates, and their effects, on planted truth and on none."""

from types import SimpleNamespace

import numpy as np
import pytest

from problems import InputError, Problem, Real
from sweep.analysis import advice
from sweep.analysis.surface import Curve
from sweep.plan.ranges import Range
from tests.support import config, run_inline

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
UNIT = {"low": 0.0, "high": 1.0}


def first(x):
    return x[0]


PROBLEMS = [Problem(first, [Real(0, 9)] * n, name=f"p{n}", optimum=0) for n in (2, 3, 8, 9)]


def truth(a, size, shift):
    return (a - 0.3 - shift * (size > 5)) ** 2


def planted(problem, budget, rng, a=0.5, b=0.5, weight=1.0, shift=0.0):
    return np.full(problem.size, 2 + weight * truth(a, problem.size, shift) + rng.normal(0, 0.1))


def sampled(out, seed, **fixed):
    source = {
        "problems": PROBLEMS,
        "seeds": list(range(8 * seed, 8 * seed + 8)),
        "budget": {"evaluations": 1},
        "sample": {"points": 32, "seed": seed},
        "algorithms": {"name": planted, "a": UNIT, "b": UNIT} | fixed,
    }
    return run_inline(source, out / str(seed))


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.0, 0.4])
def test_intervals_cover_a_planted_effect(shift, tmp_path):
    covered = []
    for seed in range(6):
        results = sampled(tmp_path, seed, shift=shift)
        rows = results.effects("a", by="size", metric="shortfall")
        sizes = rows["size"].astype(str).str.extract(r"(\d+)")[0].astype(int)
        wanted = 2 + truth(rows["value"].astype(float), sizes, shift)
        covered += list(wanted.between(rows["low"], rows["high"]))
    assert np.mean(covered) >= 0.9 and (rows["high"] - rows["low"]).median() < 0.25
    shares = results.importance(metric="shortfall").set_index("parameter")
    assert shares.loc["a", "low"] > shares.loc["b", "high"]


@pytest.mark.slow
def test_no_effect_is_seldom_claimed(tmp_path):
    shares = [sampled(tmp_path, seed, weight=0.0).importance() for seed in range(20)]
    assert sum((each["low"] > 0).any() for each in shares) <= 1


def test_a_sample_grows_and_keeps_its_rules(tmp_path):
    entry = {"name": "ga", "crossover_rate": UNIT | {"step": 0.01}, "mutation_rate": UNIT}
    entry["forbidden"] = ["mutation_rate > crossover_rate"]
    few, more = (
        run_inline(config(sample={"points": points}, algorithms=entry), tmp_path).runs
        for points in (4, 8)
    )
    assert more["setting"].nunique() == 8 and set(few["run_id"]) < set(more["run_id"])
    assert (more["param_mutation_rate"] <= more["param_crossover_rate"]).all()
    assert (more["param_crossover_rate"].round(2) == more["param_crossover_rate"]).all()


def test_a_rate_can_follow_the_size(tmp_path):
    entry = {"name": "ga", "mutation_rate": {"value": 3, "per": "size"}}
    runs = run_inline(config(algorithms=entry), tmp_path).runs
    found = runs[["size", "constraints", "param_mutation_rate"]].drop_duplicates()
    assert found.values.tolist() == [[20, 1, 0.15], [30, 5, 0.1]]


def test_a_parameter_that_does_not_vary_has_no_effect_to_give(tmp_path):
    results = run_inline(config(algorithms={"name": "ga", "population": [5, 9]}), tmp_path)
    with pytest.raises(InputError, match="mutation_rate"):
        results.effects("mutation_rate")


@pytest.mark.parametrize(
    ("margin", "words"), [(0.1, "With a at 0,"), (5.0, "More runs are needed")]
)
def test_advice_names_no_best_range_that_is_the_whole_range(margin, words):
    curve = Curve([(0.0,), (0.5,), (1.0,)], np.arange(3.0), np.ones(3), np.full((3, 3), margin))
    space = SimpleNamespace(ranges={"a": Range(low=0.0, high=1.0)})
    experiment = SimpleNamespace(space=space, is_maximised=False, metric="gap")
    assert advice._on_one_parameter(advice.Advice("a", curve, {}), experiment).startswith(words)
