"""From a frame to the signal that its sensor measured, with what is not a measurement set apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch

from bpinn.errors import blame, check_positive
from bpinn.files.frame import Frame, Limits
from bpinn.models.model import Model, Observation
from bpinn.networks.devices import CPU
from bpinn.physics import Identity, Operator, Planck, Response
from bpinn.physics.gaps import MISSING, SATURATED, fill_gaps, wide_gaps
from bpinn.physics.responses import SECOND_RADIATION_CONSTANT
from bpinn.physics.solvers import solver_for
from bpinn.thermography.cameras.defects import BadPixels, Defects
from bpinn.thermography.cameras.saturation import Saturation, plateau

SIGNS = (-1, 1)  # of the two ends of a range


@dataclass(frozen=True)
class Signal:
    """One frame through Φ.

    Attributes:
        raw: The signal as it was read, with NaN where the file has none.
        limits: Where the recording's sensor was seen to clip.
        unread: The pixels that the model's own operator masks, which `raw` has filled.
    """

    frame: Frame
    response: Response
    raw: np.ndarray
    bad: BadPixels
    limits: Limits
    unread: np.ndarray

    @staticmethod
    def of(
        frame: Frame,
        model: Model,
        defects: Defects | None,
        limits: Limits = (None, None),
        response: Response | None = None,
    ) -> "Signal":
        response = response or response_for(model, frame)[0]
        raw = response.signal(torch.from_numpy(frame.values)).numpy()
        none = np.zeros(raw.shape, bool)
        unread = _unread(model.task.camera.operator, raw.shape)
        if unread is not None:  # what its operator masks is no news
            raw, limits = fill_gaps(np.where(unread, np.nan, raw)), (None, limits[1])
        bad = defects.in_frame(raw, frame.unit) if defects else BadPixels(none, none)
        return Signal(frame, response, raw, bad, limits, none if unread is None else unread)

    def kelvin(self, signal: float) -> np.ndarray:
        return self.response.kelvin(torch.tensor(signal)).numpy()

    def observation(self) -> Observation:
        filled = torch.from_numpy(self.filled)[None, None]
        if self.measured.all():
            return Observation(filled, self.response)
        flaws = np.where(self.missing, MISSING, SATURATED) * ~self.measured
        return Observation(filled, self.response, torch.from_numpy(flaws).float()[None, None])

    @cached_property
    def missing(self) -> np.ndarray:
        return np.asarray(np.isnan(self.raw) | self.bad.repaired)

    @cached_property
    def outside(self) -> np.ndarray:
        """A map's no-data area, of which no result says anything."""
        return wide_gaps(np.isnan(self.raw)) if self.frame.is_map else np.zeros(self.raw.shape, bool)

    @cached_property
    def saturations(self) -> list[Saturation]:
        """At the camera's stored range where the frame reaches it, and otherwise at a plateau."""
        if self.missing.all():
            return []
        values, found = np.where(self.missing | self.unread, np.nan, self.frame.values), []
        for sign, stored, seen in zip(SIGNS, self.frame.limits, self.limits, strict=True):
            extreme = np.nanmax(sign * values)
            if stored is not None and extreme >= sign * stored:
                limit: float | None = stored
            elif seen is not None and extreme == sign * seen:
                limit = seen
            else:
                limit = plateau(values, sign, self.frame.unit == "counts")
            if limit is not None:
                in_signal = float(self.response.signal(torch.tensor(limit)))
                found.append(Saturation(sign, in_signal, sign * values >= sign * limit))
        return found

    @cached_property
    def measured(self) -> np.ndarray:
        """The pixels that a network may believe. Clipping is no convolution, so it would ring."""
        measured = ~self.missing
        for saturation in self.saturations:
            measured = measured & ~saturation.pixels
        return measured if measured.any() else ~np.isnan(self.raw)

    @cached_property
    def filled(self) -> np.ndarray:
        return self.raw if self.measured.all() else fill_gaps(np.where(self.measured, self.raw, np.nan))


def _unread(operator: Operator, shape: tuple[int, ...]) -> np.ndarray | None:
    """The pixels that it takes for dead, if there are any."""
    if operator.keeps_level or (alive := solver_for(operator, shape, CPU).alive[0, 0]).all():
        return None
    return np.asarray(alive == 0)


def limits_of(frames: Sequence[Frame]) -> Limits:
    """A plateau in one frame of a recording shows the limit for all, unless another frame passes it."""
    if len(frames) == 1:
        return None, None
    found = []
    for sign in SIGNS:
        furthest = max(frames, key=lambda frame: (np.nanmax(sign * frame.values), _ties(sign * frame.values)))
        found.append(plateau(furthest.values, sign, furthest.unit == "counts"))
    return found[0], found[1]


def _ties(values: np.ndarray) -> int:
    return int((values == np.nanmax(values)).sum())


def response_for(model: Model, frame: Frame) -> tuple[Response, dict[str, Any]]:
    """Φ, and its description."""
    response = response_of(frame, model.task.camera.response)
    if frame.unit == "counts":
        return response, {"name": "identity"}
    if frame.curve:
        return response, {"name": "camera calibration", **vars(frame.curve)}
    return response, model.settings["task"]["response"]


def response_of(frame: Frame, usual: Response) -> Response:
    """A camera's own curve gives its raw signal, up to gain and offset."""
    if frame.unit == "counts":
        return Identity()
    if curve := frame.curve:
        with blame("the camera's calibration is damaged: "):
            check_positive("B", curve.b_kelvin)
            return _planck(curve.b_kelvin, curve.transmission, curve.f)
    return usual


@lru_cache(maxsize=8)
def _planck(b_kelvin: float, transmission: float, band_factor: float) -> Response:
    """One for all the frames of a recording, so that they share what is built on it."""
    return Planck(SECOND_RADIATION_CONSTANT / b_kelvin, transmission, band_factor=band_factor)
