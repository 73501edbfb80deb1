"""A user's test images, how they are observed, and why their scores may mislead."""

import os
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.data.arrays import Arrays
from bpinn.data.batches import Record
from bpinn.data.folder import Folder
from bpinn.data.frames import whole_frames
from bpinn.data.pair_checks import check_pairs
from bpinn.data.task_settings import ROUNDING_NOISE
from bpinn.errors import InputError, blame, check_positive, check_range
from bpinn.evaluation import rivals
from bpinn.evaluation.baselines import USUAL_BASELINES
from bpinn.evaluation.metrics import Protocol, are_eight_bit
from bpinn.evaluation.scoring import MOST_CROPPED, Evaluation
from bpinn.files.layouts.bands import GREY
from bpinn.models.model import Model
from bpinn.physics import Downsample, Identity
from bpinn.physics.given import GivenPhysics
from bpinn.physics.task import Task

OWN_NAMES = ("model", "bicubic", "observation", "fit", "uncertainty", "regions", *USUAL_BASELINES)
#: The true σ of the PSF and the true noise, where they are not what the model is told.
Condition = tuple[float | None, float | None]


class HeldOut:
    """The arguments are those of `bpinn.evaluate`. `files` names each image."""

    source: Folder | Arrays
    physics: GivenPhysics
    task: Task
    files: list[str]
    _knows_camera: bool

    def __init__(
        self,
        model: Model,
        truths: Any,
        observations: Any,
        results: Mapping[str, Any],
        unit: str | None,
        physics: GivenPhysics,
        protocol: Protocol,
        seed: int,
        guides: Any = None,
    ) -> None:
        model.check_guide(guides is not None)
        check_range("--seed", seed, 0)
        check_range("--border", protocol.border, 0)
        check_positive("--range", 1 if protocol.value_range is None else protocol.value_range)
        if results.keys() & set(OWN_NAMES):
            raise InputError(
                f"another method's results need a name of their own, and none of {', '.join(OWN_NAMES)}"
            )
        self.model, self.seed, self.warnings = model, seed, list[str]()
        if isinstance(truths, str | os.PathLike):
            sides = os.fspath(truths), observations and os.fspath(observations)
            self.source = Folder(
                *sides, unit=unit, band=GREY if protocol.by_y else None, guides=guides and os.fspath(guides)
            )
        else:
            self.source = Arrays(truths, observations, unit or "K", guides=guides)
        self._pose(replace(physics, scale=physics.scale or self.source.pair_scale()))
        self._read(results, unit)

        is_eight_bit = are_eight_bit((record.label for record in self.records), self.source.unit)
        if protocol.by_y and not is_eight_bit:
            raise InputError("the Y of YCbCr is for 8-bit pictures, which these truths are not")
        self.protocol = protocol._replace(is_eight_bit=is_eight_bit)
        if not self.source.simulated:
            shape = self.records[0].observed_shape(self.task.camera)
            self.physics = self.physics.for_sensor(shape, self.source.unit == "counts")
            pairs = {(name, "its truth"): one for name, one in zip(self.files, self.records, strict=True)}
            pairs = self.source.first_pages if isinstance(self.source, Folder) else pairs
            self.warnings += check_pairs(pairs, self.task.camera, self._knows_camera)
        seen = set(model.provenance.get("seen", ()))
        if known := [
            name for name, one in zip(self.files, self.records, strict=True) if seen & one.digests()
        ]:
            self.warnings.append(
                f"the model was trained, validated or calibrated on {len(known)} of these {len(self.files)} "
                f"image(s), such as {known[0]}, so its scores flatter it"
            )

    @property
    def summary(self) -> str:
        how, camera = "as observed", self.task.camera
        if self._is_shrunk:
            how = "shrunk bicubically"
        elif self.source.simulated:
            how = (
                "each through a camera of its own"
                if self.task.blind
                else f"with noise {camera.noise.level:g}"
            )
        takes_psf = self.model.takes_psf_prior or not self.model.task.blind
        facts = {"the PSF": self.physics.has_blur and takes_psf, "the noise": self.physics.noise is not None}
        told = [fact for fact, is_told in facts.items() if is_told]
        parts = [f"{len(self.records)} frame(s) at scale {self.physics.scale_for(self.model.task)}, {how}"]
        parts += [f"The model is told {' and '.join(told)}"] * bool(told)
        parts += ["Every result is clipped and rounded to 8 bits"] * self.protocol.is_eight_bit
        return ". ".join(parts)

    def scored(self, conditions: Sequence[Condition]) -> Iterator[Evaluation]:
        """All conditions are scored on the same pixels."""
        tasks = [self._under(*condition) for condition in conditions]
        widest, physics = max(task.widest_margin for task in tasks), self.physics
        baselines = [*USUAL_BASELINES] * self._knows_camera + ["bicubic"]
        for task in tasks:
            evaluation = Evaluation(
                self.model, baselines, None, "auto", physics, self.protocol, self.others, self.source.unit
            )
            records = [record.trimmed(widest - task.widest_margin) for record in self.records]
            for batch in whole_frames(records, task, (self.seed,)):
                # The baselines are as wrong about the camera as the model is.
                evaluation.add(batch if self.task.blind else replace(batch, camera=self.task.camera))
            yield evaluation

    def _pose(self, physics: GivenPhysics) -> None:
        """Counts that come with no camera are taken for a benchmark of super-resolution."""
        own, source = self.model.task, self.source
        is_bare = source.simulated and not physics.has_blur and physics.noise is None
        self._is_shrunk = bool(own.blind and is_bare and source.unit == "counts")
        if self._is_shrunk and physics.scale is None:
            physics = replace(physics, scale=2 if 2 in own.scales else None)
        physics.check(own)
        if own.variation and not (source.simulated or (physics.has_blur and physics.noise)):
            raise InputError("this model is told its camera, so real observations need their PSF and noise")
        self.physics, self._knows_camera = physics, source.simulated or physics.has_blur or not own.blind
        if self._is_shrunk:
            shrinking = Downsample(physics.scale_for(own), "bicubic")
            physics = replace(physics, operator=shrinking, noise=ROUNDING_NOISE["counts"])
        self.task = self._task(physics)

    def _task(self, physics: GivenPhysics) -> Task:
        """How the frames are, or were, observed."""
        own, task, scale = self.model.task, copy(self.model.task), physics.scale_for(self.model.task)
        if self.source.unit == "counts":
            task.camera = replace(task.camera, response=Identity())
        if task.blind and not (physics.has_blur or physics.operator):
            if self.source.simulated:  # each frame draws a camera from the prior
                task.blind = task.blind.plain(scale, physics.noise)
                return task
            physics = replace(physics, operator=Downsample(scale))
        task.camera, task.variation, task.blind = physics.camera(own, task.camera.response), None, None
        return task

    def _under(self, sigma: float | None, noise: float | None) -> Task:
        if sigma is None and noise is None:
            return self.task
        if self.others or not self.source.simulated:
            raise InputError(
                "the true camera can change only in a simulation, with no other method's results"
            )
        physics = replace(self.physics, noise=self.physics.noise if noise is None else noise)
        if sigma is not None:
            physics = replace(physics, psf_sigma=sigma, psf=None, profile=None)
        with blame("of the true camera, "):
            physics.check(self.model.task)
        return self._task(physics)

    def _read(self, results: Mapping[str, Any], unit: str | None) -> None:
        source, unit = self.source, "counts" if self.source.unit == "counts" else unit
        if isinstance(source, Folder):
            found = {path: source.read(path, self.task) for path in source.truths}
            pages = {path: len(own) for path, own in found.items()}
            self.records: list[Record] = [record for own in found.values() for record in own]
            self.files = [
                f"{path}{f' page {n + 1}' * (k > 1)}" for path, k in pages.items() for n in range(k)
            ]
        else:
            self.records = source.records(self.task)
            self.files = [f"image {n + 1}" for n in range(len(self.records))]

        self.others: dict[str, list[np.ndarray]] = {}
        truths = [record.label for record in self.records if record.label is not None]
        for name, given in results.items():
            with blame(f"{name}: "):
                if isinstance(source, Folder):
                    images = rivals.read_results(Path(given), pages, unit)
                else:
                    images = rivals.given_results(given, unit or "K")
                self.others[name], warnings = rivals.in_range(images, truths, source.unit)
            self.warnings += [f"{name}: {warning}" for warning in warnings]
        for images in self.others.values() if source.simulated else ():
            self.records = list(map(_cut_alike, self.records, images))


def _cut_alike(record: Record, result: np.ndarray) -> Record:
    """A result may lack the last pixels, which filled no observed one. Then no method is scored on those."""
    assert record.scene is not None
    rows, columns = np.minimum(record.scene.shape, result.shape[1:])
    if max(np.subtract(record.scene.shape, (rows, columns))) >= MOST_CROPPED:
        return record
    return record.mapped(lambda image: image[..., :rows, :columns])
