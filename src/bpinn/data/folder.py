"""A user's own frames: sharp truths, pairs, or observations alone."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bpinn.data.batches import Record
from bpinn.data.pair_checks import check_pairs
from bpinn.data.pairing import list_files, pair_up, subfolders
from bpinn.data.source import ROLES, Source
from bpinn.errors import InputError, blame, check_choice, check_range
from bpinn.files.read import open_recording
from bpinn.files.request import Request
from bpinn.physics.gaps import fill_gaps
from bpinn.physics.responses import Identity
from bpinn.physics.task import Task
from bpinn.registry import construct

MIN_FRAME = 16
READING_OPTIONS = [one.name for one in fields(Request) if one.name not in ("metadata", "as_stored", "burst")]


class Folder(Source, name="folder"):
    """Recordings are split between the roles at random, each whole, in the given shares.

    Args:
        truths: A folder of sharp frames. Alone, their observations are simulated.
        observations: A folder of measured frames. With `truths`, files pair up by their names.
        pattern: Such as "*.tif" or "HR/*". `truth_pattern` and `observation_pattern` are for one side.
        recursive: Whether to enter subfolders. By default, for a pattern or a folder without frames.
        split_by: "file" or "folder": what counts as one recording. By default folders, if there are four.
        observation_reading: Reading options that hold for the observations alone.
        unit: This and the rest are the reading options of `bpinn.read_frames`.
    """

    def __init__(
        self,
        truths: str | None = None,
        observations: str | None = None,
        unit: str | None = None,
        validation: float = 0.1,
        calibration: float = 0.15,
        test: float = 0.15,
        pattern: str | None = None,
        truth_pattern: str | None = None,
        observation_pattern: str | None = None,
        recursive: bool | None = None,
        split_by: str | None = None,
        observation_reading: dict[str, Any] | None = None,
        gain: float | None = None,
        offset: float | None = None,
        band: int | str | None = None,
        frames: int | str | None = None,
        frame_size: list[int] | None = None,
        time_axis: str | None = None,
        trim_rows: list[int] | None = None,
        dtype: str | None = None,
        emissivity: float | None = None,
        reflected_kelvin: float | None = None,
        distance_m: float | None = None,
        window_transmission: float | None = None,
        humidity: float | None = None,
        file_emissivity: float | None = None,
        dji_sdk: str | None = None,
        file_reflected_kelvin: float | None = None,
        wavelength_um: float | None = None,
    ) -> None:
        reading = {name: value for name, value in locals().items() if name in READING_OPTIONS}
        if truths is None and observations is None:
            raise InputError("truths or data.source.observations must name a folder")
        self.shares = {"validation": validation, "calibration": calibration, "test": test}
        for role, share in self.shares.items():
            check_range(role, share, 0, 0.3)
        self.truth_request = Request(**reading)
        self.observation_request = construct(
            Request, "observation_reading", reading | (observation_reading or {})
        )
        self.has_labels, self.simulated = truths is not None, observations is None
        with blame("truths: "):
            self.truths = list_files(Path(truths), truth_pattern or pattern, recursive) if truths else []
        with blame("observations: "):
            chosen = observation_pattern or pattern
            self.observations = list_files(Path(observations), chosen, recursive) if observations else []
        self.files, self.partners = self.truths or self.observations, dict[Path, Path]()
        folders = subfolders(self.files)
        self.split_by = split_by or ("folder" if len(set(folders)) >= len(ROLES) else "file")
        check_choice("split_by", self.split_by, ("file", "folder"))
        self.recordings = [str(path.parent if self.split_by == "folder" else path) for path in self.files]
        self._first_pages: dict[tuple[Path, Path], Record] = {}

    def check(self, task: Task) -> None:
        if (count := len(set(self.recordings))) < len(ROLES):
            raise InputError(
                f"data.source: {count} {self.split_by}(s) cannot fill the roles {', '.join(ROLES)}"
            )
        if self.observations and not task.is_one_camera:
            raise InputError(
                "data.source.observations come from one camera, so task.vary and task.blind must be null"
            )
        if self.truths and self.observations:
            self.partners = pair_up(self.truths, self.observations)

    def load(self, role: str, task: Task, seed: int) -> list[Record]:
        names = list(dict.fromkeys(self.recordings))
        roles = [name for name, share in self.shares.items() for _ in range(max(int(share * len(names)), 1))]
        roles += ["train"] * (len(names) - len(roles))
        role_of = dict(zip(names, np.random.default_rng(seed).permutation(roles), strict=True))
        chosen = (
            (path, name)
            for path, name in zip(self.files, self.recordings, strict=True)
            if role_of[name] == role
        )
        return [replace(record, file=name) for path, name in chosen for record in self.read(path, task)]

    def warnings(self, task: Task) -> list[str]:
        return check_pairs(dict(sorted(self._first_pages.items())), task.camera)

    def read(self, path: Path, task: Task) -> list[Record]:
        """The records of a truth, with its observation if it has one, or of a lone observation."""
        if self.simulated:
            scenes = self._frames(path, self.truth_request, task, MIN_FRAME + 2 * task.widest_margin)
            return [Record(scene=scene, label=scene) for scene in scenes]
        partner, operator = self.partners.get(path, path), task.camera.operator
        frames = torch.from_numpy(np.stack(self._frames(partner, self.observation_request, task, MIN_FRAME)))
        if len(frames) % operator.frames:
            raise InputError(
                f"{partner}: holds {len(frames)} frame(s), but a burst of this task has {operator.frames}"
            )
        signals = task.camera.response.signal(frames).unflatten(0, (-1, operator.frames)).squeeze(1).numpy()
        if not self.truths:
            return [Record(observed=signal) for signal in signals]
        labels = self._frames(path, self.truth_request, task, MIN_FRAME)
        expected = (len(signals), *(operator.scale * size for size in signals.shape[-2:]))
        if (found := (len(labels), *labels[0].shape)) != expected:
            raise InputError(f"{path}: (pages, rows, columns) is {found}, but {partner} needs {expected}")
        records = [Record(observed=g, label=f) for g, f in zip(signals, labels, strict=True)]
        self._first_pages[path, partner] = records[0]
        return records

    def _frames(self, path: Path, request: Request, task: Task, min_size: int) -> list[np.ndarray]:
        with open_recording(path, request) as recording:
            frames = [frame for frame in recording.whole() if not frame.is_dropped]
        if frames[0].unit == "counts":
            self.unit_shown = "counts"
        if self.unit_shown == "counts" and not isinstance(task.camera.response, Identity):
            raise InputError(f"{path}: holds counts, which need a model with response=identity")
        if min(frames[0].values.shape) < min_size:
            raise InputError(f"{path}: this task needs frames of at least {min_size} pixels a side")
        return [fill_gaps(frame.values) for frame in frames]
