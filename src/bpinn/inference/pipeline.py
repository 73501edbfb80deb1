"""The one way from frames to posteriors, for restoring, measuring, calibrating and scoring alike.

camera = pipeline.identify(frames)            once for a recording
posterior = pipeline.estimate(frame, camera)  for each frame, or for each burst
"""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import torch

from bpinn.errors import InputError
from bpinn.files.footage import Footage, spread
from bpinn.files.frame import Frame
from bpinn.files.limits import check_pixels
from bpinn.inference.bursting import Bursting
from bpinn.inference.estimating.burst import estimate_burst
from bpinn.inference.estimating.burst_account import OTHER_SCENE
from bpinn.inference.estimating.estimate import estimate
from bpinn.inference.estimating.posterior import Posterior
from bpinn.inference.identifying.camera import IdentifiedCamera
from bpinn.inference.identifying.given import GivenPhysics
from bpinn.inference.identifying.identify import identify
from bpinn.inference.identifying.signal import Signal
from bpinn.inference.models.model import Model, Observation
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
    bursting: Bursting | None = None

    def __post_init__(self) -> None:
        self.given.check(self.model)

    def identify(self, frames: Sequence[Frame]) -> IdentifiedCamera:
        return identify(frames, self.model, self.given, self.settings)

    def estimate(
        self, frame: Frame, camera: IdentifiedCamera, observation: Observation | None = None
    ) -> Posterior:
        prepared = next((signal for signal in camera.signals if signal.frame is frame), None)
        signal = prepared or Signal.of(frame, self.model, camera.defects, camera.limits)
        if self.settings.keep_plateaus:
            signal = replace(signal, may_clip=False)
        return estimate(signal, camera, self.model, self.settings, observation)

    def posteriors(self, recording: Footage) -> Generator[Posterior, None, None]:
        """One for each result, in order. A dropped frame has none."""
        check_pixels(self.result_shape(recording))
        watched = min(FRAMES_WATCHED, PIXELS_WATCHED // recording.first.values.size + 2)
        if self.bursting:
            yield from self._of_bursts(self.bursting, recording, watched)
            return
        work = partial(self.estimate, camera=self.identify(list(recording.spread(watched))))
        with closing(side_by_side(work, recording.measured(), self._workers(recording))) as posteriors:
            yield from posteriors

    def result_count(self, recording: Footage) -> int:
        return len(self.bursting.references(recording) if self.bursting else recording)

    @property
    def scale(self) -> int:
        return self.given.scale_for(self.model)

    def result_shape(self, recording: Footage) -> tuple[int, int]:
        rows, columns = recording.first.values.shape
        return rows * self.scale, columns * self.scale

    def _of_bursts(self, bursting: Bursting, recording: Footage, watched: int) -> Iterator[Posterior]:
        references = bursting.references(recording)
        first = bursting.window(recording, references[0])
        read, span = lru_cache(len(first))(recording.__getitem__), references if bursting.sliding else first
        some = [frame for index in spread(len(span), watched) if not (frame := read(span[index])).is_dropped]
        if not some or (not bursting.sliding and read(references[0]).is_dropped):
            raise InputError("its reference frame is empty; choose another with --reference")
        camera = self.identify(some)
        for reference in references:
            if read(reference).is_dropped:
                continue
            window = [at for at in bursting.window(recording, reference) if not read(at).is_dropped]
            frames = [read(position) for position in window]
            posterior = estimate_burst(frames, window.index(reference), camera, self.model, self.settings)
            assert posterior.burst is not None
            posterior.burst = replace(posterior.burst, dropped=len(first) - len(window))
            if recording.files and len(posterior.burst.numbers(OTHER_SCENE)) == len(frames) - 1 > 0:
                raise InputError(
                    f"the other files show another scene than {recording.files[reference]}, "
                    "so they are no burst; without --burst, each is restored by itself"
                )
            yield posterior

    def _workers(self, recording: Footage) -> int:
        """Cores share a frame badly, so each takes its own. A user's code may not expect threads."""
        fitting = PIXELS_AT_ONCE // math.prod(self.result_shape(recording))
        if self.model.has_plugins or self.model.device.type != "cpu" or len(recording) < MIN_SIDE_BY_SIDE:
            return 1
        return max(min(torch.get_num_threads(), fitting), 1)
