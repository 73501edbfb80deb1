"""Filters that change from block to block of a frame, applied by FFT and blended at the seams."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from bpinn.physics.operator import Shape, mirrored

BLOCK = 104  # pixels, about
BLEND, TAPER = 8, 16  # beyond each side of a block: where it fades into the next, and then out


class OverlapAdd:
    """Cuts frames of one shape into a grid of overlapping blocks.

    Spectra are shaped (batch, grid rows, grid columns, frequencies down, frequencies across).
    """

    def __init__(self, shape: Shape, device: torch.device) -> None:
        self.shape = shape
        self.down, self.across = (_Axis(size, device) for size in shape)
        self.grid = self.down.count, self.across.count
        self.size = self.down.length, self.across.length
        self.taper = torch.outer(self.down.taper, self.across.taper)
        down, across = torch.fft.fftfreq(self.size[0]), torch.fft.rfftfreq(self.size[1])
        self.frequencies = down.to(device), across.to(device)

    def spectra(self, frames: Tensor) -> Tensor:
        blocks = frames[:, 0].index_select(1, self.down.sources).index_select(2, self.across.sources)
        blocks = blocks.unfold(1, self.size[0], self.down.step).unfold(2, self.size[1], self.across.step)
        level = blocks.mean((-2, -1), keepdim=True)
        spectra: Tensor = torch.fft.rfft2(torch.addcmul(level, blocks - level, self.taper))
        return spectra

    def frames(self, spectra: Tensor) -> Tensor:
        blocks = torch.fft.irfft2(spectra, self.size)
        strips = [self.across.join(row.unbind(1), -1) for row in blocks.unbind(1)]
        return self.down.join(strips, -2)[:, None]

    def transfer(self, kernels: Tensor) -> Tensor:
        """The spectra of centred kernels, one for each block."""
        offsets = torch.arange(kernels.shape[-1], device=kernels.device) - kernels.shape[-1] // 2
        down, across = (torch.exp(-2j * math.pi * torch.outer(axis, offsets)) for axis in self.frequencies)
        return down @ (kernels.to(across.dtype) @ across.T)

    def shifting(self, shift: tuple[float, float]) -> Tensor:
        """The spectrum that moves a block down and across."""
        down, across = self.frequencies
        return torch.exp(-2j * math.pi * (shift[0] * down[:, None] + shift[1] * across))


@lru_cache(maxsize=8)
def overlap_add_for(shape: Shape, device: torch.device) -> OverlapAdd:
    return OverlapAdd(shape, device)


class _Axis:
    def __init__(self, size: int, device: torch.device) -> None:
        self.size, self.count = size, max(round(size / BLOCK), 1)
        self.step = math.ceil(size / self.count)
        margin = BLEND + TAPER
        self.length = 16 * math.ceil((self.step + 2 * margin) / 16)  # a quick FFT length
        self.sources = mirrored(-margin, (self.count - 1) * self.step + self.length - margin, size).to(device)
        position = torch.arange(self.length, device=device) + 0.5
        self.taper = (
            torch.sin(math.pi / 2 * (torch.minimum(position, position.flip(0)) / TAPER).clamp_max(1)) ** 2
        )
        self.fade_in = position[: 2 * BLEND] / (2 * BLEND)

    def join(self, blocks: list[Tensor] | tuple[Tensor, ...], dim: int) -> Tensor:
        """Lay blocks side by side along `dim`, which is −1 or −2."""
        fade_in = self.fade_in if dim == -1 else self.fade_in[:, None]
        pieces = [blocks[0].narrow(dim, TAPER, 2 * BLEND)]
        for index, block in enumerate(blocks):
            pieces.append(block.narrow(dim, TAPER + 2 * BLEND, max(self.step - 2 * BLEND, 0)))
            seam = block.narrow(dim, TAPER + max(self.step, 2 * BLEND), 2 * BLEND)
            if index + 1 < len(blocks):
                seam = seam.lerp(blocks[index + 1].narrow(dim, TAPER, 2 * BLEND), fade_in)
            pieces.append(seam)
        return torch.cat(pieces, dim).narrow(dim, BLEND, self.size)
