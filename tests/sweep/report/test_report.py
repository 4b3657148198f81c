import csv
import html
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pyarrow.parquet as pq
import pytest
from playwright.sync_api import sync_playwright

import sweep
from problems import InputError
from sweep.report import findings
from sweep.report.data import ReportData
from tests.support import ROOT, config, require_tool, run_inline

pytestmark = [pytest.mark.xdist_group("report"), pytest.mark.slow]
MARKUP, FORMULA, MATHS = "<b>a_1&%</b>", "=1+1", "_$x^{$|é"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    source = config(
        problems=["skp", "weish", "spring"],
        seeds=4,
        search={"trials": 12, "seeds": 1, "problems": "skp"},
        algorithms=[
            {
                "name": "faga",
                "label": MARKUP,
                "alpha": {"low": 1, "high": 2},
                "gamma": {"low": 0, "high": 9},
            },
            {"name": "fa", "label": FORMULA},
            {"name": "ga", "label": MATHS, "population": [5, 50], "mutation_rate": [0.01, 0.1]},
        ],
    )
    run_inline(source | {"report": {"export": True}}, out)
    return out


def words(out):
    return html.unescape(re.sub(r"<[^>]*>", " ", (out / "report.html").read_text()))


def test_the_report_has_every_part(out):
    page = (out / "report.html").read_text()
    expected = {
        *("ranking", "suites", "pairwise", "per-problem", "tuned-against-default", "convergence"),
        *("share-solved", "critical-difference", "heat-map", "grids", "search-history"),
        *("errors", "grid-1-parameters", "marks", "box-plots", "run-times", "effort"),
        *(
            "importance-shares",
            "search-1-parameters",
            *(f"table-{n}" for n in (5, 6, 16, 17, 18, 19, 20)),
        ),
    }
    assert expected <= set(re.findall(r'id="([^"]+)"', page))
    assert not re.search(r"\b(nan|inf|None)\b", words(out))
    for text in ("2444 †", "held out", "tuned on", "budget evaluations=300", "The hybrid"):
        assert text in words(out)


def test_our_figures_stand_beside_the_papers(out):
    rows = {row["Problem"]: row for row in csv.DictReader((out / "export" / "table-18.csv").open())}
    runs = sweep.load(out).runs.query("algorithm == 'faga' and problem == 'weish01'")
    assert rows["weish01"]["Mean, paper"] == "4540.93"
    assert float(rows["weish01"]["Mean, ours"]) == runs["best_value"].mean()


def test_labels_stay_text_in_every_export(out):
    export = out / "export"
    assert MARKUP not in (out / "report.html").read_text()
    assert f"'{FORMULA}" in [row[0] for row in csv.reader((export / "ranking.csv").open())]
    assert r"\<b\>a\_1\&%\</b\>" in (export / "ranking.md").read_text()
    drawn = "".join(ElementTree.parse(export / "share-solved.svg").getroot().itertext())
    assert all(label in drawn for label in (MARKUP, FORMULA, MATHS))
    assert (export / "share-solved.pdf").read_bytes().startswith(b"%PDF")


def test_every_latex_table_compiles(out, tmp_path):
    inputs = "".join(
        rf"\input{{{path}}}\clearpage"
        for path in (out / "export").glob("*.tex")
        if "tabular" not in path.name
    )
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}"
    (tmp_path / "all.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    subprocess.run(
        [require_tool("pdflatex"), "-halt-on-error", "all.tex"],
        cwd=tmp_path,
        check=True,
        stdin=subprocess.DEVNULL,
    )
    text = subprocess.check_output(
        [require_tool("pdftotext"), tmp_path / "all.pdf", "-"], text=True
    )
    assert re.search(r"<b>a.1&%</b>", text) and "Mean error ± deviation" in text
    overflows = re.findall(r"Overfull .hbox \((\d+)", (tmp_path / "all.log").read_text("latin-1"))
    assert not overflows


def test_any_figure_can_be_had_for_a_notebook(out):
    results = sweep.load(out)
    assert "Mean rank" in results.plot("critical-difference")._repr_svg_()
    with pytest.raises(InputError, match="did you mean 'heat-map'"):
        results.plot("heatmap")


def test_a_browser_shows_it_offline_wide_and_narrow(out):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=require_tool("chromium"), args=quiet)
        page, requests = browser.new_page(offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((out / "report.html").as_uri())
        assert page.locator("#ranking").bounding_box()["y"] < page.viewport_size["height"]
        assert page.locator(".section[open]").count() == 1
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        clipped = (
            "[...document.querySelectorAll('.scroll')].filter(e => e.scrollWidth > e.clientWidth)"
        )
        page.set_viewport_size({"width": 1200, "height": 800})
        assert page.evaluate(f"{clipped}.map(e => e.parentElement.id)") == []
        for width in (1400, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert (
            page.evaluate("[...document.images].filter(image => image.naturalWidth).length")
            == page.locator("figure").count()
            >= 10
        )
        verdict = page.locator("header img").bounding_box()
        assert verdict["x"] + verdict["width"] <= 360
        assert MARKUP in page.inner_text("#ranking")
        assert page.locator("b").count() == 0
        assert [url for url in requests if not url.startswith(("data:", "file:"))] == []


def test_the_report_is_rebuilt_from_parquet_alone(out, tmp_path):
    shutil.copytree(
        out,
        tmp_path / "bare",
        ignore=shutil.ignore_patterns("*.json", "*.html", "*.log", "*.toml", "export"),
    )
    sweep.load(tmp_path / "bare").write_report()
    bare, whole = (
        re.search(r"(?s)<h1>.*?</header", (each / "report.html").read_text())[0]
        for each in (tmp_path / "bare", out)
    )
    assert bare == re.sub(r"\n.*of its ranges; widen.*", "", whole)  # only the manifest has ranges


@pytest.mark.usefixtures("no_report")
def test_it_says_so_when_the_hybrid_loses(tmp_path):
    algorithms = [
        {"name": "faga", "alpha": 50, "mutation_rate": 0.5},
        {"name": "ga"},
        {"name": "fa"},
    ]
    results = run_inline(
        config(problems="weish", budget={"evaluations": 3000}, algorithms=algorithms), tmp_path
    )
    assert re.match(
        "The hybrid does not beat its parts.*significantly worse than ga",
        findings.findings(ReportData(results.stored))[-1],
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"seeds": 1, "problems": "f1"}, "There is a single seed"),
        (
            {
                "problems": ["f3", "f4"],
                "budget": {"evaluations": 5000},
                "algorithms": [{"name": "ga"}, {"name": "highs"}],
            },
            "ga and highs tie",
        ),
        ({"problems": "pisinger(tightness=0.01)"}, "No run found a feasible solution"),
        ({"problems": "own.py:broken"}, "3 runs failed"),
        (
            {
                "problems": ["weish10", "weish20", "weish30"],
                "seeds": 2,
                "budget": {"evaluations": 100},
            },
            "found nothing feasible",
        ),
    ],
)
def test_awkward_sweeps_get_an_honest_report(tmp_path, write, monkeypatch, changes, expected):
    write(
        "own.py",
        "import problems\nbroken = problems.Problem(lambda x: 1 / 0, [problems.Real(0, 1)])",
    )
    monkeypatch.chdir(tmp_path)
    run_inline(config(**changes), tmp_path / "out")
    assert expected in words(tmp_path / "out")
    assert not re.search(r"\bnan\b", words(tmp_path / "out"))


def test_an_unfinished_sweep_says_so(out, tmp_path):
    cut = shutil.copytree(out, tmp_path / "cut")
    for keep, expected in ((500, "unfinished"), (0, "No final run has finished")):
        for part in (cut / "runs").iterdir():
            pq.write_table(pq.read_table(part).slice(0, keep), part)
        sweep.load(cut).write_report()
        assert expected in words(cut)


def test_the_pandas_walk_through_runs(out, tmp_path, monkeypatch):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "paper").symlink_to(out)
    monkeypatch.chdir(tmp_path)
    for page in ("README.md", "docs/python.md"):
        blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text())
        names = {}
        exec("\n".join(blocks), names)
        assert len(names["runs"]) == 6 * 51 * 4
