"""From a frame to the signal that its sensor measured, with what is not a measurement set apart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch

from bpinn.errors import blame, check_positive
from bpinn.files.frame import Frame
from bpinn.inference.models.model import Model
from bpinn.physics import Identity, Planck, Response
from bpinn.physics.defects import Spikes, dead_lines, find_spikes
from bpinn.physics.gaps import fill_gaps, wide_gaps
from bpinn.physics.responses import SECOND_RADIATION_CONSTANT
from bpinn.physics.saturation import Saturation, plateau

MAX_DEFECT_SHARE = 0.05  # more spikes than this are a pattern in the scene


@dataclass(frozen=True)
class Signal:
    """One frame through Φ.

    Attributes:
        raw: The signal as it was read, with NaN where the file has none.
        defects: Pixels that were found to be dead, stuck or blinking.
    """

    frame: Frame
    response: Response
    raw: np.ndarray
    defects: np.ndarray
    spikes: Spikes | None

    @staticmethod
    def of(frame: Frame, response: Response, unsteady: np.ndarray | None) -> "Signal":
        """`unsteady` marks the defects that a sequence has shown. With None, none are looked for."""
        raw = response.signal(torch.from_numpy(frame.values)).numpy()
        if unsteady is None:
            return Signal(frame, response, raw, np.zeros(raw.shape, bool), None)
        known = unsteady | dead_lines(raw)
        signal = Signal(frame, response, raw, known, find_spikes(np.where(known, np.nan, raw)))
        return signal.given_lens(0.0)

    def given_lens(self, spread: float) -> "Signal":
        """This signal or, if a lens of this spread proves more spikes to be defects, a new one."""
        if self.spikes is None:
            return self
        proven = self.spikes.defective(spread)
        if self.defects.flat[proven].all() or len(proven) > max(MAX_DEFECT_SHARE * self.raw.size, 4):
            return self
        defects = self.defects.copy()
        defects.flat[proven] = True
        return Signal(self.frame, self.response, self.raw, defects, self.spikes)

    def kelvin(self, signal: float) -> np.ndarray:
        return self.response.kelvin(torch.tensor(signal)).numpy()

    @cached_property
    def missing(self) -> np.ndarray:
        return np.asarray(np.isnan(self.raw) | self.defects)

    @cached_property
    def outside(self) -> np.ndarray:
        """A map's no-data area, of which no result says anything."""
        return wide_gaps(np.isnan(self.raw)) if self.frame.is_map else np.zeros(self.raw.shape, bool)

    @cached_property
    def saturations(self) -> list[Saturation]:
        """At the camera's stored range where the frame reaches it, and otherwise at a plateau."""
        values, found = np.where(self.missing, np.nan, self.frame.values), []
        if self.missing.all():
            return []
        for sign, stored in zip((-1, 1), self.frame.limits, strict=True):
            reached = stored is not None and (sign * values >= sign * stored).any()
            limit = stored if reached else plateau(values, sign, self.frame.unit == "counts")
            if limit is not None:
                in_signal = float(self.response.signal(torch.tensor(limit)))
                raw = np.where(self.missing, np.nan, self.raw)
                found.append(Saturation.around(raw, sign * values >= sign * limit, in_signal, sign))
        return found

    @cached_property
    def measured(self) -> np.ndarray:
        """The pixels that a network may believe. Clipping is no convolution, so it would ring."""
        measured = ~self.missing
        for saturation in self.saturations:
            measured = measured & ~saturation.zone
        return measured if measured.any() else ~np.isnan(self.raw)

    @cached_property
    def filled(self) -> np.ndarray:
        return self.raw if self.measured.all() else fill_gaps(np.where(self.measured, self.raw, np.nan))

    @cached_property
    def patched(self) -> np.ndarray:
        """As it was read, saturation and all, with only the missing pixels filled in."""
        return np.where(self.missing, self.filled, self.raw) if self.missing.any() else self.raw


def response_for(model: Model, frame: Frame) -> tuple[Response, dict[str, Any]]:
    """Φ, and its description. A camera's own curve gives its raw signal, up to gain and offset."""
    if frame.unit == "counts":
        return Identity(), {"name": "identity"}
    if curve := frame.curve:
        with blame("the camera's calibration is damaged: "):
            check_positive("B", curve.b_kelvin)
            response = Planck(
                SECOND_RADIATION_CONSTANT / curve.b_kelvin, curve.transmission, band_factor=curve.f
            )
        return response, {"name": "camera calibration", **vars(curve)}
    return model.task.camera.response, model.settings["task"]["response"]
