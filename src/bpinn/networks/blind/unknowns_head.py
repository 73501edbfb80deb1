"""Each image's posterior of the numbers that a task calls unknown."""

import torch
from torch import Tensor, nn

from bpinn.networks.blind.kernel_estimator import CODE_CHANNELS
from bpinn.networks.network import perceptron


class UnknownsHead(nn.Module):
    """Gives the mean and the standard deviation of each probit: (batch, 2, unknowns)."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self.layers = perceptron(CODE_CHANNELS + 2, 64, 2 * count)
        for parameter in self.layers[-1].parameters():  # so that it starts at the prior
            nn.init.zeros_(parameter)

    def forward(self, code: Tensor, noise: Tensor, contrast: Tensor) -> Tensor:
        """The code knows no unit, so the noise and the contrast come beside it."""
        with torch.autocast(code.device.type, enabled=False):
            sizes = torch.cat([noise.detach() * contrast, contrast], 1).log() + 1.5
            facts = torch.cat([code.mean((2, 3), keepdim=True), sizes], 1)
            mean, spread = self.layers(facts).flatten(1).chunk(2, 1)
            return torch.stack([mean, 0.01 + nn.functional.softplus(spread + 0.5)], 1)
