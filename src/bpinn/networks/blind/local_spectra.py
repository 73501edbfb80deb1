"""Periodograms of a frame's patches. Calm patches show the noise, and busy ones the blur."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.operator import mirrored

PATCH = 32  # pixels a side; patches overlap by half
RING_EDGES = (0.05, 0.09, 0.13, 0.18, 0.23, 0.29, 0.35, 0.42, 0.5, 0.58)  # cycles a pixel
RINGS = len(RING_EDGES)
QUANTILES = (0.1, 0.5, 0.9)
NOISE_RINGS = slice(5, 8)  # above most of a scene, and below most of a firmware's smoothing
MOST_TIES, LEAST_NOISE = 0.5, 1e-4  # beyond these, rounding or compression has taken the noise away


class LocalSpectra(NamedTuple):
    """Logs of power.

    Attributes:
        power: (batch, frequencies, patches down, patches across).
        rings: The same, averaged over rings of frequency.
        quantiles: Of each ring over the patches: (batch, QUANTILES, RINGS).
    """

    power: Tensor
    rings: Tensor
    quantiles: Tensor

    @staticmethod
    def of(frames: Tensor, measured: Tensor | None) -> "LocalSpectra":
        """Patches that are not wholly `measured` are left out of the quantiles, if any others remain."""
        with torch.autocast(frames.device.type, enabled=False):
            window = torch.hann_window(PATCH + 2, periodic=False, device=frames.device)[1:-1]
            window = torch.outer(window, window) / window.square().mean()
            patches = _patches(frames)
            spectra = torch.fft.rfft2((patches - patches.mean((-2, -1), keepdim=True)) * window, norm="ortho")
            power = (spectra.real.square() + spectra.imag.square()).flatten(-2) + 1e-10
            rings = functional.linear(power, _ring_means().to(power)).log()
            counted = rings.flatten(1, 2)
            if measured is not None:
                shares = _patches(measured).mean((-2, -1)).flatten(1)
                counted = counted.where((shares >= 0.97 * shares.amax(1, keepdim=True))[..., None], torch.nan)
            quantiles = counted.nanquantile(counted.new_tensor(QUANTILES), dim=1).transpose(0, 1)
            return LocalSpectra(power.log().movedim(-1, 1), rings.movedim(-1, 1), quantiles)

    @property
    def floor(self) -> Tensor:
        """A first guess at the noise, shaped (batch, 1, 1, 1)."""
        return (self.quantiles[:, 0, NOISE_RINGS].mean(1) / 2).exp()[:, None, None, None]

    def summary(self) -> Tensor:
        """For each quantile, the height of its lowest ring and the steps from ring to ring."""
        return torch.cat([0.2 * self.quantiles[..., :1], 1.5 * self.quantiles.diff()], -1).flatten(1)


def finest_noise(signals: Iterable[np.ndarray], measured: Iterable[np.ndarray]) -> float | None:
    """The amplitude of the highest frequencies in the calmest patches, if the frames show any."""
    found = []
    for signal, known in zip(signals, measured, strict=True):
        frame, mask = (torch.from_numpy(image).float()[None, None] for image in (signal, known))
        level = float((LocalSpectra.of(frame, mask).quantiles[0, 0, -1] / 2).exp())
        if level > LEAST_NOISE and (np.diff(signal) == 0).mean() < MOST_TIES:
            found.append(level)
    return float(np.median(found)) if found else None


def _patches(frames: Tensor) -> Tensor:
    patches, step = frames[:, 0], PATCH // 2
    for dim, size in enumerate(frames.shape[-2:], 1):
        sources = mirrored(-step // 2, step * math.ceil(size / step) + step // 2, size)
        patches = patches.index_select(dim, sources.to(frames.device))
    return patches.unfold(1, PATCH, step).unfold(2, PATCH, step)


@cache
def _ring_means() -> Tensor:
    """Stripes lie on the axes, which the finer rings leave out."""
    down, across = torch.meshgrid(torch.fft.fftfreq(PATCH).abs(), torch.fft.rfftfreq(PATCH), indexing="ij")
    ring = torch.bucketize(torch.hypot(down, across), torch.tensor(RING_EDGES)) - 1
    used = (torch.minimum(down, across) > 1.5 / PATCH) | (ring < 2)
    members = ((ring == torch.arange(RINGS)[:, None, None]) & used).flatten(1).float()
    return members / members.sum(1, keepdim=True)
