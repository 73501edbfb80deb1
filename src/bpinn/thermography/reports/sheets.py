"""What a report says of one shot, as text and pictures."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bpinn.errors import blame
from bpinn.files.frame import Frame
from bpinn.files.metadata.tags import NO_DATE
from bpinn.files.photo import read_photo
from bpinn.files.shots import open_footage
from bpinn.files.units import from_kelvin, symbol
from bpinn.thermography.measuring import plot, table
from bpinn.thermography.measuring.journal import Progress
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.regions_file import Entry
from bpinn.thermography.measuring.severity import NO_FINDING
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.reports.picture import draw_picture, upright_jpeg
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.results.focus import ADVICE

NOT_RATED, PARTLY_RATED = "Not rated", "Partly rated"
NAMES = {"mean": "mean", "max": "maximum", "min": "minimum", "area": "pixels above"}


class Finding(NamedTuple):
    """One row's severity. Findings sort by `rank`, which is the class's place in its table, and the rise."""

    rank: tuple[int, float]
    region: str
    basis: str
    rise: str
    severity: str
    action: str
    chances: str


class Verdict(NamedTuple):
    """Of a shot. Shots sort by `rank`, in which one that is not wholly rated comes just before no finding."""

    rank: tuple[float, float]
    severity: str
    worst: Finding | None


@dataclass(frozen=True)
class Sheet:
    """`readings` is a table, whose first row has the titles. `findings` are the worst first."""

    name: str
    taken: str
    peak: str
    verdict: Verdict
    findings: list[Finding]
    picture: bytes
    photo: bytes | None
    plots: list[bytes]
    readings: list[list[str]]
    settings: list[tuple[str, str]]
    notes: list[str]
    remarks: list[str]
    survey: Survey
    has_air: bool
    unmeasured: list[str]

    @property
    def severities(self) -> list[list[str]]:
        rows = [[f.region, f"{f.rise} {f.basis}", f.severity, f.chances, f.action] for f in self.findings]
        return [["Region", "Rise, with its interval", "Severity", "Chances", "Action"], *rows]


def findings_of(rows: Sequence[table.Row], survey: Survey, draws: int) -> list[Finding]:
    """The worst first."""
    assert survey.severity is not None
    findings, actions = [], {one.name: one.action for one in survey.severity.classes}
    for row in (row for row in rows if row["severity"]):
        rise, unit = table.shown(row, "rise", draws), symbol(row["unit"])
        basis = "between their maxima"
        if row["place"] != "difference":
            basis = f"over the ambient {survey.air(row['unit']):.4g} {unit}"
        findings.append(
            Finding(
                (
                    survey.severity.names.index(row["severity"]),
                    abs(row["rise"]) if row["place"] == "difference" else row["rise"],
                ),
                row["region"],
                basis,
                f"{rise.restored} {unit} ({rise.interval})",
                row["severity"],
                actions.get(row["severity"], ""),
                ", ".join(f"{name} {share}" for name, share in table.chances(row, draws).items()),
            )
        )
    return sorted(findings, reverse=True)


def verdict_of(rows: Sequence[table.Row], survey: Survey, draws: int) -> Verdict:
    """The worst finding counts. Only a shot that is rated throughout has no finding."""
    worst = next(iter(findings_of(rows, survey, draws)), None)
    if worst and (worst.severity != NO_FINDING or all(row["severity"] for row in rows)):
        return Verdict(worst.rank, worst.severity, worst)
    hottest = max((row["max"] for row in _of_parts(rows)), default=0.0)
    return Verdict((0.5, hottest), PARTLY_RATED if worst else NOT_RATED, worst)


def worst_frame(rows: Sequence[table.Row], survey: Survey, draws: int) -> list[table.Row]:
    """The rows of the worst of the frames that were restored."""
    frames: dict[int, list[table.Row]] = {}
    for row in rows:
        frames.setdefault(row["frame"], []).append(row)
    return max(
        filter(_of_parts, frames.values()), key=lambda own: verdict_of(own, survey, draws).rank, default=[]
    )


def _of_parts(rows: Sequence[table.Row]) -> list[table.Row]:
    return [row for row in rows if row["place"] != "difference" and not math.isnan(row["max"])]


def peak_of(rows: Sequence[table.Row], draws: int, label: str | None) -> str:
    """The highest maximum of any region."""
    if not (own := _of_parts(rows)):
        return ""
    row = max(own, key=lambda row: row["max"])
    bound = "at least " * math.isinf(row["max_upper"])
    return f"{bound}{table.shown(row, 'max', draws).restored} {symbol(row['unit'], label)}"


def sheet_of(
    name: str, paths: Sequence[Path], survey: Survey, entry: Entry, pipeline: Pipeline, found: Progress
) -> Sheet:
    """A recording is shown by its worst frame, which is restored again for its picture."""
    pipeline, level, record = pipeline.with_focus(survey.focus), pipeline.settings.level, found.record
    draws, unit = survey.draw_count(level), symbol(record["unit"], record["label"])
    rows = worst_frame(found.rows, survey, draws)
    number = rows[0]["frame"] if rows else record["frames"][0]["number"]
    points = [point for point in found.profiles if point["frame"] == number]
    with open_footage(paths, survey.reading) as recording, blame(f"{recording.name}: "):
        (job,) = pipeline.jobs(recording, pipeline.camera_of(recording), [number - recording.first.number])
        posterior, frame = job.posterior(), job.frame
    given, orientation = {region.name: region for region in survey.regions}, frame.metadata.orientation
    regions = [
        given.get(row["region"]) or Region.of("box", row["region"], row["place"].removeprefix("box "))[0]
        for row in rows
        if row["place"] != "difference" and not table.has_failed(row)
    ]
    image = from_kelvin(posterior.images(level)["mean"], record["unit"])
    failed, photo = posterior.failure.share if posterior.failure else None, read_photo(paths[0])
    plots = [plot.plot_over_time(found.rows, level)] if len(rows) < len(found.rows) else []
    taken = [f"{frame.time:%Y-%m-%d %H:%M:%S}"] if frame.time and frame.time.year != NO_DATE.year else []
    taken += [f"frame {number}, the worst of {len({row['frame'] for row in found.rows})}"] * bool(plots)
    notes = [
        f"{row['region']}: {row['notes']}" for row in rows if row["notes"] and row["place"] != "difference"
    ]
    return Sheet(
        name,
        ", ".join(taken),
        peak_of(rows, draws, record["label"]),
        verdict_of(rows, survey, draws),
        findings_of(rows, survey, draws),
        draw_picture(image, frame.shape, orientation, regions, entry, unit, failed),
        upright_jpeg(photo, orientation) if photo else None,
        plots + ([plot.plot_profiles(points, level)] if points else []),
        _readings(rows, survey, level, unit),
        settings_of(frame, record, survey),
        [*notes, *(f"Warning: {warning}" for warning in record["warnings"]), *_assumptions(frame, record)],
        [entry.remark] * bool(entry.remark) + [f"{one.name}: {one.remark}" for one in regions if one.remark],
        survey,
        survey.air(record["unit"]) is not None,
        list(dict.fromkeys(row["region"] for row in found.rows if table.has_failed(row))),
    )


def settings_of(frame: Frame, record: dict[str, Any], survey: Survey) -> list[tuple[str, str]]:
    own, physics, uncertainty = frame.radiometry, record["physics"], survey.uncertainty
    settings = {"Camera": f"{frame.metadata.camera}, {frame.shape[1]} × {frame.shape[0]} pixels".lstrip(", ")}
    if frame.unit != "counts":
        settings["Emissivity"] = "as the file was saved, which it does not state"
    if own:
        spread = f" ± {uncertainty.emissivity:g}" * bool(uncertainty.emissivity)
        settings["Emissivity"] = f"{own.emissivity:.2f}{spread}"
        spread = f" ± {uncertainty.reflected_kelvin:g}" * bool(uncertainty.reflected_kelvin)
        settings["Reflected temperature"] = f"{own.reflected - 273.15:.1f}{spread} °C"
    if distance := survey.request.distance_m or (own and own.distance_m):
        settings["Distance"] = f"{distance:.3g} m"
    if own and own.humidity:  # only a camera's own calibration allows for the air
        settings["Air"] = f"{own.air - 273.15:.1f} °C"
    for region in survey.regions:
        parts = [f"emissivity {region.emissivity:.2f}"] if region.emissivity else []
        parts += [f"reflected {region.reflected:.1f} °C"] if region.reflected is not None else []
        settings |= {f"Surface of {region.name}": ", ".join(parts)} if parts else {}
    if physics["focus"]:
        settings["Focus"] = f"{physics['focus']} (blur of {physics['found']['psf_sigma']:.1f} pixels)"
    settings["Noise"] = f"{physics['noise']:.2g} {physics['noise_unit']}"
    if position := frame.metadata.position:
        settings["Position"] = "{:.6f}, {:.6f}".format(*position)
    return list(settings.items())


def _readings(rows: Sequence[table.Row], survey: Survey, level: float, unit: str) -> list[list[str]]:
    titles = ["Region", "Reading", f"Camera, {unit}", f"Restored, {unit}", f"{100 * level:g}% interval"]
    cells = [titles + ([] if survey.limit is None else [f"Chance above {survey.limit:g}"])]
    for row in rows:
        for place, (name, *figures) in enumerate(table.all_shown(row, survey.draw_count(level))):
            title = "own temperature" if row["place"].startswith("target") else NAMES[name]
            title += f" {survey.above:g}" if name == "area" else ""
            cells.append([row["region"] * (not place), title, *figures][: len(cells[0])])
    return cells


def _assumptions(frame: Frame, record: dict[str, Any]) -> list[str]:
    """Those that the table of settings does not give, without the advice on flags, which no client has."""
    listed = frame.radiometry and frame.radiometry.describe()
    texts = (
        re.sub(r" \([^()]*--[^()]*\)|[;,][^;,]*--.*", "", text)
        for text in record["assumptions"]
        if text not in (listed, ADVICE)
    )
    return [text[0].upper() + text[1:] for text in texts]
