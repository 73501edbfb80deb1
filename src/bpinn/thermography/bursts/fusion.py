"""Fuse a burst by rounds: align each frame to the scene so far, weigh its pixels, and fit the scene again.

The scene here is what the sensor's pixel would read at any position, so the lens's blur is still in it.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from bpinn.thermography.bursts import sensor, trust
from bpinn.thermography.bursts.alignment import CELL, less_drift, rough_motion
from bpinn.thermography.bursts.grids import Interpolant, boxed, cells_of, inside, places_of
from bpinn.thermography.bursts.members import THINNING, Members
from bpinn.thermography.bursts.scatter import ScatteredFit

FINENESS = 2  # at every scale, since models are trained on frames that were fused so
#: The first round compares with the interpolated reference, which lacks all that it aliased.
LEEWAYS = (trust.Leeway(1.0, 0.1), trust.Leeway(0.15, 0.015), trust.Leeway(0.1, 0.01))
STILL_LEEWAY = trust.Leeway(0.01, 0.001)  # frames that meet at their pixels have the same aliases
RIDGE = 0.2  # of a frame's weight; it holds what no frame shows to the interpolated reference
MOST_REFERENCE_WEIGHT = 16.0
PATTERN_SHARE = 1.0  # the prior's variance of the fixed pattern, over that of the changing noise
#: A camera has moved if its frames scatter by this many pixels, and aligning them spares this share.
LEAST_SHAKE, LEAST_BENEFIT = 0.08, 0.03
#: It has not if only one compact body moves, while edges of this share of its area stay where they are.
LEAST_BACKGROUND = 0.01
LARGEST_BODY, LEAST_FILL = 0.4, 0.45  # shares of the frame, and of the rectangle that the body spans
CLEARLY = 3.0  # how much better a cell must fit one way than the other, to count for it
PIXELS_AT_ONCE = 2**18
ENOUGH_PIXELS = 2**16  # of a frame, for a thinned one to show how its noise lasts


@dataclass(frozen=True)
class Fused:
    """Images are shaped (1, 1, rows, columns), and lie on the reference frame.

    Attributes:
        scene: On a grid `fineness` times finer than the sensor's. That is 1 if the camera stood still.
        count: How many frames stand behind each pixel of the sensor.
        diversity: The sub-pixel diversity: how many of them look between those pixels.
            It is 0 if all are a whole pixel apart.
        shifts: For each frame, its mean motion to the reference in pixels, down and across.
        shares: For each frame, its mean weight.
        is_alike: For each frame, whether it shows the reference's scene.
        memory: The share of its noise that the camera keeps from frame to frame.
        is_ambiguous: Whether a repeating pattern leaves the shifts open by whole periods.
    """

    scene: Tensor
    fineness: int
    count: Tensor
    diversity: Tensor
    shifts: Tensor
    shares: Tensor
    is_alike: Tensor
    memory: float
    is_ambiguous: bool

    def seen_from(self, shifts: Tensor) -> Tensor:
        """The frames of a sensor that is moved by each of these, without their noise."""
        flow = shifts[..., None, None].expand(-1, -1, *self.count.shape[-2:])
        level = self.scene.mean()
        return _as_function(self.scene - level, self.fineness).at(places_of(flow)) + level


@torch.no_grad()
def fuse(frames: Tensor, measured: Tensor, epochs: Tensor, noise: float, keeps_filter: bool = False) -> Fused:
    """The first of `frames` is the reference, and the rest are in the order of time.

    With `keeps_filter`, the firmware's smoothing or sharpening stays, as a measured PSF expects.
    """
    level = frames[0].mean()
    burst = _Burst(frames - level, measured, epochs, noise)
    for number, leeway in enumerate(LEEWAYS):
        leeway = leeway if burst.fineness > 1 else STILL_LEEWAY
        burst.compare(realign=number > 0)
        burst.weigh(leeway, is_first=number == 0)
        if number == 1 and burst.fineness > 1 and not keeps_filter:
            burst.undo_filter()
        burst.fit()
    return burst.fused(level)


class _Burst:
    def __init__(self, frames: Tensor, measured: Tensor, epochs: Tensor, noise: float) -> None:
        size = max(PIXELS_AT_ONCE // frames[0].numel(), 1)
        self.reference = Members(frames[:1], measured[:1], epochs[:1], is_reference=True)
        self.others = list(map(Members, *(part[1:].split(size) for part in (frames, measured, epochs))))
        self.everyone, self.noise, self.variance = [self.reference, *self.others], noise, noise**2
        self.patterns = torch.zeros(int(epochs.max()) + 1, *frames.shape[1:])
        self.rough = Interpolant(trust.roughness(frames[:1]), density=1)
        scene = Interpolant(frames[:1])
        motion, self.is_ambiguous = rough_motion(frames[1:], frames[:1], noise)
        for members, part in zip(self.others, motion.split(size), strict=True):
            members.motion = part
            members.align(scene, self.patterns, noise)
        self.is_alike = torch.cat([members.keep_if_alike(scene, noise) for members in self.others])
        self.fineness = FINENESS if self._has_moved(scene) else 1
        for members in self.others if self.fineness == 1 else ():
            members.motion = None  # following the noise would only keep it
        self.scene = self.start = Interpolant(frames[:1], density=self.fineness).dense

    def compare(self, realign: bool) -> None:
        scene = _as_function(self.scene, self.fineness)
        for members in self.everyone:
            if realign:
                members.align(scene, self.patterns, self.noise)
            members.compare(scene, self.rough, self.patterns, self.noise)
        self.variance = trust.noise_variance(torch.cat([m.thinned_energy() for m in self.others]), self.noise)

    def weigh(self, leeway: trust.Leeway, is_first: bool) -> None:
        for members in self.others:
            members.weigh(self.variance, leeway)
        if is_first:  # the scene still holds the reference's own pattern
            return
        if self.fineness > 1:
            self._learn_patterns(leeway)
        # Where the others fit no better than their alignment allows, the reference must still be met.
        sums = sum(m.on_reference(torch.cat([m.weights * m.energy, m.weights], 1)) for m in self.others)
        assert isinstance(sums, Tensor)
        misfit = (sums[:, :1] / self.variance + 1) / (sums[:, 1:] + 1)
        self.reference.weights = misfit.clamp_(1, MOST_REFERENCE_WEIGHT) * self.reference.measured

    def undo_filter(self) -> None:
        some = self.others[:: max(len(self.others) // 4, 1)]
        correlation = sensor.neighbour_correlation(torch.cat([m.calm_noise(self.variance) for m in some]))
        for members in self.everyone:
            frames = sensor.unfiltered(members.frames, correlation)
            members.frames, members.residual = frames, members.residual + (frames - members.frames)

    def fit(self) -> None:
        if self.fineness == 1:
            total = sum(members.weights.sum(0) for members in self.everyone) + 1e-3
            self.scene = self.scene + sum((m.weights * m.residual).sum(0) for m in self.everyone) / total
            return
        fit = ScatteredFit((self.scene.shape[-2], self.scene.shape[-1]))
        for members in self.everyone:
            fit.add(members.places, members.weights, members.residual)
        self.scene = self.scene + fit.solve(RIDGE / self.fineness**2, self.start - self.scene)

    def fused(self, level: Tensor) -> Fused:
        self.reference.weights, sums = self.reference.measured.float(), torch.zeros(())
        for members in self.everyone:
            phases, weights = 2 * math.pi * members.flow(), members.weights
            sums = sums + members.on_reference(
                torch.cat([weights, weights * phases.cos(), weights * phases.sin()], 1)
            )
        count = sums[:, :1]
        diversity = count - sums[:, 1:].square().sum(1, keepdim=True) / (2 * count + 1e-6)
        step = THINNING if count.numel() > ENOUGH_PIXELS else 1
        noises = torch.cat([m.calm_noise(self.variance)[..., ::step, ::step] for m in self.others])
        return Fused(
            self.scene + level,
            self.fineness,
            count,
            diversity.clamp_min_(0),
            torch.cat([members.flow().mean((2, 3)) for members in self.everyone]),
            torch.cat([members.weights.mean((1, 2, 3)) for members in self.everyone]),
            torch.cat([torch.tensor([True]), self.is_alike]),
            sensor.temporal_memory(noises[self.is_alike]),
            self.is_ambiguous,
        )

    def _learn_patterns(self, leeway: trust.Leeway) -> None:
        """What stays in the residuals at one pixel of the sensor, while the scene moves, is the sensor's."""
        total, weight = torch.zeros(2, *self.patterns.shape)
        for members in self.everyone:
            calm = members.weights.clamp_max(1) / (1 + members.rough * (leeway.fine / self.variance))
            members.residual = members.residual + self.patterns[members.epochs]
            total.index_add_(0, members.epochs, calm * members.residual)
            weight.index_add_(0, members.epochs, calm)
        self.patterns = total / (weight + 1 / PATTERN_SHARE)
        for members in self.everyone:
            members.residual -= self.patterns[members.epochs]

    def _has_moved(self, scene: Interpolant) -> bool:
        overall = torch.cat([m.motion.overall for m in self.others if m.motion])[self.is_alike]
        if not len(overall) or overall.square().mean().sqrt() < LEAST_SHAKE:
            return False
        misfits = []
        for members in self.others[:: max(len(self.others) // 4, 1)]:
            assert members.motion is not None
            local, rigid = places_of(members.flow()), places_of(members.motion.rigid_flow(members.frames))
            seen = inside(local) & inside(rigid) & members.measured
            guesses = scene.at(local), scene.at(rigid), self.reference.frames.expand_as(seen)
            # Smoothed, since interpolating lowers the noise whether or not it aligns anything.
            near = boxed(
                boxed(torch.cat([less_drift(members.frames, x, seen, self.noise) for x in guesses], 1))
            )
            misfits.append(cells_of((near - boxed(boxed(near))).abs() * seen, CELL))
        aligned, moved, still = torch.cat(misfits).unbind(1)
        moving = (still > CLEARLY * moved + self.noise).float().mean(0)
        resting = ((moved > CLEARLY * still + self.noise) & (still < self.noise / 4)).float().mean()
        is_a_body = resting > LEAST_BACKGROUND * moving.mean() and _is_compact(moving)
        return bool(aligned.sum() < (1 - LEAST_BENEFIT) * still.sum()) and not is_a_body


def _is_compact(shares: Tensor) -> bool:
    """`shares` says in how many of the frames each cell has moved."""
    places = torch.cartesian_prod(*(torch.arange(size) / size for size in shares.shape))
    spanned = 12 * torch.cov(places.T, correction=0, aweights=shares.flatten() + 1e-9).det().sqrt()
    return bool(LEAST_FILL * spanned < shares.mean() < LARGEST_BODY)


def _as_function(scene: Tensor, fineness: int) -> Interpolant:
    """The frames of a camera that stood still meet the scene's own pixels."""
    return Interpolant(scene, fineness) if fineness > 1 else Interpolant(scene, density=1)
