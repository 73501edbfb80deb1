"""A survey through the frames of one recording."""

from collections.abc import Container, Generator, Iterator
from contextlib import closing
from functools import cached_property
from typing import Any

import numpy as np

from bpinn.errors import blame, check_range
from bpinn.files.footage import Footage
from bpinn.files.frame import Frame
from bpinn.files.notes import Notes
from bpinn.files.units import output_unit
from bpinn.inference.estimating.posterior import Posterior
from bpinn.inference.identifying.camera import IdentifiedCamera
from bpinn.inference.pipeline import Job, Pipeline
from bpinn.inference.results.record import Record
from bpinn.inference.side_by_side import side_by_side
from bpinn.measuring.following import Follower, Placed
from bpinn.measuring.survey import Readings, Survey


class Course:
    """Where a survey's regions lie in each frame. Give it the frames in order."""

    def __init__(self, survey: Survey, pipeline: Pipeline, camera: IdentifiedCamera, moves: bool) -> None:
        self.survey, self.pipeline, self.camera, self.moves = survey, pipeline, camera, moves
        self.followers: list[Follower] | None = None

    def advance(self, frame: Frame) -> list[Placed]:
        signal = self.pipeline.signal(frame, self.camera)
        picture = np.where(signal.missing, signal.filled, signal.raw)
        if self.followers is not None:
            return [follower.advance(picture) for follower in self.followers]
        regions, noise = self.survey.regions_in(signal), self.camera.physics.noise or 0.0
        self.followers = [Follower(one, picture, frame.number, noise) for one in regions if self.moves]
        return list(map(Placed, regions))


class Series:
    """Iterating measures each frame. `record` then describes those so far.

    Args:
        every: Only every so many frames are measured.
        restores: False gives the camera's values alone.
        done: The numbers of frames to pass by. Spots are still followed through them.
    """

    def __init__(
        self,
        survey: Survey,
        pipeline: Pipeline,
        recording: Footage,
        every: int = 1,
        restores: bool = True,
        done: Container[int] = (),
    ) -> None:
        check_range("--every", every, 1)
        self.survey, self.pipeline, self.recording = survey, pipeline.with_focus(survey.focus), recording
        self.restores, self.done, self.notes, self.file_warnings = restores, done, Notes(), Notes()
        with blame(f"{recording.name}: "):
            self.positions = pipeline.positions(recording)[:: int(every)]
            for region in survey.regions:  # before any work
                region.pixels(*recording.first.shape)
            self.count = sum(recording.first.number + at not in done for at in self.positions)
            self._record = Record(recording, pipeline.settings, self.count)

    def __iter__(self) -> Generator[Readings, None, None]:
        workers = self.pipeline.workers(self.recording) if self.restores else 1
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
            places = course.advance(job.frame)
            if job.frame.number not in self.done:
                yield job, places

    def _read(self, work: tuple[Job, list[Placed]]) -> tuple[Frame, Posterior | None, Readings]:
        (job, places), about = work, (self.recording.name, self.pipeline.settings)
        if not self.restores:
            signal = self.pipeline.signal(job.frame, self.camera)
            return job.frame, None, self.survey.of_camera(signal, places, *about)
        posterior = job.posterior()
        found = self.survey.measured(posterior, places, self.pipeline.settings)
        return job.frame, posterior, self.survey.of_posterior(posterior, found, *about)
