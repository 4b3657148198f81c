"""Stored work is used again when it is the same work, and never when it is not."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from problems import InputError
from tests.support import config, run_inline

pytestmark = pytest.mark.usefixtures("no_report", "no_self_check")
SCORE = """
import json, zlib
def score(instance, seed, **given):
    def plain(v):
        if isinstance(v, dict):
            return {k: plain(each) for k, each in sorted(v.items())}
        return float(v) if type(v) is int else v
    text = json.dumps([instance, seed, plain(given)])
    return {"value": zlib.crc32(text.encode()), "of": {"n": 2}}
"""
VALUES = st.sampled_from([7, 2.5, 1e-9, True, "auto", "<b>", "7", [1, 2], [[3], []], ["a"]])
AXES = st.lists(VALUES, min_size=1, max_size=3, unique_by=repr)


def on(entry, seeds=1, instances=("i",), **more):
    return {"problems": {"instances": list(instances)}, "seeds": seeds, "algorithms": entry} | more


def rows(results):
    found = results.runs.filter(regex="^(problem|seed|best_value|metric_)")
    return sorted(found.itertuples(index=False, name=None))


@pytest.fixture(scope="module")
def score(tmp_path_factory):
    (path := tmp_path_factory.mktemp("code") / "own.py").write_text(SCORE)
    return f"{path}:score"


@pytest.mark.slow
@settings(max_examples=12, suppress_health_check=["function_scoped_fixture"])
@given(first=AXES, nested=AXES, kept=st.integers(1, 3))
def test_a_folder_grown_in_steps_has_the_rows_of_a_fresh_one(score, first, nested, kept):
    def grid(most):
        return {"function": score, "a": first[:most], "options": {"b": nested[:most], "c": 3}}

    with tempfile.TemporaryDirectory() as folder:
        before = run_inline(on(grid(kept)), f"{folder}/grown").runs
        run_inline(on(grid(3)), f"{folder}/grown")
        grown, fresh = (
            run_inline(on(grid(3), 2, "ij"), f"{folder}/{name}") for name in ("grown", "fresh")
        )
        assert rows(grown) == rows(fresh) and len(rows(fresh)) == 4 * len(first) * len(nested)
        assert set(before["seconds"]) <= set(grown.runs["seconds"])
        assert set(fresh.runs["metric_of.n"]) == {2}


@pytest.mark.slow
@settings(max_examples=8, suppress_health_check=["function_scoped_fixture"])
@given(choices=st.lists(VALUES, min_size=2, max_size=4, unique_by=repr), fixed=VALUES)
def test_best_toml_repeats_the_chosen_rows(score, choices, fixed):
    entry = {"function": score, "a": {"choices": choices}, "options": {"b": [fixed]}}
    with tempfile.TemporaryDirectory() as folder:
        tuned = run_inline(on(entry, 2, search={"trials": 4, "seeds": 1}), f"{folder}/out")
        assert rows(run_inline(f"{folder}/out/best.toml", f"{folder}/again")) == rows(tuned)


def test_a_new_axis_reuses_the_runs_at_its_default(project, command):
    entry = {"name": "ga", "crossover_rate": [0.5, 0.7]}
    old = run_inline(config(algorithms=entry), "out").runs
    default = int(old["param_population"].iloc[0])
    wider = config(algorithms=entry | {"population": [default, 40]})
    project({"s.toml": tomli_w.dumps(wider)})
    assert "12 final runs reused, and 12 new" in command("check", "s.toml", "--out=out")[1]
    grown = run_inline(wider, "out")
    assert set(old["seconds"]) < set(grown.runs["seconds"]) and len(grown.runs) == 24
    assert set(grown.runs["setting"]) == set(run_inline(wider, "fresh").runs["setting"])
    assert "population" in set(grown.importance()["parameter"])


def test_a_program_gets_a_list_as_json_and_one_number_once(project):
    project({"p.sh": 'echo "$@" >> ../lines; echo 1'})
    for grid in ([3], [3.0, 4.5]):
        run_inline(on({"program": "sh p.sh {flags}", "k": grid, "sizes": [[1, 2]]}), "out")
    lines = set(Path("../lines").read_text().splitlines())
    assert lines == {"--k 3 --sizes [1, 2]", "--k 4.5 --sizes [1, 2]"}
    assert sorted(sweep.load("out").runs["param_k"]) == [3, 4.5]


@pytest.mark.parametrize("edit", ["a sourced file", "the folder", "a variable"])
def test_an_edit_that_no_hash_sees_is_never_pooled(project, monkeypatch, edit):
    script = "n=le; . ./${n}vel; echo $((LEVEL + ${EXTRA:-0}))"
    project({"a/run.sh": script, "a/level": "LEVEL=1", "b/run.sh": script, "b/level": "LEVEL=2"})
    program = {"command": "sh run.sh", "folder": "a"}
    run_inline(on({"program": program}), "out")
    if edit == "a sourced file":
        project({"a/level": "LEVEL=2"})
    elif edit == "the folder":
        program["folder"] = "b"
    else:
        monkeypatch.setenv("EXTRA", "1")
    with pytest.raises(InputError, match="--outdated redo"):
        run_inline(on({"program": program}, 2), "out")
    assert pd.read_parquet("out/runs")["best_value"].tolist() == [1]


def test_a_search_takes_no_earlier_runs_of_an_edited_script(project):
    entry = {"program": "sh s.sh {k}", "k": {"low": 1, "high": 5}}
    for out, line, more in (("old", "echo $1", {}), ("new", "echo 5$1", {"start_from": "old"})):
        project({"s.sh": line})
        results = run_inline(on(entry, search={"runs": 15} | more), out)
    taken = [pd.read_parquet(part) for part in Path("new/earlier").rglob("*.parquet")]
    assert taken and not any(table["best_value"].count() for table in taken)
    assert results.runs["best_value"].min() == 51


def test_no_hash_of_a_variables_value_is_stored(project, monkeypatch):
    project({"own.py": "import os\ndef f(instance, seed): return len(os.environ['PIN'])"})
    entries = []
    for pin in ("1111", "2222"):
        monkeypatch.setenv("PIN", pin)
        entry = {"function": "own.py:f", "depends_on": ["$PIN"]}
        (label,) = run_inline(on(entry), pin).manifest["labels"].values()
        entries.append(label | {"checked_at": 0})
    assert entries[0] == entries[1]


RIG = """
from problems import Category, Problem, Real
def simulate(p):
    with open("../calls", "a") as calls:
        calls.write(".")
    return {{"value": {{"oak": 5, "ash": 1, "elm": 9}}[p["wood"]] + p["d"], "span": 2 * p["d"]}}
variables = {{"d": Real({low}, 9), "wood": Category({woods})}}
p = Problem(simulate, variables, limits={{"span": ({span}, None)}}, expensive=True, name="p")
"""


@pytest.fixture
def solve(project, command):
    """Give the answer, and the number of new simulations."""

    def _solve(*words, low=1, woods=("oak", "ash"), span=4, out="out"):
        project({"m.py": RIG.format(low=low, woods=list(woods), span=span), "../calls": ""})
        code, said, errors = command("solve", "m.py:p", "--inline", "--json", "--out", out, *words)
        assert code == 0, errors
        return json.loads(said), len(Path("../calls").read_text())

    return _solve


@pytest.mark.parametrize(
    ("words", "edit", "d"),
    [
        ([], {"woods": ["elm", "oak", "ash"]}, 2),
        ([], {"low": 3}, 3),
        ([], {"span": 10}, 5),
        (["--batch=3"], {}, 2),
    ],
)
def test_simulations_outlast_labels_bounds_limits_and_batches(solve, words, edit, d):
    assert solve("--evaluations=24")[1] == 24
    answer, made = solve("--evaluations=36", *words, **edit)
    assert made == 12 and answer["point"] == {"d": pytest.approx(d, abs=0.1), "wood": "ash"}
    assert answer["point"]["d"] >= d and answer["best_value"] == 1 + answer["point"]["d"]


@pytest.mark.parametrize("known", ["old", "old.csv"])
def test_known_results_cost_nothing_and_stay_out_of_the_answer_if_out_of_bounds(solve, known):
    best = solve("--evaluations=20", out="old")[0]["best_value"]
    pd.read_parquet("old/evaluations").filter(regex="^(x_|value$|metric_)").to_csv("old.csv")
    answer, made = solve("--evaluations=3", "--known", known)
    assert made == 3 and answer["best_value"] <= best
    assert solve("--evaluations=3", "--known", known, low=6, out="high")[0]["point"]["d"] >= 6


def test_replaced_simulations_have_a_table(solve):
    solve("--evaluations=5")
    solve("--evaluations=6", "--outdated=redo")
    assert len(pd.read_parquet("out/superseded_evaluations")) == 5
    assert np.isfinite(pd.read_parquet("out/evaluations")["value"]).sum() == 6


def test_a_simulator_that_never_works_stops_its_run(project, command):
    code = "p = Problem(lambda x: typo, [Real(0, 1)], expensive=True, on_failure='worst')"
    project({"m.py": f"from problems import Problem, Real\n{code}"})
    code, said, errors = command("solve", "m.py:p", "--inline", "--evaluations=99", "--out=out")
    assert code and "typo" in said + errors and len(pd.read_parquet("out/evaluations")) == 16
