"""Which folders may be read as one, and how far one has come."""

from types import SimpleNamespace

import pandas as pd
import pytest

from problems import InputError
from sweep.analysis import status
from sweep.analysis.joining import joined
from sweep.store.folder import Folder
from sweep.store.manifest import read_manifest
from tests.support import ROOT


@pytest.fixture
def records():
    return [read_manifest(Folder(ROOT / "tests/fixtures/format-4")) for _ in range(2)]


def test_a_join_has_the_entries_of_both_and_the_checkpoints_that_they_share(records):
    one, other = records
    name, setting = next(iter(one.problems)), next(iter(one.settings))
    one.problems[name].checkpoints, other.problems[name].checkpoints = [1, 2], [2, 3]
    other.problems["new"], other.settings["new"] = other.problems[name], other.settings[setting]
    one.parameter_types["k"], other.parameter_types["k"] = "int64", "double"
    one.problems[name].inputs, other.problems[name].inputs = {"a": "1", "b": "1"}, {"a": "1"}
    whole = joined({"one": one, "other": other})
    assert (
        whole.problems[name].checkpoints == [2] and "new" in whole.problems.keys() & whole.settings
    )


@pytest.mark.parametrize("difference", ["type", "a.txt"])
def test_one_name_with_two_meanings_is_refused(records, difference):
    one, other = records
    name = next(iter(one.problems))
    if difference == "type":
        one.parameter_types["k"], other.parameter_types["k"] = "int64", "string"
    else:
        one.problems[name].inputs, other.problems[name].inputs = {"a.txt": "1"}, {"a.txt": "2"}
    with pytest.raises(InputError, match=f"differs in its {difference}"):
        joined({"one": one, "other": other})


@pytest.mark.parametrize(("trials", "most", "runs"), [(2, 99, 24), (2, 20, 14), (10, 99, 0)])
def test_the_time_left_counts_the_trials_to_come_as_like_those_done(trials, most, runs):
    """Six search runs, and one each of seven final and four default runs, took 3 s each."""

    def read(name, *_, **__):
        count = 6 if name == "search_runs" else 1
        return pd.DataFrame({"label": "a", "problem": "p", "seconds": [3.0] * count})

    plan = SimpleNamespace(
        default_runs=4, trials=10, search_runs=most, setting_names=[], settings=1
    )
    stored = SimpleNamespace(
        manifest=SimpleNamespace(plan=plan, workers=2),
        read=read,
        done_and_planned=lambda: (1, 7),
        trials=range(trials),
    )
    assert status.seconds_left(stored) == (6 + 3 + runs) * 3 / 2


def test_the_leading_trial_of_a_lone_search_is_named_with_its_values():
    table = {"search": "s", "trial": [0, 1], "runs": [2, 6], "score": [0.01, 0.02]}
    table |= {"chosen": False, "confirmed_score": None, "param_rate": [0.1, 0.25]}
    manifest = SimpleNamespace(config=SimpleNamespace(search={}))
    lone, of_two = (
        status.leading_trial(SimpleNamespace(trials=pd.DataFrame(table | more), manifest=manifest))
        for more in ({}, {"search": ["s", "t"]})
    )
    assert lone.startswith("s (trial 1)") and "0.25" in lone and of_two is None
