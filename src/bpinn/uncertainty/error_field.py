"""Errors with structure, for drawing whole scenes from a posterior.

A pixel's standard deviation says nothing of a region's, because neighbouring errors cancel or add
up. An error field here has each pixel's given variance, and a small network only decides how that is
shared between bands of frequency and a few patterns that stand for uncertainty about the camera.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor, nn
from torch.nn import functional

BAND_CENTRES = (0.035, 0.08, 0.16, 0.3, 0.55)  # cycles a pixel; the bands' filters sum to 1
#: Each pattern's image, and over how many pixels its random factor holds. None is the whole frame.
PATTERNS = (("change", None), ("curvature", None), ("change", 12), ("down", 6), ("across", 6))
PADDING = 8
FEATURES, WIDTH = 8, 24


@dataclass(frozen=True)
class ErrorField:
    """e = gain ⊙ (Σ_b F_b(amplitude_b ⊙ n) + Σ_j pattern_j ⊙ z_j), for white n and smooth z_j."""

    amplitudes: Tensor
    filters: Tensor
    patterns: Tensor
    gain: Tensor

    def draw(self, white: Tensor, factors: Sequence[Tensor]) -> Tensor:
        """Gaussian errors shaped (batch, draws, rows, columns), from n on the grid of `amplitudes` and z."""
        (rows, columns), grid = self.gain.shape[-2:], self.amplitudes.shape[-2:]
        spectrum = torch.zeros(())
        for amplitude, band in zip(self.amplitudes.split(1, 1), self.filters, strict=True):
            spectrum = torch.addcmul(spectrum, torch.view_as_real(torch.fft.rfft2(amplitude * white)), band)
        error = _unpadded(torch.fft.irfft2(torch.view_as_complex(spectrum), grid), rows, columns)
        for pattern, factor in zip(self.patterns.split(1, 1), factors, strict=True):
            error = torch.addcmul(error, pattern, factor)
        return error * self.gain


class DrawHead(nn.Module):
    """Reads only images that every model gives, so it serves any network and UQ method, and no tile shows."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for inputs, dilation in ((FEATURES, 1), (WIDTH, 2), (WIDTH, 4)):
            layer = nn.Conv2d(inputs, WIDTH, 3, padding=dilation, dilation=dilation, padding_mode="replicate")
            self.layers.extend(nn.Sequential(layer, nn.SiLU()))
        self.exit = nn.Conv2d(WIDTH, len(BAND_CENTRES) + len(PATTERNS), 1)
        self.exit.weight.data *= 0.1
        # Deblurring leaves little error at low frequencies.
        self.start = (-1.5, -1.0, -0.3, 0.0, 0.0) + (-1.5,) * len(PATTERNS)

    def forward(self, mean: Tensor, std: Tensor, observed: Tensor, residual: Tensor) -> ErrorField:
        """`observed` and `residual` may be on a coarser grid than the restored `mean`."""
        size, scale = mean.shape[-2:], mean.shape[-1] // observed.shape[-1]
        padded = functional.pad(mean, (1, 1, 1, 1), "replicate")
        down, across = padded[..., 1:-1].diff(dim=-2), padded[..., 1:-1, :].diff(dim=-1)
        images = {
            "change": mean - functional.interpolate(observed, size, mode="bilinear"),
            "curvature": down.diff(dim=-2) + across.diff(dim=-1),
            "down": (down[..., 1:, :] + down[..., :-1, :]) / 2,
            "across": (across[..., 1:] + across[..., :-1]) / 2,
        }
        energies = {name: _halved(image.square()) for name, image in images.items()}
        variance, misfit = _halved(std.square()), _halved(functional.interpolate(residual.square(), size))
        near = smoothed(variance, 3)
        compared = [near, smoothed(near, 13), smoothed(misfit, 5), smoothed(energies["change"], 5)]
        compared += [energies["change"], energies["curvature"], energies["down"] + energies["across"]]
        features = [0.4 * (energy / variance + 1e-3).log() for energy in compared]
        features.append(torch.full_like(variance, math.log(scale)))
        logits = 3 * torch.tanh(self.exit(self.layers(torch.cat(features, 1))) / 3)
        shares = functional.normalize((logits + mean.new_tensor(self.start)[:, None, None]).exp())
        bands, strengths = shares.split([len(BAND_CENTRES), len(PATTERNS)], 1)
        # Whatever an image's own size, its pattern is of the order of the error there.
        limits = torch.cat([(near / (near + smoothed(energies[name], 3))).sqrt() for name, _ in PATTERNS], 1)
        patterns = _doubled(strengths * limits, size) * torch.cat([images[name] for name, _ in PATTERNS], 1)
        return _with_variance(std, _doubled(bands, size) * std, patterns)


def _with_variance(std: Tensor, amplitudes: Tensor, patterns: Tensor) -> ErrorField:
    """The field whose gain gives each pixel exactly the standard deviation `std`."""
    rows, columns = std.shape[-2:]
    height, width = grid = tuple(16 * math.ceil(size / 16) + 2 * PADDING for size in (rows, columns))
    padding = (PADDING, width - columns - PADDING, PADDING, height - rows - PADDING)
    amplitudes, (filters, overlaps) = functional.pad(amplitudes, padding, "replicate"), _bands(height, width)
    spectrum = torch.zeros(())
    for first, overlap in enumerate(overlaps):
        products = torch.fft.rfft2(amplitudes[:, first, None] * amplitudes[:, first:])
        spectrum = spectrum + (products * overlap).sum(1)
    variance = _unpadded(torch.fft.irfft2(spectrum, grid)[:, None], rows, columns)
    # The floor is for the FFT's rounding, where a calm pixel shares a frame with a far brighter one.
    variance = variance.maximum(1e-3 * std.square()) + patterns.square().sum(1, keepdim=True)
    return ErrorField(amplitudes, filters, patterns, std * variance.rsqrt())


@lru_cache(maxsize=16)
def _bands(rows: int, columns: int) -> tuple[Tensor, list[Tensor]]:
    """The filters, and for each the spectra of its kernel's products with its own and the later ones.

    They are triangles in log frequency, of which the first and the last stay level outwards.
    """
    place = torch.hypot(torch.fft.fftfreq(rows)[:, None], torch.fft.rfftfreq(columns)).clamp_min(1e-6).log()
    centres = torch.tensor(BAND_CENTRES).log()[:, None, None]
    above = ((place - centres[:-1]) / centres.diff(dim=0)).clamp(0, 1)
    filters = -above.diff(dim=0, prepend=torch.ones_like(above[:1]), append=torch.zeros_like(above[:1]))
    kernels = torch.fft.irfft2(filters, (rows, columns))
    overlaps = [2 * torch.fft.rfft2(kernel * kernels[index:]).real for index, kernel in enumerate(kernels)]
    for overlap in overlaps:
        overlap[0] /= 2  # a band pairs with itself only once
    return filters[..., None].repeat(1, 1, 1, 2), overlaps


def _unpadded(images: Tensor, rows: int, columns: int) -> Tensor:
    return images[..., PADDING : PADDING + rows, PADDING : PADDING + columns]


def _halved(images: Tensor) -> Tensor:
    return functional.avg_pool2d(images, 2, ceil_mode=True)


def _doubled(images: Tensor, size: torch.Size) -> Tensor:
    return functional.interpolate(images, scale_factor=2, mode="bilinear")[..., : size[0], : size[1]]


def smoothed(images: Tensor, width: int) -> Tensor:
    padded, (rows, columns) = functional.pad(images, (width // 2,) * 4, "replicate"), images.shape[-2:]
    across = torch.stack([padded[..., shift : shift + columns] for shift in range(width)]).mean(0)
    return torch.stack([across[..., shift : shift + rows, :] for shift in range(width)]).mean(0)
