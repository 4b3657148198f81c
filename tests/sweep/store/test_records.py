"""What the store notes beside the runs: evaluations, inputs, metrics, workers and old formats."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from problems import Category, InputError, Permutation, Problem, Real
from problems.measuring import Measurement
from problems.user_code import data_files
from sweep.isolation.input_watch import Input
from sweep.plan.planning import make_plan
from sweep.store.evaluations import Evaluation, Evaluations, stored_evaluations
from sweep.store.folder import Folder
from sweep.store.manifest import MANIFEST_COPY, _mended, read_manifest, write_manifest
from sweep.store.writer import Store
from tests.support import ROOT, config, run_inline

LABEL = "label", "faga"


@pytest.fixture
def store(project):
    project({"declared": "", "read": "1"})
    plan = make_plan(config(algorithms={"name": "faga", "depends_on": ["declared"]}))
    return Store(Folder("out"), plan, False, None, lambda *_: ())


def test_evaluations_come_back_whole_and_each_kind_of_variable_has_its_column(tmp_path):
    found = Measurement(1.0, 2.0, [2.0], [0.0], None, {"m": 3.0}, {"g": 2.0})
    table = Evaluations(Folder(tmp_path), threading.Lock())
    for variable in (Real(0, 1), Category(["a"]), Permutation(1), Real(0, 1)):
        evaluation = Evaluation("id", "key", "l", "s", "p", 0, 1, np.zeros(1), found, 0.5)
        table.add(evaluation, problem := Problem(len, {"k": variable}))
        table.save()
    assert next(stored_evaluations(Folder(tmp_path), None, {"p": problem})).found == found
    columns = pd.read_parquet(tmp_path / "evaluations").filter(regex="_k_*$")
    assert columns.notna().astype(int).values.tolist() == [
        [1, 0, 0],
        [0, 1, 0],
        [0, 0, 1],
        [1, 0, 0],
    ]


def test_a_file_that_runs_write_is_no_input_unless_it_is_declared(store):
    def note(name, digest):
        store.inputs.note([Input(LABEL, str(Path(name).resolve()), digest)])
        return sorted(store.manifest.record.entry(LABEL).inputs)

    assert note("only on a node", "x") == ["declared"]
    assert note("read", data_files.digest("read")) == ["declared", "read"]
    assert not list(store.inputs.changed_since_the_start())
    with pytest.raises(InputError, match="did not find read"):
        note("read", data_files.ABSENT)
    assert note("declared", None) == ["declared", "read"]
    assert note("read", None) == note("read", "another") == ["declared"]


def test_the_count_of_workers_is_noted_when_it_changes_by_a_fifth(store):
    noted = [
        store.note_pool(n, 1) or store.manifest.record.workers for n in (10, 0, 12, 13, 11, 10)
    ]
    assert noted == [10, 10, 10, 13, 13, 10]


def test_metrics_past_the_limit_are_left_out_with_a_warning(store, monkeypatch, caplog):
    monkeypatch.setattr("sweep.store.writer.MOST_METRICS", 2)
    for names, is_warned in (("a", False), ("ab", False), ("cd", True)):
        store.with_metrics(store.plain_schema.empty_table(), {0: dict.fromkeys(names, 1)})
        assert bool(caplog.text) == is_warned
    assert store.manifest.record.metrics == ["a", "b"]


def test_a_damaged_derived_file_is_set_aside_and_an_edited_one_is_kept(store):
    for later, is_whole in ((b"same", True), (b"an edit", True), (b"sane", False)):
        store.write("best.toml", b"same"), store.note_derived(["best.toml"])
        store.write("best.toml", later)
        assert store.has_derived("best.toml") == is_whole
    assert [path.read_bytes() for path in Path("out/damaged").iterdir()] == [b"sane"]


def test_stored_parts_are_rewritten_only_for_new_columns(tmp_path, no_report):
    run_inline(config(), tmp_path)
    (part,) = (tmp_path / "runs").iterdir()
    before = part.stat().st_mtime_ns
    run_inline(config(seeds=4), tmp_path)
    assert part.stat().st_mtime_ns == before and not (tmp_path / "explanation_runs").exists()


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_manifest_says_what_its_search_chose(version):
    record = read_manifest(Folder(ROOT / f"tests/fixtures/format-{version}"))
    roles = {record.settings[k].role for each in record.searches.values() for k in each.tuned}
    assert roles == {"tuned"}


@pytest.mark.parametrize(
    ("manifest", "is_copy_whole", "read"),
    [
        (b'{"a": 12}', True, b'{"a": 12}'),
        (b'{"a": 2}', True, b'{"a": 1}'),
        (b'{"a":', True, b'{"a": 1}'),
        (b'{"a": 2}', False, b'{"a": 2}'),
    ],
)
def test_an_edited_manifest_stands_and_a_damaged_one_gives_way_to_its_copy(
    tmp_path, manifest, is_copy_whole, read
):
    write_manifest(folder := Folder(tmp_path), b'{"a": 1}')
    folder.write("manifest.json", manifest)
    if not is_copy_whole:
        folder.write(MANIFEST_COPY, b'zero{"a": 1}')
    assert _mended(folder) == read
