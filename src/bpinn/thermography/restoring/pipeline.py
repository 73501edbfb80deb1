"""The one way from frames to posteriors, for restoring, measuring and the app alike.

camera = pipeline.identify(frames)            once for a recording
posterior = pipeline.estimate(frame, camera)  for each frame, or for each burst
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch

from bpinn.errors import InputError
from bpinn.files.footage import Footage, spread
from bpinn.files.frame import Frame
from bpinn.files.guides import fitted
from bpinn.files.limits import check_pixels
from bpinn.models.model import Model
from bpinn.parallel import side_by_side
from bpinn.physics.given import GivenPhysics
from bpinn.physics.shading import Shading
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.identify import identify
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.restoring.burst import estimate_burst
from bpinn.thermography.restoring.burst_account import OTHER_SCENE
from bpinn.thermography.restoring.bursting import Bursting
from bpinn.thermography.restoring.estimate import estimate
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.restoring.settings import Settings

FRAMES_WATCHED, PIXELS_WATCHED = 16, 2**26  # to identify the camera
MIN_SIDE_BY_SIDE, PIXELS_AT_ONCE = 8, 2**20  # frames of a recording, and pixels of their results


class Job(NamedTuple):
    """A frame that has been read, and the work that gives its posterior."""

    frame: Frame
    posterior: Callable[[], FramePosterior]


@dataclass(frozen=True)
class Pipeline:
    """A model, what the user says of the camera, and the settings for a batch, checked once."""

    model: Model
    given: GivenPhysics
    settings: Settings
    bursting: Bursting | None = None
    shading_of: Callable[[Frame], Shading] | None = None
    guide_of: Callable[[Frame], np.ndarray] | None = None

    def __post_init__(self) -> None:
        self.model.check_guide(self.guide_of is not None)
        if self.guide_of and self.bursting:
            raise InputError("a guide shows the view of one frame, and so cannot serve a burst")
        self.given.check(self.model.task)

    def with_focus(self, focus: str | None) -> "Pipeline":
        return replace(self, given=replace(self.given, focus=focus)) if focus else self

    def identify(self, frames: Sequence[Frame]) -> IdentifiedCamera:
        return identify(frames, self.model, self.given, self.settings)

    def camera_of(self, recording: Footage) -> IdentifiedCamera:
        check_pixels(self.result_shape(recording))
        watched = min(FRAMES_WATCHED, PIXELS_WATCHED // recording.first.values.size + 2)
        if not self.bursting:
            return self.identify(list(recording.spread(watched)))
        span = self.positions(recording)
        if not self.bursting.sliding:
            if recording[span[0]].is_dropped:
                raise InputError("its reference frame is empty; choose another with --reference")
            span = self.bursting.window(recording, span[0])
        some = (recording[span[index]] for index in spread(len(span), watched))
        return self.identify([frame for frame in some if not frame.is_dropped] or list(recording.spread(1)))

    def signal(self, frame: Frame, camera: IdentifiedCamera) -> Signal:
        prepared = next((signal for signal in camera.signals if signal.frame is frame), None)
        return prepared or Signal.of(frame, self.model, camera.defects, camera.limits)

    def estimate(self, frame: Frame, camera: IdentifiedCamera) -> FramePosterior:
        signal, guided = self.signal(frame, camera), None
        if self.guide_of:
            guide = fitted(self.guide_of(frame), [size * self.scale for size in frame.shape])
            guided = signal.observation()._replace(guide=torch.from_numpy(guide)[None])
        return self._flattened(estimate(signal, camera, self.model, self.settings, guided))

    def jobs(self, recording: Footage, camera: IdentifiedCamera, positions: Iterable[int]) -> Iterator[Job]:
        """A dropped frame has none."""
        at_once = len(self.bursting.window(recording, 0)) if self.bursting else 1
        read = lru_cache(at_once)(recording.__getitem__)
        for position in positions:
            if (frame := read(position)).is_dropped:
                continue
            if self.bursting:
                window = [read(at) for at in self.bursting.window(recording, position)]
                yield Job(frame, partial(self._of_burst, window, frame, camera, bool(recording.files)))
            else:
                yield Job(frame, partial(self.estimate, frame, camera))

    def posteriors(self, recording: Footage) -> Generator[FramePosterior, None, None]:
        """One for each result, in order."""
        jobs = self.jobs(recording, self.camera_of(recording), self.positions(recording))
        return side_by_side(lambda job: job.posterior(), jobs, self.workers(recording))

    def positions(self, recording: Footage) -> range:
        """Of the frames that get a result."""
        return self.bursting.references(recording) if self.bursting else range(len(recording))

    @property
    def scale(self) -> int:
        return self.given.scale_for(self.model.task)

    def result_shape(self, recording: Footage) -> tuple[int, int]:
        rows, columns = recording.first.values.shape
        return rows * self.scale, columns * self.scale

    def workers(self, recording: Footage) -> int:
        """Cores share a frame badly, so each takes its own. A user's code may not expect threads."""
        is_short = self.bursting or len(recording) < MIN_SIDE_BY_SIDE
        if is_short or self.model.has_plugins or self.model.device.type != "cpu":
            return 1
        return max(min(torch.get_num_threads(), PIXELS_AT_ONCE // math.prod(self.result_shape(recording))), 1)

    def _of_burst(
        self, window: list[Frame], reference: Frame, camera: IdentifiedCamera, are_files: bool
    ) -> FramePosterior:
        frames = [frame for frame in window if not frame.is_dropped]
        position = [frame.number for frame in frames].index(reference.number)
        posterior = estimate_burst(frames, position, camera, self.model, self.settings)
        assert posterior.burst is not None
        posterior.burst = replace(posterior.burst, dropped=len(window) - len(frames))
        if are_files and len(posterior.burst.numbers(OTHER_SCENE)) == len(frames) - 1 > 0:
            raise InputError(
                f"the other files show another scene than {reference.file}, "
                "so they are no burst; without --burst, each is restored by itself"
            )
        return self._flattened(posterior)

    def _flattened(self, posterior: FramePosterior) -> FramePosterior:
        """A smooth offset passes through any blur unchanged, so it can be taken from the result."""
        posterior.shading = self.shading_of and self.shading_of(posterior.signal.frame)
        return posterior
