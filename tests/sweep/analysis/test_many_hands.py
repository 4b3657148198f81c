"""Folders of other parameters, budgets and seeds, and numbers that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from problems import InputError
from sweep.analysis import per_problem
from sweep.report import page
from sweep.report.data import ReportData
from tests.support import config, run_inline

pytestmark = pytest.mark.usefixtures("no_report")


def joined(folder, *configs):
    return sweep.load([run_inline(c, folder / str(k)).location for k, c in enumerate(configs)])


def test_folders_that_differ_in_a_parameter_join_as_a_grid(tmp_path):
    rates = [0.01, 0.05, [0.05, 0.1]]
    apart = joined(
        tmp_path, *(config(algorithms={"name": "ga", "mutation_rate": r}) for r in rates)
    )
    grid = config(algorithms={"name": "ga", "mutation_rate": [0.01, 0.05, 0.1]})
    pd.testing.assert_frame_equal(apart.ranking(), run_inline(grid, tmp_path / "grid").ranking())
    assert len(apart.runs) == 18


def test_settings_meet_only_at_equal_budgets(tmp_path):
    both = [{"name": "ga"}, {"name": "fa"}]
    short = config(algorithms=both, budget={"evaluations": 100})
    results = joined(tmp_path, short, config(algorithms=both[:1]))
    assert results.pairwise()["pairs"].tolist() == [2] and len(results.runs) == 18
    assert set(results.aggregates["suite"]) >= {"skp [evaluations=100]", "skp [evaluations=300]"}
    assert "no mark for ga on f10 [evaluations=300]" in results.table("fa").attrs["notes"][0]


def test_other_seeds_are_compared_by_rank_sums(tmp_path):
    mine = config(problems=["weish22"], seeds=8)
    theirs = mine | {"seeds": list(range(50, 58)), "algorithms": {"name": "faga-repair"}}
    results = joined(tmp_path, mine, theirs)
    assert results.per_problem().dropna()[["test", "mark"]].values.tolist() == [["rank-sum", "−"]]
    assert "rank-sum" in results.table().attrs["notes"][0]


@pytest.mark.parametrize("share_of_hits", [0, 0.8])
def test_rank_sums_seldom_find_what_is_not_there(share_of_hits):
    rng = np.random.default_rng(0)
    losses = rng.exponential(size=(1000, 2, 20)) * (rng.random((1000, 2, 20)) > share_of_hits)
    assert 0.02 < np.mean([per_problem._rank_sum(*pair)[0] < 0.05 for pair in losses]) < 0.065


def beside(path, out, **keys):
    entries = [{"results": str(path)} | keys, {"name": "faga"}]
    return run_inline(config(seeds=10, algorithms=entries), out)


def test_a_rivals_runs_take_part_in_everything(write, tmp_path):
    rows = [
        f"{name};{k};{value}" for name, value in (("F10", 1025), ("weish01", 9)) for k in range(9)
    ]
    path = write("rival.csv", "\n".join(["Our runs", "", "Problem;Seed;Value", *rows]))
    results = beside(path, tmp_path / "out")
    marks = results.per_problem("faga").query("setting == 'rival'")
    assert marks["mark"].tolist() == ["+", "−"] and set(marks["test"]) == {"rank-sum"}
    assert results.summary.query("reported")["hit_rate"].tolist() == [1, 0]
    assert results.table().loc["Source", "rival"] == "reported, not checked"
    assert set(results.runs["label"]) == set(results.ranking("evaluations")["setting"]) == {"faga"}
    data = ReportData(results.stored)
    blocks = page._blocks(data, [maker for each in page._SECTIONS.values() for maker in each])
    tables = [each for each in blocks if "rival" in str(getattr(each, "rows", ""))]
    assert len(tables) > 3 and all("not checked by us" in each.notes[-1] for each in tables)


def test_a_papers_wide_table_gets_marks_only_where_welch_allows(write, tmp_path, caplog):
    text = "Instance,n,Optimum,A,B\nf10,20,1025,1000.5 ± 4.5,990\n"
    text += "weish01,30,4554,4000 (20),-\nf99,3,1,1,1"
    results = beside(write("paper.csv", text), tmp_path / "out", runs=30)
    assert "f99" in caplog.text and "B has no result for weish01" in caplog.text
    ours = results.runs.query("problem == 'f10'")["best_value"]
    welch = stats.ttest_ind_from_stats(1000.5, 4.5, 30, ours.mean(), ours.std(), 10, False)
    marks = results.per_problem("faga").set_index(["setting", "problem"])
    assert marks.loc[("A", "f10"), "p_value"] == pytest.approx(welch.pvalue)
    table = results.table("faga")
    assert (
        table.loc["f10", "A"].startswith("2.45e+01 ± 4.50e+00")
        and table.loc["f10", "B"] == "3.50e+01"
    )
    assert "no mark for B" in table.attrs["notes"][-1]
    assert results.summary.query("reported")["hit_rate"].isna().all()


def test_an_edited_file_is_read_again(write, tmp_path):
    for mean in (900, 950):
        results = beside(write("r.csv", f"problem,mean\nf10,{mean}"), tmp_path / "out", label="x")
        assert results.summary.query("setting == 'x'")["mean"].tolist() == [mean]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("problem,value\nf10,1000\nf10,1026", "r.csv: line 3: 1026 beats the proven optimum"),
        ("problem,mean\nf10,1000\nf10,1001", "line 3: f10 has a mean in line 2"),
        ("problem,value\nf10,1000\nf10,many", "line 3: expected a number"),
        ("problem,mean,mean\nf10,1,2", "2 columns hold the mean"),
        ("problem,value\nother,1", "no value or mean for f10"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(write, tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        beside(write("r.csv", text), tmp_path / "out")
