"""From a frame's signal and its camera to a posterior that has been checked."""

import math
from dataclasses import replace

import torch
from torch.nn import functional

from bpinn.errors import InputError
from bpinn.models.model import Model, Observation
from bpinn.models.posterior import Posterior
from bpinn.networks.blind.camera_estimate import CameraEstimate
from bpinn.physics.given import GivenPhysics
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.identify import blind_model_for
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.restoring.check import check
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.restoring.settings import Settings


def estimate(
    signal: Signal,
    camera: IdentifiedCamera,
    model: Model,
    settings: Settings,
    observation: Observation | None = None,
) -> FramePosterior:
    """An `observation` holds more than the frame can: each pixel's noise, or further frames."""
    inference = None if observation else camera.inference_of(signal)
    observation = observation or signal.observation()
    if observation.signal.shape[1] != (count := model.task.camera.operator.frames):
        raise InputError(f"this model was trained for bursts of {count} frames; give --burst")
    if model.task.blind:
        own = model.posterior(
            observation, camera.physics, settings.samples, settings.seed, inference=inference
        )
    else:
        own = _non_blind(observation, camera, model, settings, inference and inference.camera)
    if not own.prediction.mean.sum().isfinite():
        raise InputError("the restoration is not finite; check the unit, the noise and the PSF")
    if not signal.measured.all():
        own.prediction.residual.mul_(torch.from_numpy(signal.measured))
    own.prediction, failure = check(own.prediction, observation.signal[:, :1], own.noise)
    return FramePosterior(**vars(own), model=model, camera=camera, signal=signal, failure=failure)


def _non_blind(
    observation: Observation,
    camera: IdentifiedCamera,
    model: Model,
    settings: Settings,
    found: CameraEstimate | None,
) -> Posterior:
    """What the shipped kernel estimator has `found` joins the result."""
    physics = camera.physics
    if not (camera.has_stripes or camera.psf_source == "estimated"):
        return model.posterior(observation, physics, settings.samples, settings.seed)
    found = found or blind_model_for(model).infer(observation, GivenPhysics(camera.scale)).camera
    if camera.has_stripes:
        observation = observation._replace(signal=observation.signal - found.stripes.sum(1, keepdim=True))
    own = model.posterior(observation, physics, settings.samples, settings.seed)
    own.found, (mean, _, variance, *_) = found, own.prediction
    if camera.width_std and physics.psf_sigma:  # carried through by a finite difference
        narrower = replace(physics, psf_sigma=physics.psf_sigma * math.exp(-camera.width_std))
        other = model.posterior(observation, narrower, settings.samples, settings.seed)
        variance.add_((mean - other.mean_signal).square_())
    if camera.has_stripes:
        variance.add_(functional.interpolate(found.stripe_std.square().sum(1, keepdim=True), mean.shape[-2:]))
        own.basis = own.basis._replace(stripe_std=found.stripe_std)
    return own
