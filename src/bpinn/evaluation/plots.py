"""Line charts, as the bytes of a file."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from bpinn.evaluation.columns import Cell

Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]
Points = Mapping[Any, Cell]
LINE_STYLES, MARKERS = ("-", "--", ":", "-."), "os^Dv<>"
LOG_SPAN, MOST_TICKS = 20, 8


def reliability_diagram(curves: Curves, title: str = "") -> bytes:
    """The share of true pixels inside the interval, against the share that it promises."""
    figure, axes = _chart(curves, title, "promised coverage", "measured coverage")
    axes.plot([0, 1], [0, 1], color="grey", linewidth=0.8, zorder=0)
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return saved(figure)


def learning_curves(curves: Curves, quantity: str) -> bytes:
    return saved(_chart(curves, "", "step", quantity)[0])


def sweep_figure(panels: Mapping[str, Mapping[str, Points]], x_label: str, kind: str, maker: str) -> bytes:
    """A panel for each figure, with a line for each name. Bars are the spread, where there is one."""
    figure = Figure((4.2 * len(panels), 3.3), layout="constrained")
    for axes, (y_label, lines) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        xs = list(dict.fromkeys(x for points in lines.values() for x in points))
        is_numeric = all(type(x) in (int, float) for x in xs)
        xs = sorted(xs) if is_numeric else xs
        place = {x: x if is_numeric else index for index, x in enumerate(xs)}
        handles = []
        for index, points in enumerate(lines.values()):
            own = [x for x in xs if x in points]
            aside = 0 if is_numeric else 0.3 * ((index + 0.5) / len(lines) - 0.5)
            values, spreads = [points[x].value for x in own], [points[x].spread or np.nan for x in own]
            style = {"marker": MARKERS[index % len(MARKERS)], "linestyle": "-" if is_numeric else ""}
            handles.append(
                axes.errorbar([place[x] + aside for x in own], values, spreads, capsize=3, **style)
            )
        if is_numeric and 0 < LOG_SPAN * xs[0] <= xs[-1]:
            axes.set_xscale("log")
            axes.minorticks_off()
        if not is_numeric:
            axes.set_xlim(-0.5, len(xs) - 0.5)
        if not is_numeric or len(xs) <= MOST_TICKS:
            axes.set_xticks(list(place.values()), map(str, xs), parse_math=False)
        axes.set_xlabel(x_label, parse_math=False)
        axes.set_ylabel(y_label, parse_math=False)
        axes.grid(alpha=0.25)
        if any(lines) and not figure.legends:
            _plain(
                figure.legend(
                    handles, list(lines), loc="outside lower center", frameon=False, ncols=len(panels)
                )
            )
    return saved(figure, kind, maker)


def saved(figure: Figure, kind: str = "png", maker: str = "bpinn") -> bytes:
    """Journals refuse the Type 3 fonts that a PDF has by default."""
    content = BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(content, format=kind, dpi=130, bbox_inches="tight", metadata={"Creator": maker})
    return content.getvalue()


def _chart(curves: Curves, title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    axes = (figure := Figure(figsize=(4.4, 3.3))).subplots()
    lines = [
        axes.plot(x, y, marker=".", linestyle=LINE_STYLES[index // 10 % len(LINE_STYLES)])[0]
        for index, (x, y) in enumerate(curves.values())
    ]
    _plain(axes.legend(lines, list(curves), loc="upper left", bbox_to_anchor=(1, 1), frameon=False))
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    return figure, axes


def _plain(legend: Legend) -> None:
    for text in legend.get_texts():
        text.set(parse_math=False, fontsize=8)  # a run's name may hold dollar signs
