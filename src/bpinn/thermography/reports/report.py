"""A report's content, which the PDF and the HTML lay out alike."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from PIL import Image

from bpinn.errors import InputError, blame
from bpinn.files.recording import decoding
from bpinn.thermography.measuring.limits import left_out, scale_advice
from bpinn.thermography.measuring.regions_file import Cover
from bpinn.thermography.measuring.severity import SeverityTable
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.reports.sheets import Sheet
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.version import __version__

#: Of no finding, and then from the mildest class to the worst.
TINTS = ("#e3f1e3", "#fff6cc", "#ffe2b3", "#ffc9a3", "#f7b0ac")
LOGO_SIDE = 800  # pixels


@dataclass(frozen=True)
class Report:
    """Tables are lists of rows, of which the first has the titles. The sheets are the worst first."""

    cover: Cover
    logo: bytes | None
    facts: list[tuple[str, str]]
    sheets: list[Sheet]
    summary: list[list[str]]
    cautions: list[str]
    severity: SeverityTable
    explanations: list[tuple[str, str]]

    @staticmethod
    def of(
        cover: Cover, sheets: Sequence[Sheet], failures: Sequence[str], survey: Survey, pipeline: Pipeline
    ) -> "Report":
        """`failures` name the files that could not be measured."""
        assert survey.severity is not None
        sheets, level = (
            sorted(sheets, key=lambda sheet: sheet.verdict.rank, reverse=True),
            f"{100 * pipeline.settings.level:g}%",
        )
        days = sorted({sheet.taken[:10] for sheet in sheets if sheet.taken[:1].isdigit()})
        facts = {"Client": cover.client, "Thermographer": cover.author}
        facts |= {
            "Shots taken": " to ".join(dict.fromkeys(days[:1] + days[-1:])),
            "Report made": str(date.today()),
        }
        summary = [["No.", "Shot", "Hottest", f"Worst rise ({level} interval)", "Severity", "Chances"]]
        for number, sheet in enumerate(sheets, 1):
            _, severity, worst = sheet.verdict
            rise = f"{worst.region}: {worst.rise}" if worst else ""
            chances = worst.chances if worst and worst.severity == severity else ""
            summary.append([str(number), sheet.name, sheet.peak, rise, severity, chances])
        missing = left_out([sheet.survey.uncertainty for sheet in sheets], pipeline.shading_of is not None)
        cautions = [f"The intervals and the chances do not include {missing}.", *scale_advice(pipeline.scale)]
        if plain := [str(n) for n, sheet in enumerate(sheets, 1) if not sheet.has_air]:
            cautions.append(
                f"No ambient temperature was given for shot(s) {', '.join(plain)}. A part is rated only over "
                "that, or against a like part under a like load."
            )
        for number, sheet in enumerate(sheets, 1):
            if sheet.unmeasured:
                cautions.append(f"In shot {number}, {', '.join(sheet.unmeasured)} could not be measured.")
        if warned := [
            str(n) for n, s in enumerate(sheets, 1) if any(x.startswith("Warning") for x in s.notes)
        ]:
            cautions.append(f"There are warnings on shot(s) {', '.join(warned)}; read their notes.")
        if failures:
            cautions.append(f"These files could not be measured, and are left out: {', '.join(failures)}.")
        listed = [(name, text) for name, text in facts.items() if text]
        return Report(
            cover,
            read_logo(cover),
            listed,
            sheets,
            summary,
            cautions,
            survey.severity,
            _explanations(level, missing),
        )

    @property
    def classes(self) -> list[list[str]]:
        rows = [["Class", "Rise over a like part", "Rise over the ambient", "Action"]]
        for one in self.severity.classes:
            limits = (
                "" if limit is None else f"above {limit:g} K"
                for limit in (one.between_parts, one.over_ambient)
            )
            rows.append([one.name, *limits, one.action])
        return rows

    def tint(self, severity: str) -> str:
        return tint_of(severity, self.severity)


def tint_of(severity: str, table: SeverityTable) -> str:
    if severity not in table.names:
        return "#eeeeee"
    rank = table.names.index(severity)
    return TINTS[rank and max(round(rank / len(table.classes) * (len(TINTS) - 1)), 1)]


def read_logo(cover: Cover) -> bytes | None:
    if not cover.logo:
        return None
    with blame(f"{cover.logo}: "):
        if not Path(cover.logo).is_file():
            raise InputError("no such file for the logo")
        return as_logo(Path(cover.logo).read_bytes())


def as_logo(content: bytes) -> bytes:
    with decoding("PNG or JPEG"), Image.open(io.BytesIO(content), formats=["PNG", "JPEG"]) as picture:
        picture.thumbnail((LOGO_SIDE, LOGO_SIDE))
        picture.convert("RGBA").save(small := io.BytesIO(), "PNG")
    return small.getvalue()


def _explanations(level: str, missing: str) -> list[tuple[str, str]]:
    return [
        (
            "Camera and restored",
            "A lens blurs, so a camera reads a small hot part too low. Each region has two readings: the "
            f"camera's, and one from the picture after bpinn {__version__} has undone the blur. "
            "The pictures are the restored ones.",
        ),
        (
            "The interval",
            f"The true value lies in it about {level} of the time. It covers the camera's noise, and the "
            "detail that blur and the size of a pixel have hidden. A part that is thinner than the blur "
            "may lie beyond it, and has a note.",
        ),
        (
            "What the interval leaves out",
            f"It does not include {missing}. It knows nothing of reflections from nearby things, of wind, "
            "or of the load at the time of the shot. On bare metal these errors can be far larger than "
            "the interval.",
        ),
        (
            "Severity and its chances",
            "The class is that of the restored rise. The chances say how likely the true rise is to fall in "
            "each class, as far as the interval knows. They are not the chance that the equipment fails.",
        ),
    ]
