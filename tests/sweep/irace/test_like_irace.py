"""Where irace 4.4.1 was run on the same scenario, the runner gets the same from us."""

import os
from pathlib import Path

import pytest

from problems import InputError
from tests.support import run_inline

pytestmark = [pytest.mark.usefixtures("no_report", "no_self_check"), pytest.mark.slow]
FIXED = "{configurationID} {instanceID} {seed}"


@pytest.fixture
def tune(project):
    """Run a scenario, and give its results and each call's arguments from the instance's id on."""

    def _tune(options="", answer="echo 1", space='k "--k " i (1, 9)', listed="one\ntwo"):
        budget = "" if "maxT" in options or "Experiments" in options else "maxExperiments = 24"
        project(
            {
                "scenario.txt": f'trainInstancesFile = "list.txt"\n{budget}\n{options}\n',
                "parameters.txt": space,
                "list.txt": listed,
                "target-runner": f'#!/bin/sh\n(IFS="|"; echo "$*") >>../calls\n{answer}\n',
            }
        )
        results = run_inline("scenario.txt", "out")
        lines = Path("../calls").read_text().splitlines()
        return results, [[words[1], *words[3:]] for words in (line.split("|") for line in lines)]

    return _tune


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("$HOME/a", [f"{os.environ['HOME']}/a"]),
        ("~", [os.environ["HOME"]]),
        ("'my data' -v", ["my data", "-v"]),
        ("l*.txt", ["list.txt"]),
        ("$(echo x y)", ["x", "y"]),
    ],
)
def test_a_listed_instance_means_what_it_does_to_a_shell(tune, line, words):
    assert tune(listed=line)[1][0][1:-2] == words


def test_quotes_and_pipes_in_the_command_line(tune):
    line = f"targetCmdline = \"{FIXED} '{{instance}}' {{targetRunnerArgs}} | head -1\""
    results, calls = tune(line, "echo 4; echo done", listed="a b")
    assert calls[0][1] == "a b" and set(results.runs["best_value"]) == {4}


def test_a_file_name_found_in_a_folder_stays_text(tune, project):
    project({"in/a; touch $HOME 'b": ""})
    _, calls = tune('trainInstancesFile = ""\ntrainInstancesDir = "in"')
    assert calls[0][1] == str(Path("in/a; touch $HOME 'b").resolve())


def test_a_repeated_line_keeps_its_weight_and_later_lines_their_ids(tune):
    assert {tuple(call[:2]) for call in tune(listed="a\na\nb")[1]} == {
        ("1", "a"),
        ("2", "a"),
        ("3", "b"),
    }


def test_max_time_scores_the_cost_and_charges_the_time(tune):
    results, calls = tune("maxTime = 240\nboundMax = 5", 'echo "$((50 - $7)) 2"')
    assert results.runs["param_k"].min() >= 8 and 90 < len(results.search_runs) <= 130
    assert calls[0][2] == "5"


def test_inf_rejects_a_setting_without_a_failure(tune):
    results, _ = tune("maxExperiments = 120", '[ "$6" -lt 7 ] && echo Inf || echo "$6"')
    assert set(results.runs["param_k"]) == {7} and results.failures.empty


def test_a_crash_counts_as_the_time_out_and_caps_nobody(tune):
    answer = '[ "$7" = 5 ] && exit 1; t=$((20 + $7)); [ "$t" -gt "${5%.*}" ] && t=$5; echo $t'
    results, _ = tune("maxExperiments = 60\ncapping = TRUE\nboundMax = 99", answer)
    assert results.search_runs.query("status == 'stopped' and seconds < 10").empty
    assert results.trials["score"][0] == pytest.approx(990, rel=0.1)


def test_bounds_conditions_and_dot_variables(tune):
    space = 'k "" i (2, 9)\nj "" i (1, "pmin(k, max(2, k %/% 2))") | xor(k > 3, isTRUE(pi > Inf))'
    _, calls = tune("minExperiments = 1\n.note = c(1,\n 2)", space=space)
    settings = {tuple(map(int, call[2:])) for call in calls}
    assert len(settings) > 3 and all((len(each) == 2) == (each[0] > 3) for each in settings)
    assert all(j <= max(2, k // 2) for k, j in (each for each in settings if each[1:]))


def test_a_bound_that_digits_would_lose_is_refused(tune):
    with pytest.raises(InputError, match="digits is 4"):
        tune(space='x "" r (0.00001, 1)')


def test_iraces_own_options_stand_on_our_command_line(tune, project, command):
    tune()
    project({"other.txt": 'depth "-d " i (1, 4)'})
    _, out, _ = command("convert", "--parameter-file", "other.txt", "--max-experiments=77")
    assert "depth" in out and "runs = 77" in out


@pytest.mark.parametrize(("option", "is_there"), [("", False), ("", True), ("digits = 4", False)])
def test_the_usual_folder_is_put_before_a_line_for_irace_3_or_if_the_file_is_there(
    tune, project, option, is_there
):
    project({"Instances/one": ""} if is_there else {})
    expected = str(Path("Instances/one").resolve()) if option or is_there else "one"
    assert tune(option, listed="one")[1][0][1] == expected
