"""From a signal and its camera to a posterior. Where the camera or the weights came from is not asked."""

import math
from dataclasses import replace

import torch
from torch.nn import functional

from bpinn.errors import InputError
from bpinn.thermography.restoring.check import check
from bpinn.thermography.restoring.posterior import Posterior
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.models.given import GivenPhysics
from bpinn.thermography.cameras.identify import blind_model_for
from bpinn.thermography.cameras.signal import Signal
from bpinn.models.model import Model, Observation, Prediction
from bpinn.thermography.restoring.settings import Settings
from bpinn.networks.camera_estimate import CameraEstimate
from bpinn.physics.camera import Camera
from bpinn.physics.responses import Response


def estimate(
    signal: Signal,
    camera: IdentifiedCamera,
    model: Model,
    settings: Settings,
    observation: Observation | None = None,
) -> Posterior:
    """An `observation` holds more than the frame can: each pixel's noise, or further frames."""
    model, observation = camera.model or model, observation or signal.observation()
    if observation.signal.shape[1] != (count := model.task.camera.operator.frames):
        raise InputError(f"this model was trained for bursts of {count} frames; give --burst")
    prediction, found = (
        model.predict_blind(observation, camera.scale, settings, camera.physics.noise, camera.prior)
        if model.task.blind
        else _non_blind(observation, signal.response, camera, model, settings)
    )
    if not prediction.mean.sum().isfinite():
        raise InputError("the restoration is not finite; check the unit, the noise and the PSF")
    if not signal.measured.all():
        prediction.residual.mul_(torch.from_numpy(signal.measured))
    failure = None
    if not settings.is_raw:
        noise = camera.physics.noise or float(found.own_noise if found else 0)
        prediction, failure = check(prediction, observation.signal[:, :1], noise)
    return Posterior(model, camera, signal, prediction, found, failure)


def _non_blind(
    observation: Observation, response: Response, camera: IdentifiedCamera, model: Model, settings: Settings
) -> tuple[Prediction, CameraEstimate | None]:
    found, observed = None, observation.signal
    if camera.has_stripes or camera.psf_source == "estimated":
        first = Observation(observed[:, :1], observation.flaws)
        found = blind_model_for(model).estimate_camera(first, camera.scale, settings)
    if found and camera.has_stripes:
        observed = observed - found.stripes.sum(1, keepdim=True)

    def predict(physics: GivenPhysics) -> Prediction:
        assert physics.noise is not None
        known = Camera(
            physics.operator(model, response), response, replace(model.task.camera.noise, level=physics.noise)
        )
        return model.predict(known, observed, settings.samples, settings.seed, settings.precision)

    prediction = predict(camera.physics)
    if camera.width_std and (sigma := camera.physics.psf_sigma):  # carried through by a finite difference
        narrower = predict(replace(camera.physics, psf_sigma=sigma * math.exp(-camera.width_std)))
        prediction.measurement_variance.add_((prediction.mean - narrower.mean).square_())
    if found and camera.has_stripes:
        variance = found.stripe_std.square().sum(1, keepdim=True)
        prediction.measurement_variance.add_(functional.interpolate(variance, prediction.mean.shape[-2:]))
    return prediction, found
