"""Whether a restoration is made as the calibration's were, without which no guarantee carries over."""

import math

from bpinn.models.posterior import DEFAULT_SAMPLES
from bpinn.physics import Identity
from bpinn.thermography.restoring.posterior import FramePosterior


def is_as_calibrated(posterior: FramePosterior, samples: int) -> bool:
    model, signal, camera = posterior.model, posterior.signal, posterior.camera
    if posterior.burst or posterior.shading or signal.frame.warnings:
        return False
    if not signal.measured.all() or signal.bad.suspect.any():
        return False
    if "estimated" in (camera.psf_source, camera.noise_source):
        return False
    if model.method.stochastic and samples != DEFAULT_SAMPLES:  # their number changes the spread
        return False
    if signal.frame.unit == "counts" and not isinstance(model.task.camera.response, Identity):
        return False
    if model.task.is_one_camera:  # another PSF is a warning already
        return math.isclose(posterior.noise, model.task.camera.noise.level, rel_tol=0.01)
    was_always_told = model.task.blind is None or model.task.blind.told == 1
    return (
        was_always_told
        and camera.physics.psf is None
        and not (posterior.found and posterior.found.is_striped)
    )
