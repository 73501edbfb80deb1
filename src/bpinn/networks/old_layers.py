"""The layers that the weights of model formats 1 to 3 were trained with, where today's differ."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from bpinn.networks.blind.kernel_estimator import CODE_CHANNELS
from bpinn.networks.blind.local_spectra import LocalSpectra
from bpinn.networks.blind.psf_conditioning import HEIGHTS, TRAITS, compared, posterior_weights
from bpinn.networks.blind.stripes import filtered, mean_steps, weighted_steps
from bpinn.networks.estimator import Estimator
from bpinn.networks.network import perceptron
from bpinn.physics.psf_prior import Fit, PSFPrior


def use_old_layers(members: Iterable[Estimator]) -> None:
    for member in members:
        if member.scale_head is not None:
            member.scale_head.skew = None
        if member.reader is not None:
            member.reader.destriper = _LinearDestriper()
            member.reader.conditioning = member.reader.conditioning and _Conditioning()


class _LinearDestriper(nn.Module):
    def forward(
        self, frames: Tensor, noise: Tensor, strengths: Tensor, turned: bool
    ) -> tuple[Tensor, Tensor]:
        offsets = filtered(mean_steps(*weighted_steps(frames, noise)), strengths)
        return offsets, torch.zeros_like(offsets)


class _Conditioning(nn.Module):
    """As `PSFConditioning`, but it knows neither the prior's spread nor its noise."""

    def __init__(self) -> None:
        super().__init__()
        self.judge = perceptron(CODE_CHANNELS + 2 * TRAITS + HEIGHTS, 128, len(Fit))
        self.heed = perceptron(CODE_CHANNELS + 2 * TRAITS + len(Fit), 128, CODE_CHANNELS)
        self.share = nn.Conv2d(CODE_CHANNELS, 1, 1)

    def forward(
        self, code: Tensor, own: Tensor, spectra: LocalSpectra, prior: PSFPrior
    ) -> tuple[Tensor, ...]:
        traits, heights = compared(prior.kernels, own, spectra)
        logits = self.judge(torch.cat([code.mean((-2, -1), keepdim=True), traits, heights], 1))
        weights = posterior_weights(logits, prior)
        exact, rough = weights[:, Fit.EXACT, None], weights[:, Fit.ROUGH, None]
        told = torch.cat([traits, 3 * weights], 1).expand(-1, -1, *code.shape[-2:])
        code = code + (exact + rough) * self.heed(torch.cat([code, told], 1))
        return code, exact + rough * self.share(code).sigmoid(), logits.flatten(1)
