import pandas as pd
import pytest

import sweep
from problems import InputError
from tests.support import config, run_inline

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
SPACE = {
    "elite": {"low": 1, "high": 100, "when": "ants >= 10"},
    "ants": {"low": 5, "high": 100, "default": 25},
    "scouts": {"low": 0, "high": "elite / 2"},
    "effort": {"choices": ["low", "mid", "high"], "ordered": True, "default": "mid"},
    "rho": {"low": 0, "high": 1, "digits": 2},
    "forbidden": ["elite > ants", "effort == 'high' & rho > 0.5"],
    "initial": [{"ants": 7, "rho": 0.25}, {"ants": 20, "elite": 90}],
}


def colony(instance, seed, ants, effort, rho, elite=None, scouts=0):
    assert (elite is None) == (ants < 10) and (elite or 0) <= ants and 2 * scouts <= (elite or 0)
    assert not (effort == "high" and rho > 0.5) and round(rho, 2) == rho
    return -(elite or 0) - scouts - rho * (1 + (effort == "high"))


def of_function(function, **keys):
    entry = {"function": function} | keys
    return {"problems": [{"instances": ["a", "b"]}], "seeds": 1, "algorithms": [entry]}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["tpe", "random", "qmc", "cmaes"])
def test_a_search_keeps_to_its_space_and_begins_where_it_is_told(tmp_path, sampler, caplog):
    source = of_function(colony, **SPACE) | {"search": {"trials": 30, "sampler": sampler}}
    results = run_inline(source, tmp_path)
    trials = results.trials
    assert results.failures.empty and trials["trial"].tolist() == list(range(30))
    assert trials["param_ants"][1] == 7 and trials["param_rho"][1] == 0.25
    assert "initial[2] is forbidden" in caplog.text
    assert trials["param_scouts"].isna().equals(trials["param_elite"].isna())
    assert trials["param_scouts"].max() > 5


def test_stated_defaults_are_what_tuning_is_compared_with(tmp_path):
    space = {
        "ants": SPACE["ants"],
        "elite": {"low": 1, "high": 5, "default": 2, "when": "ants > 9"},
    }
    source = of_function(colony, effort="low", rho=0.1, **space) | {"search": {"trials": 5}}
    results = run_inline(source, tmp_path)
    assert results.default_runs[["param_ants", "param_elite"]].values.tolist() == [[25, 2]] * 2


def test_an_algorithms_own_defaults_do_not_run_if_they_are_forbidden(tmp_path):
    entry = {"name": "ga", "population": {"low": 2, "high": 400}, "forbidden": "population < 390"}
    results = run_inline(config(algorithms=entry, search={"trials": 4}), tmp_path)
    runs = pd.concat([results.runs, results.default_runs, results.search_runs])
    assert runs["param_population"].min() >= 390


def test_a_grid_takes_conditions_rules_and_further_settings(tmp_path):
    grid = {"ants": [5, 10, 20], "elite": {"choices": [5, 15], "when": "ants >= 10"}}
    rules = {"forbidden": ["elite > ants"], "initial": [{"ants": 12}]}
    runs = run_inline(of_function(colony, effort="low", rho=0.1, **grid, **rules), tmp_path).runs
    pairs = set(map(tuple, runs[["param_ants", "param_elite"]].fillna(0).values))
    assert pairs == {(5, 0), (10, 5), (20, 5), (20, 15), (12, 5)} and len(runs) == 10


@pytest.mark.parametrize("word", [{"initial": [1, 2]}, {"forbidden": "a > b"}, {"cores": 64}])
def test_a_key_of_ours_that_is_a_functions_parameter_too_is_refused(word):
    def declared(problem, budget, rng, initial=0, forbidden="", cores=1):
        return [1, 0, 0, 0]

    with pytest.raises(InputError, match="this key is ours, so rename"):
        sweep.check(config(problems="f3", algorithms={"name": declared} | word))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forbidden": ["ant > 3"]}, "forbidden: unknown .* did you mean 'ants'"),
        ({"forbidden": ["ants > 0"]}, "random settings are forbidden"),
        ({"forbidden": ["effort * 2 > 1"]}, "is a text"),
        ({"ants": {"low": 5, "high": 9, "default": 25}}, "ants: default: 25 is not among"),
        ({"ants": {"low": 5, "high": "scouts"}}, "depend on each other"),
        ({"initial": [{"ants": 500}]}, r"initial\[1\]: ants: 500 is not among"),
        ({"initial": 3}, "must list settings"),
        ({"scouts": {"low": "ants", "high": "2 * ants"}}, "give digits"),
    ],
)
def test_a_bad_rule_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        sweep.check(of_function(colony, **SPACE | changes) | {"search": {}})
