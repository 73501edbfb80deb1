"""Frames that are in memory already: arrays, tensors or a torch Dataset."""

from typing import Any

import numpy as np
import torch

from bpinn.data.batches import Record
from bpinn.data.source import MIN_FRAME, ROLES, Source, guided, paired, roles_of
from bpinn.errors import InputError, blame, check_choice, check_range
from bpinn.files.guides import as_guide
from bpinn.files.units import to_kelvin
from bpinn.physics.responses import Identity
from bpinn.physics.task import Task

COLDEST_KELVIN = 100.0


class Arrays(Source, name="arrays"):
    """Each image counts as a scene of its own. They are split at random, in the given shares.

    Args:
        truths: Images. Or, with no `observations`, pairs (observation, truth), as a Dataset gives them.
    """

    def __init__(
        self,
        truths: Any = None,
        observations: Any = None,
        unit: str = "K",
        validation: float = 0.1,
        calibration: float = 0.15,
        test: float = 0.15,
        guides: Any = None,
    ) -> None:
        check_choice("unit", unit, ("K", "C", "counts"))
        shares = dict(zip(ROLES[1:], (validation, calibration, test), strict=True))
        for role, share in shares.items():
            check_range(role, share, 0, 0.3)
        truths, observations = _items(truths), _items(observations)
        if truths and not observations and isinstance(truths[0], tuple):
            observations, truths = ([pair[side] for pair in truths] for side in (0, 1))
        if truths and observations and len(truths) != len(observations):
            raise InputError(f"truths has {len(truths)} images, and observations {len(observations)}")
        self.truths, self.observations = (
            [_image(one, unit) for one in side] for side in (truths, observations)
        )
        self.guides = list(map(as_guide, _items(guides)))
        if self.guides and [len(one) for one in self.guides] != [len(self.guides[0])] * len(
            truths or observations
        ):
            raise InputError("guides needs one for each image, all with the same channels")
        self.guide_channels = len(self.guides[0]) if self.guides else 0
        self.has_labels, self.simulated = bool(truths), not observations
        self.shares = {role: share for role, share in shares.items() if share}
        self.unit_shown = "counts" if unit == "counts" else self.unit_shown

    def check(self, task: Task) -> None:
        if (count := len(self.truths or self.observations)) <= len(self.shares):
            raise InputError(f"{count} image(s) cannot fill the roles train, {', '.join(self.shares)}")
        if self.observations and not task.is_one_camera:
            raise InputError("observations come from one camera, so the task can be neither vary nor blind")

    def load(self, role: str, task: Task, seed: int) -> list[Record]:
        records = self.records(task)
        roles = np.random.default_rng(seed).permutation(roles_of(self.shares, len(records)))
        return [record for record, own in zip(records, roles, strict=True) if own == role]

    def pair_scale(self) -> int | None:
        is_paired = self.truths and self.observations
        return max(round(self.truths[0].shape[-1] / self.observations[0].shape[-1]), 1) if is_paired else None

    def records(self, task: Task) -> list[Record]:
        records, scale = self._records(task), task.camera.operator.scale
        return [guided(*pair, scale) for pair in zip(records, self.guides, strict=False)] or records

    def _records(self, task: Task) -> list[Record]:
        camera, least = task.camera, MIN_FRAME + 2 * task.widest_margin * self.simulated
        if self.unit == "counts" and not isinstance(camera.response, Identity):
            raise InputError('counts need response="identity"')
        if any(min(image.shape[-2:]) < least for image in (*self.truths, *self.observations)):
            raise InputError(f"this task needs images of at least {least} pixels a side")
        if any(truth.ndim != 2 for truth in self.truths):
            raise InputError("a truth must be shaped (rows, columns)")
        if self.simulated:
            return [Record(scene=truth, label=truth) for truth in self.truths]
        records = []
        for index, frames in enumerate(self.observations):
            truth, (rows, columns) = self.truths[index] if self.truths else None, frames.shape[-2:]
            if frames.size != camera.operator.frames * rows * columns:
                raise InputError(f"observation {index} needs {camera.operator.frames} frame(s)")
            signal = camera.response.signal(torch.from_numpy(frames)).numpy()
            with blame(f"truth {index} "):
                scale = camera.operator.scale
                records.append(Record(observed=signal) if truth is None else paired(signal, truth, scale))
        return records


def _items(images: Any) -> list[Any]:
    if images is None:
        return []
    if getattr(images, "ndim", 3) < 3:
        images = [images]
    items = [images[index] for index in range(len(images))]
    return [item[0] if isinstance(item, tuple) and len(item) == 1 else item for item in items]


def _image(values: Any, unit: str) -> np.ndarray:
    image = np.array(
        values.detach().cpu().numpy() if torch.is_tensor(values) else values, np.float32
    ).squeeze()
    if image.ndim not in (2, 3) or not np.isfinite(image).all():
        raise InputError(
            f"each image must have rows and columns of finite numbers, not the shape {image.shape}"
        )
    image = to_kelvin(image, unit)
    if unit != "counts" and image.min() < COLDEST_KELVIN:
        raise InputError(f'an image reaches {image.min():.3g} K; give unit="C" or unit="counts"')
    return image
