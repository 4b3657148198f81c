"""What each of a scenario's options becomes in a config."""

from pathlib import Path

import pytest

from problems import InputError
from sweep.cli.irace_options import in_our_terms
from sweep.irace.conversion import as_config

BUDGET = "maxExperiments = 9\n"


@pytest.fixture
def converted(project):
    def _converted(options=BUDGET, parameters='k "" i (1, 9)', **files):
        project({"parameters.txt": parameters} | files)
        config = as_config(options, Path(), {})
        return config | {"entry": config["algorithms"][0]}

    return _converted


def test_a_plain_scenario_draws_no_warning_and_trains_on_all_its_instances(converted, caplog):
    config = converted(BUDGET + 'parameterFile = "parameters.txt"')
    assert config["search"] == {"seeds": 1000, "runs": 9} and not caplog.text
    assert "clock" not in config["entry"]["program"]
    assert converted(BUDGET + 'testInstancesDir = "t"')["search"]["problems"] == ["train"]
    converted(BUDGET + 'parameterFile = "/gone/parameters.txt"')
    assert "there is no /gone/parameters.txt" in caplog.text


@pytest.mark.parametrize(
    ("options", "clock"), [("maxTime = 9", "time"), (BUDGET + "capping = 1; boundMax = 2", "value")]
)
def test_a_budget_in_time_and_capping_each_need_a_clock(converted, options, clock):
    assert converted(options)["entry"]["program"]["clock"] == clock


@pytest.mark.parametrize(("count", "runs"), [(1, 42), (4, 180), (8, 300), (16, 504)])
def test_the_least_budget_is_iraces(converted, count, runs):
    """It has n = 2 + log2(count) iterations, each of n + 1 settings on about 5 + n instances."""
    lines = ['fixed "" c (a)', *(f'k{k} "" i (1, 9)' for k in range(count))]
    assert converted("minExperiments = 1", "\n".join(lines))["search"]["runs"] == runs


@pytest.mark.parametrize(
    ("option", "name", "is_here", "start"),
    [
        ("targetRunner", "sh", True, "sh"),
        ("targetRunner", "./sh", True, "HERE/sh"),
        ("targetRunner", "bin/sh", False, "HERE/bin/sh"),
        ("targetRunner", "mine", False, "HERE/mine"),
        ("targetRunnerLauncher", "mine", False, "mine"),
        ("targetRunnerLauncher", "mine", True, "HERE/mine"),
        ("targetRunnerLauncher", ".mine", False, "HERE/.mine"),
    ],
)
def test_a_bare_name_of_a_program_is_sought_on_the_path(converted, option, name, is_here, start):
    config = converted(f'{BUDGET}{option} = "{name}"', **{name: ""} if is_here else {})
    assert config["entry"]["program"]["command"].split()[0] == start.replace(
        "HERE", str(Path.cwd())
    )


def test_each_type_of_parameter_becomes_its_range(converted):
    parameters = """
        a "" c (x)
        b "" c (x) | c == "y"
        c "" o (y, z)
        d "" r (0.5, 2)
        e "" i (1, 1e1)
        [forbidden]
        (d > 1
         & e > 1)
        e == 3
        """
    options = BUDGET + 'configurationsFile = "first"'
    entry = converted(options, parameters, first="c d e\ny 1 2")["entry"]
    assert [entry[name] for name in "abc"] == [
        "x",
        {"choices": ["x"], "when": 'c == "y"'},
        {"choices": ["y", "z"], "ordered": True},
    ]
    assert repr(entry["initial"]) == "[{'c': 'y', 'd': 1.0, 'e': 2}]"
    assert entry["forbidden"] == ["(d > 1 & e > 1)", "e == 3"]


@pytest.mark.parametrize(
    ("parameters", "first", "message"),
    [
        ('k "" i (1, 9) k > 1', "", "expected a name"),
        ('k "" c (a, a)', "", "each listed once"),
        ('k "" i (1, 2.5)', "", "the bound 2.5 is not a whole number"),
        ("k '' r (1, \"'a'\")", "", "is not a number"),
        ('k "" r,log (0.001, 1)', "", "would round the bound 0.001 away"),
        ('k "" r (0.011, 0.012)', "", "would round the bound 0.011 away"),
        ('k "" c (a)\nj "" c (a, b)', "k k j", "k needs one column"),
        ('k "" c (a)\nj "" c (a, b)', "k", "j needs one column"),
    ],
)
def test_a_bad_parameter_is_refused(converted, parameters, first, message):
    with pytest.raises(InputError, match=message):
        converted(BUDGET + 'digits = 2; configurationsFile = "first"', parameters, first=first)


def test_irace_3_rounds_a_bound_with_a_warning(converted, caplog):
    entry = converted(BUDGET + "digits = 2", 'k "" r,log (0.014, 1)\nj "" r (0.001, 1)')["entry"]
    assert (entry["k"]["low"], entry["j"]["low"]) == (0.01, 0) and "becomes 0.01" in caplog.text


@pytest.mark.parametrize(
    "value", ["1", "c(1,\n 2)", "list(\n[1]\n)", "1 + # more\n\n 2", '"(" # (', "{ 1; 2 }"]
)
def test_a_dot_variable_is_skipped_to_the_end_of_its_statement(converted, value):
    assert converted(f".own = {value}\n{BUDGET}")["search"]["runs"] == 9


@pytest.mark.parametrize(
    ("words", "ours"),
    [
        ("run --inline --seed 3", "run --inline scenario.txt --set=seed=3"),
        ("run s --seed=3", "run s --set=seed=3"),
        ("run --inline", "run --inline"),
        ("run s --exec-dir a", "run s --set=execDir=HERE/a"),
        ("run s --target-runner sh", "run s --set=targetRunner=sh"),
        ("run s --target-runner mine", "run s --set=targetRunner=HERE/mine"),
        ("run s --target-runner ./here", "run s --set=targetRunner=HERE/here"),
    ],
)
def test_iraces_options_become_changes_with_paths_from_here(project, words, ours):
    project({"here": ""})
    found = " ".join(in_our_terms(words.split())).replace('"', "")
    assert found == ours.replace("HERE", str(Path.cwd()))
