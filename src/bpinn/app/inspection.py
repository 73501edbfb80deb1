"""A folder of shots and its regions file: all that the app does, with no HTTP."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from bpinn.app import readings
from bpinn.app.shot import Shot
from bpinn.errors import InputError, explain, memory_errors
from bpinn.files.photo import read_photo
from bpinn.files.request import Request
from bpinn.files.shots import open_footage
from bpinn.files.units import from_kelvin, symbol
from bpinn.files.writers.atomic import write_bytes
from bpinn.files.writers.palettes import ramp
from bpinn.inference.pipeline import Pipeline
from bpinn.measuring import table
from bpinn.measuring.journal import Progress
from bpinn.measuring.regions_file import Entry, RegionsFile
from bpinn.measuring.series import Series
from bpinn.measuring.survey import Survey
from bpinn.reports.picture import upright_jpeg
from bpinn.reports.report import Report, as_logo
from bpinn.reports.sheets import sheet_of
from bpinn.viewer.planes import picture_content

THUMBNAIL_SIDE, OPEN_SHOTS = 128, 3
MOST_REPORTED_FRAMES = 100  # of a recording, spread evenly
LOGO = ".bpinn-logo.png"  # hidden, so that it is not taken for a shot
FAILURES = (InputError, OSError, MemoryError)


class Inspection:
    """Shots are known by their place in `shots`, so no request can name a path."""

    def __init__(
        self, shots: Mapping[str, Sequence[Path]], file: RegionsFile, base: Survey, pipeline: Pipeline
    ) -> None:
        self.names, self.paths = list(shots), list(shots.values())
        self.base, self.pipeline, self._file = base, pipeline, file
        self._saving, self._opening, self._stamp = threading.RLock(), threading.Lock(), self._file_stamp()
        self.is_closing = False
        self._open = lru_cache(OPEN_SHOTS)(self._new_shot)
        #: For the list, with the entry that each was made from.
        self._summaries: dict[int, tuple[dict[str, Any], dict[str, Any]]] = {}

    @property
    def file(self) -> RegionsFile:
        """As it is now on disk, where the user may have edited it."""
        with self._saving:
            if (stamp := self._file_stamp()) not in (self._stamp, None):
                self._file, self._stamp = RegionsFile.load(self._file.path, self._file.within), stamp
            return self._file

    def survey(self, shot: int) -> Survey:
        file = self.file
        return file.survey(self.names[shot], replace(self.base, severity=file.severity or self.base.severity))

    def listing(self) -> list[dict[str, Any]]:
        """The worst first, then those that wait, and last those that failed."""
        found = [
            {"id": shot, "name": name} | self._summaries.get(shot, ({}, {}))[1]
            for shot, name in enumerate(self.names)
        ]
        return sorted(found, key=lambda one: ("error" not in one, one.get("rank", (-2, 0))), reverse=True)

    def next_unranked(self) -> int | None:
        file = self.file
        stale = (
            n for n, name in enumerate(self.names) if self._summaries.get(n, (None,))[0] != file.plain(name)
        )
        return next(stale, None)

    def rank(self, shot: int) -> None:
        """By its first frame. It takes no place among the open shots."""
        plain = self.file.plain(self.names[shot])
        try:
            with memory_errors():
                survey = self.survey(shot)
                self._read(shot, self._new_shot(shot, survey.request, survey.focus), survey, 0, plain)
        except FAILURES as error:
            self._summaries[shot] = plain, {"error": explain(error)}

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
        plain = self.file.plain(self.names[shot])
        return self._read(shot, self._shot(shot), self.survey(shot), index, plain)

    def draw_ahead(self, shot: int, index: int) -> None:
        self._shot(shot).draw_ahead(index, self.base.draw_count(self.pipeline.settings.level))

    def thumbnail(self, shot: int) -> bytes:
        """Of the camera's frame, which needs no restoring."""
        with open_footage(self.paths[shot], self.base.request) as recording:
            frame = next(recording.spread(1))
        low, high = np.nanpercentile(frame.values, [0.5, 99.9])
        shades = np.nan_to_num((frame.values - low) / (high - low + 1e-9)).clip(0, 1) * 255
        picture = Image.fromarray(ramp(Entry.palette)[shades.astype(np.uint8)])
        picture.thumbnail((THUMBNAIL_SIDE, THUMBNAIL_SIDE))
        return upright_jpeg(picture, frame.metadata.orientation)

    def photo(self, shot: int) -> bytes:
        """Empty if there is none."""
        photo = read_photo(self.paths[shot][0])
        return upright_jpeg(photo, self._shot(shot).recording.first.metadata.orientation) if photo else b""

    def save_shot(self, shot: int, plain: dict[str, Any]) -> None:
        with self._saving:
            changed = self.file.with_shot(self.names[shot], plain)
            changed.survey(self.names[shot], self.base)
            self._save(changed)

    def save_cover(self, plain: dict[str, Any]) -> None:
        with self._saving:
            self._save(self.file.with_cover((self.file.content.get("report") or {}) | plain))

    def save_logo(self, content: bytes) -> None:
        if content:
            write_bytes(self.file.path.with_name(LOGO), as_logo(content))
        self.save_cover({"logo": LOGO if content else ""})

    def export(self, suffix: str) -> bytes:
        """The report, or the table of its rows."""
        file, sheets, failures, rows = self.file, [], [], []
        for shot, name in enumerate(self.names):
            if self.is_closing:
                raise InputError("bpinn has stopped")
            try:
                survey = self.survey(shot)
                rows += (found := self._measured(shot, survey)).rows
                if suffix != ".csv":
                    sheets.append(
                        sheet_of(name, self.paths[shot], survey, file.entry(name), self.pipeline, found)
                    )
            except FAILURES:
                failures.append(name)
        if len(failures) == len(self.names):
            raise InputError("none of the shots could be measured")
        if suffix == ".csv":
            return table.as_csv(rows)
        cover = replace(file.cover, logo=file.cover.logo and str(file.file_named(file.cover.logo)))
        base = replace(self.base, severity=file.severity or self.base.severity)
        return Report.of(cover, sheets, failures, base, self.pipeline).as_file(suffix)

    def _measured(self, shot: int, survey: Survey) -> Progress:
        with open_footage(self.paths[shot], survey.request) as recording:
            series = Series(survey, self.pipeline, recording, -(-len(recording) // MOST_REPORTED_FRAMES))
            found = list(series)
        rows, profiles = ([row for one in found for row in one[part]] for part in (0, 1))
        return Progress(rows, profiles, series.record())

    def _read(
        self, shot: int, opened: Shot, survey: Survey, index: int, plain: dict[str, Any]
    ) -> dict[str, Any]:
        places, found = opened.readings(survey, index)
        draws, record = survey.draw_count(self.pipeline.settings.level), opened.restored(index).record
        if index == 0:
            self._summaries[shot] = plain, readings.summary(found, record, survey, draws)
        return readings.described(places, found, survey, draws)

    def _shot(self, shot: int) -> Shot:
        survey = self.survey(shot)
        with self._opening:
            return self._open(shot, survey.request, survey.focus)

    def _new_shot(self, shot: int, request: Request, focus: str | None) -> Shot:
        return Shot(self.paths[shot], request, self.pipeline.with_focus(focus))

    def _save(self, file: RegionsFile) -> None:
        file.save()
        self._file, self._stamp = file, self._file_stamp()

    def _file_stamp(self) -> tuple[int, int] | None:
        status = self._file.path.stat() if self._file.path.exists() else None
        return status and (status.st_mtime_ns, status.st_size)
