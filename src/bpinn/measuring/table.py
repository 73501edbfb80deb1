"""Measurements as rows, one for each frame and region: printed, or as CSV or JSON."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bpinn.files.frame import Frame
from bpinn.files.units import SYMBOLS, from_kelvin, to_kelvin
from bpinn.files.writers.atomic import as_text, json_bytes
from bpinn.measuring.quantities import STATISTICS, Measured
from bpinn.version import __version__

FORMAT_VERSION = 1
Row = dict[str, Any]


def as_row(file: str, frame: Frame, measured: Measured, unit: str, level: float, limit: float | None) -> Row:
    """`limit` is in `unit`, and is a difference for a row that is one."""

    def shown(kelvin: float) -> float:
        return float(from_kelvin(np.array(kelvin), unit, measured.is_difference))

    row: Row = {"file": file, "frame": frame.number, "time": frame.time and frame.time.isoformat()}
    row |= {"region": measured.name, "place": measured.place, "unit": unit}
    for name, quantity in measured.quantities.items():
        lower, upper = quantity.interval(level)
        values = {"_camera": quantity.camera, "": quantity.restored, "_lower": lower, "_upper": upper}
        row |= {name + ending: shown(value) for ending, value in values.items()}
        if limit is not None:
            in_kelvin = float(to_kelvin(np.array(limit), unit, measured.is_difference))
            row[f"{name}_above_limit"] = quantity.probability_above(in_kelvin)
    return row | {"notes": "; ".join(measured.notes)}


def as_lines(rows: Sequence[Row], level: float, limit: float | None) -> list[str]:
    """The table of one frame."""
    titles = ["region", SYMBOLS[rows[0]["unit"]], "camera", "restored", f"{100 * level:g}% interval"]
    cells = [titles + ([] if limit is None else [f"P(> {limit:g})"])]
    for row in rows:
        for name, label in zip(STATISTICS, (row["region"], f"  {row['place']}", ""), strict=True):
            lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
            digits = 3 if upper - lower < 0.05 else 2
            numbers = [_number(row[name + ending], digits) for ending in ("_camera", "")]
            chance = [] if limit is None else [_chance(row[f"{name}_above_limit"])]
            cells.append([label, name, *numbers, _interval(lower, upper, digits), *chance])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(cell.rjust(widths[i]) if i > 1 else cell.ljust(widths[i]) for i, cell in enumerate(line))
        for line in cells
    ]
    return lines + [f"{row['region']}: {row['notes']}" for row in rows if row["notes"]]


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


def _cell(value: object) -> object:
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else ""
    return as_text(value) if isinstance(value, str) else value


def _number(value: float, digits: int) -> str:
    return "missing" if math.isnan(value) else f"{value:.{digits}f}"


def _interval(lower: float, upper: float, digits: int) -> str:
    if math.isinf(upper):
        return "unbounded" if math.isinf(lower) else f"at least {lower:.{digits}f}"
    return f"at most {upper:.{digits}f}" if math.isinf(lower) else f"{lower:.{digits}f} to {upper:.{digits}f}"


def _chance(probability: float) -> str:
    """The far tails are not calibrated, so nothing is called certain."""
    if math.isnan(probability):
        return "unknown"
    if probability < 0.01:
        return "< 1%"
    return "> 99%" if probability > 0.99 else f"{probability:.0%}"
