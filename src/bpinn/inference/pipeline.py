"""The pipeline: frame, signal, posterior. `outputs` goes on to the results."""

import math
from collections.abc import Generator
from contextlib import closing
from functools import partial

import numpy as np
import torch

from bpinn.errors import InputError, check_range
from bpinn.files.frame import Frame
from bpinn.files.limits import check_pixels
from bpinn.files.recording import Recording
from bpinn.files.units import output_unit
from bpinn.inference.estimating.posterior import Posterior
from bpinn.inference.estimating.signal import Signal, response_for
from bpinn.inference.evidence import Evidence, Inference
from bpinn.inference.identifying.given import GivenPhysics, PathLike
from bpinn.inference.models.file import load_model
from bpinn.inference.models.model import Model
from bpinn.inference.results.record import Record
from bpinn.inference.side_by_side import side_by_side
from bpinn.physics.defects import unsteady_pixels

PAGES_WATCHED, PIXELS_WATCHED = 16, 2**26  # for pixels that stick or blink
MIN_SIDE_BY_SIDE, PIXELS_AT_ONCE = 8, 2**20  # frames of a recording, and pixels of their results


class Restorer:
    """A model and the settings for a batch, checked once."""

    def __init__(
        self,
        model: Model | PathLike | None,
        given: GivenPhysics,
        level: float,
        samples: int,
        seed: int,
        out_unit: str | None,
        keep_defects: bool,
    ) -> None:
        check_range("level", level, 0.001, 0.999)
        check_range("samples", samples, 2)
        check_range("seed", seed, 0, 2**63)
        self.model = model if isinstance(model, Model) else load_model(model)
        given.check(self.model)
        self.evidence = Evidence(self.model, given, samples, seed)
        self.level, self.out_unit, self.keep_defects = level, out_unit, keep_defects

    @property
    def scale(self) -> int:
        return self.evidence.given.scale_for(self.model)

    def result_shape(self, recording: Recording) -> tuple[int, int]:
        rows, columns = recording.first.values.shape
        return rows * self.scale, columns * self.scale

    def record_for(self, recording: Recording) -> Record:
        unit = output_unit(recording.first.unit, self.out_unit)
        return Record(recording.name, unit, self.evidence, self.level)

    def posteriors(self, recording: Recording, record: Record) -> Generator[Posterior, None, None]:
        """One for each frame, in order. What there is to say of them goes into `record`."""
        check_pixels(self.result_shape(recording))
        unsteady = None if self.keep_defects else _unsteady(recording)
        workers = self._workers(recording)
        with closing(side_by_side(partial(self._infer, unsteady=unsteady), recording, workers)) as inferences:
            for inference in inferences:
                record.add(inference)
                yield Posterior(inference.model, inference.signal, inference.prediction, inference.physics)

    def _workers(self, recording: Recording) -> int:
        """Cores share a frame badly, so each takes its own. A user's code may not expect threads."""
        fitting = PIXELS_AT_ONCE // math.prod(self.result_shape(recording))
        if not self.model.is_shipped or self.model.device.type != "cpu" or len(recording) < MIN_SIDE_BY_SIDE:
            return 1
        return max(min(torch.get_num_threads(), fitting), 1)

    def _infer(self, frame: Frame, unsteady: np.ndarray | None) -> Inference:
        inference = self.evidence.infer(Signal.of(frame, response_for(self.model, frame)[0], unsteady))
        if not inference.prediction.mean.sum().isfinite():
            raise InputError("the restoration is not finite; check the unit, the noise and the PSF")
        return inference


def _unsteady(recording: Recording) -> np.ndarray:
    count = min(PAGES_WATCHED, PIXELS_WATCHED // recording.first.values.size + 1)
    return unsteady_pixels([frame.values for frame in recording.spread(count)])
