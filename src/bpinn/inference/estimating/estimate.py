"""From a signal and its camera to a posterior. Where the camera or the weights came from is not asked."""

import math
from dataclasses import replace

import torch

from bpinn.errors import InputError
from bpinn.inference.estimating.posterior import Posterior
from bpinn.inference.identifying.camera import IdentifiedCamera
from bpinn.inference.identifying.given import GivenPhysics
from bpinn.inference.identifying.identify import reader_for
from bpinn.inference.identifying.signal import Signal
from bpinn.inference.models.findings import Findings
from bpinn.inference.models.model import Model, Observation, Prediction
from bpinn.inference.settings import Settings
from bpinn.physics.camera import Camera
from bpinn.physics.hints import Fit
from bpinn.physics.responses import Response


def estimate(
    signal: Signal,
    camera: IdentifiedCamera,
    model: Model,
    settings: Settings,
    observation: Observation | None = None,
) -> Posterior:
    """An `observation` holds more than the frame can: each pixel's noise, or further frames."""
    if model.specialist and (camera.fit is Fit.EXACT or camera.has_no_blur):
        model = model.specialist
    observation = observation or signal.observation()
    if observation.signal.shape[1] != (count := model.task.camera.operator.frames):
        raise InputError(f"this model was trained for bursts of {count} frames; give --burst")
    prediction, findings = (
        _blind(observation, camera, model, settings)
        if model.task.blind
        else _told(observation, signal.response, camera, model, settings)
    )
    if not prediction.mean.sum().isfinite():
        raise InputError("the restoration is not finite; check the unit, the noise and the PSF")
    return Posterior(model, camera, signal, prediction, findings, settings.precision)


def _blind(
    observation: Observation, camera: IdentifiedCamera, model: Model, settings: Settings
) -> tuple[Prediction, Findings | None]:
    sampling = settings.samples, settings.seed, settings.precision
    hint = camera.hint
    if camera.has_no_blur:
        hint = GivenPhysics(psf_sigma=0.1).hint()._replace(trust=torch.eye(len(Fit))[None, Fit.EXACT])
    return model.predict_blind(observation, camera.scale, *sampling, camera.physics.noise, hint)


def _told(
    observation: Observation, response: Response, camera: IdentifiedCamera, model: Model, settings: Settings
) -> tuple[Prediction, Findings | None]:
    findings = None
    if camera.has_stripes or camera.psf_source == "estimated":
        findings = reader_for(model).read_camera(
            Observation(observation.signal[:, :1], observation.flaws), camera.scale, None, settings.precision
        )
    observed = (
        observation.signal - findings.stripes if findings and camera.has_stripes else observation.signal
    )

    def predict(physics: GivenPhysics) -> Prediction:
        assert physics.noise is not None
        known = Camera(
            physics.operator(model, response), response, replace(model.task.camera.noise, level=physics.noise)
        )
        return model.predict(known, observed, settings.samples, settings.seed, settings.precision)

    prediction = predict(camera.physics)
    if camera.width_doubt and (sigma := camera.physics.psf_sigma):  # carried through by a finite difference
        narrower = predict(replace(camera.physics, psf_sigma=sigma * math.exp(-camera.width_doubt)))
        prediction.measurement_variance.add_((prediction.mean - narrower.mean).square_())
    return prediction, findings
