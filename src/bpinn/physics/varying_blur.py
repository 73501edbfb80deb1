"""Blur that changes across the frame."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpinn.errors import InputError, check_choice, check_range
from bpinn.physics.blur import Blur
from bpinn.physics.operator import LinearOperator, Operator, trim

LAYOUTS = ("tilt", "radial", "depth")
DEPTH_WAVES = 6
DEPTH_STEP_PIXELS = 4  # the width over which one focus gives way to the next


class VaryingBlur(LinearOperator, name="varying_blur"):
    """H x = Σₖ wₖ ⊙ (psfₖ ∗ x), where the weights wₖ sum to 1 at each pixel.

    Parameters
    ----------
    blurs : list[Any]
        Two or more of `blur`, `lens` or `smear`, each a mapping with its `name` and settings.
    layout : str
        How the frame passes from the first blur to the last. "tilt" is a ramp towards `angle`, and "radial"
        runs from the centre to the corners. "depth" jumps between patches about `patch` pixels wide, which
        `seed` places.
    """

    keeps_level = True

    def __init__(
        self, blurs: list[Any], layout: str = "tilt", angle: float = 0.0, patch: float = 48.0, seed: int = 0
    ) -> None:
        super().__init__()
        check_choice("layout", layout, LAYOUTS)
        check_range("angle", angle, -360, 360)
        check_range("patch", patch, 4)
        check_range("seed", seed, 0)
        parts = [Operator.build("blurs", part) if isinstance(part, dict) else part for part in blurs]
        if len(parts) < 2 or not all(isinstance(part, Blur) and part.border == "open" for part in parts):
            raise InputError("blurs must list two or more of blur, lens and smear, with open borders")
        self.blurs: Sequence[Blur] = parts  # type: ignore[assignment]
        self._registered = torch.nn.ModuleList(parts)  # so that buffers follow `.to(device)`
        self.pattern = len(parts), layout, angle, patch, seed
        self.geometry = 1, max(part.margin for part in parts)

    def weights(self, rows: int, columns: int) -> Tensor:
        """The share of each blur at each pixel of a frame, shaped (blurs, rows, columns)."""
        return _weights(rows, columns, *self.pattern)

    def forward(self, scene: Tensor) -> Tensor:
        blurred = [blur(trim(scene, self.margin - blur.margin)) for blur in self.blurs]
        weights = self.weights(*blurred[0].shape[-2:]).to(scene)
        return torch.stack([weight * image for weight, image in zip(weights, blurred, strict=True)]).sum(0)

    def adjoint(self, observed: Tensor) -> Tensor:
        weights = self.weights(*observed.shape[-2:]).to(observed)
        spread = [
            torch.nn.functional.pad(blur.adjoint(weight * observed), (self.margin - blur.margin,) * 4)
            for weight, blur in zip(weights, self.blurs, strict=True)
        ]
        return torch.stack(spread).sum(0)


@lru_cache(maxsize=4)
def _weights(
    rows: int, columns: int, count: int, layout: str, angle: float, patch: float, seed: int
) -> Tensor:
    down, across = np.linspace(-1, 1, rows)[:, None], np.linspace(-1, 1, columns)
    if layout == "tilt":
        cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
        place = ((across * cos - down * sin) / (abs(cos) + abs(sin)) + 1) / 2
    elif layout == "radial":
        place = (down**2 + across**2) / 2
    else:
        place = _terraces(rows, columns, count, patch, seed)
    distance = (torch.from_numpy(place) * (count - 1) - torch.arange(count)[:, None, None]).abs_()
    return distance.neg_().add_(1).clamp_min_(0)


def _terraces(rows: int, columns: int, count: int, patch: float, seed: int) -> np.ndarray:
    """A smooth random field, cut into `count` levels from 0 to 1."""
    rng = np.random.default_rng(seed)
    rates = rng.normal(0, 0.7 * math.pi / patch, (2, DEPTH_WAVES, 1))
    phases = rng.uniform(0, 2 * math.pi, (DEPTH_WAVES, 1))
    down = np.exp(1j * (rates[0] * np.arange(rows) + phases))
    across = np.exp(1j * rates[1] * np.arange(columns))
    field = (torch.from_numpy(down).T @ torch.from_numpy(across)).real.numpy() * math.sqrt(2 / DEPTH_WAVES)
    steepness = patch / (math.pi * DEPTH_STEP_PIXELS)
    steps = [
        np.clip((field - level) * steepness + 0.5, 0, 1) for level in np.linspace(-1, 1, count + 1)[1:-1]
    ]
    return np.asarray(np.mean(steps, 0))
