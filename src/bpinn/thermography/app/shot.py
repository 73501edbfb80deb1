"""One open file, whose frames the app shows and measures in any order."""

import math
import pickle
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from torch import Tensor

from bpinn.errors import InputError, blame
from bpinn.files.request import Request
from bpinn.files.shots import open_footage
from bpinn.thermography.measuring.following import Placed
from bpinn.thermography.measuring.quantities import Measured
from bpinn.thermography.measuring.series import Course
from bpinn.thermography.measuring.survey import Readings, Survey
from bpinn.thermography.measuring.table import Row
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.results.record import Record

KEPT_DRAWN_PIXELS = 2**26


@dataclass
class Restored:
    """`draws` of the whole frame are made while the user looks, so that a large region is read at once."""

    posterior: FramePosterior
    record: dict[str, Any]
    draws: list[Tensor] | None = None
    #: The last regions, so that an edit costs only the one that it changed.
    measured: dict[bytes, Measured] = field(default_factory=dict)


class Shot:
    """An `index` counts the frames that get a result, from 0. Any thread may call it."""

    def __init__(self, paths: Sequence[Path], request: Request, pipeline: Pipeline) -> None:
        self.pipeline, self._resources, self._lock = pipeline, ExitStack(), threading.RLock()
        self.recording = self._resources.enter_context(open_footage(paths, request))
        with blame(f"{self.recording.name}: "):
            self.camera, positions = pipeline.camera_of(self.recording), pipeline.positions(self.recording)
            first = next(self.recording.measured()).number - self.recording.first.number
            self.positions = range(max(first, positions.start), positions.stop)  # it opens on a picture
        self._restored = lru_cache(2)(self._restore)
        self._course: tuple[bytes, Course, list[list[Placed]]] | None = None

    def __del__(self) -> None:
        self._resources.close()

    def restored(self, index: int) -> Restored:
        if not 0 <= index < len(self.positions):
            raise InputError(f"{self.recording.name}: has no frame {index + 1}")
        with self._lock, blame(f"{self.recording.name}: "):
            return self._restored(index)

    def readings(self, survey: Survey, index: int) -> tuple[list[Placed], Readings]:
        restored, name = self.restored(index), self.recording.name
        with blame(f"{name}: "):
            places, settings = self._places(survey, index), self.pipeline.settings
            keys, known = list(map(survey.basis_of, places)), restored.measured
            new = {key: placed for key, placed in zip(keys, places, strict=True) if key not in known}
            found = survey.measured(restored.posterior, list(new.values()), settings, restored.draws)
            known = known | dict(zip(new, found, strict=True))
            restored.measured = {key: known[key] for key in keys}
            found = [known[key] for key in keys]
            return places, survey.readings(found, restored.posterior.signal, name, settings.level)

    def as_read(self, survey: Survey, index: int) -> list[Row]:
        """The camera's values, which are cheap enough for every frame. A dropped one has none."""
        with self._lock, blame(f"{self.recording.name}: "):
            if not (places := self._places(survey, index)):
                return []
            signal = self.pipeline.signal(self.recording[self.positions[index]], self.camera)
            found = survey.of_camera(signal, places)
            return survey.readings(found, signal, self.recording.name, self.pipeline.settings.level).rows

    def draw_ahead(self, index: int, count: int) -> None:
        restored = self.restored(index)
        if (
            restored.draws is None
            and count * math.prod(self.pipeline.result_shape(self.recording)) <= KEPT_DRAWN_PIXELS
        ):
            restored.draws = list(islice(restored.posterior.signal_draws(self.pipeline.settings.seed), count))

    def _restore(self, index: int) -> Restored:
        for job in self.pipeline.jobs(self.recording, self.camera, [self.positions[index]]):
            posterior, record = job.posterior(), Record(self.recording, self.pipeline.settings, 1)
            record.add(posterior)
            return Restored(posterior, record.finish())
        raise InputError(f"frame {index + 1} is empty, as when a camera drops one")

    def _places(self, survey: Survey, index: int) -> list[Placed]:
        """Spots are followed from the first frame, as `measure` follows them."""
        with self._lock:
            key = pickle.dumps(
                [survey.regions, survey.hottest, survey.coldest, survey.kind, survey.threshold]
            )
            if not self._course or self._course[0] != key:
                self._course = key, Course(survey, self.pipeline, self.camera, len(self.positions) > 1), []
            _, course, places = self._course
            while len(places) <= index:
                frame = self.recording[self.positions[len(places)]]
                posterior = self.restored(len(places)).posterior if course.wants_posterior else None
                places.append([] if frame.is_dropped else course.advance(frame, posterior))
            return places[index]
