"""Where each pixel of each frame lies in the reference frame, by Lucas and Kanade's method.

One affine motion is fitted first. Ever smaller windows then depart from it, but only as far as they
have evidence. So a still scene keeps the precision of the whole frame, and parallax is followed.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.conjugate_gradient import inner
from bpinn.thermography.bursts import search
from bpinn.thermography.bursts.grids import (
    Interpolant,
    blurred,
    boxed,
    cells_of,
    from_cells,
    inside,
    places_of,
    slopes,
)

CELL = 4  # pixels a side that share their equations
SMALLEST_LEVEL, LARGEST_SEARCH = 14, 192  # pixels a side, in the pyramid
STEPS_AT_TOP, STEPS = 6, 2
WINDOWS = (6.0, 2.0, 0.9)  # the σ of each, in cells
LOCAL_MOTION = 0.5  # pixels; the prior's standard deviation of a window's own motion
#: The χ² below which a window does not move. Chance gives 2 if residuals are independent; aliases are not.
EVIDENCE = 16.0
OFFSET_WINDOW = 8.0  # cells
DRIFT_STEPS, GAIN_PRECISION = 3, 1e3  # the prior's, so that a flat scene keeps its gain


@dataclass(frozen=True)
class Motion:
    """From each frame to the reference, in pixels, down and across. Each is (frames, 2, cells, cells)."""

    overall: Tensor
    local: Tensor

    @staticmethod
    def of_shifts(shifts: Tensor, like: Tensor) -> "Motion":
        flow = shifts[..., None, None].expand(-1, -1, *_cell_shape(like))
        return Motion(flow, flow)

    def flow(self, like: Tensor) -> Tensor:
        return from_cells(self.local, CELL, like)

    def rigid_flow(self, like: Tensor) -> Tensor:
        return from_cells(self.overall, CELL, like)

    def split(self, size: int) -> list["Motion"]:
        return list(map(Motion, self.overall.split(size), self.local.split(size)))

    def for_level(self, finer: Tensor, coarser: Tensor) -> "Motion":
        zoom = torch.tensor(finer.shape[-2:]) / torch.tensor(coarser.shape[-2:])
        parts = (
            functional.interpolate(part, _cell_shape(finer), mode="bilinear")
            for part in (self.overall, self.local)
        )
        return Motion(*(part * zoom[:, None, None] for part in parts))


def rough_motion(frames: Tensor, reference: Tensor, noise: float) -> tuple[Motion, bool]:
    """From a pyramid that stops short of the frames' own size, which `refined` takes up.

    The flag is set if a repeating pattern leaves some frame's shift open by whole periods.
    """
    if search.repeats(reference):  # coarser levels would alias it, and so show a motion that is not there
        shifts, is_ambiguous = search.shifts_of_a_pattern(frames, reference)
        motion, scene = Motion.of_shifts(shifts, frames), Interpolant(reference, density=2)
        for _ in range(STEPS_AT_TOP):
            motion = refined(motion, frames, scene, noise)
        return motion, is_ambiguous
    levels = [torch.cat([reference, frames])]
    while min(levels[-1].shape[-2:]) >= 2 * SMALLEST_LEVEL:
        half = [(size + 1) // 2 for size in levels[-1].shape[-2:]]
        levels.append(functional.interpolate(levels[-1], half, mode="bilinear", antialias=True))
    searched = next((level for level in levels if max(level.shape[-2:]) <= LARGEST_SEARCH), levels[-1])
    motion, coarser = Motion.of_shifts(search.best_shifts(searched[1:], searched[:1]), searched), searched
    for depth, level in reversed(list(enumerate(levels))):
        motion, coarser = motion.for_level(level, coarser), level
        steps = STEPS_AT_TOP if level is levels[-1] else STEPS if depth else 0
        if steps:
            scene = Interpolant(level[:1], density=2)
        for _ in range(steps):
            motion = refined(motion, level[1:], scene, noise / 2**depth)
    return motion, False


def refined(motion: Motion, frames: Tensor, scene: Interpolant, noise: float) -> Motion:
    """After one Gauss–Newton step."""
    places = places_of(motion.flow(frames))
    expected, seen = scene.at(places), inside(places)
    residual = less_drift(frames, expected, seen, noise).mul_(seen)
    down, across = (slope.mul_(seen) for slope in slopes(expected.lerp_(frames, 0.5)))
    pairs = (down, down), (down, across), (across, across), (down, residual), (across, residual)
    sums = torch.cat([cells_of(a * b, CELL) for a, b in pairs], 1)
    # A cell that fits badly counts little, and so what has moved by itself pulls at nothing else.
    sums /= boxed(cells_of(residual.square_(), CELL)) + noise**2 / 4
    structure = sums[:, :3]
    wanted = sums[:, 3:] + _times(structure, motion.local)
    overall = local = _affine(structure, wanted, motion.overall)
    for window in WINDOWS:
        pixels = 4 * math.pi * (window * CELL) ** 2
        pooled = pixels * blurred(torch.cat([structure, wanted - _times(structure, local)], 1), window)
        step = _solved(pooled[:, :3], pooled[:, 3:], 1 / LOCAL_MOTION**2)
        evidence = (step * pooled[:, 3:]).sum(1, keepdim=True)
        local = local + step * (1 - EVIDENCE / evidence.clamp_min(EVIDENCE))
    return Motion(overall, local)


def less_drift(frames: Tensor, expected: Tensor, seen: Tensor, noise: float) -> Tensor:
    """The residual, without a change of gain or an offset that is smooth across the frame.

    A sensor drifts, a shutter resets it, and a video's automatic gain follows the scene.
    """
    residual, shares = frames - expected, cells_of(seen.float(), CELL)
    means, levels = cells_of(residual, CELL), cells_of(expected, CELL)
    scatter = (cells_of(residual.square(), CELL) - means**2).clamp_min_(0) + noise**2
    usual = means.masked_fill(shares < 0.5, torch.nan).flatten(1).nanmedian(1).values.nan_to_num()
    offset, gain = usual[:, None, None, None], torch.zeros(())
    for _ in range(DRIFT_STEPS):
        weights = shares**4 / (scatter + (means - offset - gain * levels) ** 2) + 1e-12 / noise**2
        level, mean = (inner(weights, part) / weights.sum((2, 3), keepdim=True) for part in (levels, means))
        leverage = weights * (levels - level)
        gain = (inner(leverage, means) / (inner(leverage, levels - level) + GAIN_PRECISION)).clamp(-0.5, 1)
        offset = mean - gain * level
    means = means - offset - gain * levels
    weights = shares**4 * noise**2 / (scatter + means**2)
    pooled = blurred(torch.cat([weights * means, weights], 1), OFFSET_WINDOW)
    offsets = from_cells(offset + pooled[:, :1] / (pooled[:, 1:] + 0.01), CELL, residual)
    return residual.sub_(offsets).addcmul_(expected, -gain)


def _affine(structure: Tensor, wanted: Tensor, start: Tensor) -> Tensor:
    """By reweighted least squares: a cell counts less, the more it would have to give up."""
    axes = torch.meshgrid(*(torch.linspace(-1, 1, size) for size in start.shape[-2:]), indexing="ij")
    basis = torch.stack([torch.ones_like(axes[0]), *axes]).flatten(1)
    products, fitted = (basis[:, None] * basis).flatten(0, 1).T, start
    for _ in range(2):
        pull = wanted - _times(structure, fitted)
        weights = 1 / (1 + (pull * _solved(structure, pull, 1e-3)).sum(1, keepdim=True))
        blocks = ((weights * structure).flatten(2) @ products).unflatten(2, (3, 3)).double()
        normal = torch.cat([torch.cat([blocks[:, row], blocks[:, row + 1]], 2) for row in (0, 1)], 1)
        target = ((weights * pull).flatten(2) @ basis.T).flatten(1).double()
        ridge = 1e-2 + 1e-5 * normal.abs().amax((1, 2), keepdim=True)
        step = torch.linalg.solve(normal + ridge * torch.eye(6), target).float()
        fitted = fitted + (step.unflatten(1, (2, 3)) @ basis).unflatten(2, start.shape[-2:])
    return fitted


def _times(structure: Tensor, flow: Tensor) -> Tensor:
    """`structure` holds the three entries of a symmetric 2 × 2 matrix at each cell."""
    return torch.addcmul(structure[:, :2] * flow[:, :1], structure[:, 1:], flow[:, 1:])


def _solved(structure: Tensor, target: Tensor, ridge: float) -> Tensor:
    first, mixed, second = structure.unbind(1)
    least = ridge + 1e-5 * (first + second)  # or rounding could turn the determinant of an edge negative
    first, second = first + least, second + least
    return _times(torch.stack([second, -mixed, first], 1), target) / (first * second - mixed**2)[:, None]


def _cell_shape(images: Tensor) -> list[int]:
    return [-(-size // CELL) for size in images.shape[-2:]]
