"""Estimates the offsets of a sensor's columns and rows, and how uncertain each one is."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

REACH, DECAYS = 24, (0.0, 0.5, 0.75, 0.9)  # of the filters that turn steps into offsets
WIDTH = 32


class Destriper(nn.Module):
    """A linear filter of the steps between columns, of which a small network first picks the sensor's.

    A pipe or a joint is blurred by the lens and may fade along its length, and a stripe does neither.
    Where that does not settle it, the standard deviation holds both.
    """

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Conv2d(7 + len(DECAYS), WIDTH, (1, 5), padding="same")
        self.layers = nn.ModuleList(
            nn.Conv2d(WIDTH, WIDTH, (1, 3), padding="same", dilation=dilation) for dilation in (1, 3, 8)
        )
        self.overall = nn.Conv2d(WIDTH, WIDTH, 1)
        self.gate, self.exit = nn.Conv2d(WIDTH, 1, 1), nn.Conv2d(WIDTH, 2, (1, 2))
        for parameter in (*self.gate.parameters(), *self.exit.parameters()):
            nn.init.zeros_(parameter)

    def forward(
        self, frames: Tensor, noise: Tensor, strengths: Tensor, turned: bool
    ) -> tuple[Tensor, Tensor]:
        """Each column's offset and its standard deviation, shaped (batch, 1, 1, columns)."""
        steps, calm = weighted_steps(frames, noise)
        rows, mean = frames.shape[-2], mean_steps(steps, calm)
        floor = noise / math.sqrt(rows)
        # CUDA has no deterministic `median`.
        unit = mean.abs().quantile(0.5, -1, keepdim=True, interpolation="lower") + floor
        upper = steps[..., : rows // 2, :].sum(-2, keepdim=True)
        profiles = mean, _mean(steps), (2 * upper / rows - _mean(steps))
        inputs = [0.7 * (profile / unit).asinh() for profile in profiles]
        inputs += [2 * _mean(calm) - 1, 0.5 * (unit / noise).log(), (unit / floor).log() - 1]
        inputs += [torch.full_like(mean, turned), *strengths.detach()[..., None, None].split(1, 1)]
        hidden = self.entry(torch.cat(torch.broadcast_tensors(*inputs), 1))
        for index, layer in enumerate(self.layers):
            hidden = hidden + layer(functional.silu(hidden))
            if index == 1:
                hidden = hidden + self.overall(functional.silu(hidden).mean(-1, keepdim=True))
        hidden = functional.silu(hidden)
        change, log_std = self.exit(hidden).split(1, 1)
        offsets = filtered(mean * 2 * self.gate(hidden).sigmoid(), strengths) + unit * change
        return offsets, unit * (log_std - 0.7).clamp(-6, 6).exp()


def weighted_steps(frames: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """The step into each column and out of the last, and a weight that is near 1 where the scene is calm."""
    steps = functional.pad(frames, (1, 1, 0, 0), "replicate").diff(dim=-1)
    busy = functional.pad(steps.square(), (0, 0, 1, 1), "replicate")
    busy = busy[..., :-2, :] + busy[..., 1:-1, :] + busy[..., 2:, :]
    return steps, (busy / (40 * noise**2) + 1).reciprocal_().square()


def mean_steps(steps: Tensor, weights: Tensor) -> Tensor:
    return _mean(weights * steps) / (_mean(weights) + 0.05)


def filtered(steps: Tensor, strengths: Tensor) -> Tensor:
    """A stripe is a step up from the left and a step down to the right. A slope cancels."""
    taps = strengths @ steps.new_tensor(DECAYS)[:, None] ** torch.arange(REACH).to(steps)
    near = functional.pad(steps, (REACH - 1,) * 2).unfold(-1, 2 * REACH, 1)
    return (near * torch.cat([taps.flip(-1), -taps], -1)[:, None, None, None]).sum(-1)


def _mean(images: Tensor) -> Tensor:
    return images.mean(-2, keepdim=True)
