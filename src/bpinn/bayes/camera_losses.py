"""The terms of a blind task that know each image's camera, although the network does not."""

from collections.abc import Callable
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.bayes.losses import Loss, Supervised, Terms
from bpinn.bayes.pinball import log_pinball
from bpinn.data.batches import Batch, scaled
from bpinn.networks import Measurement
from bpinn.networks.blind.measurement import BlindMeasurement, InferredMeasurement
from bpinn.networks.estimator import Estimate, Estimator
from bpinn.physics.camera import BLIND_MARGIN
from bpinn.physics.focus import DEFOCUS_SIGMAS
from bpinn.physics.noise import to_cosines
from bpinn.physics.operator import Shape, refit

#: In cycles a pixel. Each band counts alike, so the many fine cosines do not drown the coarse ones.
BAND_EDGES = (0.0, 0.06, 0.11, 0.17, 0.25, 0.35, 1.0)
#: An error of the MTF below this hardly counts. Otherwise the brightest scenes would own the gradient.
KERNEL_TOLERANCE = 0.1
# Beside the label term, which is 50 ln(MSE).
PSF_WEIGHT, NOISE_WEIGHT, FIT_WEIGHT, STRIPE_WEIGHT, DEFOCUS_WEIGHT = 50.0, 20.0, 25.0, 5.0, 25.0
UNKNOWNS_WEIGHT = 10.0
BOUND_OVER_STD = 1.645  # of a Gaussian at 90%


def blind_terms(
    loss: Loss, member: Estimator, draw: Callable[[Measurement], Estimate], batch: Batch
) -> tuple[Terms, Tensor]:
    """The supervised terms, and those of the camera."""
    hidden = batch.hidden
    assert isinstance(loss, Supervised) and member.reader and hidden
    scale, prior = batch.camera.operator.scale, hidden.prior if member.reader.conditioning else None
    measurement = BlindMeasurement(
        hidden.view, scale, hidden.window, hidden.flaws, True, hidden.noise, prior, focus=hidden.focus
    )
    terms, kelvin = loss.of_estimate(batch, estimate := draw(measurement))
    if loss.has_data_term:
        terms["data"] = hidden_data_term(batch, estimate.scene)
    return terms | camera_terms(batch, measurement.read_by(member.reader)), kelvin


def hidden_data_term(batch: Batch, scene: Tensor) -> Tensor:
    """½ ln of each image's mean squared misfit under its true camera, with the truth around the window.

    The log is the data term with the noise's level integrated out. Without it, a bright scene whose
    PSF cannot be known to a part in a thousand would outweigh all others.
    """
    assert batch.hidden is not None
    hidden, scale = batch.hidden, batch.camera.operator.scale
    scenes = hidden.scenes.clone()
    scenes[..., *scaled(hidden.window, scale, BLIND_MARGIN)] = scene
    images = zip(hidden.cameras, hidden.view.split(1), scenes.split(1), strict=True)
    misfit = torch.cat([camera.misfit(view, signal, BLIND_MARGIN) for camera, view, signal in images])
    misfit = misfit * (hidden.flaws == 0)
    return misfit[..., *hidden.window].square().mean((1, 2, 3)).log().mean() / (2 * scale**2)


def camera_terms(batch: Batch, measurement: InferredMeasurement) -> dict[str, Tensor]:
    """Trains the kernel estimator on all that a CameraEstimate holds."""
    assert batch.hidden is not None
    hidden, camera = batch.hidden, measurement.camera
    noise_error = ((camera.own_noise * measurement.contrast).flatten() / hidden.levels).log()
    terms = {
        "psf": PSF_WEIGHT * _psf_term(batch, measurement),
        "noise": NOISE_WEIGHT * noise_error.abs().mean(),
        "stripes": STRIPE_WEIGHT * _stripe_term(batch, measurement),
    }
    if camera.fit_logits is not None:
        surprise = functional.cross_entropy(camera.fit_logits, hidden.fits, ignore_index=-1, reduction="none")
        terms["fit"] = FIT_WEIGHT * surprise.mean()
    if camera.probits is not None:
        mean, std = camera.probits.unbind(1)
        surprise = ((hidden.probits - mean) / std).square() / 2 + std.log()
        terms["unknowns"] = UNKNOWNS_WEIGHT * surprise.sum(1).mean()
    if camera.defocus_logits is not None:
        truths = torch.bucketize(hidden.sigmas, hidden.sigmas.new_tensor(DEFOCUS_SIGMAS))
        terms["defocus"] = DEFOCUS_WEIGHT * functional.cross_entropy(camera.defocus_logits, truths)
    return terms


def _stripe_term(batch: Batch, measurement: InferredMeasurement) -> Tensor:
    """The truth is the mean of the noise along each column and row."""
    assert batch.hidden is not None
    camera, noise, terms = measurement.camera, batch.hidden.errors / measurement.contrast, []
    for index, axis in enumerate((-2, -1)):
        offsets, std = (part[:, index].select(axis, 0) for part in (camera.stripes, camera.stripe_std))
        error = noise[:, 0].mean(axis) - offsets
        terms.append((error.square().mean(1) + 1e-12).log().mean())
        if std.requires_grad:
            terms.append(log_pinball(error.detach(), BOUND_OVER_STD * std))
    return torch.stack(terms).sum()


def _psf_term(batch: Batch, measurement: InferredMeasurement) -> Tensor:
    """The PSF should turn the truth into the observation, both with the prior and without it.

    This is Whittle's likelihood, with the residual's power in each band at its best fit. It needs no
    true kernel, so it also holds where the blur changes or the firmware has filtered. The true stripes are
    taken out, so that an upright bar, which has the same frequencies as they, can show the PSF too.
    """
    assert batch.hidden is not None
    hidden, scale, camera = batch.hidden, batch.camera.operator.scale, measurement.camera
    kernels = torch.stack([camera.own_kernels, camera.kernels]).mean((2, 3))
    reach = kernels.shape[-1] // 2
    truth = functional.avg_pool2d((hidden.scenes - measurement.offset) / measurement.contrast, scale)
    truth = refit(truth, reach - BLIND_MARGIN // scale)
    down, across = hidden.window
    truth = truth[:, 0, down.start : down.stop + 2 * reach, across.start : across.stop + 2 * reach]
    grid = truth.shape[-2:]
    blurred = torch.fft.irfft2(torch.fft.rfft2(truth) * torch.fft.rfft2(kernels, grid), grid)
    stripes = hidden.errors.mean(-2, keepdim=True) + hidden.errors.mean(-1, keepdim=True)
    observed = (hidden.view - stripes - measurement.offset) / measurement.contrast
    residual = observed[:, 0, down, across] - blurred[..., 2 * reach :, 2 * reach :]
    residual = residual * (hidden.flaws[:, 0, down, across].abs() < 1)
    bands = _bands((residual.shape[-2], residual.shape[-1])).to(residual)
    tolerated = KERNEL_TOLERANCE * to_cosines(truth[:, reach:-reach, reach:-reach])
    power = (to_cosines(residual).square() + tolerated.square()).flatten(-2) @ bands
    return (power + 1e-9).log().mean()


@lru_cache(maxsize=8)
def _bands(shape: Shape) -> Tensor:
    """Averages the cosines of each band that has any. The mean level is left out."""
    down, across = torch.meshgrid(*(torch.arange(size) / (2 * size) for size in shape), indexing="ij")
    band = torch.bucketize(torch.hypot(down, across), torch.tensor(BAND_EDGES[1:]))
    members = (functional.one_hot(band) * (down + across > 0)[..., None]).flatten(0, 1).float()
    members = members[:, members.any(0)]
    return members / members.sum(0)
