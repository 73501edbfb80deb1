"""Whether a restoration is made as the calibration's were, without which no guarantee carries over."""

import math

from bpinn.inference.evidence import Evidence, Inference
from bpinn.inference.models.model import DEFAULT_SAMPLES
from bpinn.physics import Identity


def is_as_calibrated(inference: Inference, evidence: Evidence) -> bool:
    model, signal, physics = inference.model, inference.signal, inference.physics
    if inference.warnings or signal.frame.warnings or not signal.measured.all():
        return False
    if "estimated" in (physics["psf_source"], physics["noise_source"]):
        return False
    if model.method.stochastic and evidence.samples != DEFAULT_SAMPLES:  # their number changes the spread
        return False
    if signal.frame.unit == "counts" and not isinstance(model.task.camera.response, Identity):
        return False
    if model.task.is_one_camera:  # another PSF is a warning already
        return math.isclose(physics["noise"], model.task.camera.noise.level, rel_tol=0.01)
    is_striped = inference.findings is not None and inference.findings.is_striped
    return evidence.given.psf is None and not is_striped
