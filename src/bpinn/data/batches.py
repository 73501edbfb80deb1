"""Images as a data source holds them, and the batches that are cut from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from bpinn.physics.camera import BLIND_MARGIN, Camera, HiddenCamera
from bpinn.physics.task import Task

PIXELS_PER_EVALUATION_BATCH = 2**17


@dataclass(frozen=True)
class Record:
    """One image: either a `scene` to observe by simulation, or a signal that was `observed`.

    Attributes:
        scene: Sharp kelvin, of which the operator's margin is not part of the frame.
        observed: The signal that a camera measured.
        label: Kelvin on the grid of `scene`, or on the frame of `observed`, if it is known.
        file: Where it came from, if that may hold other images too.
    """

    scene: np.ndarray | None = None
    observed: np.ndarray | None = None
    label: np.ndarray | None = None
    file: str | None = None

    def observed_shape(self, camera: Camera, more_margin: int = 0) -> tuple[int, ...]:
        if self.observed is not None:
            return self.observed.shape
        assert self.scene is not None
        scale, margin = camera.operator.geometry
        return tuple((size - 2 * (margin + more_margin)) // scale for size in self.scene.shape)


@dataclass(frozen=True)
class Hidden:
    """What lies behind a batch of a blind task. Only losses and baselines may know the cameras.

    Attributes:
        scenes: The true signal of the view, with its margin.
        view: The whole observation, which shows the camera better than the batch's `window` of it.
    """

    cameras: list[HiddenCamera]
    scenes: Tensor
    view: Tensor
    window: tuple[slice, slice]

    def to(self, device: torch.device) -> "Hidden":
        return replace(self, scenes=self.scenes.to(device), view=self.view.to(device))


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

    def to(self, device: torch.device) -> "Batch":
        label = None if self.label is None else self.label.to(device)
        hidden = self.hidden and self.hidden.to(device)
        return Batch(self.camera, self.observed.to(device), label, self.seeds, hidden)


def cut_batch(
    records: Sequence[Record],
    camera: Camera,
    rngs: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    augment: bool = False,
) -> Batch:
    """Cut an observation of `shape` from each record, at a random place if `augment` is set."""
    images, labels = _cut(records, camera.operator.geometry, rngs, shape, augment)
    if records[0].scene is not None:
        images = camera.noise.corrupt(camera.expose(camera.response.signal(images)), rngs)
    return Batch(camera, images, labels, _seeds(rngs))


def cut_blind_batch(
    records: Sequence[Record],
    task: Task,
    camera: Camera,
    rngs: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    window: tuple[slice, slice] | None = None,
) -> Batch:
    """Observe a view of `shape` of each scene, through a camera of its own at the scale of `camera`.

    A training batch names the `window` of the view that it restores, and is cut at a random place.
    """
    scale = camera.operator.scale
    scenes, labels = _cut(records, (scale, BLIND_MARGIN), rngs, shape, augment=window is not None)
    scenes, cameras = camera.response.signal(scenes), [task.draw_hidden_camera(rng, scale) for rng in rngs]
    views = zip(cameras, scenes.split(1), rngs, strict=True)
    view = torch.cat([own.noise.corrupt(own.expose(scene), [rng]) for own, scene, rng in views])
    window = window or (slice(0, shape[0]), slice(0, shape[1]))
    if labels is not None:
        labels = labels[..., *scaled(window, scale)]
    return Batch(camera, view[..., *window], labels, _seeds(rngs), Hidden(cameras, scenes, view, window))


def scaled(window: tuple[slice, slice], scale: int, offset: int = 0) -> tuple[slice, slice]:
    down, across = (slice(part.start * scale + offset, part.stop * scale + offset) for part in window)
    return down, across


def whole_frames(records: list[Record], task: Task, stream: tuple[int, ...]) -> list[Batch]:
    """Observe each record once, and batch neighbours that share a camera and a size."""
    rngs = [np.random.default_rng((*stream, index)) for index in range(len(records))]
    cameras = [task.draw_camera(rng) for rng in rngs]
    if task.blind:
        return [
            cut_blind_batch([record], task, camera, [rng], record.observed_shape(camera, BLIND_MARGIN))
            for record, camera, rng in zip(records, cameras, rngs, strict=True)
        ]
    batches = []
    alike = groupby(range(len(records)), lambda i: (cameras[i], records[i].observed_shape(cameras[i])))
    for (camera, shape), group in alike:
        indices = list(group)
        size = max(PIXELS_PER_EVALUATION_BATCH // int(np.prod(camera.operator.scene_shape(shape))), 1)
        for start in range(0, len(indices), size):
            part = indices[start : start + size]
            batches.append(cut_batch([records[i] for i in part], camera, [rngs[i] for i in part], shape))
    return batches


def seeded_noise(like: Tensor, seeds: Sequence[int], stream: int) -> Tensor:
    """Standard normal noise that depends only on each image's seed and on `stream`."""
    rngs = (np.random.default_rng((seed, stream)) for seed in seeds)
    return _stack([rng.standard_normal(like.shape[-2:], np.float32) for rng in rngs]).to(like)


def _cut(
    records: Sequence[Record],
    geometry: tuple[int, int],
    rngs: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    augment: bool,
) -> tuple[Tensor, Tensor | None]:
    """The scenes, or else the measured signals, behind observations of `shape`; and their labels."""
    scale, margin = geometry
    simulated = records[0].scene is not None
    step, border = (1, margin) if simulated else (scale, 0)
    extent = tuple(size * scale + 2 * margin for size in shape) if simulated else shape
    images, labels = [], []
    for record, rng in zip(records, rngs, strict=True):
        image, label = record.scene if simulated else record.observed, record.label
        assert image is not None
        if augment and simulated:  # a measured image keeps its orientation, as its PSF must
            turn = int(rng.integers(8 if min(image.shape) >= max(extent) else 4))
            image, label = _turned(image, turn), None if label is None else _turned(label, turn)
        corner = rng.integers(np.subtract(image.shape, extent) + 1) if augment else np.zeros(2, int)
        images.append(_window(image, corner, extent))
        if label is not None:
            labels.append(_window(label, corner * step + border, np.multiply(shape, scale)))
    return _stack(images), _stack(labels) if labels else None


def _seeds(rngs: Sequence[np.random.Generator]) -> list[int]:
    return [int(rng.integers(2**62)) for rng in rngs]


def _turned(image: np.ndarray, turn: int) -> np.ndarray:
    """One of the eight flips and transpositions. The first four keep the shape."""
    image = image[:: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return image.T if turn & 4 else image


def _window(image: np.ndarray, corner: np.ndarray, shape: Sequence[int] | np.ndarray) -> np.ndarray:
    return image[corner[0] : corner[0] + shape[0], corner[1] : corner[1] + shape[1]]


def _stack(images: Sequence[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(images, dtype=np.float32))[:, None]
