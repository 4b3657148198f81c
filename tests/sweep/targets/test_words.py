"""The words that a program is given, and the numbers that are read from it."""

import re
from pathlib import Path

import numpy as np
import pytest

from problems import InputError, Knapsack, load
from problems.readers.options import FileOptions
from sweep.boundary import RunError
from sweep.targets import external, output
from sweep.targets.command import Command, ShellCommand
from sweep.targets.instances import attach_best_known, find_instances, named_paths, rebased


def found(written):
    return find_instances(written, Path(), [Path.cwd()])


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("p -a {a} b", "p|b"),
        ("p x {a} b", "p|x||b"),
        ("p -{b} {a}", "p|-1|"),
        ("p -x -a={a}", "p|-x"),
    ],
)
def test_an_inactive_parameter_takes_only_its_own_switch_with_it(written, words):
    assert "|".join(Command(written, {}).filled({"b": 1}, {})) == words


def test_a_shell_gets_each_word_as_text_and_a_parameter_named_seed_as_a_flag():
    own = {"seed": ["7"], "instance": ["a b"], "id": ["{id}"]}
    line = ShellCommand("p {seed} {instance} {id} {flags}", {}).line(
        {"seed": 1, "k": -0.0}, own, ""
    )
    assert line == "p 7 'a b' {id} --seed 1 --k 0"
    for written in ("", "{k} 1"):
        with pytest.raises(InputError, match="must begin with the program"):
            Command(written, {})


def test_a_programs_seeds_never_change():
    assert [external.seed_for(load("f1"), seed) for seed in (0, 1)] == [907505420, 2011020665]


def test_instances_take_longer_names_only_where_they_share_one(project, caplog):
    project(dict.fromkeys(["a/x.txt", "b/x.txt", "b/y.txt"], ""))
    written = ["a/x.txt", "b/*", ["b/y.txt", "n.5"], "plain", {"line": "'open -v"}]
    assert [each.name for each in found(written)] == [
        *("a/x.txt", "b/x.txt", "y", "y n.5", "plain", "'open -v")
    ]
    assert not caplog.text
    assert found(["a/z", "z*"]) and len(caplog.messages) == 2
    moved = rebased(["a/x.txt", "plain", str(Path("b").resolve())], Path(), Path("b"))
    assert moved == ["../a/x.txt", "plain", str(Path("b").resolve())]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("word", "word; a text that is no file"),
        ("d/*", r"d/\*$"),
        ([""], "cannot be"),
        (["\0"], "cannot be"),
    ],
)
def test_what_is_no_instance_is_refused(project, written, message):
    with pytest.raises(InputError, match=message):
        found(written)


def test_a_file_counts_by_its_bytes_and_a_word_that_names_one_by_both(project):
    project({"a/x": "1", "b/x": "1", "x": "1"})
    digests = [each.digest for each in found(["a/x", "b/x", ["-f=a/x"], ["-f=b/x"], ["./a"]])]
    assert digests[0] == digests[1] and len(set(digests)) == 4
    assert [len(each.files) for each in found([["./a"], ["a"], ["./"], ["../project/"]])] == [
        1,
        0,
        0,
        0,
    ]
    assert named_paths("./a", [Path.cwd()]) == named_paths("./c", [Path.cwd()], True) == []


def test_a_bare_best_known_value_is_for_a_lone_instance(write):
    attach_best_known(lone := found(["a"]), path := write("best", "7"), FileOptions())
    assert lone[0].best_known == 7
    with pytest.raises(InputError, match="no line gives"):
        attach_best_known(found(["a", "b"]), path, FileOptions())


@pytest.mark.parametrize(
    ("pattern", "printed", "answer"),
    [
        (r"(\d+) s", "1.25 s", "takes only 25 of the number 1.25"),
        (r"\d+", "t=3.5", "takes only 5 of the number 3.5"),
        (r"(-\d+) s", "1-25 s", {"value": -25}),
        (r"x(\d+) s", "1x25 s", {"value": 25}),
        (r"(\d+)\.\d", "25.55", {"value": 25}),
        (r"(\d) (?P<name>v\d)", "3 v12", {"value": 3, "name": "v1"}),
        (r"cost (\d+)", "none", r"nothing in its output matches cost"),
        (output.COST_AND_TIME, "1 2 3", "its cost, perhaps a time, and nothing else"),
    ],
)
def test_a_pattern_takes_a_whole_number_or_says_why_not(pattern, printed, answer):
    (stream := output.Output(re.compile(pattern.encode()))).feed(printed.encode())
    if isinstance(answer, dict):
        assert stream.answer() == answer
    else:
        with pytest.raises(RunError, match=answer):
            stream.answer()


@pytest.mark.parametrize("length", range(1, 12))
def test_a_match_is_found_wherever_the_output_is_cut(monkeypatch, length):
    monkeypatch.setattr(output, "SCAN_BYTES", 8), monkeypatch.setattr(output, "LONGEST_MATCH", 5)
    stream, text = output.Output(re.compile(rb"(?m)^v(\d+)")), b"v1\n....\nv234\n..v5..v6......v7"
    for start in range(0, len(text), length):
        stream.feed(text[start : start + length])
    assert stream.answer() == {"value": 234} and len(stream._text) < 25


@pytest.mark.parametrize(
    ("claim", "solution", "message"),
    [
        (np.array([35.0]), [1, 1, 0, 1], None),
        (35.0001, [1, 1, 0, 1], None),
        (np.ones(2), None, "a finite number"),
        (35, [1, 1], "a 0 or a 1 for each"),
        (35, [2, 1, 0, 1], "a 0 or a 1 for each"),
    ],
)
def test_a_claim_is_checked_against_its_solution(claim, solution, message):
    answer = {"value": claim, "solution": solution}
    if message:
        with pytest.raises(RunError, match=message):
            external.observation(answer, load("f3"), 0)
    else:
        assert external.observation(answer, load("f3"), 0).best_value == 35


def test_a_whole_value_must_be_exact_unless_it_has_more_digits_than_c_prints():
    answer = {"value": 200_000, "solution": [1]}
    with pytest.raises(RunError, match="is worth 200001"):
        external.observation(answer, Knapsack([200_001], [1], [1]), 0)
    answer["value"] = 2_000_000
    assert external.observation(answer, Knapsack([2_000_001], [1], [1]), 0).best_value == 2_000_001
