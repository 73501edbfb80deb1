"""What the app shows of a shot. Figures go as text, so that the browser does not round them."""

from collections.abc import Sequence
from typing import Any

from bpinn.files.frame import Frame
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.following import LEFT, Placed
from bpinn.thermography.measuring.limits import left_out, scale_advice
from bpinn.thermography.measuring.survey import Readings, Survey
from bpinn.thermography.reports.report import tint_of
from bpinn.thermography.reports.sheets import findings_of, peak_of, settings_of, verdict_of, worst_frame
from bpinn.thermography.restoring.pipeline import Pipeline


def about(frame: Frame, record: dict[str, Any], survey: Survey, pipeline: Pipeline) -> dict[str, Any]:
    missing = left_out([survey.uncertainty], pipeline.shading_of is not None)
    return {
        "when": f"frame {frame.number}" + f", {frame.time:%H:%M:%S}"
        if frame.time
        else f"frame {frame.number}",
        "settings": settings_of(frame, record, survey),
        "warnings": record["warnings"],
        "notes": [
            *record["assumptions"],
            f"The intervals do not include {missing}.",
            *scale_advice(pipeline.scale),
        ],
    }


def described(places: Sequence[Placed], found: Readings, survey: Survey, draws: int) -> dict[str, Any]:
    assert survey.severity is not None
    findings = {finding.region: finding for finding in findings_of(found.rows, survey, draws)}
    boxes = {region.name: region.numbers for region, _ in places if region.was_found}
    rows = []
    for row in found.rows:
        name, finding = row["region"], findings.get(row["region"])
        rows.append(
            {
                "name": name,
                "lines": table.all_shown(row, draws),
                "notes": row["notes"] * (row["place"] != "difference"),
                "finding": finding
                and finding._asdict() | {"tint": tint_of(finding.severity, survey.severity)},
                "box": boxes.get(name),
                "isDifference": row["place"] == "difference",
                "peak": _point(row, "max", row["frame"])
                | ({"restored": None} if LEFT in row["notes"] else {}),
                "profile": [_point(p, "value", p["distance"]) for p in found.profiles if p["region"] == name],
            }
        )
    unit = found.rows[0]["unit"] if rows else "counts"
    return {"rows": rows, "limit": survey.limit, "lacksAir": unit != "counts" and survey.air(unit) is None}


def summary(every: Sequence[table.Row], record: dict[str, Any], survey: Survey, draws: int) -> dict[str, Any]:
    """For the list of shots. A recording stands there by its worst frame."""
    assert survey.severity is not None
    rows = worst_frame(every, survey, draws)
    rank, severity, _ = verdict_of(rows, survey, draws)
    where = f" in frame {rows[0]['frame']}" if 0 < len(rows) < len(every) else ""
    return {
        "rank": rank,
        "peak": peak_of(rows, draws, record["label"]) + where,
        "severity": severity,
        "tint": tint_of(severity, survey.severity),
        "warned": bool(record["warnings"] or table.failures(every)),
    }


def _point(row: table.Row, name: str, at: float) -> dict[str, float | None]:
    keys = "camera", "restored", "lower", "upper"
    return {"at": at} | {key: row[name + ending] for key, ending in zip(keys, table.ENDINGS, strict=True)}
