"""How far each pixel of each frame may be believed to show what the reference frame does."""

from typing import NamedTuple

import torch
from torch import Tensor

from bpinn.thermography.bursts.grids import blurred, boxed, cells_of

#: The variance of residuals lies between these multiples of that of one frame's noise.
VARIANCE_RANGE = (0.05, 4.0)
CALM_QUANTILE, CALM_SHARE = 0.25, 0.66  # that quantile of a mean of nine squares, over their variance
SAME_SCENE, LEAST_OVERLAP = 0.5, 0.2
CLEAR_DETAIL = 1.5  # of the noise; below it, two scenes cannot be told apart


class Leeway(NamedTuple):
    """For aliases that the scene so far lacks, as shares of the reference's roughness.

    Attributes:
        slow: The same for the local mean, which aliases hardly touch but a change of temperature does.
    """

    fine: float
    slow: float


def roughness(reference: Tensor) -> Tensor:
    """The local power of its finest detail, which the error of interpolating it is in proportion to."""
    return boxed((reference - boxed(reference)).square())


def noise_variance(energies: Tensor, noise: float) -> float:
    """From the calmer parts of frames of local mean squares, with NaN where there is none."""
    found = float(energies.flatten(1).nanquantile(CALM_QUANTILE, 1).nanmedian().nan_to_num()) / CALM_SHARE
    return min(max(found, VARIANCE_RANGE[0] * noise**2), VARIANCE_RANGE[1] * noise**2)


def weights(residual: Tensor, energy: Tensor, rough: Tensor, variance: float, leeway: Leeway) -> Tensor:
    """Near 1 within the leeway. It then falls steeply, or many faint ghosts would add up to one."""
    fine = energy / (2 * variance + 2 * leeway.fine * rough)
    miss = fine.addcdiv_(boxed(boxed(residual)).square_(), variance / 2 + leeway.slow * rough)
    return miss.maximum(boxed(miss)).square_().square_().add_(1).reciprocal_()


def shows_the_scene(frames: Tensor, expected: Tensor, seen: Tensor, noise: float) -> Tensor:
    """For each frame, whether its coarse shapes are those of the reference, once it is aligned."""
    shares = cells_of(seen.float(), 2)
    own, wanted = (
        (part - blurred(part, 2.0)) * shares for part in (cells_of(x, 2) for x in (frames, expected))
    )
    is_plain = wanted.std((1, 2, 3)).maximum(own.std((1, 2, 3))) < CLEAR_DETAIL * noise
    # Compressed, so that one hot passer-by does not decide.
    own, wanted = (
        (x / (x.abs().mean((2, 3), keepdim=True) + noise)).tanh().flatten(1) for x in (own, wanted)
    )
    is_alike = torch.cosine_similarity(own, wanted) > SAME_SCENE
    return (is_alike | is_plain) & (shares.mean((1, 2, 3)) >= LEAST_OVERLAP)
