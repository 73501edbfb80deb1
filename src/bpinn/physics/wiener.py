"""The least-squares step by one FFT each way, for any PSF. Only near the border is it not exact."""

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.operator import Operator, Shape, mirrored, quick_length

REACH = 10  # observed pixels beyond the margin, over which the mirrored residual fades


class WienerStep:
    def __init__(self, operator: Operator, shape: Shape, device: torch.device) -> None:
        self.scale, margin = operator.geometry
        pad = -(-margin // self.scale) + REACH
        lengths = [quick_length(size + 2 * pad) for size in shape]
        self.sources = [
            mirrored(-pad, n - pad, size).to(device) for n, size in zip(lengths, shape, strict=True)
        ]
        places = (torch.arange(n, device=device) + 0.5 for n in lengths)
        self.taper = torch.outer(*((torch.minimum(x, x.flip(0)) / REACH).clamp_max(1) for x in places))
        self.grid = [self.scale * length for length in lengths]
        start = self.scale * pad - margin
        self.scene = [slice(start, start + size) for size in operator.scene_shape(shape)]
        spread = operator.adjoint(torch.ones(1, 1, 1, 1, device=device))
        padding = 0, self.grid[1] - spread.shape[-1], 0, self.grid[0] - spread.shape[-2]
        self.transfer = torch.fft.rfft2(functional.pad(spread, padding).roll((-margin, -margin), (-2, -1)))
        # H Hᵀ is the PSF's autocorrelation at the sensor's pixels.
        overlap = torch.fft.irfft2(self.transfer.abs().square(), self.grid)[..., :: self.scale, :: self.scale]
        self.eigenvalues = torch.fft.rfft2(self._on_scene_grid(overlap)).real.clamp_min(0)

    @staticmethod
    def suits(operator: Operator) -> bool:
        """It must be a convolution, perhaps sampled, with an open border."""
        is_plain = operator.is_linear and operator.frames == 1
        return is_plain and operator.tileable and operator.keeps_level and operator.margin > 0

    def __call__(self, residual: Tensor, weight: Tensor) -> Tensor:
        extended = residual.index_select(-2, self.sources[0])[..., self.sources[1]] * self.taper
        spectrum = torch.fft.rfft2(self._on_scene_grid(extended)) * self.transfer
        damped = torch.view_as_real(spectrum) / (self.eigenvalues + weight)[..., None]
        step: Tensor = torch.fft.irfft2(torch.view_as_complex(damped), self.grid)
        return step[..., self.scene[0], self.scene[1]]

    def _on_scene_grid(self, observed: Tensor) -> Tensor:
        if self.scale == 1:
            return observed
        spaced = observed.new_zeros(len(observed), 1, *self.grid)
        spaced[..., :: self.scale, :: self.scale] = observed
        return spaced
