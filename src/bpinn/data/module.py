"""The LightningDataModule. A batch depends on the seed and the step alone, so runs resume exactly."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from bpinn.data import generated  # noqa: F401  (registers the sources)
from bpinn.data.batches import MIN_OBSERVED_CROP, Batch, Record, cut_batch
from bpinn.data.frames import whole_frames
from bpinn.data.source import FOLDERS, ROLES, SIDES, Source
from bpinn.data.task_settings import task_settings
from bpinn.errors import InputError, check_range
from bpinn.parallel import in_processes, usable_cores
from bpinn.physics import Blur, Operator, Response
from bpinn.physics.camera import Camera
from bpinn.physics.task import Task
from bpinn.registry import construct

# Random streams, kept apart from each other and from those of the scenes.
_LABEL_NOISE, _OBSERVING, _CAMERA, _LABELLED, _UNLABELLED = range(10, 15)
MOST_WORKERS = 16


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
    labels: int | None = None

    def __post_init__(self) -> None:
        for name in ("batch_size", "unlabelled_batch_size"):
            check_range(name, getattr(self, name), 1, 65536)
        for name in ("crop", "unlabelled_crop"):
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 16)
        check_range("seed", self.seed or 0, 0, 2**32)
        check_range("labelled_fraction", self.labelled_fraction, 1e-6, 1)
        check_range("label_variance", self.label_variance, 0)
        check_range("labels", 1 if self.labels is None else self.labels, 1)
        if self.labels and self.labelled_fraction < 1:
            raise InputError("labels and data.labelled_fraction say the same; give one")

    @property
    def labels_only_some(self) -> bool:
        return self.labelled_fraction < 1 or self.labels is not None


@dataclass(frozen=True)
class Step:
    """For each member of the model, a batch with labels and one without. Either may be absent.

    `pixels` counts those of the whole training set, with labels and without.
    """

    index: int
    batches: list[list[Batch]]
    pixels: tuple[int, int]


class ThermalDataModule(LightningDataModule):
    """Scenes as a camera sees them, in random crops with fresh noise. Hydra builds this same class.

    Parameters
    ----------
    operator : Operator or dict
        H, or its steps in order, such as `{"downsample": {"factor": 2}, "blur": {"width": 0.7}}`.
    noise_kelvin : float
        The standard deviation of its noise, in counts for data in counts.
    truths : path, array or Dataset, optional
        Sharp frames, and `observations` measured ones. Each is a folder, or images in kelvin unless `unit`
        says "C" or "counts". A Dataset may give pairs (observation, truth). With neither, scenes are
        generated. With observations alone, the loss must be unsupervised.
    response : Response, dict or str
        Φ: "planck", "stefan_boltzmann" or "identity", which counts need.
    before : Operator or dict, optional
        Steps that act on kelvin, ahead of Φ, such as `Heat`.
    task : dict, optional
        Further keys of a config's `task`, such as `noise` or `blind`.
    unknowns : dict, optional
        As in a config: `{"width": {"key": "task.operator.blur.width", "between": [0.5, 2.5]}}`.
    batch_size, crop, unlabelled_batch_size, unlabelled_crop, labelled_fraction, labels, label_variance
        As the keys of a config's `data`.
    seed : int
        Of the initial weights and the batches, and unless `data_seed` is given, of the images too.
    source : dict, optional
        The keys of `data.source`, such as `unit`, `guides`, or `train` for the number of generated scenes.
        Each may also be given as a keyword.

    Examples
    --------
    >>> import bpinn
    >>> from bpinn.physics import Blur, Chain, Downsample
    >>> data = bpinn.ThermalDataModule(Chain(Downsample(2), Blur("gaussian", 0.7)), labelled_fraction=0.1)
    """

    def __init__(
        self,
        operator: Operator | dict[str, Any] | None = None,
        noise_kelvin: float = 0.1,
        *,
        truths: Any = None,
        observations: Any = None,
        response: Response | dict[str, Any] | str = "planck",
        before: Operator | dict[str, Any] | None = None,
        task: dict[str, Any] | None = None,
        unknowns: dict[str, Any] | None = None,
        batch_size: int = 8,
        crop: int | None = 48,
        unlabelled_batch_size: int = 2,
        unlabelled_crop: int | None = 96,
        labelled_fraction: float = 1.0,
        labels: int | None = None,
        label_variance: float = 0.0,
        seed: int = 0,
        data_seed: int | None = None,
        source: dict[str, Any] | None = None,
        **keys: Any,
    ) -> None:
        super().__init__()
        check_range("seed", seed, 0, 2**32)
        sides = {
            side: one for side, one in zip(SIDES, (truths, observations), strict=True) if one is not None
        }
        source = _source_settings((source or {}) | keys | sides)
        section = {name: value for name, value in locals().items() if name in DataSettings.__annotations__}
        self.settings = construct(DataSettings, "data", section | {"seed": data_seed})
        self.source = Source.build("data.source", source)
        more = {"unknowns": unknowns, "guide_channels": self.source.guide_channels}
        more = (task or {}) | {key: value for key, value in more.items() if value}
        self.task_settings = task_settings(operator, noise_kelvin, response, before, more, self.source.unit)
        self.task = Task.build(self.task_settings)
        self.task.check_for_training()
        self.source.check(self.task)
        self.source.check_guides(self.task)
        #: The task with its unknowns as they were found. Simulations still go by the values that were set.
        self.believed: Task | None = None
        #: `seed` draws the batches, and this one the images and their noise outside training.
        self.seed, self.data_seed = seed, seed if data_seed is None else data_seed
        self.uses_labels, self.uses_observations, self.members = self.source.has_labels, True, 1
        self.uses_cameras = True
        #: The digests of the images that are not for testing, once they are loaded.
        self.seen: set[str] = set()

    def serve(self, labels: bool, observations: bool, cameras: bool, members: int) -> None:
        # A module says what its loss learns from, and for how many members.
        has_unlabelled = not labels or self.settings.labels_only_some
        if labels and not self.source.has_labels:
            raise InputError("loss: observations alone need loss=unsupervised, or data.source.truths")
        if not labels and self.settings.labels_only_some:
            key = "labels" if self.settings.labels else "labelled_fraction"
            raise InputError(f"data.{key} needs loss=supervised, which also uses the other images")
        if not self.task.is_one_camera and observations and has_unlabelled:
            key = "task.vary" if self.task.variation else "task.blind, or an unknown per image,"
            raise InputError(f"{key} needs a label for every image that it trains on")
        if (labels, observations) != (self.uses_labels, self.uses_observations):
            for stale in ("records", "pixels"):
                vars(self).pop(stale, None)
        self.uses_labels, self.uses_observations, self.members = labels, observations, members
        self.uses_cameras = cameras

    @cached_property
    def records(self) -> dict[str, list[Record]]:
        """The images of each role. A run without labels keeps no truth but the test set's."""
        records = {role: self.source.load(role, self.task, self.data_seed) for role in ROLES}
        train = records["train"]
        if not self.source.is_generated:
            self.seen = {one for role in ROLES[:-1] for record in records[role] for one in record.digests()}
        labelled = self.settings.labels or max(round(self.settings.labelled_fraction * len(train)), 1)
        if labelled > len(train):
            raise InputError(f"data.labels is {labelled}, but there are {len(train)} training image(s)")
        labelled *= self.uses_labels
        records["train"] = [self._with_label_noise(record, i) for i, record in enumerate(train[:labelled])]
        records["unlabelled"] = (
            self._observe_once(train[labelled:], "train") if self.uses_observations else []
        )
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
        return self.source.warnings(self.believed or self.task) if self.records else []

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
                        from bpinn.data.hidden import cut_blind_batch, view_and_window

                        cuts = *view_and_window(chosen, self.task, camera, crop, shared), self.uses_cameras
                        own.append(cut_blind_batch(chosen[mine], self.task, camera, rngs[mine], *cuts))
                    else:
                        shape = _crop_shape(chosen, camera, crop)
                        own.append(
                            self._as_believed(cut_batch(chosen[mine], camera, rngs[mine], shape, True))
                        )
        return Step(index, batches, self.pixels)

    def whole_frames(self, role: str) -> list[Batch]:
        """Every image of a role exactly once, with the same noise each time."""
        return self._observed(self.records[role], role)

    def training_frames(self, count: int) -> list[Batch]:
        """Some training images, whole: with labels if any have them."""
        return self._observed((self.records["train"] or self.records["unlabelled"])[:count], "train")

    def train_dataloader(self) -> "_Steps":
        return _Steps(self)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader("validation")

    def test_dataloader(self) -> DataLoader[Batch]:
        return self._loader("test")

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        if not isinstance(batch, Step):  # a model moves whole frames itself, tile by tile
            return batch
        return replace(batch, batches=[[part.to(device) for part in own] for own in batch.batches])

    @torch.inference_mode(False)  # or the solvers that are kept from here on could not serve a training
    def _loader(self, role: str) -> DataLoader[Batch]:
        return DataLoader(self.whole_frames(role), batch_size=None)  # type: ignore[arg-type]

    def _with_label_noise(self, record: Record, index: int) -> Record:
        if not self.settings.label_variance or record.label is None:
            return record
        rng = np.random.default_rng((self.data_seed, _LABEL_NOISE, index))
        noise = rng.normal(0, self.settings.label_variance**0.5, record.label.shape)
        return replace(record, label=(record.label + noise).astype(np.float32))

    def _as_believed(self, batch: Batch) -> Batch:
        return replace(batch, camera=self.believed.camera) if self.believed else batch

    def _observed(self, records: list[Record], role: str) -> list[Batch]:
        batches = whole_frames(records, self.task, (self.data_seed, _OBSERVING, ROLES.index(role)))
        return list(map(self._as_believed, batches))

    def _observe_once(self, records: list[Record], role: str) -> list[Record]:
        images = (
            (image.squeeze(0).numpy(), None if batch.guide is None else batch.guide[index].numpy())
            for batch in self._observed(records, role)
            for index, image in enumerate(batch.observed)
        )
        return [
            Record(observed=image, file=record.file, guide=guide)
            for (image, guide), record in zip(images, records, strict=True)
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


def _source_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """With its name."""
    sides = {side: one for side in FOLDERS if (one := settings.get(side)) is not None}
    paths = {side: os.fspath(one) for side, one in sides.items() if isinstance(one, str | os.PathLike)}
    return {"name": "folder" if paths else "arrays" if sides else "synthetic"} | settings | paths


class _Steps:
    """An endless loader that starts wherever the trainer stands."""

    def __init__(self, data: ThermalDataModule) -> None:
        self.data = data

    def __iter__(self) -> Iterator[Step]:
        trainer = self.data.trainer
        if trainer is None:
            return map(self.data.step, count())
        # A GPU would wait for a blind task's cameras, of which each image has its own.
        is_waiting = self.data.task.blind and trainer.strategy.root_device.type == "cuda"
        workers = min(usable_cores() // trainer.world_size - 1, MOST_WORKERS) if is_waiting else 0
        step = partial(self.data.step, rank=trainer.global_rank, world_size=trainer.world_size)
        return in_processes(step, count(trainer.global_step * trainer.accumulate_grad_batches), workers)
