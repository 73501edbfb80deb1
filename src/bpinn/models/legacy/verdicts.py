"""The rules by which an old blind model believes a given PSF and noise, or sets them aside."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from bpinn.thermography.cameras import cautions
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.models.given import GivenPhysics
from bpinn.thermography.cameras.identify import Clues
from bpinn.physics.profile import Profile
from bpinn.models.model import Model
from bpinn.networks.local_spectra import finest_noise
from bpinn.physics import transfer
from bpinn.physics.psf_prior import Fit

#: The chance of each Fit before any frame is seen.
GUESSED_FITS, PROFILED_FITS, STATED_FITS = (0.25, 0.6, 0.15), (0.55, 0.38, 0.07), (0.9, 0.07, 0.03)
NOISE_TOLERANCE = 1.6  # a factor either way
#: A narrower PSF leaves no frequency to the noise alone, so a busy frame cannot rule out a lower one.
SOFT_SIGMA = 0.9
NARROWEST_GUIDE, WIDEST_GUIDE, WIDEST_PROFILE = 0.65, 1.35, 1.5  # over the width that the frame shows
SHARP_SIGMA = 0.5  # below it, no PSF does harm
CLEAR_SHARPENING, WHITE_TOLERANCE, WHITE_SAMPLE = 1.02, 0.06, 2**15
#: Of a frame's finest noise over its profile's, and two standard errors of its log for one pixel.
USUAL_RATIO, SCATTER = (0.88, 1.25), 8.0


@dataclass
class Verdicts:
    """The `specialist` is a second network, which takes over when a PSF is judged exact."""

    specialist: Model | None = None

    def __call__(self, clues: Clues) -> IdentifiedCamera:
        camera = _judged(clues)
        if self.specialist and camera.prior is None and _shows_no_blur(clues):
            sharp = GivenPhysics(psf_sigma=0.1).psf_prior(clues.frames[0])
            camera = replace(camera, prior=sharp._replace(weights=torch.eye(len(Fit))[None, Fit.EXACT]))
        if self.specialist and camera.prior and camera.prior.weights.argmax() == Fit.EXACT:
            return replace(camera, model=self.specialist.to(clues.model.device))
        return camera


def _judged(clues: Clues) -> IdentifiedCamera:
    given, model, warnings = clues.given, clues.model, cautions.too_small(clues.frames[0])
    noise, noise_source = None, "estimated"
    if given.noise is not None or len(clues.frames) > 1:
        noise = float(clues.estimate.own_noise)
    if given.noise is not None and noise is not None:
        shows_noise = ((given.sigma or 0) if given.has_blur else clues.estimate.sigma) >= SOFT_SIGMA
        if shows_noise * noise / NOISE_TOLERANCE <= given.noise <= noise * NOISE_TOLERANCE:
            noise, noise_source = given.noise, "given"
        else:
            warnings |= cautions.noise_disagrees(given.noise, noise)
    unknown = IdentifiedCamera(GivenPhysics(clues.scale, noise=noise), clues.scale, "estimated", noise_source)
    if clues.prior is None:
        return replace(unknown, warnings=warnings | (cautions.psf_unused() if given.has_blur else {}))
    chances = STATED_FITS if given.psf is not None or noise_source == "given" else GUESSED_FITS
    if given.profile:
        chances = PROFILED_FITS if given.profile.is_precise else GUESSED_FITS
        if given.has_sensor_noise and (change := _noise_change(clues, given.profile)):
            return replace(unknown, warnings=warnings | {"firmware": change})
    # Bayes' rule swaps the chances under which the verdicts were learned for these.
    assert model.task.blind and clues.estimate.fit_logits is not None
    learned = torch.tensor(model.task.blind.fits)
    logits = clues.estimate.fit_logits + (torch.tensor(chances) / learned).where(learned > 0, 0).log()
    prior, physics = (
        clues.prior._replace(weights=logits.softmax(1)),
        replace(given, scale=clues.scale, noise=noise),
    )
    camera, sigma = replace(unknown, physics=physics, psf_source="given", prior=prior), clues.estimate.sigma
    if _is_ruled_out(camera, clues.estimate.kernels.numpy()):
        return replace(unknown, warnings=warnings | cautions.psf_disagrees(given, sigma))
    narrower, wider = sorted([sigma, given.sigma or 0])
    if camera.fit is Fit.ROUGH and wider > 1.4 * narrower + 0.3:
        warnings |= cautions.psf_is_rough(given, sigma)
    return replace(camera, warnings=warnings)


def _shows_no_blur(clues: Clues) -> bool:
    """Only firmware can raise a point above its own height, and that would have coloured the noise."""
    frames = torch.from_numpy(np.stack([signal.filled for signal in clues.signals]))
    return _has_white_noise(frames) and bool(
        clues.estimate.kernels.amax((-2, -1)).median() > CLEAR_SHARPENING
    )


def _has_white_noise(frames: Tensor) -> bool:
    """Whether most pixels differ from the next as much as from the one after, as no filter leaves them."""
    if min(frames.shape[-2:]) < 3:
        return False
    step = frames.numel() // WHITE_SAMPLE + 1
    ways = frames[..., ::step, :], frames.mT[..., ::step, :]
    near, far = (
        torch.cat([(lines[..., lag:] - lines[..., :-lag]).flatten() for lines in ways]).square()
        for lag in (1, 2)
    )
    most = 16 * near.median()  # edges count no further
    return bool((near.minimum(most).mean() / far.minimum(most).mean() - 1).abs() < WHITE_TOLERANCE)


def _is_ruled_out(camera: IdentifiedCamera, kernels: np.ndarray) -> bool:
    """A scene can add softness, but never take it away. So no PSF is much wider than the frame shows."""
    assert camera.prior is not None
    if camera.fit is Fit.UNRELATED:
        return True
    if camera.fit is Fit.EXACT and camera.physics.profile is None:  # only a profile's focus goes stale
        return False
    kernel = camera.prior.kernels[0].numpy()
    frequency = transfer.halving_frequency(kernel)
    given, shown = (transfer.mtf_sigma(one, frequency) for one in (kernel, kernels))
    widest = WIDEST_PROFILE if camera.fit is Fit.EXACT else WIDEST_GUIDE
    is_too_wide = given > max(widest * np.median(shown), SHARP_SIGMA)
    may_be_a_soft_scene = camera.prior.weights[0, Fit.EXACT] > 1 / len(Fit)
    return bool(is_too_wide or (given < NARROWEST_GUIDE * shown.min() and not may_be_a_soft_scene))


def _noise_change(clues: Clues, profile: Profile) -> str | None:
    """A warning, if the frames' finest noise is not the profile's. A stated noise settles the matter."""
    signals, frame = clues.signals, clues.frames[0]
    if profile.finest_noise is None or not profile.shares_unit(frame) or clues.given.noise is not None:
        return None
    found = finest_noise((one.filled for one in signals), (one.measured for one in signals))
    ratio, leeway = (found or profile.finest_noise) / profile.finest_noise, SCATTER / frame.values.size**0.5
    if USUAL_RATIO[0] / math.exp(leeway) <= ratio <= USUAL_RATIO[1] * math.exp(leeway):
        return None
    return (
        f"the frame disagrees with the profile {profile.name}: its finest noise is {ratio:.2f} "
        "times as strong, so the profile was set aside. Measure again if the camera's sharpening or "
        "smoothing has changed; if only its noise has, give --noise"
    )
