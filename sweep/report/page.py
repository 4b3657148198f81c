"""Puts the report together."""

import base64
import re
from collections.abc import Callable, Iterable, Iterator
from importlib.resources import files

import sweep.report.font_module  # noqa: F401

# isort: split
import jinja2
from matplotlib.figure import Figure

from problems.errors import unknown
from sweep.analysis.stored import Stored
from sweep.formats import plural
from sweep.plan.config import ReportTable
from sweep.report import (
    curves,
    explanation_charts,
    exports,
    findings,
    front_charts,
    iohprofiler,
    parameter_charts,
    rank_charts,
    style,
    tables,
)
from sweep.report.blocks import Chart, Section, Table
from sweep.report.data import ReportData
from sweep.report.designs import best_designs
from sweep.report.error_tables import errors
from sweep.report.export_folder import Export
from sweep.report.method import method
from sweep.report.paper import tables as paper
from sweep.report.search_charts import search_front, search_history
from sweep.report.trial_charts import trial_charts
from sweep.store.folder import Folder
from sweep.store.layout import refuse_foreign
from sweep.store.schema import REPORT

ROWS_ON_PAGE = 600
_TITLE = b"<title>faga-sweep report</title>"
Maker = Callable[[ReportData], Iterable[Table | Chart]]
_SECTIONS: dict[str, list[Maker]] = {
    "Ranking": [tables.ranking],
    "Fronts": [front_charts.indicators, front_charts.fronts, front_charts.attainment],
    "Errors": [errors],
    "Tests": [tables.by_suite, tables.tests],
    "Progress": [
        curves.solved_against_time,
        curves.share_solved,
        curves.convergence,
        curves.run_times,
    ],
    "Problems": [
        best_designs,
        tables.marks,
        rank_charts.problem_heat_maps,
        curves.box_plots,
        tables.per_problem,
    ],
    paper.TITLE: [paper.paper_tables],
    "Parameters": [
        tables.searched_ranges,
        tables.parameters,
        parameter_charts.importance,
        parameter_charts.effects,
        parameter_charts.grid_heat_maps,
    ],
    "Search": [
        tables.tuned_against_default,
        explanation_charts.ablation,
        explanation_charts.sensitivity,
        search_history,
        search_front,
        trial_charts,
    ],
}
_VERDICTS: list[Maker] = [parameter_charts.answer, rank_charts.critical_difference]
_LIKELY_MAKERS: dict[str, Maker] = {
    "critical-difference": rank_charts.critical_difference,
    "fronts": front_charts.fronts,
    "attainment": front_charts.attainment,
    "solved-against-time": curves.solved_against_time,
    "share-solved": curves.share_solved,
    "convergence": curves.convergence,
    "run-times": curves.run_times,
    "heat-map": rank_charts.problem_heat_maps,
    "box-plots": curves.box_plots,
    "importance": parameter_charts.importance,
    "search-parameters": parameter_charts.effects,
    "grid-parameters": parameter_charts.effects,
    "grids": parameter_charts.grid_heat_maps,
    "ablation": explanation_charts.ablation,
    "sensitivity": explanation_charts.sensitivity,
    "search-history": search_history,
    "search-front": search_front,
    "parallel-coordinates": trial_charts,
    "sampling": trial_charts,
}
"""By a figure's name without its number, so that `plot` need not draw the others."""
_WITHOUT_FINAL_RUNS = (
    parameter_charts.importance,
    parameter_charts.effects,
    search_history,
    trial_charts,
)


def write_report(stored: Stored, folder: Folder, choices: ReportTable) -> None:
    export = Export(folder)
    is_exported = choices.export or export.exists
    data = ReportData(stored, choices, None if is_exported else ROWS_ON_PAGE)
    is_ours = folder.path in (each.path for each in stored.homes)
    if not is_ours and _TITLE not in (folder.read(REPORT) or b""):
        refuse_foreign(folder, [REPORT])
    with style.context():
        sections = [Section(title, list(_blocks(data, each))) for title, each in _SECTIONS.items()]
        verdict = _verdict(data, sections)
        blocks = [*filter(None, [verdict]), *(b for section in sections for b in section.blocks)]
        images = {b.slug: exports.to_image(b.figure, "svg") for b in blocks if isinstance(b, Chart)}
        if is_exported:
            export.replace(
                exports.files(blocks, images),
                iohprofiler.files(data.stored, data.settings, data.problems),
            )
        folder.write(REPORT, _render(data, verdict, sections, images).encode())


def figure_named(stored: Stored, name: str, choices: ReportTable) -> Figure:
    data = ReportData(stored, choices, most_rows=0)
    seen = []
    makers = [*_VERDICTS, *(maker for each in _SECTIONS.values() for maker in each)]
    makers.sort(key=lambda maker: _LIKELY_MAKERS.get(re.sub(r"-\d+", "", name)) is not maker)
    with style.context():
        for block in _blocks(data, makers):
            if isinstance(block, Chart):
                if block.slug == name:
                    style.lay_out(block.figure)
                    return block.figure
                seen.append(block.slug)
    raise unknown("figure", name, seen)


def _blocks(data: ReportData, makers: list[Maker]) -> Iterator[Table | Chart]:
    for make in makers:
        if len(data.runs) or make in _WITHOUT_FINAL_RUNS:
            yield from (_with_source(block, data) for block in make(data))


def _with_source(block: Table | Chart, data: ReportData) -> Table | Chart:
    """Return the block, which now says so if it has numbers that were made elsewhere."""
    if isinstance(block, Table) and (labels := set(data.stored.reported_labels)):
        names = [
            *block.columns,
            *(cell for row in block.rows for cell in row[: block.text_columns]),
        ]
        if labels.intersection(names):
            block.notes.append(data.stored.reported_note)
    return block


def _verdict(data: ReportData, sections: list[Section]) -> Chart | None:
    """Return the picture for the first screen. With nothing to rank, a section gives up its own."""
    if charts := [block for block in _blocks(data, _VERDICTS) if isinstance(block, Chart)]:
        sections[0].blocks += charts[1:]
        return charts[0]
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Chart) and block.slug in (
                "solved-against-time",
                "convergence",
                "box-plots",
            ):
                section.blocks.remove(block)
                return block
    return None


def _render(
    data: ReportData, verdict: Chart | None, sections: list[Section], images: dict[str, bytes]
) -> str:
    source = (files("sweep.report") / "report.html.jinja").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    ours = data.runs[~data.runs["is_reported"]]
    scope = [
        plural(len(ours), "run"),
        plural(len(data.settings), "setting"),
        plural(len(data.problems), "problem"),
        plural(ours["seed"].nunique(), "seed"),
    ]
    return template.render(
        findings=findings.findings(data),
        opening=2 + sum(len(advised) for _, advised in data.studies[:1]),
        cautions=list(findings.cautions(data)),
        verdict=verdict,
        algorithms=findings.algorithms(data),
        scope=scope,
        budgets=list(filter(None, data.summary["budget"].unique())),
        sections=[section for section in sections if section.blocks],
        introductions={paper.TITLE: paper.INTRODUCTION, "Search": method(data.stored)},
        images={slug: base64.b64encode(svg).decode() for slug, svg in images.items()},
        most_rows=ROWS_ON_PAGE,
        versions=data.stored.manifest.versions,
        hardware=data.stored.manifest.hardware,
    )
