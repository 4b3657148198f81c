"""The look that all figures share."""

import io
import math
import re
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

WIDTH = 9.0
# Okabe and Ito's colours, which colour-blind readers can tell apart; dashes say it again.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8a8f98")
DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2)), (0, (6, 3)))
GREY = "#8a8f98"
HEAT = "cividis"

SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a label such as $x$ is text
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "faga-sweep",
    "pdf.fonttype": 42,
}


class ReportFigure(Figure):
    def _repr_svg_(self) -> str:
        """Let a notebook show it, though pyplot has never seen it."""
        with context():
            self.savefig(out := io.StringIO(), format="svg")
        return out.getvalue()


def context() -> AbstractContextManager[None]:
    """Return our look, in place of whatever users' code has set."""
    return matplotlib.style.context(["default", SETTINGS])


def lay_out(figure: Figure) -> None:
    """Place the panels for good, which saves a drawing, and thin the tick labels that collide."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    for panel in figure.axes:
        _thin_ticks(panel)


def _thin_ticks(panel: Axes) -> None:
    """Keep only the labels along the foot that have room, going by their length."""
    axis = panel.xaxis
    low, high = sorted(panel.get_xlim())
    places = [place for place in axis.get_majorticklocs() if low <= place <= high]
    if len(places) < 2 or (first := axis.majorTicks[0].label1).get_rotation() == 90:
        return
    labels = [axis.get_major_formatter()(place, k) for k, place in enumerate(places)]
    points = (
        panel.transData.transform([(place, 1) for place in places])[:, 0] * 72 / panel.figure.dpi
    )
    kept = []
    edge = -math.inf
    for place, label, point in zip(places, labels, points, strict=True):
        half = float(first.get_fontsize()) * (
            1.2 if first.get_rotation() else 0.32 * len(label) + 0.2
        )
        if point - half >= edge:
            kept.append((place, label))
            edge = point + half
    if len(kept) < len(places):
        axis.set_ticks(*zip(*kept, strict=True))


def panels(count: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = options.pop("width", WIDTH if columns > 1 else 7.0)
    figure = ReportFigure((width, rows * height + 0.6), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def fix_margins(figure: Figure, between: float) -> None:
    """Set fixed margins in inches, for panels whose labels are short.

    Measuring them takes longer than drawing.
    """
    width, height = figure.get_size_inches()
    rows, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    left, right, bottom, top, below = 0.85, 0.2, 0.5, 0.3, 0.75
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left / width,
        bottom / height,
        1 - right / width,
        1 - top / height,
        wspace=between * columns / (width - left - right - between * (columns - 1)),
        hspace=below * rows / (height - bottom - top - below * (rows - 1)),
    )


def line_style(place: int) -> dict[str, Any]:
    return {"color": COLOURS[place], "linestyle": DASHES[place], "linewidth": 1.6}


def add_legend(figure: Figure, names: list[str]) -> None:
    labels = told_apart(names, 60)
    columns = max(1, min(4, int(figure.get_figwidth() * 13) // (8 + max(map(len, labels)))))
    handles = [Line2D([], [], **line_style(place)) for place in range(len(names))]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handlelength=3)


def plain_ticks(axis: Any, suffix: str = "") -> None:
    """Write an axis's ticks as plain numbers.

    Matplotlib writes log ticks as mathematics, which we turn off.
    """
    axis.set_major_formatter(lambda value, _: plain_exponent(f"{value:.6g}{suffix}"))
    axis.set_minor_locator(NullLocator())


def plain_exponent(text: str) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def log_x(panel: Axes) -> None:
    if not panel.dataLim.x1 > 0:  # nothing is drawn, as when most runs are infeasible
        panel.set_xlim(1, 10)
    panel.set_xscale("log")
    low, high = panel.get_xlim()
    steps: tuple[int, ...] = (1, 2, 5)
    if high > 200 * low:
        steps = (1,)
    elif high > 12 * low:
        steps = (1, 3)
    panel.xaxis.set_major_locator(LogLocator(subs=steps, numticks=4 if len(steps) == 1 else 9))
    plain_ticks(panel.xaxis)


def clipped(name: str, length: int = 44) -> str:
    """Shorten a name.

    A long name first has its parameters abbreviated, and then loses its middle.
    """
    name = "".join(c if c.isprintable() else " " for c in name)
    if len(name) > length:
        name = re.sub(r"\b([a-z]{3})[a-z]{4,}(?:(_[a-z])[a-z]*)?(?==)", r"\1\2", name)
    head = length // 3
    return name if len(name) <= length else f"{name[:head]}…{name[head - length + 1 :]}"


def told_apart(names: Iterable[object], length: int) -> list[str]:
    """Shorten names so that they still differ. Long settings keep only their values."""
    whole = [str(name) for name in names]
    texts = [clipped(name, length) for name in whole]
    if len(set(texts)) == len(set(whole)):
        return texts
    values = [re.sub(r"(?<=[( ])[\w.]+=", "", name) for name in whole]
    texts = [clipped(text, length) for text in values]
    return texts if len(set(texts)) == len(set(whole)) else [clipped(v, 2 * length) for v in values]


def panel_title(name: str, width: int) -> str:
    """Return a panel's title, on two lines if it is too wide for one."""
    family, bracket, options = name.partition("(")
    if len(name) <= width or not bracket:
        return clipped(name, width)
    return f"{clipped(family, width)}\n{clipped(bracket + options, width)}"
