"""A folder of shots and its regions file: all that the app does, with no HTTP."""

import hashlib
import os
import re
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from bpinn.errors import InputError, RunError, explain, memory_errors
from bpinn.files.metadata.orientation import upright
from bpinn.files.photo import as_picture, read_photo, read_picture
from bpinn.files.request import Request
from bpinn.files.shots import open_footage
from bpinn.files.units import from_kelvin, symbol
from bpinn.files.writers.atomic import write_bytes
from bpinn.files.writers.guard import digest
from bpinn.files.writers.palettes import ramp
from bpinn.thermography.app import readings
from bpinn.thermography.app.merging import Plain
from bpinn.thermography.app.shot import Shot
from bpinn.thermography.app.store import Store
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.journal import Progress
from bpinn.thermography.measuring.regions_file import Entry, RegionsFile
from bpinn.thermography.measuring.screening import screened
from bpinn.thermography.measuring.survey import Survey
from bpinn.thermography.reports.formats import as_file
from bpinn.thermography.reports.picture import as_jpeg
from bpinn.thermography.reports.report import Report, common_unit
from bpinn.thermography.reports.sheets import RECORDS, sheet_of
from bpinn.thermography.reports.wording import without_flags
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.viewer.planes import picture_content

THUMBNAIL_SIDE, OPEN_SHOTS = 128, 3
#: These keys of an entry change the frame's temperatures, and those change no reading.
REREADING = (
    "emissivity",
    "reflected",
    "distance",
    "humidity",
    "air_temperature",
    "ambient",
    "focus",
    "indoor",
    "survey",
)
COSMETIC = ("remark", "palette", "colour_range", "photo", *RECORDS)
LOGO = ".bpinn-logo.png"  # hidden, so that it is not taken for a shot
FAILURES = (InputError, RunError, OSError, MemoryError)


class Inspection:
    """Shots are known by their place in `shots`, so no request can name a path."""

    def __init__(
        self, shots: Mapping[str, Sequence[Path]], store: Store, base: Survey, pipeline: Pipeline
    ) -> None:
        self.names, self._paths = list(shots), list(shots.values())
        self.store, self.base, self.pipeline = store, base, pipeline
        self._listed = {path.resolve() for paths in self._paths for path in paths}
        self._opening, self._open = threading.Lock(), lru_cache(OPEN_SHOTS)(self._new_shot)
        self.is_closing = False
        #: For the list, with the version of the rows that each was made from.
        self._summaries: dict[int, tuple[str, dict[str, Any]]] = {}

    def paths(self, shot: int) -> Sequence[Path]:
        for place in (path.resolve() for path in self._paths[shot]):
            if not (place in self._listed or place.is_relative_to(self.store.within.resolve())):
                raise InputError(
                    f"{self.names[shot]}: now leads out of the folder, where the app reads nothing"
                )
        return self._paths[shot]

    def survey(self, shot: int) -> Survey:
        return self.store.file.survey(self.names[shot], self._rated())

    def state(self, shot: int) -> dict[str, Any]:
        """Its entry, with versions that change whenever its picture or its rows would."""
        file = self.store.file
        file.entry(self.names[shot])
        orphans = file.orphans(name for n, name in enumerate(self.names) if self._paths[n][0].exists())
        return {"entry": file.plain(self.names[shot]), "orphans": orphans} | self._versions(shot, file)

    def listing(self) -> list[dict[str, Any]]:
        """The worst first, then those that wait, and last those that failed."""
        found = [
            {"id": shot, "name": name, "stamp": _stamp(self._paths[shot])}
            | self._summaries.get(shot, ("", {}))[1]
            for shot, name in enumerate(self.names)
        ]
        return sorted(found, key=lambda one: ("error" not in one, one.get("rank", (-2, 0))), reverse=True)

    def next_unranked(self) -> int | None:
        file, known = self.store.file, self._summaries
        shots = range(len(self.names))
        return next(
            (n for n in shots if n not in known or known[n][0] != self._versions(n, file)["rows"]), None
        )

    def rank(self, shot: int) -> None:
        """It takes no place among the open shots."""
        version = self._versions(shot, self.store.file)["rows"]
        try:
            with memory_errors():
                survey = self.survey(shot)
                found = self._measured(shot, survey)
                self._summaries[shot] = version, readings.summary(found.rows, found.record, survey)
        except FAILURES as error:
            self._summaries[shot] = version, {"error": self.message(error)}

    def message(self, error: Exception) -> str:
        """With no flag, and with no folder before a file's name."""
        folders = {
            str(place)
            for top in (self.store.within, self.store.path.parent)
            for place in (top, top.resolve())
        }
        starts = "|".join(re.escape(folder + os.sep) for folder in sorted(folders, key=len, reverse=True))
        return without_flags(re.sub(rf"(?<![\w/.\\])({starts})", "", explain(error)))

    def picture(self, shot: int, index: int) -> dict[str, Any]:
        opened, level = self._shot(shot), self.pipeline.settings.level
        restored = opened.restored(index)
        frame, record = restored.posterior.signal.frame, restored.record
        kelvin = restored.posterior.images(level) | {"observation": frame.values}
        images = {
            name: from_kelvin(kelvin[name], record["unit"])
            for name in ("observation", "mean", "lower", "upper")
        }
        content = picture_content(
            images, symbol(record["unit"], record["label"]), level, frame.metadata.orientation
        )
        return (
            content
            | {"frames": len(opened.positions)}
            | readings.about(frame, record, self.survey(shot), self.pipeline)
        )

    def readings(self, shot: int, index: int) -> dict[str, Any]:
        version = self._versions(shot, self.store.file)["rows"]
        survey = self.survey(shot)
        opened = self._shot(shot)
        places, found = opened.readings(survey, index)
        draws = survey.draw_count(self.pipeline.settings.level)
        restored = opened.restored(index)
        if len(opened.positions) == 1:
            self._summaries[shot] = version, readings.summary(found.rows, restored.record, survey)
        return readings.described(restored.posterior.signal.frame, places, found, survey, draws)

    def course(self, shot: int) -> list[dict[str, Any]]:
        """The camera's extreme of each region, in every frame."""
        survey, opened = self.survey(shot), self._shot(shot)
        return [
            {
                "at": opened.recording.first.number + position,
                "peaks": {
                    row["region"]: row[f"{survey.extreme}_camera"] for row in opened.as_read(survey, index)
                },
            }
            for index, position in enumerate(opened.positions)
            if not self.is_closing
        ]

    def draw_ahead(self, shot: int, index: int) -> None:
        self._shot(shot).draw_ahead(index, self.base.draw_count(self.pipeline.settings.level))

    def thumbnail(self, shot: int) -> bytes:
        """Of the camera's frame, which needs no restoring."""
        with open_footage(self.paths(shot), self.base.request) as recording:
            frame = next(recording.spread(1))
        low, high = np.nanpercentile(frame.values, [0.5, 99.9])
        shades = np.nan_to_num((frame.values - low) / (high - low + 1e-9)).clip(0, 1) * 255
        picture = Image.fromarray(ramp(Entry.palette)[shades.astype(np.uint8)])
        picture.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
        return as_jpeg(upright(np.asarray(picture), frame.metadata.orientation))

    def photo(self, shot: int) -> bytes:
        """Empty if there is none."""
        if own := (file := self.store.file).entry(self.names[shot]).photo:
            return read_picture(file.file_named(own), "JPEG")
        photo, frame = read_photo(self.paths(shot)[0]), self._shot(shot).recording.first
        return as_jpeg(upright(np.asarray(photo), frame.metadata.orientation)) if photo else b""

    def save_photo(self, content: bytes) -> str:
        """Returns its name, for a shot's entry."""
        self.store.check_writable()
        name = f".bpinn-photo-{hashlib.sha256(content).hexdigest()[:12]}.jpg"
        write_bytes(self.store.path.with_name(name), as_picture(content, "JPEG"))
        return name

    def change_shot(self, shot: int, before: Plain, after: Plain) -> dict[str, Any]:
        name = self.names[shot]
        renamed = self.store.change_shot(name, before, after, lambda file: file.survey(name, self._rated()))
        return self.state(shot) | {"renamed": renamed}

    def save_logo(self, content: bytes) -> None:
        self.store.check_writable()
        if content:
            write_bytes(self.store.path.with_name(LOGO), as_picture(content, "PNG"))
        self.store.change_cover({"logo": LOGO if content else ""})

    def export(self, suffix: str) -> tuple[bytes, list[str], str | None]:
        """The report or the table of all rows, what could not be measured for it, and any warning."""
        file, unread, done = self.store.file, dict[int, str](), dict[int, Progress]()
        for shot in range(len(self.names)):
            if self.is_closing:
                raise InputError("bpinn has stopped")
            try:
                done[shot] = self._measured(shot, self.survey(shot), restores_all=suffix == ".csv")
            except FAILURES as error:
                unread[shot] = explain(error).removeprefix(f"{self._paths[shot][0]}: ")
        if not done:
            raise InputError("none of the shots could be measured")
        failures = [self.names[shot] for shot in unread]
        rows = [(n, row) for n in done for row in done[n].rows]
        lacking = [
            *failures,
            *dict.fromkeys(f"{row['region']} in {self.names[n]}" for n, row in rows if table.has_failed(row)),
        ]
        if suffix == ".csv":
            causes = {str(self._paths[shot][0]): cause for shot, cause in unread.items()}
            return table.as_csv([row for _, row in rows], causes), lacking, None
        unit = common_unit(found.record["unit"] for found in done.values())
        sheets = [
            sheet_of(self.names[shot], self.paths(shot), self.survey(shot), file, self.pipeline, found, unit)
            for shot, found in done.items()
        ]
        cover = replace(file.cover, logo=file.cover.logo and str(file.file_named(file.cover.logo)))
        report = Report.of(cover, sheets, failures, self.pipeline, unit)
        content, warning = as_file(report, suffix)
        return content, lacking, warning

    def _rated(self) -> Survey:
        return replace(self.base, severity=self.store.file.severity or self.base.severity)

    def _measured(self, shot: int, survey: Survey, restores_all: bool = False) -> Progress:
        with open_footage(self.paths(shot), survey.reading) as recording:
            return screened(survey, self.pipeline, recording, restores_all)

    def _versions(self, shot: int, file: RegionsFile) -> dict[str, str]:
        entry: Plain = {}
        masks: list[Path] = []
        with suppress(InputError, TypeError, AttributeError):  # a faulty entry fails when it is measured
            entry = _without_cosmetics(file.plain(self.names[shot]))
            entry["regions"] = regions = list(map(_without_cosmetics, entry.get("regions", [])))
            masks = [
                file.path.parent / one[key] for one in regions for key in ("mask", "labels") if key in one
            ]
        picture = digest({key: entry.get(key) for key in REREADING} | {"files": _stamp(self._paths[shot])})
        rows = {"picture": picture, "entry": entry, "severity": file.severity, "masks": _stamp(masks)}
        return {"picture": picture, "rows": digest(rows)}

    def _shot(self, shot: int) -> Shot:
        survey = self.survey(shot)
        with self._opening:
            return self._open(shot, survey.reading, survey.focus, _stamp(self.paths(shot)))

    def _new_shot(self, shot: int, request: Request, focus: str | None, _: str) -> Shot:
        return Shot(self.paths(shot), request, self.pipeline.with_focus(focus))


def _without_cosmetics(plain: Plain) -> Plain:
    return {key: value for key, value in plain.items() if key not in COSMETIC}


def _stamp(paths: Sequence[Path]) -> str:
    """It changes when a file is replaced, even by one of the same size and date."""
    each = (path.stat() if path.exists() else None for path in paths)
    return digest(
        {"files": [one and (one.st_ino, one.st_size, one.st_mtime_ns, one.st_ctime_ns) for one in each]}
    )
