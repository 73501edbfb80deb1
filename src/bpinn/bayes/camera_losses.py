"""The terms of a blind task that know each image's camera, although the network does not."""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.data.batches import Batch, scaled
from bpinn.networks.blind_measurement import InferredMeasurement
from bpinn.physics.camera import BLIND_MARGIN
from bpinn.physics.noise import to_cosines
from bpinn.physics.operator import Shape, refit

#: In cycles a pixel. Each band counts alike, so the many fine cosines do not drown the coarse ones.
BAND_EDGES = (0.0, 0.06, 0.11, 0.17, 0.25, 0.35, 1.0)
#: An error of the MTF below this hardly counts. Otherwise the brightest scenes would own the gradient.
KERNEL_TOLERANCE = 0.1
# Beside the label term, which is 50 ln(MSE).
PSF_WEIGHT, NOISE_WEIGHT, VERDICT_WEIGHT = 50.0, 20.0, 10.0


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


def reading_terms(batch: Batch, measurement: InferredMeasurement) -> dict[str, Tensor]:
    """Trains the reader: its PSF should turn the truth into the observation, and its noise be right.

    The first is Whittle's likelihood, with the residual's power in each band at its best fit. It
    needs no true kernel, so it also holds where the blur changes or the firmware has filtered.
    """
    assert batch.hidden is not None
    hidden, scale = batch.hidden, batch.camera.operator.scale
    kernels = measurement.reading.kernels.mean((1, 2))
    reach = kernels.shape[-1] // 2
    truth = functional.avg_pool2d((hidden.scenes - measurement.offset) / measurement.contrast, scale)
    truth = refit(truth, reach - BLIND_MARGIN // scale)
    down, across = hidden.window
    truth = truth[:, 0, down.start : down.stop + 2 * reach, across.start : across.stop + 2 * reach]
    grid = truth.shape[-2:]
    blurred = torch.fft.irfft2(torch.fft.rfft2(truth) * torch.fft.rfft2(kernels, grid), grid)
    residual = measurement.observed.detach()[:, 0] - blurred[:, 2 * reach :, 2 * reach :]
    residual = residual * (hidden.flaws[:, 0, down, across].abs() < 1)
    bands = _bands((residual.shape[-2], residual.shape[-1])).to(residual)
    tolerated = KERNEL_TOLERANCE * to_cosines(truth[:, reach:-reach, reach:-reach])
    power = (to_cosines(residual).square() + tolerated.square()).flatten(1) @ bands
    levels = residual.new_tensor([camera.noise.level for camera in hidden.cameras])
    noise_error = ((measurement.reading.noise * measurement.contrast).flatten() / levels).log()
    terms = {
        "psf": PSF_WEIGHT * (power + 1e-9).log().mean(),
        "noise": NOISE_WEIGHT * noise_error.abs().mean(),
    }
    if (verdict := measurement.reading.verdict) is not None:
        surprise = functional.cross_entropy(verdict, hidden.fits, ignore_index=-1, reduction="none")
        terms["verdict"] = VERDICT_WEIGHT * surprise.mean()
    return terms


@lru_cache(maxsize=8)
def _bands(shape: Shape) -> Tensor:
    """Averages the cosines of each band that has any. Stripes lie on the axes, which are left out."""
    down, across = torch.meshgrid(*(torch.arange(size) / (2 * size) for size in shape), indexing="ij")
    band = torch.bucketize(torch.hypot(down, across), torch.tensor(BAND_EDGES[1:]))
    members = (functional.one_hot(band) * (down * across > 0)[..., None]).flatten(0, 1).float()
    members = members[:, members.any(0)]
    return members / members.sum(0)
