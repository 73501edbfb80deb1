"""Warnings, each under a key, so that the pages of a stack give one of each kind."""

import numpy as np

from bpinn.files.frame import Frame
from bpinn.files.units import SYMBOLS, from_kelvin
from bpinn.models.model import Model
from bpinn.physics.given import GivenPhysics
from bpinn.physics.profile import Profile
from bpinn.physics.task import Variation
from bpinn.thermography.cameras.resampling import is_interpolated, repetition
from bpinn.thermography.cameras.signal import Signal

Warnings = dict[str, str]

MIN_SIZE = 16  # the smallest view that a blind model trains on
#: With the right physics, the RMS of g − HΦ(f̂) is a little under the noise.
RESIDUAL_RANGE = (0.25, 1.3)
USUAL_KELVIN = (200.0, 800.0)


def too_small(frame: Frame) -> Warnings:
    if min(frame.values.shape) >= MIN_SIZE:
        return {}
    return {"size": "the frame is too small to show its blur and noise, so trust the result less"}


def psf_disagrees(given: GivenPhysics, sigma: float) -> Warnings:
    return {
        "psf": f"the frame disagrees with {_named(given)}, which does not fit it; "
        f"the result rests on the blur that the frame shows (about {sigma:.2f} px)"
    }


def psf_is_rough(given: GivenPhysics, sigma: float) -> Warnings:
    cause = " Has the focus or the camera's sharpening changed?" * bool(given.profile)
    return {
        "psf": f"the frame disagrees with {_named(given)}: by itself it shows about {sigma:.2f} px of blur. "
        f"The result weighs both, and its intervals allow for that.{cause}".removesuffix(".")
    }


def other_size(profile: Profile, frame: Frame) -> Warnings:
    (width, height), (rows, columns) = profile.frame_size, frame.values.shape
    if profile.is_turned_in(frame.shape):
        effect = "the frame was turned. Which way is not known, so the PSF was averaged over both"
        effect += " and the dead pixels were not used" * bool(profile.dead_pixels)
    elif profile.dead_pixels and (width, height) != (columns, rows):
        effect = "its dead pixels were not used, and the frame was taken to be the same way up"
    else:
        return {}
    return {
        "profile": f"the profile is of {width} x {height} pixels and the frame {columns} x {rows}, so "
        + effect
    }


def psf_unused() -> Warnings:
    return {"psf": "this model infers the PSF from the frame, so the given one was not used"}


def noise_disagrees(given: float, found: float) -> Warnings:
    return {
        "noise": f"the frame disagrees with the given noise ({given:.3g}), which does not fit it; "
        f"the noise that the frame shows ({found:.3g}) was used instead"
    }


def untrained_physics(model: Model, physics: GivenPhysics, frame: Frame) -> Warnings:
    task = model.task
    warnings: Warnings = {}
    if family := task.variation or task.blind:
        sigmas = family.psf_sigma if isinstance(family, Variation) else getattr(family, "gaussian_sigma", [])
        if physics.sigma is not None and (task.variation or (model.takes_psf_prior and physics.psf is None)):
            warnings |= _outside("the PSF's sigma", physics.sigma, sigmas, "pixels")
        if physics.noise is not None and frame.unit != "counts":
            warnings |= _outside("the noise", physics.noise, family.noise_kelvin, "K")
    elif not physics.is_own(task):
        warnings["training"] = "the model was trained for another PSF"
    elif not np.isclose(physics.noise or 0, task.camera.noise.level, rtol=0.2):
        warnings["training"] = f"the model was trained for a noise of {task.camera.noise.level:g}"
    return warnings


def misfit(residual: np.ndarray) -> Warnings:
    """`residual` is in standard deviations of the noise."""
    ratio = float(np.sqrt(np.mean(np.square(residual))))
    if ratio > RESIDUAL_RANGE[1]:
        cause = f"{ratio:.1f} times the noise, so the PSF is too wide or the noise too low"
    elif ratio < RESIDUAL_RANGE[0]:
        cause = f"only {ratio:.2f} times the noise, so the noise is set too high"
    else:
        return {}
    return {"residual": f"the physics does not fit: the residual is {cause}"}


def of_signal(signal: Signal, unit: str) -> Warnings:
    """Of saturation, and of temperatures that no model has seen."""
    warnings = {}
    for saturation in signal.saturations:
        limit = from_kelvin(signal.kelvin(saturation.limit), unit)
        end, truth = ("hot", "higher") if saturation.sign > 0 else ("cold", "lower")
        warnings[f"saturated {end}"] = (
            f"{saturation.pixels.sum()} pixel(s) are saturated at {limit:.5g} {SYMBOLS[unit]}: their true "
            f"values may be any amount {truth}, so their intervals are open-ended"
        )
    values = signal.frame.values[signal.measured]
    if unit != "counts" and not USUAL_KELVIN[0] <= values.min() <= values.max() <= USUAL_KELVIN[1]:
        warnings["range"] = (
            f"the frame spans {values.min():.0f} to {values.max():.0f} K, "
            "beyond the synthetic training scenes; check its unit"
        )
    return warnings


def enlarged(signal: Signal) -> Warnings:
    if (factor := repetition(signal.frame.values)) > 1:
        how = f"each pixel is repeated {factor} x {factor} times, so the frame was enlarged"
    elif is_interpolated(signal.filled):
        how = "the frame was enlarged by interpolation"
    else:
        return {}
    return {
        "enlarged": f"{how}. It holds no detail that fine, and its intervals may be too narrow; "
        "restore the camera's own pixels, with --scale to enlarge them"
    }


def _outside(what: str, value: float, trained: list[float], unit: str) -> Warnings:
    if 0.99 * trained[0] <= value <= 1.01 * trained[1]:
        return {}
    bounds = f"{trained[0]:g} to {trained[1]:g}"
    return {what: f"{what}, {value:.3g} {unit}, is outside the {bounds} that the model was trained for"}


def _named(given: GivenPhysics) -> str:
    what = f"the profile {given.profile.name}" if given.profile else "the given PSF"
    return f"{what} (sigma {given.sigma:.2f} px)"
