"""−ln p of each image of a batch, with every term that depends on the camera or on a prior."""

import math

import torch
from torch import Tensor

from bpinn.bayes.priors import ImagePrior
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.physics.camera import Camera
from bpinn.physics.conjugate_gradient import cosine_basis
from bpinn.physics.noise import to_cosines
from bpinn.physics.operator import trim
from bpinn.physics.solvers import SeparableSolver

BANDS = 32
#: The power of a scene's finest detail over that of the frame's, in steps that are within its own error.
DETAIL_POWERS = torch.logspace(-4, 8, 700, dtype=torch.float64)


def of_pairs(camera: Camera, observed: Tensor, truths: Tensor, rim: int) -> Tensor:
    """p(g | f). The `rim` is left out, since light from outside the truth falls into it."""
    expected = camera.noise.expected(camera.expose(camera.response.signal(truths), 0))
    alive = trim(camera.solver(observed).alive, rim)
    misfit = camera.noise.whiten(trim(observed - expected, rim) * alive)
    power = camera.noise.power((misfit.shape[-2], misfit.shape[-1])).double()
    log_std = math.log(camera.noise.level) + power.log().mean() / 2
    return misfit.double().square().sum((1, 2, 3)) / 2 + int(alive.sum()) * log_std


def of_truths(prior: ImagePrior, truths: Tensor) -> Tensor:
    """p(f)."""
    pixels = truths[0].numel()
    return prior.energy(truths.double()) * pixels + prior.log_normaliser() * (
        pixels - (not prior.mean_kelvin)
    )


def is_gaussian(camera: Camera, prior: ImagePrior, observed: Tensor) -> bool:
    is_separable = isinstance(camera.solver(observed), SeparableSolver)
    return is_separable and camera.noise.is_white and prior.variances(2, 2) is not None


def of_gaussian_scenes(camera: Camera, prior: ImagePrior, observed: Tensor) -> Tensor:
    """p(g), with the scene integrated out and Φ taken as linear, in the eigenvectors of H Σ Hᵀ's factors.

    That is exact for a white prior, and for any other behind a mirrored border.
    """
    solver = camera.solver(observed)
    spectrum = prior.variances(*camera.operator.scene_shape(observed.shape[-2:]))
    assert isinstance(solver, SeparableSolver) and spectrum is not None
    bases, gains = [], []
    for axis, across in ((solver.down, 1), (solver.across, 0)):
        waves = axis.matrix.double() @ cosine_basis(axis.matrix.shape[1]).T
        bases.append(basis := torch.linalg.eigh((waves * spectrum.sum(across)) @ waves.T).eigenvectors)
        gains.append((basis.T @ waves).square())
    frames, flat = (bases[0].T @ x[:, 0].double() @ bases[1] for x in (observed, solver.flat))
    level = camera.response.kelvin(observed.mean((1, 2, 3)) / solver.flat.mean()).double()[:, None, None]
    slope = camera.response.signal(level + 0.5) - camera.response.signal(level - 0.5)
    variance = slope**2 * (gains[0] @ spectrum @ gains[1].T) + camera.noise.level**2
    if prior.mean_kelvin is None:  # the mean is integrated out too
        weight = (flat**2 / variance).sum((1, 2), keepdim=True)
        mean, of_mean = (frames * flat / variance).sum((1, 2), keepdim=True) / weight, weight.log().flatten()
    else:
        mean, of_mean = camera.response.signal(frames.new_tensor(prior.mean_kelvin)), torch.zeros(())
    energies: Tensor = ((frames - mean * flat) ** 2 / variance + variance.log()).sum((1, 2)) + of_mean
    return energies / 2


def of_finest_detail(camera: Camera, observed: Tensor) -> Tensor:
    """p of the finest quarter of g's cosines, where a scene is taken for white grain of any strength."""
    (rows, columns), level = observed.shape[-2:], observed.mean((-2, -1), keepdim=True)
    finest = ..., slice(rows // 2, None), slice(columns // 2, None)
    noise = (camera.noise.level**2 * camera.noise.power((rows, columns)))[finest].flatten().double()
    gains = measurement_of(observed[:1], camera.noise.level, camera.solver(observed)).solver.cosine_gains
    if camera.noise.firmware:
        gains = gains * camera.noise.firmware.gain((rows, columns)) ** 2
    power = to_cosines(observed - level)[:, 0][finest].flatten(1).double().square()
    gains, order = (gains[finest].flatten()[: len(noise)].double() / noise).sort()
    bands = order.tensor_split(BANDS)
    sums = torch.stack([(power[:, band] / noise[band]).sum(1) for band in bands], 1)
    counts = sums.new_tensor([len(band) for band in bands])
    means = torch.stack([band.mean() for band in gains.tensor_split(BANDS)])
    variances = 1 + power.mean(1)[:, None, None] * DETAIL_POWERS[:, None] * means
    energies = (sums[:, None] / variances + counts * variances.log()).sum(2) / 2
    return noise.log().sum() / 2 - (-energies).logsumexp(1)
