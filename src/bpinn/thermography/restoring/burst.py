"""The posterior of a reference frame, given other frames of its scene.

They are fused into one observation, which is restored as any frame is. Where they have little to add,
the result fades into that of the reference alone, and so does its interval.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.errors import InputError
from bpinn.files.frame import Frame
from bpinn.models.model import Model, Observation
from bpinn.models.posterior import Basis, Prediction
from bpinn.physics.gaps import MISSING, SATURATED
from bpinn.physics.noise import from_cosines, to_cosines
from bpinn.physics.psf_prior import Fit
from bpinn.physics.responses import Response
from bpinn.thermography.bursts.fusion import Fused, fuse
from bpinn.thermography.bursts.grids import boxed
from bpinn.thermography.bursts.sensor import effective_frames, fresh_frames
from bpinn.thermography.cameras.camera import IdentifiedCamera
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.restoring.burst_account import BurstAccount
from bpinn.thermography.restoring.estimate import estimate
from bpinn.thermography.restoring.known_motion import frames_for
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.restoring.settings import Settings

LEAST_SIDE = 16  # pixels; a smaller frame cannot be aligned
#: The fused frame and the single one count alike where so many other frames look between the pixels.
EVEN_DIVERSITY = 1.0
#: A pixel counts as noisier between these shares of the usual number of frames, as in training.
NOISIER_SHARES = (1 / 16, 0.7)
#: Of the variance of a pixel, that of the mean of 2 × 2 of them. Restored bursts show 0.3 to 0.6.
BINNED_VARIANCE = 0.5
NOTCH_ORDER = 16  # it then keeps 99% at the sensor's Nyquist frequency, and half at 0.8 cycles a pixel


def estimate_burst(
    frames: Sequence[Frame], reference: int, camera: IdentifiedCamera, model: Model, settings: Settings
) -> FramePosterior:
    """`reference` is a position in `frames`, which are in the order of time."""
    epochs = fresh_frames([frame.values for frame in frames], reference)
    order = [reference, *(position for position in epochs if position != reference)]
    operator = model.task.camera.operator
    own = Signal.of(frames[reference], model, camera.defects, camera.limits)
    if len(order) == 1 or min(frames[0].values.shape) < LEAST_SIDE:
        if operator.frames > 1:
            raise InputError(
                f"this model needs a burst of different frames, of {LEAST_SIDE} pixels a side or more"
            )
        alone = estimate(own, camera, model, settings)
        alone.burst = BurstAccount.of_one(frames, reference)
        return alone
    signals = [
        (own.filled, own.measured),
        *(_signal(frames[i], own.response, camera, model) for i in order[1:]),
    ]
    images, measured = (torch.from_numpy(np.stack(parts))[:, None] for parts in zip(*signals, strict=True))
    assert camera.physics.noise is not None  # it is settled for any recording
    noise = max(camera.physics.noise, 1e-6 * float(images[0].abs().max()), 1e-9)  # float32's own rounding
    is_known = camera.physics.has_blur or not model.task.blind
    fused = fuse(images, measured, torch.tensor([epochs[i] for i in order]), noise, is_known)
    if operator.frames > 1:
        expected, is_resampled = frames_for(operator, images, order, fused)
        posterior = estimate(own, camera, model, settings, Observation(expected, own.response))
        posterior.burst = replace(BurstAccount.of(frames, order, fused, True), is_resampled=is_resampled)
        return posterior
    del signals, images, measured
    alone = estimate(own, camera, model, settings)
    is_finer = fused.fineness > 1 and bool(model.task.blind)
    account = BurstAccount.of(frames, order, fused, is_finer)
    if not fused.is_alike[1:].any():
        alone.burst = account
        return alone
    together = _restored(fused, is_finer, alone, model, settings)
    news = (
        fused.diversity / EVEN_DIVERSITY
        if is_finer
        else (effective_frames(fused.count, fused.memory) - 1).square()
    )
    share = (news / (news + 1)).masked_fill_(_near_saturation(alone.signal), 0)
    prediction, basis = _on_grid_of(alone, together)
    if camera.fit is Fit.EXACT and together.found and together.found.fit_logits is not None:
        account = replace(account, misfits_psf=int(together.found.fit_logits.argmax()) != Fit.EXACT)
    # It keeps the reference's frame and camera, and its sampler reads the fused observation.
    blended = _blended(alone.prediction, prediction, share, camera.scale)
    return replace(alone, prediction=blended, basis=basis, burst=account)


def _signal(
    frame: Frame, response: Response, camera: IdentifiedCamera, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """With where it is measured. A passing spike needs no search, since it earns no weight."""
    signal = Signal.of(frame, model, None, camera.limits, response)
    if camera.defects:
        signal = replace(signal, bad=camera.defects.lasting)
    if not signal.missing.any():
        return signal.raw, signal.measured
    # A gap has no weight either, so its fill need only keep it from looking like an edge.
    known = torch.from_numpy(
        np.stack([np.nan_to_num(signal.raw), np.ones_like(signal.raw)]) * ~signal.missing
    )
    total, count = boxed(boxed(known)).numpy()
    near = (total + 1e-6 * np.nanmean(signal.raw)) / (count + 1e-6)
    return np.where(signal.missing, near, signal.raw), signal.measured


def _restored(
    fused: Fused, is_finer: bool, alone: FramePosterior, model: Model, settings: Settings
) -> FramePosterior:
    """A model that is told its camera knows no finer grid, and gets a calmer reference frame."""
    camera, fineness = alone.camera, fused.fineness if is_finer else 1
    scene = fused.scene if is_finer else fused.seen_from(torch.zeros(1, 2))
    frame = replace(alone.signal.frame, values=alone.signal.response.kelvin(scene)[0, 0].numpy())
    if model.task.blind:
        physics = camera.physics.refined(fineness, camera.scale // math.gcd(camera.scale, fineness))
        is_open = model.task.blind.focus_told and physics.focus == "auto" and not physics.has_blur
        if is_open and fineness > 1 and alone.found and not alone.found.is_soft_subject:
            physics = replace(physics, focus="blurred")  # on the finer grid, by the sensor's pixel at least
        camera = replace(camera, physics=physics)
    shares = (fused.count / fused.count.median().clamp_min(1)).clamp_min(NOISIER_SHARES[0])
    flaws = (MISSING * (1 - shares.sqrt())).where(shares < NOISIER_SHARES[1], 0)
    for saturation in alone.signal.saturations:
        flaws[0, 0, torch.from_numpy(saturation.pixels)] = SATURATED
    observation = Observation(scene, alone.response, functional.interpolate(flaws, scale_factor=fineness))
    return estimate(Signal.of(frame, model, None), camera, model, settings, observation)


def _on_grid_of(alone: FramePosterior, together: FramePosterior) -> tuple[Prediction, Basis]:
    (mean, weights, measurement, skew, _), basis, factor = together.prediction, together.basis, 1.0
    if mean.shape != alone.prediction.mean.shape:  # an odd scale was restored twice as finely
        images = mean, weights, measurement, skew, basis.observed, basis.residual, basis.stripe_std
        mean, weights, measurement, skew, observed, residual, stripe_std = (
            functional.avg_pool2d(image, 2) for image in images
        )
        basis = Basis(observed, residual, stripe_std)
        factor = BINNED_VARIANCE
    return Prediction(mean, factor * weights, factor * measurement, skew, alone.prediction.residual), basis


def _blended(alone: Prediction, together: Prediction, share: Tensor, scale: int) -> Prediction:
    if scale > 1:
        together = together._replace(mean=alone.mean + _measurable(together.mean - alone.mean, scale))
    share = functional.interpolate(share, alone.mean.shape[-2:], mode="bilinear")
    mean, weights, measurement, skew = (
        one.lerp(other, share) for one, other in zip(alone[:4], together, strict=False)
    )
    return Prediction(mean, weights, measurement, skew, alone.residual)


def _measurable(change: Tensor, scale: int) -> Tensor:
    """A pixel passes nothing at one cycle a pixel, so what further frames seem to add there is noise."""
    down, across = (
        1 - torch.sin(torch.arange(n) * (math.pi * scale / 4 / n)) ** NOTCH_ORDER for n in change.shape[-2:]
    )
    return from_cosines(to_cosines(change) * torch.outer(down, across))


def _near_saturation(signal: Signal) -> Tensor:
    """There the frames that happen to lie within the range would bias the fusion."""
    pixels = np.any([np.zeros_like(signal.missing), *(end.pixels for end in signal.saturations)], 0)
    return boxed(boxed(torch.from_numpy(pixels).float()[None, None])) > 0
