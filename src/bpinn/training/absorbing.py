"""Start a model of one known camera from a blind one."""

import numpy as np
import torch

from bpinn.data.batches import Record, cut_batch
from bpinn.data.scenes import synthetic_scene
from bpinn.models.model import Model
from bpinn.networks.blind.measurement import BlindMeasurement
from bpinn.networks.refocus import Refocus
from bpinn.physics import transfer
from bpinn.physics.psf_prior import PSFPrior

SCENES, SIDE = 6, 64  # observed pixels


@torch.no_grad()
def absorb_kernel_estimator(model: Model, blind: Model) -> None:
    """`model` has the blind one's weights. They get what its kernel estimator says of this camera."""
    camera, rngs = model.task.camera, [np.random.default_rng((2**41, index)) for index in range(SCENES)]
    scale, margin = camera.operator.geometry
    scenes = [Record(synthetic_scene(SIDE * scale + 2 * margin, rng)) for rng in rngs]
    observed = cut_batch(scenes, camera, rngs, (SIDE, SIDE)).observed[:, :1].to(blind.device)
    # It is told the PSF, or it would hedge. Where an operator is more than its blurs, it sees the misfit.
    psf = torch.from_numpy(transfer.kernel(transfer.of_camera(camera.operator)))
    prior = PSFPrior.of(psf).for_batch(observed) if blind.takes_psf_prior else None
    for member, source in zip(model.method.members, blind.method.members, strict=True):
        if isinstance(member.network, Refocus) and source.reader is not None:
            inferred = BlindMeasurement(observed, scale, prior=prior).read_by(source.reader)
            assert inferred.code is not None
            member.network.absorb(inferred.code.cpu(), inferred.regularisation.cpu(), scale)
