"""What a burst's residuals show of the sensor: its stripes, and how it filters across space and time."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from bpinn.physics.noise import from_cosines, to_cosines

REPEATED_SHARE = 0.98  # of pixels that equal the last frame's. A filter over time leaves up to 0.75
FREEZE = 3  # repeats in a row, which mark a shutter and not a slow camera
#: Of the noise of neighbouring pixels. Beyond these, no filter of three taps can be undone safely.
NEIGHBOUR_CORRELATIONS, LEAST_CORRELATION = (-0.3, 0.34), 0.04
FAR_LAG = 4  # frames, after which a filter over time has mostly forgotten


def fresh_frames(frames: Sequence[np.ndarray], reference: int) -> dict[int, int]:
    """The positions of the frames that repeat no other, each with the number of freezes before it."""
    runs = [[0]]
    for position, (earlier, frame) in enumerate(pairwise(frames), 1):
        if np.mean(earlier == frame) >= REPEATED_SHARE:
            runs[-1].append(position)
        else:
            runs.append([position])
    freezes = np.cumsum([0, *(len(run) > FREEZE for run in runs)])
    return {reference if reference in run else run[0]: int(n) for run, n in zip(runs, freezes, strict=False)}


def less_stripes(residual: Tensor, calm: Tensor) -> Tensor:
    """`calm` weighs each pixel. The frame's own level stays."""
    for dim in (-2, -1):
        weight = calm.sum(dim, keepdim=True) + 0.03 * residual.shape[dim] + 1
        offsets = (calm * residual).sum(dim, keepdim=True) / weight
        residual = residual - (offsets - offsets.mean((-2, -1), keepdim=True))
    return residual


def neighbour_correlation(noise: Tensor) -> float:
    products = (noise[..., 1:] * noise[..., :-1]).mean() + (noise[..., 1:, :] * noise[..., :-1, :]).mean()
    return float(products / (2 * noise.square().mean() + 1e-30))


def unfiltered(frames: Tensor, correlation: float) -> Tensor:
    """Undo the firmware's filter of three taps, which is what gave white noise this correlation.

    It acts after the sensor has sampled, and so treats an alias unlike the detail that it stands for.
    """
    if not abs(correlation) >= LEAST_CORRELATION:
        return frames
    correlation = min(max(correlation, NEIGHBOUR_CORRELATIONS[0]), NEIGHBOUR_CORRELATIONS[1])
    side_over_middle = (1 - math.sqrt(1 - 2 * correlation**2)) / (2 * correlation)
    side = side_over_middle / (1 + 2 * side_over_middle)
    gains = (1 - 2 * side * (1 - torch.cos(torch.arange(n) * math.pi / n)) for n in frames.shape[-2:])
    return from_cosines(to_cosines(frames) / torch.outer(*gains))


def temporal_memory(noise: Tensor) -> float:
    """The share k of its noise that a camera keeps from frame to frame, from frames in their order."""
    if (lag := min(len(noise) // 2, FAR_LAG)) < 2:
        return 0.0
    near, far = (float((noise[step:] - noise[:-step]).square().mean()) for step in (1, lag))
    kept = np.linspace(0, 0.95, 96)  # then far / near = (1 − k^lag) / (1 − k)
    return float(np.interp(far / (near + 1e-30), (1 - kept**lag) / (1 - kept), kept))


def effective_frames(count: Tensor, memory: float) -> Tensor:
    """How many independent frames would lower the noise as much. It grows with `count`, from 1."""
    return 1 + (count - 1).clamp_min(0) * (1 - memory) / (1 + memory)
