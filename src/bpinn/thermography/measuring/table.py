"""Measurements as rows, one for each frame and region: printed, or as CSV or JSON."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from bpinn.files.frame import Frame
from bpinn.files.units import converted, from_kelvin, symbol, to_kelvin
from bpinn.files.writers.text import csv_bytes, json_bytes
from bpinn.thermography.measuring.quantities import NOT_MEASURED, STATISTICS, Measured, Quantity
from bpinn.version import __version__

FORMAT_VERSION = 1
ENDINGS = ("_camera", "", "_lower", "_upper")
Row = dict[str, Any]


class Shown(NamedTuple):
    """`passing` is the chance of passing the limit."""

    name: str
    camera: str
    restored: str
    interval: str
    passing: str


def head(file: str, frame: Frame, measured: Measured, unit: str) -> Row:
    """The columns that say what was measured."""
    row: Row = {"file": file, "frame": frame.number, "time": frame.time and frame.time.isoformat()}
    return row | {"region": measured.name, "place": measured.place, "unit": unit}


def as_row(head: Row, measured: Measured, level: float, limit: float | None, has_area: bool) -> Row:
    """`limit` is in the row's unit, and is a difference for a row that is one."""
    row, unit = dict(head), head["unit"]
    for name, quantity in measured.quantities.items():
        row |= columns(name, from_kelvin(figures(quantity, level), unit, measured.is_difference))
        if limit is not None:
            in_kelvin = float(to_kelvin(np.array(limit), unit, measured.is_difference))
            row[f"{name}_above_limit"] = quantity.probability_above(in_kelvin)
    if has_area:
        row |= columns("area", figures(measured.area, level) if measured.area else np.full(4, np.nan))
    return row | {"notes": "; ".join(measured.notes)}


def as_points(head: Row, measured: Measured, level: float) -> list[Row]:
    """A row for each point of a line."""
    return [
        head
        | dict(zip(("distance", "x", "y"), place.tolist(), strict=True))
        | columns("value", from_kelvin(figures(quantity, level), head["unit"]))
        for place, quantity in measured.profile
    ]


def failures(rows: Sequence[Row]) -> list[str]:
    """Why each of those that could not be measured was not."""
    return [row["notes"].partition(NOT_MEASURED)[2] for row in rows if has_failed(row)]


def has_failed(row: Row) -> bool:
    return NOT_MEASURED in row["notes"] and math.isnan(row["mean_camera"])


def shown(row: Row, name: str, draws: int) -> Shown:
    """One of a row's quantities, with the digits that the command, the app and the report all print."""
    lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
    digits = 0 if name == "area" else _digits(upper - lower)
    camera, restored = (_number(row[name + ending], digits) for ending in ENDINGS[:2])
    if math.isnan(row[name]):
        return Shown(name, camera, "", "", "")
    passing = chance(row[f"{name}_above_limit"], draws) if f"{name}_above_limit" in row else ""
    return Shown(name, camera, restored, interval(lower, upper, digits), passing)


def all_shown(row: Row, draws: int) -> list[Shown]:
    if has_failed(row):
        return []
    names = STATISTICS[: 1 if row["place"].startswith("target") else None]  # a target's three are the same
    has_area = not math.isnan(row.get("area_camera", math.nan))
    return [shown(row, name, draws) for name in (*names, *["area"] * has_area)]


def chances(row: Row, draws: int) -> str:
    """Of each class that a draw fell in. Saturation leaves only a bound on the class."""
    each = {key.removeprefix("chance_"): value for key, value in row.items() if key.startswith("chance_")}
    is_bound = "rise" in row and math.isinf(row["rise_upper"] - row["rise_lower"])
    return ", ".join(
        f"{name}{' or another' * (is_bound and name != list(each)[-1])} {chance(share, draws)}"
        for name, share in each.items()
        if share > 0
    )


def in_unit(row: Row, unit: str) -> Row:
    if "counts" in (unit, row["unit"]):
        return row
    changed, is_difference = {"unit": unit}, row["place"] == "difference"
    keys = {name + ending: name == "rise" for name in (*STATISTICS, "value", "rise") for ending in ENDINGS}
    keys |= {"dew_point": False, "mould_point": False}
    return (
        row
        | changed
        | {
            key: converted(row[key], row["unit"], unit, is_difference or keys[key])
            for key in keys.keys() & row.keys()
        }
    )


def as_lines(
    rows: Sequence[Row],
    level: float,
    limit: float | None,
    area: str,
    draws: int,
    signal: str | None,
) -> list[str]:
    """The table of one frame. `area` is that line's title, and `signal` labels what is no temperature."""
    titles = ["region", symbol(rows[0]["unit"], signal), "camera"]
    if not all(math.isnan(row["mean"]) for row in rows):
        titles += ["restored", f"{100 * level:g}% interval", *([] if limit is None else [f"P(> {limit:g})"])]
    cells = [titles]
    for row in rows:
        place = textwrap.shorten(row["place"].replace(",", ", "), 40, placeholder=" ...").replace(", ", ",")
        for label, line in zip_longest((row["region"], f"  {place}"), all_shown(row, draws)):
            name, *texts = line or [""] * 5
            title = area if name == "area" else name
            cells.append([label or "", title, *texts][: len(titles)])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(cell.rjust(widths[i]) if i > 1 else cell.ljust(widths[i]) for i, cell in enumerate(line))
        for line in cells
    ]
    for row in (row for row in rows if row.get("severity")):
        figure = (
            f"a rise of {shown(row, 'rise', draws).camera} as read"
            if "rise" in row
            else f"f_Rsi {row['frsi']:.2f}"
        )
        restored = f" Restored: {text}." if (text := chances(row, draws)) else ""
        closer = " Shoot closer." * bool(row["severity_likely"])
        basis = f", with {figure}" * bool(row["severity_measured"])
        lines.append(f"{row['region']}: {row['severity']}{basis}.{restored}{closer}")
    return [*map(str.rstrip, lines), *(f"{row['region']}: {row['notes']}" for row in rows if row["notes"])]


def as_csv(rows: Sequence[Row], unread: Mapping[str, str] | None = None) -> bytes:
    """With a byte-order mark, without which Excel misreads names. What is unknown is left empty.

    Each `unread` file gets a last row, with the cause.
    """
    rows = [*rows, *({"file": file, "notes": NOT_MEASURED + cause} for file, cause in (unread or {}).items())]
    return csv_bytes([{key: _cell(value) for key, value in row.items()} for row in rows], "utf-8-sig")


def as_json(rows: Sequence[Row], about: Mapping[str, Any]) -> bytes:
    """An open end of an interval is null."""
    return json_bytes({"bpinn": __version__, "format": FORMAT_VERSION, **about, "rows": rows})


def figures(quantity: Quantity, level: float) -> np.ndarray:
    return np.array([quantity.camera, quantity.restored, *quantity.interval(level)])


def columns(name: str, figures: np.ndarray) -> Row:
    return {name + ending: float(value) for ending, value in zip(ENDINGS, figures, strict=True)}


def _cell(value: object) -> object:
    if isinstance(value, float):
        return (round(value, 4) if abs(value) >= 1 else float(f"{value:.5g}")) if math.isfinite(value) else ""
    return value


def _digits(width: float) -> int:
    """Enough to show an interval of this width."""
    return min(math.ceil(-math.log10(width / 5)), 9) if 0 < width < 0.05 else 2


def _number(value: float, digits: int) -> str:
    return "missing" if math.isnan(value) else f"{value:.{digits}f}"


def interval(lower: float, upper: float, digits: int) -> str:
    if math.isinf(upper):
        return "unbounded" if math.isinf(lower) else f"at least {lower:.{digits}f}"
    return f"at most {upper:.{digits}f}" if math.isinf(lower) else f"{lower:.{digits}f} to {upper:.{digits}f}"


def chance(probability: float, draws: int) -> str:
    """Nothing is called rarer than the draws can show."""
    least = math.ceil(100 / (draws + 1))
    if math.isnan(probability):
        return "unknown"
    if 100 * probability < least:
        return f"< {least}%"
    return f"> {100 - least}%" if 100 * probability > 100 - least else f"{probability:.0%}"
