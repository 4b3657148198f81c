"""How a plan counts its runs, divides a search's, and limits their time."""

import pytest

from problems import InputError, Problem, Real
from sweep.plan.config import SearchTable
from sweep.plan.effort import effort
from sweep.plan.planning import FIRST_SEARCH_SEED, make_plan
from sweep.plan.selection import select_problems
from tests.support import config

RANGE = {"name": "ga", "population": {"low": 2, "high": 9}}
NOISY = Problem(sum, [Real(0, 1)], noisy=True)
PAIR = Problem(sum, [Real(0, 1)], objectives=2)


@pytest.mark.parametrize(
    ("search", "expected"),
    [
        ({"trials": 20, "seeds": 5}, (5, 10, 2, 60, 300, 19)),
        ({"trials": 20, "seeds": 2, "finalists": 1}, (2, 6, 0, 0, 120, 20)),
        ({"runs": 200}, (1000, 2, 2, 30, 200, 68)),
        ({"runs": 30}, (1000, 1, 2, 4, 30, 21)),
        ({"runs": 160, "seeds": 9, "racing": False}, (2, 6, 0, 24, 160, 23)),
        ({"seconds": 9, "trials": 8, "finalists": 1}, (1000, 2, 2, 0, 16, 6)),
    ],
)
def test_a_search_on_three_problems_divides_its_runs(search, expected):
    """A trial costs a race and a quarter, for its share of the two elites among eight newcomers."""
    found = effort(SearchTable(**{"finalists": 3} | search), 3)
    parts = found.seeds, found.race_length, found.elites, found.final_runs, found.most_runs
    assert (*parts, found.likely_trials) == expected


@pytest.mark.parametrize(
    ("search", "size"),
    [
        ({"runs": 40}, (2, 2, 3, 12, 14, 40, 6)),
        ({"runs": 40, "elites": 3, "explain": True}, (2, 4, 3, 24, 14, 80, 6)),
        ({"runs": 40, "per_problem": True, "compare": False}, (2, 2, 3, 12, 28, 80, 0)),
        ({"seconds": 9}, (2, 2, 3, 12, 1, 0, 6)),
    ],
)
def test_a_plan_counts_its_final_search_and_default_runs(search, size):
    assert make_plan(config(search=search, algorithms=[RANGE, {"name": "fa"}])).size == size


def test_all_kinds_of_run_count_toward_the_limit(monkeypatch):
    monkeypatch.setattr("sweep.plan.planning.MAX_RUNS", 51)
    with pytest.raises(InputError, match="the plan has 52 runs"):
        make_plan(config(search={"runs": 40}, algorithms=RANGE))


def test_a_run_may_take_ten_times_its_budget_and_a_minute():
    timed = make_plan(config(budget={"seconds": 3}, search={"budget": {"seconds": 5}}))
    assert (timed.time_limit, timed.time_out("f10")) == (110, 5)
    assert make_plan(config()).time_out("f10") == 6 * 3600
    assert make_plan(config(failures={"time_limit": 7})).time_limit == 7


def test_a_search_takes_no_seed_of_the_final_runs():
    plan = make_plan(config(seeds=[FIRST_SEARCH_SEED + 2], search={"seeds": 2, "trials": 2}))
    seeds = [*plan.search_seeds, *plan.confirmation_seeds]
    assert [seed - FIRST_SEARCH_SEED for seed in seeds] == [0, 4, 1, 3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"search": {"runs": 3, "racing": False}}, "two trials on 2 instances take 4"),
        ({"budget": {"evaluations": 9, "checkpoints": [10]}}, "more than the budget of 9"),
        (
            {"budget": {"seconds": 9, "checkpoints": [10]}, "problems": [NOISY]},
            "is noisy",
        ),
        ({"report": {"labels": ["fa"]}}, "unknown label 'fa'"),
        ({"report": {"against": "fa"}}, "unknown label or setting"),
        ({"report": {"problems": ["f10"], "figure_problems": ["weish"]}}, "unknown problem"),
        ({"report": {"statistics": ["mode"]}}, "mode"),
        ({"report": {"problems": ["tuned-on"]}}, "none of the final problems is tuned on"),
        ({"problems": [PAIR], "algorithms": {"name": "faga-pareto"}}, "needs a reference_point"),
        ({"algorithms": {"name": "ga", "depends_on": [""]}}, "depends_on"),
    ],
)
def test_what_would_fail_after_the_runs_is_refused_before_them(changes, message):
    with pytest.raises(InputError, match=message):
        make_plan(config(**changes))


def test_a_report_may_name_any_setting_of_its_labels_and_one_run_needs_no_reference_point():
    entries = [{"name": "ga", "population": [4, 5]}, {"name": "fa"}]
    report = {"labels": ["ga"], "against": "ga (population=4)", "statistics": ["best"]}
    assert make_plan(config(algorithms=entries, report=report)).size.settings == 3
    assert make_plan(config(problems=[PAIR], seeds=1, algorithms={"name": "faga-pareto"})).size.runs


@pytest.mark.parametrize(
    ("wanted", "places"),
    [("Held Out", [1, 2]), ("tuned-on", [0]), ("own", [2]), ("SKP", [0, 1]), ("f1()", [0])],
)
def test_problems_are_selected_by_role_suite_or_name(wanted, places):
    suites = {"f1": "skp", "f2": "skp", "own": None}
    assert select_problems([wanted], suites, {"f1"}) == [list(suites)[k] for k in places]
