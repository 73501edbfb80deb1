"""From a file to a still picture with usable edges, or to advice on what to shoot instead."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage

from bpinn.errors import InputError
from bpinn.files.footage import Footage
from bpinn.files.frame import Frame
from bpinn.networks.blind.local_spectra import finest_noise
from bpinn.physics import Planck
from bpinn.physics.gaps import fill_gaps
from bpinn.thermography.cameras.defects import Defects
from bpinn.thermography.cameras.saturation import plateau
from bpinn.thermography.cameras.signal import SIGNS, response_of
from bpinn.thermography.profiling import sensor
from bpinn.thermography.profiling.edges import Stretch, find_stretches

MOST_FRAMES, MIN_SIDE = 64, 24
#: An edge's contrast over the scatter round it. Below that, noise hides the shape of the blur.
LEAST_CLARITY = 15.0
MOST_MOTION = 0.3  # pixels, RMS; averaging then widens even a sharp PSF by a sixth
WIDEST_EDGE = 5.0  # σ in pixels; beyond it an edge is the object's own gradient
LEAST_OUTLINE = 20.0  # pixels
ADVICE = "shoot a warm mug, coin or plate with a sharp outline before a plain, cooler wall"


@dataclass(frozen=True)
class Shot:
    """One file, as signals.

    Attributes:
        picture: The mean of its frames.
        noise: With `dead`, what it shows of the sensor if it is a recording.
    """

    name: str
    unit: str
    picture: np.ndarray
    stretches: list[Stretch]
    noise: dict[str, float] | None
    dead: np.ndarray | None
    finest_noise: float | None

    @staticmethod
    def of(recording: Footage) -> "Shot":
        frames = list(recording.spread(MOST_FRAMES))
        if min(frames[0].values.shape) < MIN_SIDE:
            raise InputError(f"is under {MIN_SIDE} pixels a side, which is too small to show an edge's blur")
        response = response_of(frames[0], Planck())
        signals = np.array([fill_gaps(response.signal(torch.from_numpy(f.values)).numpy()) for f in frames])
        picture, is_recording = signals.mean(0, dtype=float), len(frames) >= sensor.MIN_FRAMES
        # The target is plain, so here a spike is a bad pixel.
        found = Defects.of(frames[:: max(len(frames) // 16, 1)]).in_frame(picture, frames[0].unit)
        bad = found.repaired | found.suspect
        unknown = bad | np.isnan([frame.values for frame in frames]).any(0)
        if bad.any():
            signals[:, bad] = fill_gaps(np.where(bad, np.nan, picture))[bad]
        clipped = _clipped(frames, bad)
        stretches = _usable(find_stretches(np.where(unknown, np.nan, picture), clipped))
        if (motion := _motion(signals)) > MOST_MOTION:
            raise InputError(
                f"is shaken: the picture moves by {motion:.1f} pixels between its frames; "
                "stand the camera and the target on something firm, or take single shots"
            )
        noise, dead = (sensor.noise_of(signals), bad) if is_recording else (None, None)
        some = signals[:: max(len(signals) // 8, 1)]
        finest = finest_noise(some, [~(unknown | clipped)] * len(some))
        return Shot(recording.name, frames[0].unit, signals.mean(0), stretches, noise, dead, finest)


def _usable(stretches: list[Stretch]) -> list[Stretch]:
    faults = {
        f"shows no sharp edge with enough contrast; {ADVICE}": lambda one: (
            one.width < WIDEST_EDGE and one.contrast > 4 * one.roughness
        ),
        "is saturated at its edges; use a cooler target, or the camera's wider range": lambda one: (
            not one.is_clipped
        ),
        "has too little contrast at its edges, or they are not even; use a plain target at least 10 K "
        "warmer than a plain wall, and record 16 frames": lambda one: (
            one.contrast > LEAST_CLARITY * one.roughness
        ),
    }
    for fault, passes in faults.items():
        stretches = list(filter(passes, stretches))
        if sum(np.ptp(stretch.along) for stretch in stretches) < LEAST_OUTLINE:
            raise InputError(fault)
    return stretches


def _clipped(frames: list[Frame], bad: np.ndarray) -> np.ndarray:
    clipped = np.zeros(bad.shape, bool)
    for frame in frames[:: max(len(frames) // 4, 1)]:
        values = np.where(bad, np.nan, frame.values)
        for sign, stored in zip(SIGNS, frame.limits, strict=True):
            for limit in (stored, plateau(values, sign, frame.unit == "counts")):
                clipped |= limit is not None and sign * values >= sign * limit
    return clipped


def _motion(signals: np.ndarray) -> float:
    """The RMS shift of the frames from their mean, across its edges, by one step of optical flow."""
    smooth = ndimage.gaussian_filter(signals - signals.mean((1, 2), keepdims=True), (0, 1.5, 1.5))
    slopes = np.reshape(np.gradient(smooth.mean(0)), (2, -1)).T
    steep = (steepness := np.hypot(*slopes.T)) > 0.3 * steepness.max()
    changes = (smooth - smooth.mean(0)).reshape(len(smooth), -1)[:, steep]
    shifts = np.linalg.lstsq(slopes[steep], changes.T, rcond=0.2)[0]
    return float(np.sqrt(np.square(shifts).sum(0).mean()))
