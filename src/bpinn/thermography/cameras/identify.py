"""Identify the camera of a recording, from some of its frames and from what the user gave."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

from bpinn.errors import InputError
from bpinn.files.frame import Frame
from bpinn.models.blind import BlindModel
from bpinn.models.file import load_shipped
from bpinn.models.model import Model
from bpinn.networks.blind.camera_estimate import CameraEstimate
from bpinn.networks.blind.kernel_estimator import NOISE_LEEWAY
from bpinn.networks.blind.measurement import Inference
from bpinn.physics.given import GivenPhysics
from bpinn.physics.psf_prior import Fit
from bpinn.thermography.cameras import cautions
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.defects import Defects
from bpinn.thermography.cameras.signal import Signal, limits_of
from bpinn.thermography.restoring.settings import Settings

FRAMES_READ = 3
ESTIMATED_WIDTH_STD = 0.25  # about the RMS error of the log of the σ that the kernel estimator finds


def identify(
    frames: Sequence[Frame], model: Model, given: GivenPhysics, settings: Settings
) -> IdentifiedCamera:
    """The kernel estimator runs only if something depends on it."""
    first, notes = frames[0], cautions.other_size(given.profile, frames[0]) if given.profile else {}
    physics = replace(
        given.for_sensor(first.shape, first.unit == "counts"),
        scale=given.scale_for(model.task),
        keep_stripes=settings.keep_stripes,
    )
    evidence = Evidence(frames, model, physics, settings.keep_defects)
    camera = (_for_blind_model if model.task.blind else _for_non_blind_model)(evidence)
    return replace(
        camera,
        defects=evidence.defects,
        limits=evidence.limits,
        profile=given.profile,
        warnings=camera.warnings
        | cautions.untrained_physics(model, given if model.task.blind else camera.physics, first)
        | notes,
        signals=evidence.signals,
        inference=evidence.inference and _light(evidence.inference, model),
    )


def _light(inference: Inference, model: Model) -> Inference:
    """A blind model finds the stripes again."""
    return inference._replace(camera=inference.camera.without_stripes()) if model.task.blind else inference


def blind_model_for(model: Model) -> BlindModel:
    """A non-blind model borrows the shipped one's kernel estimator."""
    return cast(BlindModel, model if model.task.blind else load_shipped(model.device))


class Evidence:
    """The frames and what the user gave, with what the kernel estimator makes of them.

    Attributes:
        inference: That of a lone frame, once it has been made.
    """

    def __init__(
        self, frames: Sequence[Frame], model: Model, given: GivenPhysics, keep_defects: bool
    ) -> None:
        self.frames, self.model, self.given, self.limits = frames, model, given, limits_of(frames)
        self.inference: Inference | None = None
        dead = given.profile.dead(frames[0].shape) if given.profile else False
        self.defects = None if keep_defects else Defects.of(frames, known=dead)
        self.signals = self._signals()
        if any(signal.bad.hinges_on_lens for signal in self.signals):
            self.defects = Defects.of(frames, self.estimate.least_spread, dead)
            first, self.signals = self.signals[0], self._signals()
            if (first.missing != self.signals[0].missing).any():
                self.inference = None

    def _signals(self) -> list[Signal]:
        chosen = self.frames[:: -(-len(self.frames) // FRAMES_READ)]
        return [Signal.of(frame, self.model, self.defects, self.limits) for frame in chosen]

    @cached_property
    def estimate(self) -> CameraEstimate:
        told = self.given if self.model.task.blind else GivenPhysics(self.given.scale)
        found = [blind_model_for(self.model).infer(signal.observation(), told) for signal in self.signals]
        self.inference, first = found[0] if len(found) == 1 else None, found[0].camera
        return CameraEstimate.joined([one.camera for one in found], first.stripes, first.stripe_std)


def _for_blind_model(evidence: Evidence) -> IdentifiedCamera:
    """The noise and the weights of the PSF prior are settled once, so that no frame or tile jumps."""
    given, warnings = evidence.given, cautions.too_small(evidence.frames[0])
    noise, noise_source = None, "estimated"
    if given.noise is not None or len(evidence.frames) > 1:
        noise = float(evidence.estimate.own_noise)
    if given.noise is not None and noise is not None:
        # Fine texture looks like noise, so a frame can rule out a lower one only where blur has removed that.
        is_too_low = given.noise < noise / NOISE_LEEWAY and evidence.estimate.leaves_noise_bare
        if is_too_low or given.noise > noise * NOISE_LEEWAY:
            warnings |= cautions.noise_disagrees(given.noise, noise)
        else:
            noise, noise_source = given.noise, "given"
    unknown = replace(given, psf_sigma=None, psf=None, profile=None, noise=noise)
    camera = IdentifiedCamera(unknown, "estimated", noise_source, warnings=warnings)
    if not (evidence.model.takes_psf_prior and (prior := given.psf_prior())):
        return replace(camera, warnings=warnings | (cautions.psf_unused() if given.has_blur else {}))
    assert evidence.estimate.fit_logits is not None
    prior = prior._replace(weights=evidence.estimate.fit_logits.softmax(1))
    sigma = evidence.estimate.own_sigma
    camera = replace(camera, physics=replace(unknown, prior=prior))
    if camera.fit is Fit.UNRELATED:  # this and what follows only describe the weights
        return replace(camera, warnings=warnings | cautions.psf_disagrees(given, sigma))
    warnings |= cautions.psf_is_rough(given, sigma) if camera.fit is Fit.ROUGH else {}
    return replace(
        camera, physics=replace(given, noise=noise, prior=prior), psf_source="given", warnings=warnings
    )


def _for_non_blind_model(evidence: Evidence) -> IdentifiedCamera:
    """It cannot weigh what it is told, so what was given or trained for has the last word."""
    given, task = evidence.given, evidence.model.task
    sources = ["model" if value is None else "given" for value in (given.sigma, given.noise)]
    camera = IdentifiedCamera(given, sources[0], sources[1])
    response = evidence.model.settings["task"]["response"]["name"]
    if task.before.steps and evidence.frames[0].unit == "counts" and response != "identity":
        raise InputError("holds counts, but this model's physics acts on temperatures; give --unit or --gain")
    has_own_noise = task.is_one_camera and (evidence.frames[0].unit != "counts" or response == "identity")
    if given.noise is None and has_own_noise:
        given = replace(given, noise=task.camera.noise.level)
    elif given.noise is None:
        given = replace(given, noise=float(evidence.estimate.own_noise))
        camera = replace(camera, noise_source="estimated")
    if task.variation and not given.has_blur:
        narrowest, widest = task.variation.psf_sigma
        given = replace(given, psf_sigma=min(max(round(evidence.estimate.sigma, 2), narrowest), widest))
        camera = replace(camera, psf_source="estimated", width_std=ESTIMATED_WIDTH_STD)
    if "estimated" in (camera.psf_source, camera.noise_source):
        has_stripes = not task.is_one_camera and evidence.estimate.is_striped
        camera = replace(camera, has_stripes=has_stripes, warnings=cautions.too_small(evidence.frames[0]))
    return replace(camera, physics=given)
