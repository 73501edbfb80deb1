"""Identify the camera of a recording, from some of its frames and from what the user gave."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from bpinn.errors import InputError
from bpinn.files.frame import Frame
from bpinn.inference.identifying import cautions
from bpinn.inference.identifying.camera import IdentifiedCamera
from bpinn.inference.identifying.defects import Defects
from bpinn.inference.identifying.finest_noise import finest_noise, is_usual
from bpinn.inference.identifying.given import GivenPhysics
from bpinn.inference.identifying.profile import Profile
from bpinn.inference.identifying.signal import Signal, limits_of
from bpinn.inference.models.file import load_shipped
from bpinn.inference.models.findings import Findings
from bpinn.inference.models.model import Model
from bpinn.inference.settings import Settings
from bpinn.physics import transfer
from bpinn.physics.hints import Fit, Hint
from bpinn.physics.noise import has_white_noise

FRAMES_READ = 3
#: The chance of each Fit before any frame is seen. No frame tells a σ from one that is 15% off, so a bare
#: one is seldom taken for exact. A profile was measured, but the focus may have changed since.
GUESSED_FITS, PROFILED_FITS, STATED_FITS = (0.25, 0.6, 0.15), (0.55, 0.38, 0.07), (0.9, 0.07, 0.03)
NOISE_TOLERANCE = 1.6  # a factor either way
#: A narrower PSF leaves no frequency to the noise alone, so a busy frame cannot rule out a lower one.
SOFT_SIGMA = 0.9
NARROWEST_GUIDE, WIDEST_GUIDE, WIDEST_PROFILE = 0.65, 1.35, 1.5  # over the width that the frame shows
SHARP_SIGMA = 0.5  # below it, no PSF does harm
FOUND_WIDTH_DOUBT = 0.25  # about the RMS error of the log of the σ that the reader finds


def identify(
    frames: Sequence[Frame], model: Model, given: GivenPhysics, settings: Settings
) -> IdentifiedCamera:
    """The reader runs only if something depends on it."""
    evidence = _Evidence(frames, model, given, settings)
    camera = _for_blind_model(evidence) if model.task.blind else _for_told_model(evidence)
    if model.specialist and camera.hint is None:
        camera = replace(camera, has_no_blur=_shows_no_blur(evidence))
    warnings = camera.warnings | cautions.untrained_physics(
        model, given if model.task.blind else camera.physics, frames[0]
    )
    if given.profile:
        warnings |= cautions.other_size(given.profile, frames[0])
    camera = replace(camera, profile=given.profile, defects=evidence.defects, limits=evidence.limits)
    return replace(camera, warnings=warnings, signals=evidence.signals)


def reader_for(model: Model) -> Model:
    """A model that is told its camera borrows the shipped one's reader."""
    return model if model.task.blind else load_shipped(model.device)


class _Evidence:
    def __init__(
        self, frames: Sequence[Frame], model: Model, given: GivenPhysics, settings: Settings
    ) -> None:
        self.frames, self.model, self.given, self.settings = frames, model, given, settings
        self.scale, self.limits = given.scale_for(model), limits_of(frames)
        self.hint = given.hint() if model.listens and given.has_blur else None
        dead = given.profile.dead(frames[0].values.shape) if given.profile else False
        self.defects = None if settings.keep_defects else Defects.of(frames, known=dead)
        self.signals = self._signals()
        if any(signal.bad.hinges_on_lens for signal in self.signals):
            self.defects = Defects.of(frames, self.findings.least_spread, dead)
            self.signals = self._signals()

    def _signals(self) -> list[Signal]:
        chosen = self.frames[:: -(-len(self.frames) // FRAMES_READ)]
        return [Signal.of(frame, self.model, self.defects, self.limits) for frame in chosen]

    @cached_property
    def findings(self) -> Findings:
        reader, precision = reader_for(self.model), self.settings.precision
        found = [
            reader.read_camera(signal.observation(), self.scale, self.hint, precision)
            for signal in self.signals
        ]
        return Findings.joined(found, found[0].stripes)


def _for_blind_model(evidence: _Evidence) -> IdentifiedCamera:
    given, warnings = evidence.given, cautions.too_small(evidence.frames[0])
    noise, noise_source = None, "estimated"
    if given.noise is not None or len(evidence.frames) > 1:
        noise = evidence.findings.noise
    if given.noise is not None and noise is not None:
        shows_noise = (
            max(given.sigma or 0, evidence.findings.sigma if not given.has_blur else 0) >= SOFT_SIGMA
        )
        if shows_noise * noise / NOISE_TOLERANCE <= given.noise <= noise * NOISE_TOLERANCE:
            noise, noise_source = given.noise, "given"
        else:
            warnings |= cautions.noise_disagrees(given.noise, noise)
    unknown = IdentifiedCamera(
        GivenPhysics(evidence.scale, noise=noise), evidence.scale, "estimated", noise_source
    )
    if evidence.hint is None:
        return replace(unknown, warnings=warnings | (cautions.psf_unused() if given.has_blur else {}))
    chances = STATED_FITS if given.psf is not None or noise_source == "given" else GUESSED_FITS
    if given.profile:
        chances = PROFILED_FITS if given.profile.is_precise else GUESSED_FITS
        if given.has_sensor_noise and (change := _noise_change(evidence, given.profile)):
            return replace(unknown, warnings=warnings | cautions.noise_has_changed(given, change))
    hint = _judged(evidence, chances)
    camera = replace(
        unknown, physics=replace(given, scale=evidence.scale, noise=noise), psf_source="given", hint=hint
    )
    if _is_ruled_out(camera, evidence.findings):
        return replace(unknown, warnings=warnings | cautions.psf_disagrees(given, evidence.findings))
    if camera.fit is Fit.ROUGH:
        warnings |= cautions.psf_is_rough(given, evidence.findings)
    return replace(camera, warnings=warnings)


def _shows_no_blur(evidence: _Evidence) -> bool:
    """A plain frame leaves the reader hedging, but firmware that sharpens would have coloured its noise."""
    frames = torch.from_numpy(np.stack([signal.filled for signal in evidence.signals]))
    return has_white_noise(frames) and evidence.findings.is_sharpened


def _is_ruled_out(camera: IdentifiedCamera, found: Findings) -> bool:
    """A scene can add softness, but never take it away. So a PSF cannot be much wider than the frame shows.

    A guide that is far narrower than the sharpest block only holds the network back. Widths are compared
    at fine detail, since the reader takes a real lens's wide skirts for the scene's own glow.
    """
    assert camera.hint is not None
    if camera.fit is Fit.UNRELATED:
        return True
    if camera.fit is Fit.EXACT and camera.physics.profile is None:  # only a profile's focus goes stale
        return False
    kernel = camera.hint.kernels[0].numpy()
    frequency = transfer.halving_frequency(kernel)
    given, shown = (transfer.mtf_sigma(one, frequency) for one in (kernel, found.kernels.numpy()))
    widest = WIDEST_PROFILE if camera.fit is Fit.EXACT else WIDEST_GUIDE
    is_too_wide = given > max(widest * np.median(shown), SHARP_SIGMA)
    may_be_a_soft_scene = camera.hint.trust[0, Fit.EXACT] > 1 / len(Fit)
    return bool(is_too_wide or (given < NARROWEST_GUIDE * shown.min() and not may_be_a_soft_scene))


def _noise_change(evidence: _Evidence, profile: Profile) -> float | None:
    """The frames' finest noise over the profile's, if they differ. A stated noise settles the matter."""
    signals, frame = evidence.signals, evidence.frames[0]
    is_comparable = (frame.unit == "counts") == (profile.unit == "counts") and evidence.given.noise is None
    if profile.finest_noise is None or not is_comparable:
        return None
    found = finest_noise((one.filled for one in signals), (one.measured for one in signals))
    ratio = (found or profile.finest_noise) / profile.finest_noise
    return None if is_usual(ratio, frame.values.size) else ratio


def _judged(evidence: _Evidence, chances: tuple[float, ...]) -> Hint:
    """Bayes' rule swaps the chances under which the reader learned its verdicts for these."""
    assert evidence.hint and evidence.model.task.blind and evidence.findings.verdict is not None
    learned = torch.tensor(evidence.model.task.blind.fits)
    logits = evidence.findings.verdict + (torch.tensor(chances) / learned).where(learned > 0, 0).log()
    return evidence.hint._replace(trust=logits.softmax(0)[None])


def _for_told_model(evidence: _Evidence) -> IdentifiedCamera:
    """It cannot weigh what it is told, so what was given or trained for has the last word."""
    given, task = evidence.given, evidence.model.task
    sources = ["model" if value is None else "given" for value in (given.sigma, given.noise)]
    camera = IdentifiedCamera(given, evidence.scale, sources[0], sources[1])
    response = evidence.model.settings["task"]["response"]["name"]
    if task.before.steps and evidence.frames[0].unit == "counts" and response != "identity":
        raise InputError("holds counts, but this model's physics acts on temperatures; give --unit or --gain")
    has_own_noise = task.is_one_camera and (evidence.frames[0].unit != "counts" or response == "identity")
    if given.noise is None and has_own_noise:
        given = replace(given, noise=task.camera.noise.level)
    elif given.noise is None:
        given, camera = (
            replace(given, noise=evidence.findings.noise),
            replace(camera, noise_source="estimated"),
        )
    if task.variation and not given.has_blur:
        narrowest, widest = task.variation.psf_sigma
        given = replace(given, psf_sigma=min(max(round(evidence.findings.sigma, 2), narrowest), widest))
        camera = replace(camera, psf_source="estimated", width_doubt=FOUND_WIDTH_DOUBT)
    if "estimated" in (camera.psf_source, camera.noise_source):
        has_stripes = not task.is_one_camera and evidence.findings.is_striped
        camera = replace(camera, has_stripes=has_stripes, warnings=cautions.too_small(evidence.frames[0]))
    return replace(camera, physics=given)
