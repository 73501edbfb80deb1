"""A few frames of a burst, and what the fusion has found of them so far."""

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.thermography.bursts import sensor, trust
from bpinn.thermography.bursts.alignment import Motion, less_drift, refined
from bpinn.thermography.bursts.grids import Interpolant, boxed, inside, places_of

THINNING = 3  # of the pixels from which a figure for the whole frame is taken


class Members:
    """Images are (frames, 1, rows, columns), on the frames' own grids.

    Attributes:
        measured: False where a pixel is dead or saturated, or the frame is of another scene.
        motion: None for the reference, and for all frames of a camera that stood still.
        epochs: For each frame, which of the fixed patterns it has. A shutter starts a new one.
        residual: What the scene so far leaves of each frame; `noise` is that without its stripes.
    """

    def __init__(self, frames: Tensor, measured: Tensor, epochs: Tensor, is_reference: bool = False) -> None:
        self.frames, self.measured, self.epochs, self.is_reference = frames, measured, epochs, is_reference
        self.motion: Motion | None = None
        self.weights = measured.float()

    def flow(self) -> Tensor:
        if self.motion is None:
            return torch.zeros(len(self.frames), 2, *self.frames.shape[-2:])
        return self.motion.flow(self.frames)

    def align(self, scene: Interpolant, patterns: Tensor, noise: float) -> None:
        if self.motion is not None:
            self.motion = refined(self.motion, self.frames - patterns[self.epochs], scene, noise)

    def compare(self, scene: Interpolant, rough: Interpolant, patterns: Tensor, noise: float) -> None:
        self.places = places_of(self.flow())
        clean, expected = self.frames - patterns[self.epochs], scene.at(self.places)
        self.seen, self.rough = inside(self.places) & self.measured, rough.at(self.places)
        self.residual = (
            clean - expected if self.is_reference else less_drift(clean, expected, self.seen, noise)
        )
        calm = self.residual.square().add_(self.rough, alpha=0.3).div_(4 * noise**2).add_(1)
        self.noise = sensor.less_stripes(self.residual, calm.reciprocal_().mul_(self.seen))
        self.energy = boxed(self.noise.square())

    def keep_if_alike(self, scene: Interpolant, noise: float) -> Tensor:
        places = places_of(self.flow())
        is_alike = trust.shows_the_scene(self.frames, scene.at(places), inside(places), noise)
        self.measured = self.measured & is_alike[:, None, None, None]
        return is_alike

    def weigh(self, variance: float, leeway: trust.Leeway) -> None:
        self.weights = trust.weights(self.noise, self.energy, self.rough, variance, leeway).mul_(self.seen)

    def thinned_energy(self) -> Tensor:
        thinned = ..., slice(None, None, THINNING), slice(None, None, THINNING)
        return self.energy[thinned].masked_fill(~self.seen[thinned], torch.nan)

    def calm_noise(self, variance: float) -> Tensor:
        """Faded out round edges and changes, in a way that favours no frequency of it."""
        busy = boxed(boxed(self.energy + self.rough)).div_(2 * variance).add_(1)
        return (self.noise * self.seen).div_(busy.square_())

    def on_reference(self, images: Tensor) -> Tensor:
        """The sum over the frames, each moved onto the reference. Smooth motion is undone by its opposite."""
        if self.motion is not None:
            images = functional.grid_sample(images, places_of(-self.flow()), align_corners=False)
        return images.sum(0, keepdim=True)
