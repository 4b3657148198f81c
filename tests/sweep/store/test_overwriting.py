"""Nothing is written over a file that is not ours."""

from pathlib import Path

import pytest

from problems import InputError
from tests.support import config, run_inline

TABLE = "name,a,b,cost\nx,9,4,5\ny,7,6,4\nz,1,9,3\nbudget,,,8\n"


@pytest.mark.parametrize("name", ["report.html", "best.toml", "study.log", "runs/notes.txt"])
def test_a_sweep_refuses_a_folder_that_holds_one_of_its_names(project, name):
    project({name: "mine"})
    with pytest.raises(InputError, match=name.partition("/")[0]):
        run_inline(config(), ".")
    assert [path.read_text() for path in Path().rglob("*") if path.is_file()] == ["mine"]


def test_a_sweep_removes_only_its_own_drafts(project, no_report):
    project({".notes.tmp": "mine", ".best.toml.1.2.tmp": "a killed driver's"})
    run_inline(config(), ".")
    assert [path.name for path in Path().glob(".*.tmp")] == [".notes.tmp"]


@pytest.mark.slow
def test_a_report_replaces_only_its_own_page_and_exports(project, monkeypatch):
    results = run_inline(config(problems=["f10"]), "out")
    monkeypatch.setattr("sweep.report.exports.to_image", lambda *_: b"")
    project({"a/report.html": "mine", "out/export/ranking.csv": "mine"})
    with pytest.raises(InputError, match=r"report\.html"):
        results.write_report(out="a")
    with pytest.raises(InputError, match=r"ranking\.csv"):
        results.write_report(export=True)
    assert Path("a/report.html").read_text() == Path("out/export/ranking.csv").read_text() == "mine"
    assert results.write_report(True, out="b") == results.write_report(True, out="b")


@pytest.mark.slow
def test_a_front_replaces_no_input(project, command):
    code = """
        import problems
        def both(x):
            return x[0], len(open("t" + chr(46) + "csv").read()) - x[0]
        p = problems.Problem(both, [problems.Real(0, 1)], objectives=2, reference_point=[99, 99])
        """
    project({"t.csv": TABLE, "m.py": code})
    Path("link.csv").symlink_to("t.csv")
    for words in (["t.csv", "--profit=a", "--profit=b"], ["m.py:p"]):
        code, _, err = command("solve", *words, "--evaluations=50", "--front=link.csv")
        assert code == 2 and "is an input" in err
    assert Path("t.csv").read_text() == TABLE
