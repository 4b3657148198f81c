"""A run's loss, the tests that choose a winner, and the model, each against its definition."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from problems import Problem, Real
from problems.budget import Budget
from sweep.search import choice, scores
from sweep.search.model import Model
from sweep.search.run_cache import RunSummary
from sweep.search.trials import Allowance

RECORD = scores.Reference(10.0, False, 100, unit=2.0, ladder=(1.0, 1.0, 4.0), is_optimum=False)


def ran(value, trace=(), **changes):
    when, values = map(list, zip(*trace or [(1, value)], strict=True))
    return RunSummary("ok", value, 0.0, 100, when[-1], None, when, values)._replace(**changes)


@pytest.mark.parametrize(
    ("score", "run", "expected"),
    [
        ("gap", ran(11), [0.5]),
        ("gap", ran(10 + 2 * math.e), [1.5]),
        ("effort", ran(11), [1.5]),
        ("effort", ran(9, [(1, 12), (10, 10), (100, 9)]), [1 / 15 - 0.5e-9]),
        ("gap-effort", ran(11), [0.5, 2 / 15]),
        ("anytime", ran(12), [1]),
        ("anytime", ran(10, [(10, 10)]), [1]),
        ("rank", ran(11), [3 / 8]),
        ("rank", ran(12.5), [9 / 16]),
        ("rank", ran(18), [3 / 4 + 1 / 4]),
        ("rank", ran(6), [-1 / 4]),
    ],
)
def test_a_loss_is_what_the_manual_says(score, run, expected):
    assert scores.losses(score, run, RECORD) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "loss"),
    [
        ({"best_value": 10}, 3),
        ({"evaluations_to_optimum": 5}, 3),
        ({}, 90),
        ({"best_value": 10, "seconds": 9}, 90),
        ({"status": "stopped"}, 6),
    ],
)
def test_a_run_that_misses_or_times_out_costs_ten_times_the_limit(changes, loss):
    run = ran(11, seconds=3)._replace(**changes)
    assert scores.losses("seconds", run, RECORD._replace(time_out=9, must_hit=True)) == [loss]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_record_follows_a_better_value_and_an_optimum_stays(sign):
    record = RECORD._replace(maximize=sign < 0)
    assert record.moved_to(10 - sign).ladder == (2, 2, 5) and not record.moved_to(10 + sign)
    assert not record._replace(is_optimum=True).moved_to(10 - sign) and not record.moved_to(None)


@pytest.mark.parametrize(
    ("known", "is_alone", "value", "unit"),
    [({}, False, 12, 9), ({"optimum": 10}, False, 10, 10), ({"optimum": 10}, True, 10, 3)],
)
def test_the_unit_of_a_gap_suits_what_is_known(known, is_alone, value, unit):
    first, problem = [ran(12), ran(14)], Problem(sum, [Real(0, 1)], **known)
    budget = Budget(seconds=1, stop_at_optimum=True)
    found = scores.reference_for(problem, budget, first, [*first, ran(11), ran(20)], is_alone)
    assert (found.value, found.unit, found.horizon) == (value, unit, 100)
    assert found.must_hit == bool(known)


def test_one_large_win_does_not_defeat_the_test_of_a_winner():
    leads = np.array([100.0, *[1.0] * 9, *[-0.3] * 3])
    assert stats.ttest_1samp(leads, 0, alternative="greater").pvalue > 0.1
    assert choice.is_better_on_average(-leads, np.zeros(13), 0.05)
    assert choice.is_better_on_average(np.array([0.0, 5]), np.array([4.0, 2]), 1e-9)
    alike = np.random.default_rng(1).normal(size=(200, 2, 13))
    assert 4 <= sum(choice.is_better_on_average(*pair, 0.05) for pair in alike) <= 16


def test_runs_under_way_count_at_the_recent_pace():
    (allowance := Allowance(None, 100)).runs = 7
    allowance.note_times([2, 4]), allowance.note_times([6, 8])
    assert allowance.runs_left(0.5) == (50 - 20) / 5 - 3


def test_the_models_gradient_is_that_of_its_misfit():
    rng, model = np.random.default_rng(0), Model(np.array([0, 3, 0]))
    model.learn(rng.random((12, 3)), rng.normal(size=12), 0.3 * np.eye(12))
    place = model._prior + rng.normal(size=len(model._prior))
    slopes = optimize.approx_fprime(place, lambda each: model._misfit(each)[0], 1e-6)
    assert model._misfit(place)[1] == pytest.approx(slopes, abs=1e-4)
