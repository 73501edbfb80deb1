"""The part of the camera reader that is told a PSF, and judges whether the frame bears it out."""

import math
from functools import cache

import torch
from torch import Tensor, nn

from bpinn.networks.local_spectra import QUANTILES, RING_EDGES, RINGS, LocalSpectra
from bpinn.networks.network import perceptron
from bpinn.physics.hints import Fit, Hint
from bpinn.physics.transfer import RADIUS

DIRECTIONS = 4
TRAITS = (2 * DIRECTIONS + 1) * RINGS


class Listener(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.judge = perceptron(channels + 2 * TRAITS + len(QUANTILES) * RINGS, 128, len(Fit))
        self.heed = perceptron(channels + 2 * TRAITS + len(Fit), 128, channels)
        self.share = nn.Conv2d(channels, 1, 1)
        for parameter in (*self.heed[-1].parameters(), *self.share.parameters()):
            nn.init.zeros_(parameter)

    def forward(self, code: Tensor, found: Tensor, spectra: LocalSpectra, hint: Hint) -> tuple[Tensor, ...]:
        """From each block's code and the PSF `found` without the hint.

        Returns the code with the hint in it, the share of each block's PSF that is the given one,
        and the logits of each Fit.
        """
        given = _traits(hint.kernels)
        traits = torch.cat([given, 3 * (given - _traits(found))], 1)[..., None, None]
        heights = 0.3 * (spectra.quantiles - 2 * spectra.floor[:, 0].log()).flatten(1)[..., None, None]
        verdict = self.judge(torch.cat([code.mean((-2, -1), keepdim=True), traits, heights], 1)).flatten(1)
        trust = verdict.detach().softmax(1).where(hint.trust.isnan(), hint.trust)[..., None, None]
        exact, rough = trust[:, Fit.EXACT, None], trust[:, Fit.ROUGH, None]
        heard = torch.cat([traits, 3 * trust], 1).expand(-1, -1, *code.shape[-2:])
        code = code + (exact + rough) * self.heed(torch.cat([code, heard], 1))
        return code, exact + rough * self.share(code).sigmoid(), verdict


def _traits(kernels: Tensor) -> Tensor:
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
