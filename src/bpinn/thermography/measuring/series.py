"""A survey through the frames of one recording."""

from collections.abc import Collection, Container, Generator, Iterator
from contextlib import closing
from functools import cache, cached_property
from typing import Any

import numpy as np

from bpinn.errors import blame, check_range
from bpinn.files.footage import Footage
from bpinn.files.frame import Frame
from bpinn.files.notes import Notes
from bpinn.files.units import output_unit
from bpinn.parallel import side_by_side
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.measuring.following import Follower, Placed
from bpinn.thermography.measuring.hot_spots import hot_boxes
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.survey import STANDS_OUT_KELVIN, Readings, Survey, searched
from bpinn.thermography.restoring.pipeline import Job, Pipeline
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.results.record import Record

LEAST_LEAD_NOISES = 6.0  # of a part that was overlooked, over every region


class Course:
    """Where a survey's regions lie in each frame. Give it the frames in order."""

    def __init__(self, survey: Survey, pipeline: Pipeline, camera: IdentifiedCamera, moves: bool) -> None:
        self.survey, self.pipeline, self.camera, self.moves = survey, pipeline, camera, moves
        self.regions: list[Region] | None = None
        self.followers: dict[str, Follower] = {}
        self.covered: np.ndarray | bool = False

    @property
    def wants_posterior(self) -> bool:
        """Hot spots are found in the first frame, whose restoration may show which is the hottest."""
        return self.regions is None and bool(self.survey.searches)

    def advance(self, frame: Frame, posterior: FramePosterior | None = None) -> list[Placed]:
        signal, noise = self.pipeline.signal(frame, self.camera), self.camera.physics.noise or 0.0
        picture = np.where(signal.missing, signal.filled, signal.raw)
        if self.regions is None:
            self.regions = self.survey.regions_in(signal, posterior)
            places = list(map(Placed, self.regions))
            for region in (region for region in self.regions if self.moves and region.fits(*frame.shape)):
                self.followers[region.name] = Follower(region, picture, frame.number, noise)
        else:
            places = [
                self.followers[one.name].advance(picture) if one.name in self.followers else Placed(one)
                for one in self.regions
            ]
        return places + self._overlooked(signal, places, noise)

    def _overlooked(self, signal: Signal, places: list[Placed], noise: float) -> list[Placed]:
        """Whatever is rated must not leave out a part that is worse than all of its regions."""
        survey, shape = self.survey, signal.raw.shape
        sign, name, more = (-1, "coldest", "colder") if survey.is_building else (1, "hottest", "hotter")
        if not survey.classes or getattr(survey, name) == 0 or any(one.name == name for one, _ in places):
            return []
        if self.covered is False:
            self.covered = _union([one for one in survey.regions if one.fits(*shape)], shape)
        frame = sign * searched(signal)
        inside = frame[self.covered | _union([one for one, _ in places if one.was_found], shape)]
        lead = np.nanmax(frame) - np.nanmax(inside, initial=-np.inf)
        if not lead > max(STANDS_OUT_KELVIN, LEAST_LEAD_NOISES * noise):
            return []
        region = Region(name, "box", hot_boxes(frame, 1)[0], was_found=True)
        return [Placed(region, f"it lies outside the other regions, and is {more} than any of them")]


def _union(regions: list[Region], shape: tuple[int, ...]) -> np.ndarray:
    marks = np.zeros(shape, bool)
    for region in regions:
        marks |= region.pixels(*shape)
    return marks


class Series:
    """Iterating measures each frame. `record` then describes those so far.

    Args:
        every: Only every so many frames are measured.
        restores: False gives the camera's values alone.
        done: The numbers of frames to pass by. Spots are still followed through them.
        only: The numbers of the frames to restore, if not all. The others get the camera's values.
    """

    def __init__(
        self,
        survey: Survey,
        pipeline: Pipeline,
        recording: Footage,
        every: int = 1,
        restores: bool = True,
        done: Container[int] = (),
        only: Collection[int] | None = None,
    ) -> None:
        check_range("--every", every, 1)
        self.survey, self.pipeline, self.recording = survey, pipeline.with_focus(survey.focus), recording
        self.restores, self.done, self.notes, self.file_warnings = restores, done, Notes(), Notes()
        self.only = only if restores else ()
        with blame(f"{recording.name}: "):
            self.positions = pipeline.positions(recording)[:: int(every)]
            survey.air(output_unit(recording.first.unit, survey.out_unit))  # before any work
            self.count = sum(recording.first.number + at not in done for at in self.positions)
            self._record = Record(recording, self.pipeline.settings, len(only) if only else self.count)

    def __iter__(self) -> Generator[Readings, None, None]:
        workers = self.pipeline.workers(self.recording) if self.only is None else 1
        with (
            blame(f"{self.recording.name}: "),
            closing(side_by_side(self._read, self._jobs(), workers)) as found,
        ):
            for frame, posterior, readings in found:
                if posterior:
                    self._record.add(posterior)
                self.notes.add(frame.assumptions)
                self.file_warnings.add(frame.warnings)
                yield readings

    def record(self, is_whole: bool = True) -> dict[str, Any]:
        if self._record.frames:
            return self._record.finish(is_whole)
        first = self.recording.first
        about = {
            "input": self.recording.name,
            "unit": output_unit(first.unit, self.pipeline.settings.out_unit),
        }
        return about | {
            "label": first.label,
            "assumptions": list(self.notes),
            "warnings": list(self.file_warnings),
        }

    @property
    def warning_count(self) -> int:
        """It grows whenever the record has a new kind of warning."""
        return len(self._record.warnings) + len(list(self.file_warnings))

    @cached_property
    def camera(self) -> IdentifiedCamera:
        return self.pipeline.camera_of(self.recording)

    def _jobs(self) -> Iterator[tuple[Job, list[Placed]]]:
        course = Course(self.survey, self.pipeline, self.camera, len(self.positions) > 1)
        for job in self.pipeline.jobs(self.recording, self.camera, self.positions):
            posterior = None
            if course.wants_posterior and self.restores:
                job = job._replace(posterior=cache(job.posterior))
                posterior = job.posterior()
            places = course.advance(job.frame, posterior)
            if job.frame.number not in self.done:
                yield job, places

    def _read(self, work: tuple[Job, list[Placed]]) -> tuple[Frame, FramePosterior | None, Readings]:
        (job, places), survey, settings = work, self.survey, self.pipeline.settings
        posterior = job.posterior() if self.only is None or job.frame.number in self.only else None
        signal = posterior.signal if posterior else self.pipeline.signal(job.frame, self.camera)
        found = (
            survey.measured(posterior, places, settings) if posterior else survey.of_camera(signal, places)
        )
        return job.frame, posterior, survey.readings(found, signal, self.recording.name, settings.level)
