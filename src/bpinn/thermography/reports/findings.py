"""Rated rows as a reader sees them, in the report and in the app."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bpinn.files.units import symbol
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.rating import DISMISSED, rated
from bpinn.thermography.measuring.severity import NO_FINDING, SeverityTable
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.measuring.table import Row

NOT_RATED, PARTLY_RATED = "Not rated", "Partly rated"
#: Of no finding, and then from the mildest class to the worst.
TINTS = ("#e3f1e3", "#fff6cc", "#ffe2b3", "#ffc9a3", "#f7b0ac")


class Finding(NamedTuple):
    """One row's class. Findings sort by `rank`, which is the class's place in its table, and the size.

    Attributes:
        basis: The figure by which it was rated.
        overruled: The class that the figure gave, if the thermographer chose another.
        flag: What the restoration makes likely, if that is worse.
    """

    rank: tuple[int, float]
    region: str
    reading: str
    basis: str
    severity: str
    tint: str
    cause: str
    action: str
    overruled: str
    flag: str


class Standing(NamedTuple):
    """Of a shot. Shots sort by `rank`, in which one that is not wholly rated comes just before no finding."""

    rank: tuple[float, float]
    severity: str
    tint: str
    worst: Finding | None


def value_of(row: Row, name: str, survey: Survey) -> float:
    return rated(row[f"{name}_camera"], row[name], survey.rate_on)


def reading_of(row: Row, name: str, survey: Survey) -> str:
    """To one decimal, and as a bound if the sensor was saturated."""
    if math.isnan(value := value_of(row, name, survey)):
        return ""
    bound = "at least " if math.isinf(row[f"{name}_upper"]) else "at most " * math.isinf(row[f"{name}_lower"])
    return f"{bound}{value:z.1f}"


def interval_of(row: Row, name: str) -> str:
    return "" if math.isnan(row[name]) else table.interval(row[f"{name}_lower"], row[f"{name}_upper"], 1)


def findings_of(rows: Sequence[Row], survey: Survey) -> list[Finding]:
    """The worst first."""
    return sorted((_finding(row, survey) for row in rows if row["severity"]), reverse=True)


def standing_of(rows: Sequence[Row], survey: Survey) -> Standing:
    """The worst finding counts. Only a shot that is rated throughout has no finding."""
    worst = next(iter(findings_of(rows, survey)), None)
    if worst and worst.rank[0] > 0:
        return Standing(worst.rank, worst.severity, worst.tint, worst)
    if worst and all(
        row["severity"] or (survey.is_building and row["place"] == "difference") for row in rows
    ):
        return Standing((0, worst.rank[1]), NO_FINDING, TINTS[0], None)
    height = max((_height(row, survey) for row in _of_parts(rows, survey)), default=0.0)
    return Standing((0.5, height), PARTLY_RATED if worst else NOT_RATED, tint_of("", None), None)


def worst_frame(rows: Sequence[Row], survey: Survey) -> list[Row]:
    """Its rows. Of frames that are alike, one that was restored."""
    frames: dict[int, list[Row]] = {}
    for row in rows:
        frames.setdefault(row["frame"], []).append(row)
    measured = [own for own in frames.values() if _of_parts(own, survey)]
    return max(
        measured, key=lambda own: (standing_of(own, survey).rank, not math.isnan(own[0]["mean"])), default=[]
    )


def extreme_of(rows: Sequence[Row], survey: Survey, label: str | None) -> str:
    """The highest maximum or, in a building, the lowest minimum, but for what was dismissed."""
    if not (own := [row for row in _of_parts(rows, survey) if row["severity"] != DISMISSED]):
        return ""
    row = max(own, key=lambda row: _height(row, survey))
    return f"{reading_of(row, survey.extreme, survey)} {symbol(row['unit'], label)}"


def tint_of(severity: str, classes: SeverityTable | None) -> str:
    if classes is None or severity not in classes.names:
        return "#eeeeee"
    rank = classes.names.index(severity)
    return TINTS[rank and max(round(rank / len(classes.classes) * (len(TINTS) - 1)), 1)]


def _finding(row: Row, survey: Survey) -> Finding:
    classes, unit, severity = survey.classes, symbol(row["unit"]), row["severity"]
    assert classes is not None
    is_difference, extreme, size, basis = row["place"] == "difference", survey.extreme, 0.0, ""
    if survey.is_building and row["severity_measured"]:
        size = _height(row, survey)
        figures = (("f_Rsi {:.2f}", row["frsi"]), ("surface humidity {:.0f}%", row["surface_humidity"]))
        basis = ", ".join(text.format(value) for text, value in figures if not math.isnan(value))
    elif row["severity_measured"]:
        size = value_of(row, "rise", survey)
        size = abs(size) if is_difference else size
        basis = f"{size:z.1f} {unit} " + ("between like parts" if is_difference else "over the ambient")
    likely, flag = row["severity_likely"], ""
    if likely and severity in classes.names[: classes.names.index(likely)]:
        flag = (
            f"{likely} is likely, since blur hides small parts: restored, it reads {row[extreme]:z.1f} "
            f"{unit} ({interval_of(row, extreme)}). Shoot closer."
        )
    return Finding(
        (classes.names.index(severity) if severity != DISMISSED else 0, size),
        row["region"],
        "" if is_difference or table.has_failed(row) else f"{reading_of(row, extreme, survey)} {unit}",
        basis,
        severity,
        tint_of(severity, classes),
        row["cause"],
        row["action"],
        (row["severity_measured"] or NOT_RATED) * (severity != row["severity_measured"]),
        flag,
    )


def _height(row: Row, survey: Survey) -> float:
    return value_of(row, survey.extreme, survey) * (-1 if survey.is_building else 1)


def _of_parts(rows: Sequence[Row], survey: Survey) -> list[Row]:
    return [row for row in rows if row["place"] != "difference" and not math.isnan(_height(row, survey))]
