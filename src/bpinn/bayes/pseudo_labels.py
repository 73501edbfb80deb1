"""Truths for validating without any: observations, shrunk until they are sharp, and observed again.

They owe nothing to the model, so a model cannot flatter itself, and they hold what H removes.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.data.batches import Batch
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.physics.operator import mirrored

#: The blur that is left after shrinking, as a Gaussian's σ in pixels. Sharp thermograms have about this.
SOFTNESS = 0.6
SHRINKING = (1.5, 4.0)
MIN_SIDE = 8


def shrunk_as_labels(batch: Batch, stream: Sequence[int], for_training: bool = False) -> Batch:
    """For training they may be the observations as they are, and are cut anywhere to about their own size."""
    camera, shape = batch.camera, batch.observed.shape[-2:]
    measurement = measurement_of(batch.observed, camera.noise.level, camera.solver(batch.observed))
    solver = measurement.solver
    factor = min(max(measurement.psf_sigma / SOFTNESS, 1 if for_training else SHRINKING[0]), SHRINKING[1])
    small = [max(round(size / factor), min(size, MIN_SIDE)) for size in shape]
    # Dividing by the response to a flat scene bridges dead pixels, and undoes the operator's gain.
    flat, alive, departure = (part[:, :1] for part in (solver.flat, solver.alive, measurement.observed))
    weights = _shrunk(flat * alive, small)
    sharp = measurement.to_signal(_shrunk(departure * alive, small) / weights.clamp_min(0.05 * weights.max()))
    starts = [0, 0]
    if for_training and camera.operator.tileable:
        shape = torch.Size(max(size // camera.operator.scale, MIN_SIDE) for size in small)
        starts = [int(torch.randint(2 * size, ())) for size in small]

    def repeated(images: Tensor) -> Tensor:
        """In mirror images, since some operators take only one size."""
        for dim, start, size in zip((-2, -1), starts, camera.operator.scene_shape(shape), strict=True):
            images = images.index_select(
                dim, mirrored(start, start + size, images.shape[dim]).to(images.device)
            )
        return images

    scene, frame_of = repeated(sharp), camera.operator.frame_of
    guide = None if batch.guide is None else frame_of(repeated(_shrunk(batch.guide, small)))
    rngs = [np.random.default_rng((*stream, seed)) for seed in batch.seeds]
    observed = camera.noise.corrupt(camera.expose(scene), rngs)
    return Batch(camera, observed, camera.response.kelvin(frame_of(scene)), batch.seeds, guide=guide)


def _shrunk(images: Tensor, shape: list[int]) -> Tensor:
    return functional.interpolate(images, shape, mode="area")
