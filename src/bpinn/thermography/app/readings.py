"""What the app shows of a shot. Figures go as text, so that the browser does not round them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bpinn.files.frame import Frame
from bpinn.files.units import from_kelvin, output_unit
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.following import LEFT, Placed
from bpinn.thermography.measuring.limits import left_out, scale_advice
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.surfaces import Surface
from bpinn.thermography.measuring.survey import Readings, Survey
from bpinn.thermography.reports.findings import extreme_of, findings_of, standing_of, worst_frame
from bpinn.thermography.reports.settings import settings_of
from bpinn.thermography.reports.wording import without_flags
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.results.focus import ADVICE

KNOTS = 200  # of a region's own temperatures against the frame's, between which the pointer interpolates
LOOKS_BLURRED = "it looks blurred; if it is, set Focus to blurred, which refocuses it further"


def about(frame: Frame, record: dict[str, Any], survey: Survey, pipeline: Pipeline) -> dict[str, Any]:
    missing = left_out([survey.uncertainty], pipeline.shading_of is not None)
    assumptions = (LOOKS_BLURRED if text == ADVICE else without_flags(text) for text in record["assumptions"])
    return {
        "when": f"frame {frame.number}" + (f", {frame.time:%H:%M:%S}" if frame.time else ""),
        "warnings": list(map(without_flags, record["warnings"])),
        "notes": [*assumptions, f"The intervals do not include {missing}.", *scale_advice(pipeline.scale)],
    }


def described(
    frame: Frame, places: Sequence[Placed], found: Readings, survey: Survey, draws: int
) -> dict[str, Any]:
    assert survey.classes is not None
    findings = {finding.region: finding._asdict() for finding in findings_of(found.rows, survey)}
    regions, unit = {region.name: region for region, _ in places}, output_unit(frame.unit, survey.out_unit)
    rows = []
    for row in found.rows:
        name, region = row["region"], None if table.has_failed(row) else regions.get(row["region"])
        rows.append(
            {
                "name": name,
                "lines": table.all_shown(row, draws),
                "notes": without_flags(row["notes"]) * (row["place"] != "difference"),
                "finding": findings.get(name),
                "chances": table.chances(row, draws),
                "box": region.numbers if region and region.was_found else None,
                "surface": region and _surface(region, frame, survey, unit),
                "isDifference": row["place"] == "difference",
                "peak": _point(row, survey.extreme, row["frame"])
                | ({"restored": None} if LEFT in row["notes"] else {}),
                "profile": [_point(p, "value", p["distance"]) for p in found.profiles if p["region"] == name],
            }
        )
    return {
        "rows": rows,
        "settings": settings_of(frame, survey, unit),
        "limit": survey.limit,
        "isotherm": survey.isotherm(unit),
        "lacksAir": survey.lacks_reference(unit),
        "isBuilding": survey.is_building,
        "classes": survey.classes.names,
    }


def summary(every: Sequence[table.Row], record: dict[str, Any], survey: Survey) -> dict[str, Any]:
    """For the list of shots. A recording stands there by its worst frame."""
    rows = worst_frame(every, survey)
    rank, severity, tint, _ = standing_of(rows, survey)
    where = f" in frame {rows[0]['frame']}" if 0 < len(rows) < len(every) else ""
    is_warned = (
        record["warnings"] or table.failures(every) or any(one.flag for one in findings_of(rows, survey))
    )
    peak = extreme_of(rows, survey, record["label"]) + where
    return {"rank": rank, "peak": peak, "severity": severity, "tint": tint, "warned": bool(is_warned)}


def _surface(region: Region, frame: Frame, survey: Survey, unit: str) -> list[list[float]] | None:
    surface = Surface.of(region, frame, survey.request.reflected_kelvin)
    if surface.own is surface.of_frame:
        return None
    low, high = np.nanmin(frame.values), np.nanmax(frame.values)
    kelvin = np.linspace(max(low - 10, 50), 2 * high - low + 10, KNOTS)
    return [from_kelvin(values, unit).tolist() for values in (kelvin, surface(kelvin))]


def _point(row: table.Row, name: str, at: float) -> dict[str, float | None]:
    keys = "camera", "restored", "lower", "upper"
    return {"at": at} | {key: row[name + ending] for key, ending in zip(keys, table.ENDINGS, strict=True)}
