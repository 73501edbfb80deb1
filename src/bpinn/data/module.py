"""The LightningDataModule. A batch depends on the seed and the step alone, so runs resume exactly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule

from bpinn.data import folder, generated  # noqa: F401  (registers the sources)
from bpinn.data.batches import Batch, Record, cut_batch
from bpinn.data.frames import whole_frames
from bpinn.data.hidden import cut_blind_batch, view_shape
from bpinn.data.source import ROLES, Source
from bpinn.errors import InputError, check_range
from bpinn.physics.blur import Blur
from bpinn.physics.camera import Camera
from bpinn.physics.task import Task

MIN_OBSERVED_CROP = 24  # so that a coarse observation still shows a network some context
SMALL_VIEWS, SMALL_VIEW_SHARE = (16, 32, 64), 0.05  # so that a blind model knows small sensors too
# Random streams, kept apart from each other and from those of the scenes.
_LABEL_NOISE, _OBSERVING, _CAMERA, _LABELLED, _UNLABELLED = range(10, 15)


@dataclass(frozen=True)
class DataSettings:
    """The `data` section of a config."""

    source: dict[str, Any]
    batch_size: int
    crop: int | None
    unlabelled_batch_size: int
    unlabelled_crop: int | None
    labelled_fraction: float
    label_variance: float
    seed: int | None = None

    def __post_init__(self) -> None:
        for name in ("batch_size", "unlabelled_batch_size"):
            check_range(name, getattr(self, name), 1, 65536)
        for name in ("crop", "unlabelled_crop"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 16)
        check_range("seed", self.seed or 0, 0, 2**32)
        check_range("labelled_fraction", self.labelled_fraction, 1e-6, 1)
        check_range("label_variance", self.label_variance, 0)


@dataclass(frozen=True)
class Step:
    """For each member of the model, a batch with labels and one without. Either may be absent."""

    index: int
    batches: list[list[Batch]]


class ThermalData(LightningDataModule):
    """Serves a source's images to a loss that learns from labels, observations or both."""

    def __init__(
        self, settings: DataSettings, task: Task, seed: int, labels: bool, observations: bool, members: int
    ) -> None:
        super().__init__()
        self.source = Source.build("data.source", settings.source)
        self.source.check(task)
        if labels and not self.source.has_labels:
            raise InputError("loss: observations alone need loss=unsupervised, or data.source.truths")
        if not labels and settings.labelled_fraction < 1:
            raise InputError("data.labelled_fraction needs loss=supervised, which also uses the other images")
        self.settings, self.task, self.seed, self.members = settings, task, seed, members
        #: `seed` draws the batches, and this one the images and their noise outside training.
        self.data_seed = seed if settings.seed is None else settings.seed
        self.uses_labels, self.uses_observations = labels, observations
        if not task.is_one_camera and observations and (not labels or settings.labelled_fraction < 1):
            key = "task.blind" if task.blind else "task.vary"
            raise InputError(f"{key} needs a label for every image that it trains on")

    @cached_property
    def records(self) -> dict[str, list[Record]]:
        """The images of each role. A run without labels keeps no truth but the test set's."""
        records = {role: self.source.load(role, self.task, self.data_seed) for role in ROLES}
        train = records["train"]
        count = max(round(self.settings.labelled_fraction * len(train)), 1) if self.uses_labels else 0
        records["train"] = [self._with_label_noise(record, i) for i, record in enumerate(train[:count])]
        records["unlabelled"] = self._observe_once(train[count:], "train") if self.uses_observations else []
        if not self.uses_labels:
            for role in ("validation", "calibration"):
                records[role] = self._observe_once(records[role], role)
        return records

    @cached_property
    def pixels(self) -> tuple[int, int]:
        """The number of frame pixels in the training set, with and without labels."""
        camera = self.task.camera
        labelled, unlabelled = (
            camera.operator.scale**2 * sum(int(np.prod(r.observed_shape(camera))) for r in self.records[part])
            for part in ("train", "unlabelled")
        )
        return labelled, unlabelled

    def warnings(self) -> list[str]:
        return self.source.warnings(self.task) if self.records else []

    def step(self, index: int, rank: int = 0, world_size: int = 1) -> Step:
        """This device's share of one step's batches."""
        parts = (
            ("train", _LABELLED, self.settings.batch_size, self.settings.crop),
            ("unlabelled", _UNLABELLED, self.settings.unlabelled_batch_size, self.settings.unlabelled_crop),
        )
        batches: list[list[Batch]] = [[] for _ in range(self.members)]
        for member, own in enumerate(batches):
            shared = np.random.default_rng((self.seed, _CAMERA, index, member))
            camera = self.task.draw_camera(shared)
            for part, stream, size, crop in parts:
                if pool := self.records[part]:
                    rngs = [np.random.default_rng((self.seed, stream, index, member, i)) for i in range(size)]
                    chosen = [pool[rng.integers(len(pool))] for rng in rngs]
                    mine = slice(rank, None, world_size)
                    if self.task.blind:
                        view, window = _view_and_window(chosen, self.task, camera, crop, shared)
                        own.append(cut_blind_batch(chosen[mine], self.task, camera, rngs[mine], view, window))
                    else:
                        shape = _crop_shape(chosen, camera, crop)
                        own.append(cut_batch(chosen[mine], camera, rngs[mine], shape, augment=True))
        return Step(index, batches)

    def whole_frames(self, role: str) -> list[Batch]:
        """Every image of a role exactly once, with the same noise each time."""
        return whole_frames(self.records[role], self.task, (self.data_seed, _OBSERVING, ROLES.index(role)))

    def training_frames(self, count: int) -> list[Batch]:
        """Some training images, whole: with labels if any have them."""
        records = (self.records["train"] or self.records["unlabelled"])[:count]
        return whole_frames(records, self.task, (self.data_seed, _OBSERVING, ROLES.index("train")))

    def train_dataloader(self) -> "_Steps":
        return _Steps(self)

    def transfer_batch_to_device(self, batch: Step, device: torch.device, dataloader_idx: int) -> Step:
        return Step(batch.index, [[part.to(device) for part in own] for own in batch.batches])

    def _with_label_noise(self, record: Record, index: int) -> Record:
        if not self.settings.label_variance or record.label is None:
            return record
        rng = np.random.default_rng((self.data_seed, _LABEL_NOISE, index))
        noise = rng.normal(0, self.settings.label_variance**0.5, record.label.shape)
        return replace(record, label=(record.label + noise).astype(np.float32))

    def _observe_once(self, records: list[Record], role: str) -> list[Record]:
        batches = whole_frames(records, self.task, (self.data_seed, _OBSERVING, ROLES.index(role)))
        images = (image.squeeze(0).numpy() for batch in batches for image in batch.observed)
        return [
            Record(observed=image, file=record.file) for image, record in zip(images, records, strict=True)
        ]


def _crop_shape(records: list[Record], camera: Camera, crop: int | None) -> tuple[int, ...]:
    shapes = [record.observed_shape(camera) for record in records]
    operator = camera.operator
    # Part of a measured frame is an observation in its own right behind an open border, or with no blur.
    is_blurred = any(isinstance(step, Blur) for step in operator.modules())
    if records[0].scene is None and not (operator.tileable and (operator.margin or not is_blurred)):
        if len(set(shapes)) > 1:
            raise InputError("data: with this operator, measured frames must all have the same size")
        return shapes[0]
    side = np.inf if crop is None else max(crop // operator.scale, MIN_OBSERVED_CROP)
    return tuple(int(min(size, side)) for size in np.min(shapes, axis=0))


def _view_and_window(
    records: list[Record], task: Task, camera: Camera, crop: int | None, rng: np.random.Generator
) -> tuple[tuple[int, ...], tuple[slice, slice]]:
    """The camera is read from a view of twice the crop's side, since it is harder to find than to undo."""
    view = np.min([view_shape(record, task, camera) for record in records], axis=0)
    side = view.max()
    if crop is not None:
        side = max(crop // camera.operator.scale, MIN_OBSERVED_CROP)
        view = np.minimum(view, rng.choice(SMALL_VIEWS) if rng.random() < SMALL_VIEW_SHARE else 2 * crop)
    sides = np.minimum(view, side)
    starts = rng.integers(view - sides + 1)
    down, across = (slice(int(start), int(start + size)) for start, size in zip(starts, sides, strict=True))
    return tuple(view.tolist()), (down, across)


class _Steps:
    """An endless loader that starts wherever the trainer stands."""

    def __init__(self, data: ThermalData) -> None:
        self.data = data

    def __iter__(self) -> Iterator[Step]:
        trainer = self.data.trainer
        assert trainer is not None
        each = trainer.accumulate_grad_batches
        for index in range(trainer.global_step * each, trainer.max_steps * each + 1):
            yield self.data.step(index, trainer.global_rank, trainer.world_size)
