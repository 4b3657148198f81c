"""A range's way between its values and the unit interval, and what a config may say of one."""

import pytest

from problems import InputError
from sweep.expressions import Expression
from sweep.plan.planning import make_plan
from sweep.plan.ranges import Range, as_configured


def plan_of(overrides=None, **parameters):
    entry = {"function": lambda instance, seed, **_: 0, "label": "f"} | parameters
    source = {"problems": {"instances": ["a"]}, "seeds": 1, "search": {"trials": 2}}
    return make_plan(source | {"algorithms": [entry]}, overrides)


@pytest.mark.parametrize(
    ("span", "values"),
    [
        (Range(2.0, 10.0), {0: 2, 0.25: 4, 1: 10}),
        (Range(2, 10, is_whole=True, step=4), {0.5: 6, 1: 10}),
        (Range(2.0, 101.0, log=True, origin=1), {0: 2, 0.5: 11}),
        (Range(2.0, 101.0, log=True, origin=1, digits=1), {0.5: 11}),
        (Range(choices=["a", "b", "c", "d"]), {0.125: "a", 0.625: "c"}),
    ],
)
def test_a_share_and_its_value_lead_to_each_other(span, values):
    assert {share: span.at(share) for share in values} == values
    assert [span.share_of(value) for value in values.values()] == pytest.approx(list(values))


@pytest.mark.parametrize(
    ("span", "share", "value"),
    [
        (Range(0.0, 1.0), 1 / 3, 0.3333),
        (Range(1000.0, 1001.0), 1 / 3, 1000.3333),
        (Range(5.0, 5.0), 0.5, 5),
        (Range(0.1, 0.9, step=0.2), 0.3, 0.3),
        (Range(1, 99_999, is_whole=True), 0.123456, 12346),
        (Range(choices=["a", "b"]), 1, "b"),
    ],
)
def test_a_value_has_four_digits_of_its_own_or_lies_on_a_step(span, share, value):
    assert span.at(share) == value


def test_ends_that_follow_other_parameters_keep_to_the_step_and_may_leave_nothing():
    span = Range(2, Expression("k"), is_whole=True, step=3)
    assert span.given({"k": 10}).high == 8 and span.given({"k": 0}).high == 0
    assert [span.given({"k": k}).is_empty for k in (1, 2)] == [True, False]
    assert Range(0.0, 1.0, log=True).is_empty
    with pytest.raises(InputError, match="a finite number"):
        span.given({"k": float("inf")})


@pytest.mark.parametrize(
    ("table", "is_whole"),
    [
        ({}, True),
        ({"high": 9.0}, False),
        ({"digits": 1}, False),
        ({"high": 9.0, "digits": 0}, True),
    ],
)
def test_a_stored_range_is_whole_as_its_config_was(table, is_whole):
    table = {"low": 1, "high": 9} | table
    assert (
        as_configured(table).is_whole
        == plan_of(k=table).entries[0].ranges["k"].is_whole
        == is_whole
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"k": {"low": 0.0, "high": 1.0, "step": float("inf")}}, "finite"),
        ({"k": {"low": 0.0, "high": 1.0, "step": 0.5, "digits": 1}}, "digits cannot go with"),
        ({"k": {"low": 0.25, "high": 1.0, "digits": 1}}, "digits cannot go with"),
        ({"k": {"low": 2.0, "high": 3.0, "origin": 1}}, "origin goes only with log"),
        ({"k": {"low": 2, "high": 3, "origin": 1, "log": True}}, "origin goes only with log"),
        ({"k": {"low": 1, "high": 3}, "j": {"choices": [1], "when": {"k": 4}}}, "k is never 4"),
        ({"k": {"low": 1, "high": 3}, "j": {"choices": [1], "when": "k + 'a' > 1"}}, "k \\+ 'a'"),
    ],
)
def test_a_range_that_contradicts_itself_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        plan_of(**parameters)


def test_a_last_step_survives_rounding_and_a_condition_may_name_any_step(caplog):
    steps = {"low": 0.1, "high": 0.3, "step": 0.1}
    plan = plan_of(
        k=steps, j={"choices": [1], "when": {"k": 0.3}}, i={"choices": [1], "when": "k == 7"}
    )
    assert plan.entries[0].ranges["k"].high == 0.3 and not caplog.text


def test_the_setting_to_beat_is_the_defaults_or_else_the_first_initial_one():
    for default, firsts in (({}, [7]), ({"default": 2}, [2, 7])):
        (search,) = plan_of(k={"low": 1, "high": 9} | default, initial={"k": 7}).searches
        assert [each["k"] for each in search.first_settings({})] == firsts
    assert search.has_defaults({}) and plan_of(k={"low": 1, "high": 9}).searches[0].has_defaults(
        {"k": 1}
    )


def test_a_grid_takes_its_initial_settings_too_and_names_what_tells_them_apart():
    plan = plan_of({"algorithms.1.k": [1, 2]}, j=0, i=5, initial={"j": 3})
    assert [each.name for each in plan.settings] == ["f (j=3, k=1)", "f (j=0, k=1)", "f (j=0, k=2)"]


def test_a_range_knows_which_of_its_ends_cannot_move():
    entry = {
        "name": "ga",
        "population": {"low": 2, "high": 9},
        "mutation_rate": {"low": 0.5, "high": 1.0},
    }
    plan = make_plan(
        {
            "problems": "f1",
            "seeds": 1,
            "budget": {"evaluations": 9},
            "search": {},
            "algorithms": entry,
        }
    )
    assert list(plan.entries[0].fixed_ends()) == ["population.low", "mutation_rate.high"]
