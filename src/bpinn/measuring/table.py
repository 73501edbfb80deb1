"""Measurements as rows, one for each frame and region: printed, or as CSV or JSON."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bpinn.files.frame import Frame
from bpinn.files.units import from_kelvin, symbol, to_kelvin
from bpinn.files.writers.atomic import as_text, json_bytes
from bpinn.measuring.quantities import STATISTICS, Measured, Quantity
from bpinn.version import __version__

FORMAT_VERSION = 1
ENDINGS = ("_camera", "", "_lower", "_upper")
Row = dict[str, Any]


def head(file: str, frame: Frame, measured: Measured, unit: str) -> Row:
    """The columns that say what was measured."""
    row: Row = {"file": file, "frame": frame.number, "time": frame.time and frame.time.isoformat()}
    return row | {"region": measured.name, "place": measured.place, "unit": unit}


def as_row(head: Row, measured: Measured, level: float, limit: float | None, has_area: bool) -> Row:
    """`limit` is in the row's unit, and is a difference for a row that is one."""
    row, unit = dict(head), head["unit"]
    for name, quantity in measured.quantities.items():
        row |= _columns(name, from_kelvin(_figures(quantity, level), unit, measured.is_difference))
        if limit is not None:
            in_kelvin = float(to_kelvin(np.array(limit), unit, measured.is_difference))
            row[f"{name}_above_limit"] = quantity.probability_above(in_kelvin)
    if has_area:
        row |= _columns("area", _figures(measured.area, level) if measured.area else np.full(4, np.nan))
    return row | {"notes": "; ".join(measured.notes)}


def as_points(head: Row, measured: Measured, level: float) -> list[Row]:
    """A row for each point of a line."""
    return [
        head
        | dict(zip(("distance", "x", "y"), place.tolist(), strict=True))
        | _columns("value", from_kelvin(_figures(quantity, level), head["unit"]))
        for place, quantity in measured.profile
    ]


def as_lines(
    rows: Sequence[Row],
    level: float,
    limit: float | None,
    above: float | None,
    draws: int,
    signal: str | None,
) -> list[str]:
    """The table of one frame. `signal` is the label of values that are no temperatures."""
    titles = ["region", symbol(rows[0]["unit"], signal), "camera", "restored", f"{100 * level:g}% interval"]
    cells = [titles + ([] if limit is None else [f"P(> {limit:g})"])]
    for row in rows:
        names = [*STATISTICS, *["area"] * (not math.isnan(row.get("area", math.nan)))]
        for name, label in zip(names, (row["region"], f"  {row['place']}", "", ""), strict=False):
            lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
            digits = 0 if name == "area" else _digits(upper - lower)
            numbers = [_number(row[name + ending], digits) for ending in ("_camera", "")]
            chance = [] if limit is None else [_chance(row[f"{name}_above_limit"], draws) if digits else ""]
            title = name if digits else f"pixels > {above:g}"
            cells.append([label, title, *numbers, _interval(lower, upper, digits), *chance])
            if name == "max" and row["place"].startswith("target"):  # all three are the same
                cells[-1][1:] = [""] * (len(cells[-1]) - 1)
                break
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(cell.rjust(widths[i]) if i > 1 else cell.ljust(widths[i]) for i, cell in enumerate(line))
        for line in cells
    ]
    return [*map(str.rstrip, lines), *(f"{row['region']}: {row['notes']}" for row in rows if row["notes"])]


def as_csv(rows: Sequence[Row]) -> bytes:
    """With a byte-order mark, without which Excel misreads names. What is unknown is left empty."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")


def as_json(rows: Sequence[Row], about: Mapping[str, Any]) -> bytes:
    """An open end of an interval is null."""
    return json_bytes({"bpinn": __version__, "format": FORMAT_VERSION, **about, "rows": rows})


def _figures(quantity: Quantity, level: float) -> np.ndarray:
    return np.array([quantity.camera, quantity.restored, *quantity.interval(level)])


def _columns(name: str, figures: np.ndarray) -> Row:
    return {name + ending: float(value) for ending, value in zip(ENDINGS, figures, strict=True)}


def _cell(value: object) -> object:
    if isinstance(value, float):
        return (round(value, 4) if abs(value) >= 1 else float(f"{value:.5g}")) if math.isfinite(value) else ""
    return as_text(value) if isinstance(value, str) else value


def _digits(width: float) -> int:
    """Enough to show an interval of this width."""
    return min(math.ceil(-math.log10(width / 5)), 9) if 0 < width < 0.05 else 2


def _number(value: float, digits: int) -> str:
    return "missing" if math.isnan(value) else f"{value:.{digits}f}"


def _interval(lower: float, upper: float, digits: int) -> str:
    if math.isinf(upper):
        return "unbounded" if math.isinf(lower) else f"at least {lower:.{digits}f}"
    return f"at most {upper:.{digits}f}" if math.isinf(lower) else f"{lower:.{digits}f} to {upper:.{digits}f}"


def _chance(probability: float, draws: int) -> str:
    """Nothing is called rarer than the draws can show."""
    least = math.ceil(100 / (draws + 1))
    if math.isnan(probability):
        return "unknown"
    if 100 * probability < least:
        return f"< {least}%"
    return f"> {100 - least}%" if 100 * probability > 100 - least else f"{probability:.0%}"
