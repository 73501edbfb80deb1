"""The one way from frames to posteriors, for restoring, measuring, calibrating and scoring alike.

camera = pipeline.identify(frames)            once for a recording
posterior = pipeline.estimate(frame, camera)  for each frame
"""

import math
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import torch

from bpinn.files.frame import Frame
from bpinn.files.limits import check_pixels
from bpinn.files.recording import Recording
from bpinn.inference.estimating.estimate import estimate
from bpinn.inference.estimating.posterior import Posterior
from bpinn.inference.identifying.camera import IdentifiedCamera
from bpinn.inference.identifying.given import GivenPhysics
from bpinn.inference.identifying.identify import identify
from bpinn.inference.models.model import Model
from bpinn.inference.settings import Settings
from bpinn.inference.side_by_side import side_by_side

FRAMES_WATCHED, PIXELS_WATCHED = 16, 2**26  # to identify the camera
MIN_SIDE_BY_SIDE, PIXELS_AT_ONCE = 8, 2**20  # frames of a recording, and pixels of their results


@dataclass(frozen=True)
class Pipeline:
    """A model, what the user says of the camera, and the settings for a batch, checked once."""

    model: Model
    given: GivenPhysics
    settings: Settings

    def __post_init__(self) -> None:
        self.given.check(self.model)

    def identify(self, frames: Sequence[Frame]) -> IdentifiedCamera:
        return identify(frames, self.model, self.given, self.settings)

    def estimate(self, frame: Frame, camera: IdentifiedCamera) -> Posterior:
        return estimate(frame, camera, self.model, self.settings)

    def posteriors(self, recording: Recording) -> Generator[Posterior, None, None]:
        """One for each frame, in order."""
        check_pixels(self.result_shape(recording))
        watched = min(FRAMES_WATCHED, PIXELS_WATCHED // recording.first.values.size + 1)
        work = partial(self.estimate, camera=self.identify(list(recording.spread(watched))))
        with closing(side_by_side(work, recording, self._workers(recording))) as posteriors:
            yield from posteriors

    @property
    def scale(self) -> int:
        return self.given.scale_for(self.model)

    def result_shape(self, recording: Recording) -> tuple[int, int]:
        rows, columns = recording.first.values.shape
        return rows * self.scale, columns * self.scale

    def _workers(self, recording: Recording) -> int:
        """Cores share a frame badly, so each takes its own. A user's code may not expect threads."""
        fitting = PIXELS_AT_ONCE // math.prod(self.result_shape(recording))
        if self.model.has_plugins or self.model.device.type != "cpu" or len(recording) < MIN_SIDE_BY_SIDE:
            return 1
        return max(min(torch.get_num_threads(), fitting), 1)
