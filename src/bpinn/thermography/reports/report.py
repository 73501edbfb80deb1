"""A report's content, as plain text for report.typ to lay out."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

from bpinn.files.photo import read_picture
from bpinn.files.units import converted, symbol
from bpinn.thermography.measuring import building
from bpinn.thermography.measuring.limits import left_out, scale_advice
from bpinn.thermography.measuring.regions_file import Cover
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.reports.findings import tint_of
from bpinn.thermography.reports.sheets import Sheet
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.version import __version__

#: The fields of a Sheet that are laid out as they are.
AS_THEY_ARE = (
    "name",
    "taken",
    "extreme",
    "records",
    "readings",
    "settings",
    "remarks",
    "notes",
    "restored",
    "details",
)


@dataclass(frozen=True)
class Report:
    """`content` names the `pictures`."""

    content: dict[str, Any]
    pictures: dict[str, bytes]

    @staticmethod
    def of(
        cover: Cover, sheets: Sequence[Sheet], failures: Sequence[str], pipeline: Pipeline, unit: str
    ) -> "Report":
        """`failures` name the files that could not be measured."""
        sheets = sorted(sheets, key=lambda sheet: sheet.standing.rank, reverse=True)
        pictures = {"logo.png": read_picture(Path(cover.logo), "PNG")} if cover.logo else {}
        pictures |= {
            f"{n}-{name}": one for n, sheet in enumerate(sheets, 1) for name, one in sheet.pictures.items()
        }
        days = sorted({sheet.taken[:10] for sheet in sheets if sheet.taken[:1].isdigit()})
        facts = {"Client": cover.client, "Thermographer": cover.author}
        facts |= {
            "Shots taken": " to ".join(dict.fromkeys(days[:1] + days[-1:])),
            "Report made": str(date.today()),
        }
        surveys = {sheet.survey.kind: sheet.survey for sheet in sheets}
        content = asdict(cover) | {
            "logo": "logo.png" * bool(cover.logo),
            "facts": [(name, text) for name, text in facts.items() if text],
            "extreme": " or ".join("Coldest" if one.is_building else "Hottest" for one in surveys.values()),
            "sheets": [_plain(sheet, number) for number, sheet in enumerate(sheets, 1)],
            "cautions": _cautions(sheets, failures),
            "explanations": _explanations(sheets, pipeline),
            "classes": [_classes(survey, unit) for survey in surveys.values()],
            "appendix": _of_restoring(pipeline) if any(sheet.restored for sheet in sheets) else [],
        }
        return Report(content, pictures)


def common_unit(units: Iterable[str]) -> str:
    """That of most shots."""
    counts = Counter(unit for unit in units if unit != "counts")
    return max(counts, key=counts.__getitem__, default="C")


def _plain(sheet: Sheet, number: int) -> dict[str, Any]:
    _, severity, tint, worst = sheet.standing
    return {key: getattr(sheet, key) for key in AS_THEY_ARE} | {
        "number": str(number),
        "severity": severity,
        "tint": tint,
        "worst": worst and worst._asdict(),
        "findings": [finding._asdict() for finding in sheet.findings],
        "pictures": {name.partition(".")[0]: f"{number}-{name}" for name in sheet.pictures},
    }


def _cautions(sheets: Sequence[Sheet], failures: Sequence[str]) -> list[str]:
    kinds = {
        "Shoot closer: in {} a small part is likely to be worse than the camera shows.": [
            any(finding.flag for finding in sheet.findings) for sheet in sheets
        ],
        "No ambient temperature was given for {}. A part is rated only over that, or against a like part.": [
            sheet.lacks_reference and not sheet.survey.is_building for sheet in sheets
        ],
        "The indoor and outdoor air were not given for {}, so no surface is rated there.": [
            sheet.lacks_reference and sheet.survey.is_building for sheet in sheets
        ],
        "Read the warnings on {}.": [sheet.has_warnings for sheet in sheets],
    }
    cautions = [
        text.format(f"shot{'s' * (len(numbers) > 1)} {', '.join(numbers)}")
        for text, marks in kinds.items()
        if (numbers := [str(number) for number, mark in enumerate(marks, 1) if mark])
    ]
    for number, sheet in enumerate(sheets, 1):
        if sheet.unmeasured:
            cautions.append(f"In shot {number}, {', '.join(sheet.unmeasured)} could not be measured.")
    if failures:
        cautions.append(f"These files could not be measured, and are left out: {', '.join(failures)}.")
    return cautions


def _classes(survey: Survey, unit: str) -> dict[str, Any]:
    classes = survey.classes
    assert classes is not None
    if survey.is_building:
        reasons = (
            "its f_Rsi is below the limit",
            f"the air at it reaches {building.MOULD_HUMIDITY:g}% humidity",
            "it is below the dew point",
        )
        titles, cells = ["A surface is in it if"], [[reason] for reason in reasons]
    else:
        titles = ["Rise over a like part", "Rise over the ambient"]
        cells = [
            [
                "" if x is None else f"above {converted(x, 'K', unit, True):.4g} {symbol(unit)}"
                for x in (one.between_parts, one.over_ambient)
            ]
            for one in classes.classes
        ]
    rows = [[one.name, *own, one.action] for one, own in zip(classes.classes, cells, strict=True)]
    tints = [tint_of(one.name, classes) for one in classes.classes]
    return {"name": classes.name, "rows": [["Class", *titles, "Usual action"], *rows], "tints": tints}


def _explanations(sheets: Sequence[Sheet], pipeline: Pipeline) -> list[tuple[str, str]]:
    restored = [
        str(n) for n, sheet in enumerate(sheets, 1) if sheet.survey.rate_on == "restored" and sheet.restored
    ]
    values = (
        "The pictures, readings and classes are the camera's own calibrated values, under the settings shown."
    )
    if restored:
        which = (
            ""
            if len(restored) == len(sheets)
            else f"{values} In shot(s) {', '.join(restored)} they are not. "
        )
        values = f"{which}The pictures, readings and classes are restored values, with the blur undone."
    missing = left_out([sheet.survey.uncertainty for sheet in sheets], pipeline.shading_of is not None)
    explanations = [
        (
            "The values",
            f"{values} The thermographer has the last word on each class, and any change is noted.",
        ),
        (
            "Their limits",
            f"No figure here includes {missing}. Reflections, wind, sun and the load at the time also change "
            "what a camera sees, and on bare metal or glass they can outweigh all else.",
        ),
    ]
    factor = (
        "The temperature factor f_Rsi",
        "It is 1 for a surface at the indoor temperature, and 0 for one at the outdoor temperature. "
        "DIN 4108-2 asks for at least 0.70. It holds for steady weather, and mould needs days to grow.",
    )
    return explanations + [factor] * any(sheet.survey.is_building for sheet in sheets)


def _of_restoring(pipeline: Pipeline) -> list[str]:
    return [
        "A lens blurs, so a camera reads a small part too near its surroundings. Here that blur is undone, "
        f"by bpinn {__version__}. As far as noise and blur go, the true value lies in the interval about "
        f"{100 * pipeline.settings.level:g}% of the time. The chances are of its class, not of a failure.",
        *scale_advice(pipeline.scale),
    ]
