"""Line charts, as PNG bytes."""

from collections.abc import Mapping, Sequence
from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]
LINE_STYLES = ("-", "--", ":", "-.")


def reliability_diagram(curves: Curves, title: str = "") -> bytes:
    """The share of true pixels inside the interval, against the share that it promises."""
    axes = _chart(curves, title, "promised coverage", "measured coverage")
    axes.plot([0, 1], [0, 1], color="grey", linewidth=0.8, zorder=0)
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return _png(axes)


def learning_curves(curves: Curves, quantity: str) -> bytes:
    return _png(_chart(curves, "", "step", quantity))


def _chart(curves: Curves, title: str, x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(5, 3.8)).subplots()
    lines = [
        axes.plot(x, y, marker=".", linestyle=LINE_STYLES[index // 10 % len(LINE_STYLES)])[0]
        for index, (x, y) in enumerate(curves.values())
    ]
    legend = axes.legend(lines, list(curves), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set(parse_math=False, fontsize=8)  # a run's name may hold dollar signs
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    return axes


def _png(axes: Axes) -> bytes:
    content, figure = BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(content, format="png", dpi=110, bbox_inches="tight")
    return content.getvalue()
