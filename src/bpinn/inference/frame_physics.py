"""The camera for one frame: what the user gives, then what the model stores or the frame shows."""

import json
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bpinn.bayes.estimation import MIN_SIZE, SIGMA_RANGE, estimate_physics
from bpinn.bayes.sensor_noise import noise_in_calm_patches
from bpinn.errors import InputError, blame, check_choice, check_positive, check_range
from bpinn.files.frame import Frame
from bpinn.inference.cautions import beyond_training
from bpinn.inference.model import Model
from bpinn.physics import Chain, Identity, Operator, Planck, Response
from bpinn.physics.camera import Camera
from bpinn.physics.psf import centred, equivalent_sigma, gaussian
from bpinn.physics.responses import SECOND_RADIATION_CONSTANT


@dataclass(frozen=True)
class GivenPhysics:
    """What the user knows. PSFs are in observed pixels, and noise is in kelvin or counts."""

    scale: int | None = None
    psf_sigma: float | None = None
    psf: np.ndarray | None = None
    noise: float | None = None

    def check(self, model: Model) -> None:
        if self.psf is not None and self.psf_sigma is not None:
            raise InputError("give psf or psf_sigma, not both")
        if self.psf is not None:
            centred(self.psf)
        if self.psf_sigma is not None:
            check_range("psf_sigma", self.psf_sigma, 0.1, 16)
        if self.noise is not None:
            check_positive("noise", self.noise)
        variation = model.task.variation
        if self.scale is not None:
            scales = sorted(set(variation.scales)) if variation else [model.task.camera.operator.scale]
            check_choice("with this model, scale", self.scale, scales)
        if self.has_blur and "blur" not in model.settings["task"]["operator"]:
            raise InputError("this model's operator has no blur for a PSF to replace")

    @property
    def has_blur(self) -> bool:
        return self.psf is not None or self.psf_sigma is not None


@dataclass
class ChosenPhysics:
    camera: Camera
    description: dict[str, Any]
    warnings: list[str]
    #: The RMS error of an estimated σ², in pixels of the result.
    blur_error: float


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


def operator_for(model: Model, given: GivenPhysics) -> Operator:
    """The model's own operator, with whatever is given put in its place."""
    steps = _steps(model, given)
    return (
        model.task.camera.operator
        if steps == model.settings["task"]["operator"]
        else _built(json.dumps(steps))
    )


def choose_physics(model: Model, given: GivenPhysics, frame: Frame, signal: np.ndarray) -> ChosenPhysics:
    """`signal` is the frame through `response_for`, with its gaps filled."""
    variation, trained, counts = model.task.variation, model.task.camera, frame.unit == "counts"
    scale = given.scale or trained.operator.scale
    noise_source = psf_source = "model"
    if given.noise is not None:
        noise_source, floor, noise = "given", given.noise, given.noise
    elif variation or (counts and not isinstance(trained.response, Identity)):
        noise_source, (floor, noise) = "estimated", _estimate_noise(frame, signal, given, scale)
        noise = max(noise, variation.noise_kelvin[0]) if variation and not counts else noise
    else:
        floor = noise = trained.noise
    blur_error = 0.0
    if given.has_blur:
        psf_source = "given"
    elif variation:
        sigma = SIGMA_RANGE[0]
        if min(signal.shape) >= MIN_SIZE:
            sigma, _, blur_error = estimate_physics(signal, scale, noise=floor)
        psf_source, given = "estimated", replace(given, psf_sigma=round(sigma, 2))
    response, response_settings = response_for(model, frame)
    description = {
        "operator": _steps(model, given),
        "response": response_settings,
        "scale": scale,
        "psf_sigma": given.psf_sigma if given.psf is None else equivalent_sigma(centred(given.psf)),
        "psf_source": psf_source,
        "noise": noise,
        "noise_unit": "counts" if counts else "K",
        "noise_source": noise_source,
    }
    camera = Camera(operator_for(model, given), response, noise)
    warnings = beyond_training(model, description, signal.shape)
    return ChosenPhysics(camera, description, warnings, blur_error * scale**2)


def _estimate_noise(frame: Frame, signal: np.ndarray, given: GivenPhysics, scale: int) -> tuple[float, float]:
    """Return the noise at the highest frequencies, and the level to restore with."""
    # Rounding to whole counts, or to float32, is noise too.
    is_whole = frame.unit == "counts" and np.array_equal(signal, signal.round())
    least = max(0.5 * is_whole, 1e-4 * float(np.ptp(signal)), 1e-6 * float(np.abs(signal).max()), 1e-6)
    if min(signal.shape) < MIN_SIZE:
        return least, max(least, 0.1)
    psf = gaussian(given.psf_sigma) if given.psf_sigma else None if given.psf is None else centred(given.psf)
    likeliest = estimate_physics(signal, scale, psf).noise
    # Sharp edges put power where the spectrum expects only noise. Calm patches have no edges.
    calm = noise_in_calm_patches(np.where(np.isnan(frame.values), np.nan, signal))
    if calm is None or (calm.effective == calm.floor and likeliest < 1.1 * calm.floor):
        return max(likeliest, least), max(likeliest, least)
    return max(calm.floor, least), max(calm.effective, least)


def _steps(model: Model, given: GivenPhysics) -> dict[str, Any]:
    """The `task.operator` settings for what is given."""
    steps: dict[str, Any] = deepcopy(model.settings["task"]["operator"])
    if model.task.variation and given.scale:
        steps = {"downsample": {"factor": int(given.scale)}, "blur": steps["blur"]}
    if given.psf is not None:
        steps["blur"]["psf"] = given.psf.tolist()
    elif given.psf_sigma is not None:
        steps["blur"] |= {"psf": "gaussian", "width": float(given.psf_sigma)}
    return steps


@lru_cache(maxsize=4)
def _built(steps: str) -> Operator:
    """Frames with the same physics share an operator, and so its eigendecompositions."""
    return Chain(*Operator.build_each("operator", json.loads(steps)).values())
