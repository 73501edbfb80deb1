"""Periodograms of frames, and the narrow peaks by which a regular pattern shows in them."""

from functools import lru_cache

import torch
from torch import Tensor

LOWEST_CYCLES = 3  # across a frame; anything slower is its background
PEAK_HEIGHT = 30.0  # of a narrow peak, over the geometric mean of the power at such frequencies


def periodogram(frames: Tensor) -> Tensor:
    """On the grid of `rfft2`, and 0 at the background's frequencies."""
    rows, columns = frames.shape[-2:]
    spectra = torch.fft.rfft2((frames - frames.mean((-2, -1), keepdim=True)) * _taper(rows, columns))
    power: Tensor = spectra.real.square() + spectra.imag.square()
    for slow in (slice(LOWEST_CYCLES + 1), slice(-LOWEST_CYCLES, None)):
        power[..., slow, : LOWEST_CYCLES + 1] = 0
    return power


def narrow_peaks(power: Tensor) -> Tensor:
    """Of one periodogram. Noise has none, and nor have stripes among the other frequencies on their axis."""
    bands = _bands(*power.shape)
    logs = torch.bincount(bands, (power.flatten() + 1e-30).log()) / torch.bincount(bands).clamp_min(1)
    return power > (PEAK_HEIGHT * logs.exp())[bands].view_as(power)


@lru_cache(maxsize=8)
def _taper(rows: int, columns: int) -> Tensor:
    return torch.outer(torch.hann_window(rows), torch.hann_window(columns))


@lru_cache(maxsize=8)
def _bands(rows: int, columns: int) -> Tensor:
    """Numbers each frequency's ring. The two axes, their neighbours and the background stand apart."""
    cycles = torch.fft.fftfreq(rows, 1 / rows).abs().round(), torch.arange(float(columns))
    down, across = torch.meshgrid(*cycles, indexing="ij")
    bands = 5 + (12 * torch.hypot(down / rows, across / (2 * columns))).long()
    for offset in (1, 0):
        bands[down == offset], bands[across == offset] = 1 + offset, 3 + offset
    return bands.masked_fill(down.maximum(across) <= LOWEST_CYCLES, 0).flatten()
