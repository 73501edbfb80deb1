"""Measurements over time."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bpinn.files.units import SYMBOLS
from bpinn.measuring.table import Row


def plot_over_time(rows: Sequence[Row], level: float) -> bytes:
    """A PNG of each region's maximum and mean. Differences, and each unit, get charts of their own."""
    frames = {key: index for index, key in enumerate(dict.fromkeys((r["file"], r["frame"]) for r in rows), 1)}
    groups: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        title = f"{'difference ' * (row['place'] == 'difference')}({SYMBOLS[row['unit']]})"
        groups.setdefault(title, {}).setdefault(row["region"], []).append(row)
    figure = Figure(figsize=(11, 3.4 * len(groups)), layout="constrained")
    for charts, (title, regions) in zip(
        figure.subplots(len(groups), 2, squeeze=False), groups.items(), strict=True
    ):
        for axes, name in zip(charts, ("max", "mean"), strict=True):
            lines = []
            for series in regions.values():
                times = [frames[row["file"], row["frame"]] for row in series]
                value, lower, upper = np.array(
                    [[r[name + end] for r in series] for end in ("", "_lower", "_upper")]
                )
                lines += axes.plot(times, value, marker=".")
                bounded, colour = np.isfinite(upper - lower), lines[-1].get_color()
                axes.fill_between(times, lower, upper, bounded, color=colour, alpha=0.25, linewidth=0)
                for marker, is_open in (("^", np.isinf(upper)), ("v", np.isinf(lower))):
                    axes.plot(np.array(times)[is_open], value[is_open], marker, color=colour)
            axes.set(xlabel="frame", ylabel=f"{name} {title}")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.grid(alpha=0.25)
        legend = charts[-1].legend(
            lines, list(regions), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)  # a name may hold dollar signs
    figure.suptitle(
        f"Restored values with {100 * level:g}% intervals. A triangle is only a bound.", fontsize=10
    )
    content = BytesIO()
    figure.savefig(content, format="png", dpi=110)
    return content.getvalue()
