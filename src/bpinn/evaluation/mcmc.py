"""The exact posterior under a total-variation prior, which has edges, to hold a UQ method against."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from bpinn.bayes.priors import divergence, gradient
from bpinn.errors import InputError
from bpinn.evaluation.baselines import TV_SCALE
from bpinn.networks import Measurement
from bpinn.physics.camera import Camera
from bpinn.physics.conjugate_gradient import conjugate_gradient

BURN_IN, DRAWS = 40, 160
TOLERANCE, MOST_SOLVER_STEPS = 1e-4, 400


def tv_posterior(camera: Camera, observed: Tensor) -> Tensor:
    """Draws of the frames' signals, along a new first axis. The `tv` baseline is this posterior's mode."""
    if not camera.operator.is_linear:
        raise InputError("baselines: mcmc needs a linear operator")
    measurement = Measurement(observed, camera.noise.level, camera.solver(observed))
    chain = _gibbs_chain(measurement, camera.operator.scale / TV_SCALE, np.random.default_rng(0))
    kept = torch.stack(list(islice(chain, BURN_IN, BURN_IN + DRAWS)))
    return camera.operator.frame_of(measurement.to_signal(kept))


def _gibbs_chain(measurement: Measurement, rate: float, rng: np.random.Generator) -> Iterator[Tensor]:
    """exp(−rate ‖∇x‖) is a mixture of Gaussians. So the chain draws their precisions and x in turn."""
    solver, adjoint = measurement.solver, measurement.solver.operator.adjoint
    scene, trust = measurement.start, solver.alive / measurement.noise**2

    def white(like: Tensor) -> Tensor:
        return torch.from_numpy(rng.standard_normal(like.shape, np.float32))

    def precision(image: Tensor) -> Tensor:
        return adjoint(trust * solver.forward(image)) - divergence(weights * gradient(image))

    while True:
        slopes = gradient(scene)
        weights = torch.from_numpy(rng.wald(rate / torch.hypot(*slopes).clamp_min(1e-4), rate**2)).float()
        # The mode of a randomly perturbed Gaussian is a draw from it.
        data = trust * measurement.observed + trust.sqrt() * white(measurement.observed)
        target = adjoint(data) - divergence(weights.sqrt() * white(slopes))
        scene = scene + conjugate_gradient(
            precision, target - precision(scene), torch.clone, TOLERANCE, MOST_SOLVER_STEPS
        )
        yield scene
