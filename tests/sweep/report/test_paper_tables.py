"""The tables that go into a paper: their names, choices, checkpoints, exports and LaTeX."""

import re
import shutil
import subprocess

import pytest

import faga
import problems
import sweep
from problems import InputError, patching
from sweep.repeats.self_check import SelfCheck
from sweep.report.data import ReportData
from sweep.report.findings import cautions
from sweep.report.outcome import outcome
from tests.support import config, require_tool, run_inline

pytestmark = [pytest.mark.xdist_group("paper tables"), pytest.mark.slow]
LABELS = ["Mine", "L-SHADE", "jSO", "CMA-ES", "ARRDE", "PSO", "GWO", "A long name"]


def darts(problem, budget, rng, reach=1.0):
    while True:
        problem.cost(reach * rng.uniform(*problem.bounds, (5, problem.size)))


def entries(labels):
    return [{"name": darts, "label": each, "reach": 1 / k} for k, each in enumerate(labels, 1)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    source = config(
        problems="cec2017",
        budget={"evaluations": 20, "checkpoints": [5, 10]},
        algorithms=entries(LABELS),
        report={"export": True, "against": "Mine"},
    )
    with patching.attribute(SelfCheck, "at_the_end", lambda *_: None):
        run_inline(source, out := tmp_path_factory.mktemp("study"))
    return out


@pytest.mark.parametrize("options", ["", "twocolumn"])
def test_eight_algorithms_on_29_functions_fit_a_page(study, tmp_path, options):
    table = (study / "export/errors.tex").read_text()
    assert (table.count(r"\caption"), table.count(r"\label")) == (1, 1)
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}"
    (tmp_path / "a.tex").write_text(rf"{preamble}\begin{{document}}{table}\end{{document}}")
    command = [require_tool("pdflatex"), "-halt-on-error", "a.tex"]
    log = subprocess.check_output(command, cwd=tmp_path, stdin=subprocess.DEVNULL, text=True)
    assert "(1 page" in log and not re.search("Overfull|too large", log)
    assert r"\caption" not in (study / "export/errors-tabular.tex").read_text()


def test_rows_and_columns_have_the_names_that_a_paper_would_give(study):
    heading, *rows = (study / "export/errors.csv").read_text().splitlines()
    assert heading.split(",")[1:] == LABELS
    assert [row.split(",")[0] for row in rows[:3]] == ["F1", "F3", "F4"]
    notes = (study / "export/errors.md").read_text()
    assert "CEC 2017" in notes and "better than Mine" in notes and "too few" in notes


def test_a_checkpoint_holds_what_a_run_with_that_budget_finds(study):
    results, name = sweep.load(study), "cec2017(dimensions=10,functions=4)"
    values = [faga.solve(name, darts, seed=k, evaluations=10).best_value for k in range(3)]
    rows = results.checkpoints.query("problem == @name and evaluations == 10")
    assert rows[rows["setting"].str.startswith("Mine")]["best_value"].tolist() == values
    table = results.table(at=10, statistics=["best", "worst"], labels="Mine")
    errors = table.loc[name].iloc[:, 0].astype(float).tolist()
    assert errors == pytest.approx([min(values) - 400, max(values) - 400], rel=0.01)
    assert (study / "export/errors-at-10.tex").exists()
    with pytest.raises(InputError, match="the runs have 5, 10"):
        results.table(at=7)


def test_many_problems_end_in_the_terminal_with_their_ranking(study):
    table = next(outcome(sweep.load(study).stored))
    assert table.columns[:2] == ["setting", "mean rank"]
    assert sorted(row[0] for row in table.rows) == sorted(LABELS)


def test_the_command_narrows_the_report_and_keeps_an_edited_export(study, tmp_path, command):
    out = shutil.copytree(study, tmp_path / "out")
    (out / "export/errors.tex").write_text("my own edits")
    choices = "--labels=jSO", "--labels=Mine", "--problems=cec2017(functions=1-4)"
    code, _, err = command("report", out, *choices)
    assert code == 0, err
    assert (out / "export/replaced-1/errors.tex").read_text() == "my own edits"
    heading, *rows = (out / "export/errors.csv").read_text().splitlines()
    assert set(heading.split(",")[1:]) == {"Mine", "jSO"} and len(rows) == 3 + 2


def test_an_export_follows_the_next_run_and_hints_at_a_name_that_pdflatex_lacks(tmp_path, caplog):
    source = config(problems="sphere", seeds=1, budget={"evaluations": 5})
    run_inline(source | {"algorithms": entries("AB")}, tmp_path).write_report(export=True)
    run_inline(source | {"algorithms": entries("AB蛍")}, tmp_path)
    assert "蛍" in (tmp_path / "export/errors.tex").read_text() and "xelatex" in caplog.text


def test_named_variables_show_in_the_report_and_the_evaluations(tmp_path):
    variables = {"alloy": problems.Category(["<steel>", "zinc"]), "ribs": problems.Integer(1, 3)}
    rig = problems.Problem(
        lambda p: p["ribs"] + len(p["alloy"]), variables, expensive=True, maximize=True
    )
    source = config(problems=[rig], seeds=1, budget={"evaluations": 30}, report={"export": True})
    results = run_inline(source, tmp_path)
    rows = (tmp_path / "export/best-design.csv").read_text().split()
    assert rows[1:] == ["alloy,<steel>", "ribs,3", "Value,10"]
    assert set(results.evaluations.filter(like="alloy").iloc[:, 0]) == {"<steel>", "zinc"}


def test_each_design_is_printed_beside_its_own_published_figure(tmp_path, no_report):
    results = run_inline(config(problems=["spring", "cantilever"]), tmp_path)
    rows = next(outcome(results.stored)).rows
    published = {row[0]: float(row[3]) for row in rows if row[1] == "the paper's FAGA"}
    assert published == {"spring": 2.66, "cantilever": 1.3408}


def test_convergence_shows_shortfalls_where_a_gap_has_no_meaning(tmp_path, no_report):
    results = run_inline(config(problems=["f10", "sphere"]), tmp_path)
    knapsack, function = results.plot("convergence").axes[:2]
    assert (knapsack.get_ylabel(), function.get_ylabel()) == ("Gap", "Shortfall")


def test_a_mean_gap_says_which_problems_it_leaves_out(tmp_path, no_report):
    note = "Mean gaps leave out pisinger, for want of an optimum or a best-known value."
    for count, names in enumerate([["f10"], ["f10", "pisinger"]]):
        stored = run_inline(config(problems=names), tmp_path).stored
        assert (
            [*outcome(stored)].count(note) == [*cautions(ReportData(stored))].count(note) == count
        )
