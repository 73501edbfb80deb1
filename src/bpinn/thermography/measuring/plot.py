"""Measurements over time, and along lines."""

import warnings
from collections.abc import Collection, Sequence
from datetime import datetime
from io import BytesIO
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bpinn.files.units import SYMBOLS
from bpinn.thermography.measuring.following import LEFT
from bpinn.thermography.measuring.table import ENDINGS, Row

TIME_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def plot_over_time(
    rows: Sequence[Row], level: float, shared: Collection[str] = (), extreme: str = "max", kind: str = "png"
) -> bytes:
    """Each region's extreme and mean. Differences, and each unit, get charts of their own.

    A line joins the frames of one file. It goes on to other files only for the `shared` regions.
    """
    frames, axis_name = _places(rows)
    rows = sorted(rows, key=lambda row: frames[row["file"], row["frame"]])
    shared = {*shared, *(f"{first} - {second}" for first in shared for second in shared if len(shared) < 100)}
    groups: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        title = f"{'difference ' * (row['place'] == 'difference')}({SYMBOLS[row['unit']]})"
        groups.setdefault(title, {}).setdefault(row["region"], []).append(row)
    figure = Figure(figsize=(11, 3.4 * len(groups)), layout="constrained")
    for charts, (title, regions) in zip(
        figure.subplots(len(groups), 2, squeeze=False), groups.items(), strict=True
    ):
        for axes, name in zip(charts, (extreme, "mean"), strict=True):
            lines = [Line2D([], [], color=f"C{number % 10}", marker=".") for number in range(len(regions))]
            for line, (region, series) in zip(lines, regions.items(), strict=True):
                for run in runs_of(series, region in shared):
                    _draw_run(
                        axes, [frames[row["file"], row["frame"]] for row in run], run, name, line.get_color()
                    )
            axes.set(xlabel=axis_name, ylabel=f"{name} {title}")
            axes.xaxis.set_major_locator(MaxNLocator(integer=axis_name == "frame"))
            axes.grid(alpha=0.25)
        legend = charts[-1].legend(
            lines, list(regions), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        for text in legend.get_texts():
            text.set_parse_math(False)  # a name may hold dollar signs
    caption = f"Restored values with {100 * level:g}% intervals. A triangle is only a bound."
    caption = "The camera's values." if all(np.isnan(row["mean"]) for row in rows) else caption
    is_partly = len({np.isnan(row["mean"]) for row in rows if not np.isnan(row["mean_camera"])}) > 1
    caption += " A thin line is the camera's." * is_partly
    has_left = any(LEFT in row["notes"] for row in rows)
    figure.suptitle(caption + " A cross is a region whose part has left it." * has_left, fontsize=10)
    return _saved(figure, kind)


def runs_of(series: Sequence[Row], is_shared: bool) -> list[list[Row]]:
    """The stretches of one region's rows that show the same thing."""
    runs = groupby(series, lambda row: (is_shared or row["file"], LEFT in row["notes"]))
    return [list(run) for _, run in runs]


def _draw_run(axes: Axes, times: list[float], run: list[Row], name: str, colour: Any) -> None:
    camera, value, lower, upper = np.array([[row[name + ending] for row in run] for ending in ENDINGS])
    if np.isnan(value).any() and not np.isnan(value).all():  # only some frames were restored
        axes.plot(times, camera, color=colour, linewidth=0.7)
        axes.plot(times, value, ".", color=colour)
        axes.vlines(times, lower, np.where(np.isinf(upper), value, upper), color=colour, alpha=0.5)
        return
    value, bounded = np.where(np.isnan(value), camera, value), np.isfinite(upper - lower)
    if LEFT in run[0]["notes"]:
        axes.plot(times, value, "x", color=colour, alpha=0.6)
        return
    axes.plot(times, value, marker=".", color=colour)
    if len(run) > 1:
        axes.fill_between(times, lower, upper, bounded, color=colour, alpha=0.25, linewidth=0)
    elif bounded[0]:
        axes.vlines(times, lower, upper, color=colour, alpha=0.5)
    for marker, is_open in (("^", np.isinf(upper)), ("v", np.isinf(lower))):
        if is_open.any():
            axes.plot(np.array(times)[is_open], value[is_open], marker, color=colour)


def plot_profiles(points: Sequence[Row], level: float, kind: str = "png") -> bytes:
    """Each line's profile with its band, in the first frame that has it."""
    lines: dict[str, list[Row]] = {}
    for point in points:
        line = lines.setdefault(point["region"], [])
        if not line or (line[0]["file"], line[0]["frame"]) == (point["file"], point["frame"]):
            line.append(point)
    figure = Figure(figsize=(9, 3.2 * len(lines)), layout="constrained")
    for axes, (name, line) in zip(
        figure.subplots(len(lines), squeeze=False)[:, 0], lines.items(), strict=True
    ):
        keys = "distance", "value_camera", "value", "value_lower", "value_upper"
        distance, camera, value, lower, upper = np.array([[point[key] for point in line] for key in keys])
        axes.plot(distance, camera, color="0.45", linestyle="--", label="camera")
        axes.plot(distance, value, color="C3", label="restored")
        band = {"color": "C3", "alpha": 0.25, "linewidth": 0, "label": f"{100 * level:g}% interval"}
        axes.fill_between(distance, lower, upper, np.isfinite(upper - lower), **band)
        for marker, is_open in (("^", np.isinf(upper)), ("v", np.isinf(lower))):
            axes.plot(distance[is_open], value[is_open], marker, color="C3")
        axes.set(xlabel="pixels from the start", ylabel=SYMBOLS[line[0]["unit"]])
        axes.set_title(f"{name} ({line[0]['place']})", fontsize=10, parse_math=False)
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
    return _saved(figure, kind)


def _saved(figure: Figure, kind: str) -> bytes:
    """An SVG keeps its text, for whatever shows it to shape."""
    content = BytesIO()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        figure.savefig(
            content, format=kind, dpi=110, metadata={"Software": "bpinn measure"} if kind == "png" else None
        )
    return content.getvalue()


def _places(rows: Sequence[Row]) -> tuple[dict[tuple[str, int], float], str]:
    """Where each frame lies on the axis, and the axis's name: by time if each has one of its own."""
    times = {(row["file"], row["frame"]): row["time"] for row in rows}
    if None in times.values() or len(set(times.values())) < len(times):
        in_one_file = len({file for file, _ in times}) == 1
        return {key: key[1] if in_one_file else index for index, key in enumerate(times, 1)}, "frame"
    moments = {key: datetime.fromisoformat(time) for key, time in times.items()}
    if len({moment.tzinfo is None for moment in moments.values()}) > 1:  # so compare the clocks' faces
        moments = {key: moment.replace(tzinfo=None) for key, moment in moments.items()}
    start = min(moments.values())
    span = (max(moments.values()) - start).total_seconds()
    name, length = next((name, length) for name, length in TIME_UNITS if span >= 3 * length or length == 1)
    places = {key: (moment - start).total_seconds() / length for key, moment in moments.items()}
    return places, f"{name} since {start:%Y-%m-%d %H:%M:%S}"
