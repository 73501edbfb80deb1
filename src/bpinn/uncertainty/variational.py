"""Mean-field variational inference over the weights (Bayes by backprop)."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.bayes.priors import WeightPrior
from bpinn.errors import check_positive, check_range
from bpinn.networks import Measurement, Network
from bpinn.networks.estimator import Estimate, Estimator
from bpinn.uncertainty.method import UQMethod, kernels


class Variational(UQMethod, name="variational"):
    """q(w) = N(μ, softplus(ρ)²) for each weight. The network's own parameters are μ.

    A weight prior from the `prior` group is p(w) in the KL term, and is not counted again.
    Without one, p(w) = N(0, `prior_std`²).
    """

    stochastic = True

    def __init__(
        self, prior_std: float = 0.1, initial_std: float = 0.001, learned_scale: bool = True
    ) -> None:
        super().__init__()
        check_positive("prior_std", prior_std)
        check_range("initial_std", initial_std, 1e-8, 1)
        self.prior_std, self.initial_std, self.learned_scale = prior_std, initial_std, learned_scale

    def attach(self, make_network: Callable[[], Network]) -> None:
        super().attach(make_network)
        count = sum(weight.numel() for weight in kernels(self.members[0]).values())
        self.rho = nn.Parameter(torch.full((count,), math.log(math.expm1(self.initial_std))))

    def draw(self, member: Estimator, measurement: Measurement) -> Estimate:
        means = kernels(member)
        offsets = self._offsets().split([mean.numel() for mean in means.values()])
        weights = {
            name: mean + offset.view(mean.shape)
            for (name, mean), offset in zip(means.items(), offsets, strict=True)
        }
        estimate: Estimate = torch.func.functional_call(member, weights, (measurement,))
        return estimate

    def weight_terms(self, member: Estimator, priors: Sequence[WeightPrior]) -> dict[str, Tensor]:
        mean = torch.cat([weight.flatten() for weight in kernels(member).values()])
        std = functional.softplus(self.rho)
        entropy = std.log() + 0.5 * math.log(2 * math.pi * math.e)
        if priors:  # one sample gives an unbiased estimate of E[−ln p] for any prior
            surprise = _energy(priors, mean + self._offsets()) + _log_normaliser(priors)
        else:
            variance = self.prior_std**2
            surprise = (mean**2 + std**2) / (2 * variance) + 0.5 * math.log(2 * math.pi * variance)
        return {"kl": (surprise - entropy).sum()}

    def _offsets(self) -> Tensor:
        return functional.softplus(self.rho) * torch.randn_like(self.rho)


def _energy(priors: Sequence[WeightPrior], weights: Tensor) -> Tensor:
    return torch.stack([prior.energy(weights) for prior in priors]).sum(0)


def _log_normaliser(priors: Sequence[WeightPrior]) -> float:
    """ln ∫ exp(−energy(w)) dw, on a grid that is fine near zero and reaches far."""
    side = torch.logspace(-8, 6, 2000, dtype=torch.float64)
    grid = torch.cat([-side.flip(0), side])
    return math.log(torch.trapezoid(torch.exp(-_energy(priors, grid)), grid))
