"""Puts the report together."""

import base64
from collections.abc import Iterator
from importlib.resources import files

import jinja2
import matplotlib.style

from sweep.analysis.stored import Stored
from sweep.formats import plural
from sweep.report import curves, exports, findings, iohprofiler, rank_charts, style, tables
from sweep.report.blocks import Chart, Section, Table
from sweep.report.data import ReportData
from sweep.report.paper.tables import beside_the_paper
from sweep.report.search_charts import search_charts
from sweep.store.folder import Folder
from sweep.store.schema import REPORT

ROWS_ON_PAGE = 600
EXPORT = "export"


def write_report(stored: Stored, folder: Folder, export: bool, against: str | None) -> None:
    data = ReportData(stored, against)
    for path, text in iohprofiler.files(stored, data.settings, data.problems) if export else ():
        folder.write(f"{EXPORT}/iohprofiler/{path}", text.encode())
    with matplotlib.style.context(["default", style.SETTINGS]):  # whatever users' code has set
        sections = [section for section in _sections(data) if section.blocks]
        blocks = [block for section in sections for block in section.blocks]
        images = {b.slug: exports.to_image(b.figure, "svg") for b in blocks if isinstance(b, Chart)}
        folder.write(REPORT, _render(data, sections, images).encode())
        for block in blocks if export else ():
            if isinstance(block, Table):
                for suffix, write in exports.TABLE_FORMATS.items():
                    folder.write(f"{EXPORT}/{block.slug}.{suffix}", write(block).encode())
            else:
                folder.write(f"{EXPORT}/{block.slug}.svg", images[block.slug])
                folder.write(f"{EXPORT}/{block.slug}.pdf", exports.to_image(block.figure, "pdf"))


def _sections(data: ReportData) -> Iterator[Section]:
    has_runs = not data.runs.empty
    if has_runs:
        tests = [tables.tests(data)] if len(data.pairwise) else []
        overall, *by_suite = tables.aggregates(data)
        yield Section("Ranking", [overall])
        yield Section("Tests", [*rank_charts.critical_difference(data), *by_suite, *tests])
        progress = curves.share_solved, curves.convergence, curves.run_times
        yield Section("Progress", [block for draw in progress for block in draw(data)])
        charts = [*rank_charts.problem_heat_maps(data), *curves.box_plots(data)]
        yield Section("Problems", [tables.marks(data), *charts, *tables.per_problem(data)])
        yield beside_the_paper(data)
        yield Section("Parameters", [tables.parameters(data), *rank_charts.grid_heat_maps(data)])
    yield Section("Search", [*tables.tuned_against_default(data), *search_charts(data)])


def _render(data: ReportData, sections: list[Section], images: dict[str, bytes]) -> str:
    source = (files("sweep.report") / "report.html.jinja").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    scope = [
        plural(len(data.runs), "run"),
        plural(len(data.settings), "setting"),
        plural(len(data.problems), "problem"),
        plural(data.runs["seed"].nunique(), "seed"),
    ]
    return template.render(
        findings=findings.findings(data),
        cautions=list(findings.cautions(data)),
        algorithms=findings.algorithms(data),
        scope=scope,
        budgets=list(data.summary["budget"].unique()),
        sections=sections,
        images={slug: base64.b64encode(svg).decode() for slug, svg in images.items()},
        most_rows=ROWS_ON_PAGE,
        manifest=data.stored.manifest.as_dict(),
    )
