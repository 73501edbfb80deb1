"""Conditions the kernel estimator on a PSF prior, by as much as the frame bears that prior out."""

import math
from functools import cache

import torch
from torch import Tensor, nn

from bpinn.networks.blind.local_spectra import QUANTILES, RING_EDGES, RINGS, LocalSpectra
from bpinn.networks.network import perceptron
from bpinn.physics.psf_prior import Fit, PSFPrior
from bpinn.physics.transfer import RADIUS

DIRECTIONS = 4
TRAITS = (2 * DIRECTIONS + 1) * RINGS
HEIGHTS, FACTS = len(QUANTILES) * RINGS, 3 + len(QUANTILES)


class PSFConditioning(nn.Module):
    """Nothing is decided: the estimate and its error are trained on these same posterior weights."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weighing = perceptron(channels + 2 * TRAITS + HEIGHTS + FACTS, 128, len(Fit))
        self.change = perceptron(channels + 2 * TRAITS + FACTS + len(Fit), 128, channels)
        self.blend = nn.Conv2d(channels, 1, 1)
        for parameter in (*self.change[-1].parameters(), *self.blend.parameters()):
            nn.init.zeros_(parameter)

    def forward(
        self, code: Tensor, own: Tensor, spectra: LocalSpectra, prior: PSFPrior
    ) -> tuple[Tensor, ...]:
        """From each block's code and the frame's `own` PSF, which was inferred without the prior.

        Returns the conditioned code, the share of each block's PSF that is the given one, and the
        logits of each Fit.
        """
        traits, heights = compared(prior.kernels, own, spectra)
        facts = _facts(prior, spectra)
        logits = self.weighing(torch.cat([code.mean((-2, -1), keepdim=True), traits, heights, facts], 1))
        weights = posterior_weights(logits, prior)
        exact, rough = weights[:, Fit.EXACT, None], weights[:, Fit.ROUGH, None]
        told = torch.cat([traits, facts, 3 * weights], 1).expand(-1, -1, *code.shape[-2:])
        code = code + (exact + rough) * self.change(torch.cat([code, told], 1))
        share = (self.blend(code) + (exact + rough / 4).logit(2e-3)).sigmoid()
        return code, share * weights.sum(1, keepdim=True), logits.flatten(1)


def compared(given: Tensor, own: Tensor, spectra: LocalSpectra) -> tuple[Tensor, Tensor]:
    """The given MTF with its departure from the frame's own, and the frame's spectra over its noise."""
    traits = mtf_traits(given)
    heights = 0.3 * (spectra.quantiles - 2 * spectra.floor[:, 0].log()).flatten(1)
    return torch.cat([traits, 3 * (traits - mtf_traits(own))], 1)[..., None, None], heights[..., None, None]


def posterior_weights(logits: Tensor, prior: PSFPrior) -> Tensor:
    settled = prior.weights[..., None, None]
    return logits.detach().softmax(1).where(settled.isnan(), settled)


def _facts(prior: PSFPrior, spectra: LocalSpectra) -> Tensor:
    """The spread, and the frame's finest noise over that which the prior expects."""
    ratios = (spectra.quantiles[..., -1] / 2 - prior.finest_noise.log()[:, None]).nan_to_num()
    facts = 3 * (prior.spread == 0), (prior.spread + 0.005).log() + 3, 2 * prior.finest_noise.isfinite()
    return torch.cat([torch.stack(facts, 1), 6 * (1.5 * ratios).tanh()], 1)[..., None, None]


def mtf_traits(kernels: Tensor) -> Tensor:
    """The transfer function on each ring of frequency in a few directions, and the log of its power."""
    parts = (kernels.flatten(1) @ _waves().to(kernels)).unflatten(1, (2 * DIRECTIONS, RINGS))
    power = parts.square().sum(1) / DIRECTIONS
    return torch.cat([parts.flatten(1), 0.15 * (power + 1e-4).log()], 1)


@cache
def _waves() -> Tensor:
    offsets = torch.arange(-RADIUS, RADIUS + 1.0)
    angles = torch.arange(DIRECTIONS) * math.pi / DIRECTIONS
    distance = offsets[:, None, None] * angles.sin() + offsets[:, None] * angles.cos()
    phase = 2 * math.pi * distance[..., None] * torch.tensor(RING_EDGES).clamp_max(0.54)
    return torch.cat([phase.cos(), phase.sin()], -2).flatten(0, 1).flatten(1)
