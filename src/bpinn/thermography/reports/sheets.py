"""What a report says of one shot, as text and pictures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import blame
from bpinn.files.frame import Frame
from bpinn.files.metadata.orientation import upright
from bpinn.files.metadata.tags import NO_DATE
from bpinn.files.photo import read_photo, read_picture
from bpinn.files.shots import open_footage
from bpinn.files.units import converted, from_kelvin, symbol
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.journal import Progress
from bpinn.thermography.measuring.quantities import STATISTICS
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.regions_file import RegionsFile
from bpinn.thermography.measuring.severity import NO_FINDING
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.measuring.table import Row
from bpinn.thermography.reports import findings, picture
from bpinn.thermography.reports.findings import Finding, Standing, reading_of
from bpinn.thermography.reports.settings import settings_of
from bpinn.thermography.reports.wording import as_sentence
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.results.focus import ADVICE

RECORDS = ("asset", "location", "load", "conditions")
NAMES = {"max": "Maximum", "mean": "Mean", "min": "Minimum"}
#: A row's notes that have these words are for the client too.
PLAIN_NOTES = ("saturated", "not measured", "out of focus", "no longer in it", "outside the other")


@dataclass(frozen=True)
class Sheet:
    """Tables are lists of rows, of which the first has the titles. `pictures` are by their file's name."""

    name: str
    taken: str
    extreme: str
    standing: Standing
    records: list[tuple[str, str]]
    pictures: dict[str, bytes]
    findings: list[Finding]
    readings: list[list[str]]
    settings: list[tuple[str, str]]
    remarks: list[str]
    notes: list[str]
    restored: list[list[str]]
    details: list[str]
    survey: Survey
    lacks_reference: bool
    has_warnings: bool
    unmeasured: list[str]


def sheet_of(
    name: str,
    paths: Sequence[Path],
    survey: Survey,
    file: RegionsFile,
    pipeline: Pipeline,
    found: Progress,
    unit: str,
) -> Sheet:
    """In `unit`, unless it holds counts. A recording is shown by its worst frame."""
    record, entry, own_unit = found.record, file.entry(name), found.record["unit"]
    unit, level = "counts" if own_unit == "counts" else unit, pipeline.settings.level
    every = [table.in_unit(row, unit) for row in found.rows]
    rows = findings.worst_frame(every, survey)
    number = rows[0]["frame"] if rows else record["frames"][0]["number"]
    frame, kelvin = _picture_of(paths, number, survey, pipeline, "physics" in record)

    def in_unit(value: float) -> float:
        return converted(value, own_unit, unit)

    given, orientation = {region.name: region for region in survey.regions}, frame.metadata.orientation
    shown = _worth_showing(rows, survey)
    parts = [row for row in shown if row["place"] != "difference" and not table.has_failed(row)]
    regions = [
        given.get(row["region"]) or Region.of("box", row["region"], row["place"].removeprefix("box "))[0]
        for row in parts
    ]
    image, air = upright(from_kelvin(kelvin, unit), orientation), survey.air(own_unit)
    peaks = [peak for row in parts if not math.isnan(peak := findings.value_of(row, survey.extreme, survey))]
    ends = list(map(in_unit, entry.colour_range or ())) or picture.colour_range(
        image, unit, None if air is None else in_unit(air), peaks
    )
    isotherm = (own := survey.isotherm(own_unit)) and own._replace(value=in_unit(own.value))
    pictures = {
        "thermal.svg": picture.draw_picture(
            image, frame.shape, orientation, regions, entry, ends, unit, isotherm
        )
    }
    if entry.photo:
        pictures["photo.jpg"] = read_picture(file.file_named(entry.photo), "JPEG")
    elif photo := read_photo(paths[0]):
        pictures["photo.jpg"] = picture.as_jpeg(upright(np.asarray(photo), orientation))
    points = [table.in_unit(point, unit) for point in found.profiles if point["frame"] == number]
    pictures |= _plots(every if len(rows) < len(every) else [], points, survey, level)

    taken = [f"{frame.time:%Y-%m-%d %H:%M:%S}"] if frame.time and frame.time.year != NO_DATE.year else []
    if len(rows) < len(every):
        taken.append(f"frame {number}, the worst of {len({row['frame'] for row in every})}")
    notes = [
        f"{row['region']}: {note}" for row in shown if row["place"] != "difference" for note in _notes_of(row)
    ]
    plain = [note for note in notes if any(words in note for words in PLAIN_NOTES)]
    limit = None if survey.limit is None else in_unit(survey.limit)
    rated = findings.findings_of(shown, survey)
    listed = {
        one.region: one
        for one in rated
        if one.severity != NO_FINDING or one.overruled or one.cause or one.flag
    }
    has_more = given.keys() if limit is None and not survey.threshold else {row["region"] for row in parts}
    return Sheet(
        name,
        ", ".join(taken),
        findings.extreme_of(rows, survey, record["label"]),
        findings.standing_of(rows, survey),
        [(key.capitalize(), text) for key in RECORDS if (text := getattr(entry, key))],
        pictures,
        list(listed.values()),
        _readings(
            [row for row in shown if row["region"] in has_more or row["region"] not in listed],
            given,
            survey,
            symbol(unit, record["label"]),
            limit,
        ),
        settings_of(frame, survey, unit),
        [entry.remark] * bool(entry.remark) + [f"{one.name}: {one.remark}" for one in regions if one.remark],
        [*plain, *(f"Warning: {as_sentence(warning)}" for warning in record["warnings"])],
        _restored(shown, survey, level, symbol(unit, record["label"])),
        [*(note for note in notes if note not in plain), *_details(frame, record)],
        survey,
        survey.lacks_reference(own_unit),
        bool(record["warnings"]),
        list(dict.fromkeys(row["region"] for row in every if table.has_failed(row))),
    )


def _picture_of(
    paths: Sequence[Path], number: int, survey: Survey, pipeline: Pipeline, was_restored: bool
) -> tuple[Frame, np.ndarray]:
    """It shows the values that are rated."""
    with open_footage(paths, survey.reading) as recording, blame(f"{recording.name}: "):
        position = number - recording.first.number
        if survey.rate_on == "camera" or not was_restored:
            return (frame := recording[position]), frame.values
        pipeline = pipeline.with_focus(survey.focus)
        (job,) = pipeline.jobs(recording, pipeline.camera_of(recording), [position])
        return job.frame, job.posterior().images(pipeline.settings.level)["mean"]


def _worth_showing(rows: Sequence[Row], survey: Survey) -> list[Row]:
    """Of the spots that were found and are no finding, the first stands for all."""
    named = {region.name for region in survey.regions} | {
        part for pair in survey.differences for part in pair
    }
    idle = [
        row
        for row in rows
        if row["region"][-1].isdigit()
        and row["region"] not in named | survey.verdicts.keys()
        and row["place"] != "difference"
        and row["severity"] == NO_FINDING
        and not row["severity_likely"]
    ]
    return [row for row in rows if not any(row is other for other in idle) or row is rows[0]]


def _notes_of(row: Row) -> list[str]:
    return [
        as_sentence(note)
        for note in row["notes"].replace("; move closer", ". Move closer").split("; ")
        if note
    ]


def _readings(
    rows: Sequence[Row], given: dict[str, Region], survey: Survey, unit: str, limit: float | None
) -> list[list[str]]:
    """A line for each. A spot that was found, a single pixel and a difference have only one figure."""
    lines = [["Region", *(f"{title}, {unit}" for title in NAMES.values()), "Hatched, pixels", "Limit"]]
    for row in (row for row in rows if not table.has_failed(row)):
        region, names = given.get(row["region"]), list(STATISTICS)
        if region is None or region.shape in ("spot", "target"):
            names = [{"col": "min", "hot": "max"}.get(row["region"][:3] * (region is None), survey.extreme)]
        is_part = row["place"] != "difference"
        area = findings.value_of(row, "area", survey) if "area" in row and is_part else math.nan
        is_over = limit is not None and is_part and findings.value_of(row, "max", survey) > limit
        figures = (reading_of(row, name, survey) * (name in names) for name in NAMES)
        lines.append(
            [row["region"], *figures, "" if math.isnan(area) else f"{area:.0f}", "exceeded" * is_over]
        )
    return _without_empty_columns(lines)


def _restored(rows: Sequence[Row], survey: Survey, level: float, unit: str) -> list[list[str]]:
    name, draws = survey.extreme, survey.draw_count(level)
    lines = [[f"{NAMES[name]}, {unit}", "Camera", "Restored", f"{100 * level:g}% interval", "Chances"]]
    for row in (row for row in rows if not math.isnan(row[name])):
        values = (f"{row[key]:z.1f}".replace("nan", "") for key in (f"{name}_camera", name))
        lines.append([row["region"], *values, findings.interval_of(row, name), table.chances(row, draws)])
    return _without_empty_columns(lines)


def _without_empty_columns(lines: list[list[str]]) -> list[list[str]]:
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    return list(map(list, zip(*columns, strict=True)))


def _plots(rows: list[Row], points: list[Row], survey: Survey, level: float) -> dict[str, bytes]:
    if not (rows or points):
        return {}
    from bpinn.thermography.measuring import plot  # matplotlib is slow to import

    if survey.rate_on == "camera":
        unknown = {name + ending: math.nan for name in STATISTICS for ending in table.ENDINGS[1:]}
        rows = [row | unknown for row in rows]
    plots = {"course.svg": plot.plot_over_time(rows, level, (), survey.extreme, "svg")} if rows else {}
    return plots | ({"profiles.svg": plot.plot_profiles(points, level, "svg")} if points else {})


def _details(frame: Frame, record: dict[str, Any]) -> list[str]:
    """What the restoration found and assumed, but for what the settings say."""
    listed, physics = frame.radiometry and frame.radiometry.describe(), record.get("physics", {})
    found = [f"noise {physics['noise']:.2g} {physics['noise_unit']}"] if physics else []
    if physics.get("focus"):
        found = [
            f"{physics['focus']}, with a blur of {physics['found']['psf_sigma']:.1f} pixels and {found[0]}"
        ]
    return [as_sentence(text) for text in (*found, *record["assumptions"]) if text not in (listed, ADVICE)]
