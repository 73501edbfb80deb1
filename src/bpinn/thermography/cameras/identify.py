"""Identify the camera of a recording, from some of its frames and from what the user gave."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from bpinn.errors import InputError
from bpinn.files.frame import Frame
from bpinn.thermography.cameras import cautions
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.defects import Defects
from bpinn.models.given import GivenPhysics
from bpinn.thermography.cameras.signal import Signal, limits_of
from bpinn.models.file import load_shipped
from bpinn.models.model import Model
from bpinn.thermography.restoring.settings import Settings
from bpinn.networks.camera_estimate import CameraEstimate
from bpinn.networks.kernel_estimator import NOISE_LEEWAY
from bpinn.physics.psf_prior import Fit

FRAMES_READ = 3
ESTIMATED_WIDTH_STD = 0.25  # about the RMS error of the log of the σ that the kernel estimator finds


def identify(
    frames: Sequence[Frame], model: Model, given: GivenPhysics, settings: Settings
) -> IdentifiedCamera:
    """The kernel estimator runs only if something depends on it."""
    notes = cautions.other_size(given.profile, frames[0]) if given.profile and given.has_sensor_noise else {}
    clues = Clues(frames, model, given.turned_for(frames[0]), settings)
    rules = (model.legacy_rules or _for_blind_model) if model.task.blind else _for_non_blind_model
    camera = rules(clues)
    physics = given if model.task.blind else camera.physics
    warnings = camera.warnings | cautions.untrained_physics(model, physics, frames[0]) | notes
    camera = replace(camera, profile=given.profile, defects=clues.defects, limits=clues.limits)
    return replace(camera, warnings=warnings, signals=clues.signals)


def blind_model_for(model: Model) -> Model:
    """A non-blind model borrows the shipped one's kernel estimator."""
    return model if model.task.blind else load_shipped(model.device)


class Clues:
    """The frames and what the user gave, with what the kernel estimator makes of them."""

    def __init__(
        self, frames: Sequence[Frame], model: Model, given: GivenPhysics, settings: Settings
    ) -> None:
        self.frames, self.model, self.given, self.settings = frames, model, given, settings
        self.scale, self.limits = given.scale_for(model), limits_of(frames)
        self.prior = given.psf_prior(frames[0]) if model.takes_psf_prior and given.has_blur else None
        dead = given.profile.dead(frames[0].values.shape) if given.profile else False
        self.defects = None if settings.keep_defects or settings.is_raw else Defects.of(frames, known=dead)
        self.signals = self._signals()
        if any(signal.bad.hinges_on_lens for signal in self.signals):
            self.defects = Defects.of(frames, self.estimate.least_spread, dead)
            self.signals = self._signals()

    def _signals(self) -> list[Signal]:
        chosen = self.frames[:: -(-len(self.frames) // FRAMES_READ)]
        return [Signal.of(frame, self.model, self.defects, self.limits) for frame in chosen]

    @cached_property
    def estimate(self) -> CameraEstimate:
        blind = blind_model_for(self.model)
        found = [
            blind.estimate_camera(signal.observation(), self.scale, self.settings, self.prior)
            for signal in self.signals
        ]
        return CameraEstimate.joined(found, found[0].stripes, found[0].stripe_std)


def _for_blind_model(clues: Clues) -> IdentifiedCamera:
    """The noise and the weights of the PSF prior are settled once, so that no frame of a recording jumps."""
    given, warnings = clues.given, cautions.too_small(clues.frames[0])
    noise, noise_source = None, "estimated"
    if given.noise is not None or len(clues.frames) > 1:
        noise = float(clues.estimate.own_noise)
    if given.noise is not None and noise is not None:
        # Fine texture looks like noise, so a frame can rule out a lower one only where blur has removed that.
        is_too_low = given.noise < noise / NOISE_LEEWAY and clues.estimate.leaves_noise_bare
        if is_too_low or given.noise > noise * NOISE_LEEWAY:
            warnings |= cautions.noise_disagrees(given.noise, noise)
        else:
            noise, noise_source = given.noise, "given"
    camera = IdentifiedCamera(GivenPhysics(clues.scale, noise=noise), clues.scale, "estimated", noise_source)
    if clues.prior is None:
        return replace(camera, warnings=warnings | (cautions.psf_unused() if given.has_blur else {}))
    assert clues.estimate.fit_logits is not None
    camera = replace(camera, prior=clues.prior._replace(weights=clues.estimate.fit_logits.softmax(1)))
    if camera.fit is Fit.UNRELATED:  # this and what follows only describe the weights
        return replace(camera, warnings=warnings | cautions.psf_disagrees(given, clues.estimate.own_sigma))
    if camera.fit is Fit.ROUGH:
        warnings |= cautions.psf_is_rough(given, clues.estimate.own_sigma)
    physics = replace(given, scale=clues.scale, noise=noise)
    return replace(camera, physics=physics, psf_source="given", warnings=warnings)


def _for_non_blind_model(clues: Clues) -> IdentifiedCamera:
    """It cannot weigh what it is told, so what was given or trained for has the last word."""
    given, task = clues.given, clues.model.task
    sources = ["model" if value is None else "given" for value in (given.sigma, given.noise)]
    camera = IdentifiedCamera(given, clues.scale, sources[0], sources[1])
    response = clues.model.settings["task"]["response"]["name"]
    if task.before.steps and clues.frames[0].unit == "counts" and response != "identity":
        raise InputError("holds counts, but this model's physics acts on temperatures; give --unit or --gain")
    has_own_noise = task.is_one_camera and (clues.frames[0].unit != "counts" or response == "identity")
    if given.noise is None and has_own_noise:
        given = replace(given, noise=task.camera.noise.level)
    elif given.noise is None:
        given, camera = (
            replace(given, noise=float(clues.estimate.own_noise)),
            replace(camera, noise_source="estimated"),
        )
    if task.variation and not given.has_blur:
        narrowest, widest = task.variation.psf_sigma
        given = replace(given, psf_sigma=min(max(round(clues.estimate.sigma, 2), narrowest), widest))
        camera = replace(camera, psf_source="estimated", width_std=ESTIMATED_WIDTH_STD)
    if "estimated" in (camera.psf_source, camera.noise_source):
        has_stripes = not task.is_one_camera and clues.estimate.is_striped
        camera = replace(camera, has_stripes=has_stripes, warnings=cautions.too_small(clues.frames[0]))
    return replace(camera, physics=given)
