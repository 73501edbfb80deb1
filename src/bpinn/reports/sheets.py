"""What a report says of one shot, as text and pictures."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bpinn.errors import blame
from bpinn.files.frame import Frame
from bpinn.files.photo import read_photo
from bpinn.files.shots import open_footage
from bpinn.files.units import from_kelvin, symbol
from bpinn.inference.pipeline import Pipeline
from bpinn.measuring import plot, table
from bpinn.measuring.following import LEFT
from bpinn.measuring.journal import Progress
from bpinn.measuring.regions import Region
from bpinn.measuring.regions_file import Entry
from bpinn.measuring.survey import Survey
from bpinn.reports.picture import draw_picture, upright_jpeg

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


@dataclass(frozen=True)
class Sheet:
    """`readings` is a table, whose first row has the titles. `findings` are the worst first."""

    name: str
    taken: str
    peak: str
    findings: list[Finding]
    picture: bytes
    photo: bytes | None
    plots: list[bytes]
    readings: list[list[str]]
    settings: list[tuple[str, str]]
    notes: list[str]
    remarks: list[str]
    survey: Survey

    @property
    def rank(self) -> tuple[int, float]:
        return self.findings[0].rank if self.findings else (-1, 0)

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
        basis = "the picture's median" if survey.ambient is None else f"the ambient {survey.ambient:g} {unit}"
        findings.append(
            Finding(
                (
                    survey.severity.names.index(row["severity"]),
                    abs(row["rise"]) if row["place"] == "difference" else row["rise"],
                ),
                row["region"],
                "between their maxima" if row["place"] == "difference" else f"over {basis}",
                f"{rise.restored} {unit} ({rise.interval})",
                row["severity"],
                actions.get(row["severity"], ""),
                ", ".join(f"{name} {share}" for name, share in table.chances(row, draws).items()),
            )
        )
    return sorted(findings, reverse=True)


def peak_of(rows: Sequence[table.Row], draws: int, label: str | None) -> str:
    """The highest maximum of any region."""
    if not (own := [row for row in rows if row["place"] != "difference"]):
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
    number = _worst_frame(found.rows, survey, draws) or record["frames"][0]["number"]
    rows, points = ([row for row in some if row["frame"] == number] for some in (found.rows, found.profiles))
    with open_footage(paths, survey.request) as recording, blame(f"{recording.name}: "):
        (job,) = pipeline.jobs(recording, pipeline.camera_of(recording), [number - recording.first.number])
        posterior, frame = job.posterior(), job.frame
    given, orientation = {region.name: region for region in survey.regions}, frame.metadata.orientation
    regions = [
        given.get(row["region"]) or Region.of("box", row["region"], row["place"].removeprefix("box "))[0]
        for row in rows
        if row["place"] != "difference"
    ]
    image = from_kelvin(posterior.images(level)["mean"], record["unit"])
    failed, photo = posterior.failure.share if posterior.failure else None, read_photo(paths[0])
    plots = [plot.plot_over_time(found.rows, level)] if len(rows) < len(found.rows) else []
    taken = [f"{frame.time:%Y-%m-%d %H:%M:%S}"] if frame.time else []
    taken += [f"frame {number}, the worst of {len(record['frames'])} that were measured"] * bool(plots)
    notes = [
        f"{row['region']}: {row['notes']}" for row in rows if row["notes"] and row["place"] != "difference"
    ]
    return Sheet(
        name,
        ", ".join(taken),
        peak_of(rows, draws, record["label"]),
        findings_of(rows, survey, draws),
        draw_picture(image, frame.shape, orientation, regions, entry, unit, failed),
        upright_jpeg(photo, orientation) if photo else None,
        plots + ([plot.plot_profiles(points, level)] if points else []),
        _readings(rows, survey, level, unit),
        settings_of(frame, record, survey),
        [*notes, *(f"Warning: {warning}" for warning in record["warnings"]), *_assumptions(frame, record)],
        [entry.remark] * bool(entry.remark) + [f"{one.name}: {one.remark}" for one in regions if one.remark],
        survey,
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


def _worst_frame(rows: Sequence[table.Row], survey: Survey, draws: int) -> int | None:
    def badness(row: table.Row) -> tuple[Any, ...]:
        ranks = [finding.rank for finding in findings_of([row], survey, draws)]
        return LEFT not in row["notes"], ranks, row["max"]

    return max(rows, key=badness)["frame"] if rows else None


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
        if text != listed
    )
    return [text[0].upper() + text[1:] for text in texts]
