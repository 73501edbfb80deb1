"""A user's own frames: sharp truths, pairs, or observations alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from bpinn.data.batches import Record
from bpinn.data.source import ROLES, Source
from bpinn.errors import InputError, blame, check_choice, check_range
from bpinn.files.batch import list_folder
from bpinn.files.read import read_frames
from bpinn.files.units import INPUT_UNITS
from bpinn.physics.gaps import fill_gaps
from bpinn.physics.responses import Identity
from bpinn.physics.task import Task

MIN_FRAME = 16


class Folder(Source, name="folder"):
    """Files are split between the roles at random, each whole, in the given shares.

    Args:
        truths: A folder of sharp frames. Alone, their observations are simulated.
        observations: A folder of measured frames. With `truths`, files pair up by their stem.
        unit: The files' unit, in place of their own.
    """

    def __init__(
        self,
        truths: str | None = None,
        observations: str | None = None,
        unit: str | None = None,
        validation: float = 0.1,
        calibration: float = 0.15,
        test: float = 0.15,
    ) -> None:
        if truths is None and observations is None:
            raise InputError("truths or data.source.observations must name a folder")
        if unit is not None:
            check_choice("unit", unit, INPUT_UNITS)
        self.shares = {"validation": validation, "calibration": calibration, "test": test}
        for role, share in self.shares.items():
            check_range(role, share, 0, 0.3)
        self.unit = unit
        self.has_labels, self.simulated = truths is not None, observations is None
        with blame("truths: "):
            self.truths = list_folder(Path(truths)) if truths else []
        with blame("observations: "):
            self.observations = list_folder(Path(observations)) if observations else []

    def check(self, task: Task) -> None:
        count = len(self.truths or self.observations)
        if count < len(ROLES):
            raise InputError(f"data.source: {count} file(s) cannot fill the roles {', '.join(ROLES)}")
        if self.observations and not task.is_one_camera:
            raise InputError(
                "data.source.observations come from one camera, so task.vary and task.blind must be null"
            )
        if self.truths and self.observations:
            for files, others in ((self.truths, self.observations), (self.observations, self.truths)):
                stems = [other.stem for other in others]
                for path in files:
                    if (partners := stems.count(path.stem)) != 1:
                        raise InputError(f"{path}: needs one partner of the same stem, not {partners}")

    def load(self, role: str, task: Task, seed: int) -> list[Record]:
        files = self.truths or self.observations
        roles = [name for name, share in self.shares.items() for _ in range(max(int(share * len(files)), 1))]
        roles += ["train"] * (len(files) - len(roles))
        shuffled = np.random.default_rng(seed).permutation(roles)
        chosen = [path for path, given in zip(files, shuffled, strict=True) if given == role]
        return [replace(record, file=str(path)) for path in chosen for record in self.read(path, task)]

    def read(self, path: Path, task: Task) -> list[Record]:
        """The records of a truth, with its observation if it has one, or of a lone observation."""
        if self.simulated:
            scenes = self._frames(path, task, MIN_FRAME + 2 * task.widest_margin)
            return [Record(scene=scene, label=scene) for scene in scenes]
        partner = next(o for o in self.observations if o.stem == path.stem) if self.truths else path
        frames = map(torch.from_numpy, self._frames(partner, task, MIN_FRAME))
        signals = [task.camera.response.signal(frame).numpy() for frame in frames]
        if not self.truths:
            return [Record(observed=signal) for signal in signals]
        labels, scale = self._frames(path, task, MIN_FRAME), task.camera.operator.scale
        expected = (len(signals), *(scale * size for size in signals[0].shape))
        if (found := (len(labels), *labels[0].shape)) != expected:
            raise InputError(f"{path}: (pages, rows, columns) is {found}, but {partner} needs {expected}")
        return [Record(observed=g, label=f) for g, f in zip(signals, labels, strict=True)]

    def _frames(self, path: Path, task: Task, min_size: int) -> list[np.ndarray]:
        frames = read_frames(path, unit=self.unit)
        if frames[0].unit == "counts":
            self.unit_shown = "counts"
        if self.unit_shown == "counts" and not isinstance(task.camera.response, Identity):
            raise InputError(f"{path}: holds counts, which need a model with response=identity")
        if min(frames[0].values.shape) < min_size:
            raise InputError(f"{path}: this task needs frames of at least {min_size} pixels a side")
        return [fill_gaps(frame.values) for frame in frames]
