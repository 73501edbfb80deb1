"""The PSFs that users give, right and wrong, from which a blind model learns what each deserves."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from bpinn.data.shapes import log_uniform
from bpinn.physics import psf, transfer
from bpinn.physics.camera import Camera
from bpinn.physics.noise import Firmware, Noise
from bpinn.physics.psf_prior import Fit, PSFPrior
from bpinn.physics.smear import smear_kernel

SPREADS = (0.01, 0.2)
#: The share of PSFs that are stated with no spread, for each Fit. Whoever states one is more often right.
STATED_SHARES = (0.5, 0.3, 0.05)
BARE_SIGMA_SPREAD = 0.07  # beyond it, half of the PSFs are a bare σ
#: The width of a PSF from before the focus changed, over the true one.
REFOCUSED, REFOCUSING_TRIES = (0.3, 2.2), 4
FINEST_FREQUENCY = 0.45  # cycles a pixel, down and across


def with_prior(
    camera: Camera, another: Callable[[], Camera], fit: Fit, rng: np.random.Generator
) -> tuple[Camera, PSFPrior]:
    """The camera as it is now, and what its user says of it.

    Most wrong PSFs are of `another` camera. If they had shapes of their own, a model would learn to judge
    them by those, and believe any real lens whatever the frame shows.
    """
    spread = 0.0 if rng.random() < STATED_SHARES[fit] else log_uniform(rng, *SPREADS)
    then, widening, kind = camera, math.exp(spread * rng.normal()), rng.random()
    if fit is Fit.UNRELATED:
        then = another()
    elif fit is Fit.ROUGH and not spread:  # a guess of the width
        widening = math.exp(rng.choice([-1, 1]) * rng.uniform(0.12, 0.5))
    elif fit is Fit.ROUGH and kind < 0.35:
        then = _refocused(camera, another)
    elif fit is Fit.ROUGH and kind < 0.7:
        camera, then = _before_and_after_sharpening(camera, rng)
        widening *= math.exp(rng.normal(0, 0.1))
    elif fit is Fit.ROUGH:
        widening *= math.exp(rng.choice([-1, 1]) * (spread + rng.uniform(0.12, 0.5)))
    own = transfer.of_camera(then.operator, then.noise.firmware)
    misshaping = transfer.of_sharpening(spread * rng.normal(), log_uniform(rng, 0.7, 3))
    kernel = transfer.kernel(lambda at: own(at) * misshaping(at), widening)
    finest_noise = None
    if fit is Fit.UNRELATED and kind < 0.15:
        kernel = transfer.kernel(transfer.of_psf(_any_psf(rng)))
    elif spread > BARE_SIGMA_SPREAD and rng.random() < 0.5:
        sigma = transfer.mtf_sigma(kernel, rng.uniform(0.5, 1) * transfer.halving_frequency(kernel))
        kernel = transfer.kernel(transfer.of_psf(psf.gaussian(max(float(sigma), 0.3))))
    elif spread and rng.random() < 0.85:  # a profile. The noise changes with the camera's warmth and range
        is_alike = rng.random() < 0.8  # which says nothing of the focus
        level = camera.noise.level * math.exp(rng.normal(0, 0.05 if is_alike else 0.4))
        finest_noise = _finest(replace(then.noise, level=level))
    return camera, PSFPrior.of(torch.from_numpy(kernel), spread, finest_noise)


def _refocused(camera: Camera, another: Callable[[], Camera]) -> Camera:
    def sigma(one: Camera) -> float:
        return float(transfer.mtf_sigma(transfer.kernel(transfer.of_camera(one.operator)))) + 0.1

    own = sigma(camera)
    for _ in range(REFOCUSING_TRIES):
        other = another()
        if REFOCUSED[0] < sigma(other) / own < REFOCUSED[1]:
            break
    return replace(camera, operator=other.operator)


def _before_and_after_sharpening(camera: Camera, rng: np.random.Generator) -> tuple[Camera, Camera]:
    """In either order."""
    sensor = [effect for effect in camera.noise.effects if not isinstance(effect, Firmware)]
    plain = Firmware(smoothing=rng.uniform(0.4, 0.7) * (rng.random() < 0.2))
    sharpened = Firmware(sharpening=rng.uniform(0.2, 1), sharpening_width=log_uniform(rng, 0.7, 1.6))
    one, other = (replace(camera, noise=Noise(camera.noise.level, [*sensor, f])) for f in (plain, sharpened))
    return (one, other) if rng.random() < 0.5 else (other, one)


def _finest(noise: Noise) -> float:
    if noise.firmware is None:
        return noise.level
    gain = abs(transfer.of_firmware(noise.firmware)(np.array([FINEST_FREQUENCY])).item())
    return noise.level * math.sqrt(gain**2 + noise.firmware.rounding**2 / 12)


def _any_psf(rng: np.random.Generator) -> np.ndarray:
    kind = rng.random()
    if kind < 0.5:
        return psf.gaussian(log_uniform(rng, 0.3, 8))
    if kind < 0.85:
        return psf.disc(log_uniform(rng, 0.6, 7))
    return smear_kernel(rng.uniform(0.6, 4), rng.uniform(0, 360))
