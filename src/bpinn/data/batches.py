"""Images as a data source holds them, and the batches that are cut from them."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpinn.physics.camera import Camera
from bpinn.physics.psf_prior import PSFPrior

MIN_OBSERVED_CROP = 24  # so that a coarse observation still shows a network some context


@dataclass(frozen=True)
class Record:
    """One image: either a `scene` to observe by simulation, or a signal that was `observed`.

    Attributes:
        scene: Sharp kelvin, of which the operator's margin is not part of the frame.
        observed: The signal that a camera measured. A burst has an axis of frames in front.
        label: Kelvin on the grid of `scene`, or on the frame of `observed`, if it is known.
        file: Where it came from, if that may hold other images too.
        is_soft: Whether the scene is soft in itself.
        guide: (channels, rows, columns), on the grid that a label has.
    """

    scene: np.ndarray | None = None
    observed: np.ndarray | None = None
    label: np.ndarray | None = None
    file: str | None = None
    is_soft: bool = False
    guide: np.ndarray | None = None

    def observed_shape(self, camera: Camera, more_margin: int = 0) -> tuple[int, ...]:
        if self.observed is not None:
            return self.observed.shape[-2:]
        assert self.scene is not None
        scale, margin = camera.operator.geometry
        return tuple((size - 2 * (margin + more_margin)) // scale for size in self.scene.shape)

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Record":
        """With the same change to all that lies on the fine grid."""
        parts = {name: getattr(self, name) for name in ("scene", "label", "guide")}
        return replace(self, **{name: change(part) for name, part in parts.items() if part is not None})  # type: ignore[arg-type]

    def trimmed(self, pixels: int) -> "Record":
        return self.mapped(lambda image: image[..., pixels:-pixels, pixels:-pixels]) if pixels else self

    def digests(self) -> set[str]:
        """By which a model knows its images again, even once they are cut to a multiple of a scale."""
        images = (image for image in (self.label, self.observed) if image is not None)
        cut = (_window(one, np.zeros(2, int), [n // 24 * 24 or 16 for n in one.shape[-2:]]) for one in images)
        return {hashlib.sha256(image.tobytes()).hexdigest()[:12] for image in cut}


@dataclass(frozen=True)
class Hidden:
    """What lies behind a batch of a blind task. Only losses and baselines may know the cameras.

    Attributes:
        cameras: Empty in a training whose loss has no data term, since they are slow to send.
        scenes: The true signal of the view, with its margin.
        view: The whole observation. It shows the camera better than the batch's `window` of it.
        flaws: Of each pixel of the view, as `physics.gaps` defines them.
        errors: What noise and stripes added to each measured pixel of the view.
        prior: With `focus`, and `noise`, which may be NaN, what the network is told of the cameras.
        fits: How each prior stands to its camera, or −1 without one.
        levels: With `sigmas` and `probits`, each camera's true noise, width of PSF, and unknowns.
    """

    cameras: list[Camera]
    scenes: Tensor
    view: Tensor
    flaws: Tensor
    errors: Tensor
    window: tuple[slice, slice]
    prior: PSFPrior
    fits: Tensor
    noise: Tensor
    focus: Tensor
    levels: Tensor
    sigmas: Tensor
    probits: Tensor

    def to(self, device: torch.device) -> "Hidden":
        moved: dict[str, Any] = {name: x.to(device) for name, x in vars(self).items() if torch.is_tensor(x)}
        return replace(self, prior=self.prior.to(device), **moved)


@dataclass(frozen=True)
class Batch:
    """Images, and all that a network is told of their camera.

    `seeds` gives each image its own noise, on whichever device it lands.
    """

    camera: Camera
    observed: Tensor
    label: Tensor | None
    seeds: list[int]
    hidden: Hidden | None = None
    guide: Tensor | None = None

    def to(self, device: torch.device) -> "Batch":
        label, guide = (None if part is None else part.to(device) for part in (self.label, self.guide))
        hidden = self.hidden and self.hidden.to(device)
        return Batch(self.camera, self.observed.to(device), label, self.seeds, hidden, guide)


def cut_batch(
    records: Sequence[Record],
    camera: Camera,
    rngs: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    augment: bool = False,
) -> Batch:
    """Cut an observation of `shape` from each record, at a random place if `augment` is set."""
    images, labels, guides = cut(records, camera.operator.geometry, rngs, shape, augment)
    if records[0].scene is not None:
        images = camera.noise.corrupt(camera.expose(camera.response.signal(images)), rngs)
    return Batch(camera, images, labels, seeds_from(rngs), guide=guides)


def scaled(window: tuple[slice, slice], scale: int, offset: int = 0) -> tuple[slice, slice]:
    down, across = (slice(part.start * scale + offset, part.stop * scale + offset) for part in window)
    return down, across


def seeded_noise(like: Tensor, seeds: Sequence[int], stream: int) -> Tensor:
    """Standard normal noise that depends only on each image's seed and on `stream`."""
    rngs = (np.random.default_rng((seed, stream)) for seed in seeds)
    return _stack([rng.standard_normal(like.shape[1:], np.float32) for rng in rngs]).to(like)


def cut(
    records: Sequence[Record],
    geometry: tuple[int, int],
    rngs: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    augment: bool,
) -> tuple[Tensor, Tensor | None, Tensor | None]:
    """The scenes, or else the measured signals, behind observations of `shape`; their labels and guides."""
    scale, margin = geometry
    simulated = records[0].scene is not None
    step, border = (1, margin) if simulated else (scale, 0)
    extent = tuple(size * scale + 2 * margin for size in shape) if simulated else shape
    images, labels, guides = [], list[np.ndarray](), list[np.ndarray]()
    for record, rng in zip(records, rngs, strict=True):
        if augment and record.scene is not None:  # a measured image keeps its orientation, as its PSF must
            turn = int(rng.integers(8 if min(record.scene.shape) >= max(extent) else 4))
            record = record.mapped(partial(_turned, turn=turn))
        image = record.scene if simulated else record.observed
        assert image is not None
        corner = rng.integers(np.subtract(image.shape[-2:], extent) + 1) if augment else np.zeros(2, int)
        images.append(_window(image, corner, extent))
        for parts, fine in ((labels, record.label), (guides, record.guide)):
            if fine is not None:
                parts.append(_window(fine, corner * step + border, np.multiply(shape, scale)))
    return _stack(images), _stack(labels) if labels else None, _stack(guides) if guides else None


def seeds_from(rngs: Sequence[np.random.Generator]) -> list[int]:
    return [int(rng.integers(2**62)) for rng in rngs]


def _turned(image: np.ndarray, turn: int) -> np.ndarray:
    """One of the eight flips and transpositions. The first four keep the shape."""
    image = image[..., :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return image.swapaxes(-2, -1) if turn & 4 else image


def _window(image: np.ndarray, corner: np.ndarray, shape: Sequence[int] | np.ndarray) -> np.ndarray:
    return image[..., corner[0] : corner[0] + shape[0], corner[1] : corner[1] + shape[1]]


def _stack(images: Sequence[np.ndarray]) -> Tensor:
    stacked = torch.from_numpy(np.stack(images, dtype=np.float32))
    return stacked.reshape(len(images), -1, *stacked.shape[-2:])
