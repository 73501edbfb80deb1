"""Warnings that a frame or its physics is not what the model knows."""

from typing import Any

import numpy as np

from bpinn.bayes.estimation import MIN_SIZE
from bpinn.files.frame import Frame
from bpinn.inference.model import Model

#: With the right physics, the RMS of g − HΦ(f̂) is a little under the noise.
RESIDUAL_RANGE = (0.25, 1.3)
USUAL_KELVIN = (200.0, 800.0)


def beyond_training(model: Model, physics: dict[str, Any], shape: tuple[int, ...]) -> list[str]:
    variation, warnings = model.task.variation, []
    if min(shape) < MIN_SIZE and "estimated" in (physics["psf_source"], physics["noise_source"]):
        warnings.append("the frame is too small to show its blur and noise; give them yourself")
    if variation:
        warnings += _outside("the PSF's sigma", physics["psf_sigma"], variation.psf_sigma, "pixels")
        if physics["noise_unit"] == "K":
            warnings += _outside("the noise", physics["noise"], variation.noise_kelvin, "K")
    elif physics["operator"] != model.settings["task"]["operator"]:
        warnings.append("the model was trained for another PSF")
    elif not np.isclose(physics["noise"], model.task.camera.noise, rtol=0.2):
        warnings.append(f"the model was trained for a noise of {model.task.camera.noise:g}")
    return warnings


def misfits(frame: Frame, residual: np.ndarray) -> list[str]:
    """Warnings for a frame, given its residual in standard deviations of the noise."""
    warnings, ratio = [], float(np.sqrt(np.mean(np.square(residual))))
    if ratio > RESIDUAL_RANGE[1]:
        warnings.append(
            f"the physics does not fit: the residual is {ratio:.1f} times the noise, "
            "so the PSF is too wide or the noise too low"
        )
    elif ratio < RESIDUAL_RANGE[0]:
        warnings.append(
            f"the physics does not fit: the residual is only {ratio:.2f} times the noise, "
            "so the noise is set too high"
        )
    coldest, hottest = np.nanmin(frame.values), np.nanmax(frame.values)
    if frame.unit != "counts" and not USUAL_KELVIN[0] <= coldest <= hottest <= USUAL_KELVIN[1]:
        warnings.append(
            f"the frame spans {coldest:.0f} to {hottest:.0f} K, "
            "beyond the synthetic training scenes; check its unit"
        )
    return warnings


def _outside(what: str, value: float, trained: list[float], unit: str) -> list[str]:
    if 0.99 * trained[0] <= value <= 1.01 * trained[1]:
        return []
    return [
        f"{what}, {value:.3g} {unit}, is outside the {trained[0]:g} to {trained[1]:g} "
        "that the model was trained for"
    ]
