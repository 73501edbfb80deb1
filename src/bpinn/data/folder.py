"""A user's own frames: sharp truths, pairs, or observations alone."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bpinn.data.batches import Record
from bpinn.data.pair_checks import check_pairs
from bpinn.data.pairing import list_files, pair_up, subfolders
from bpinn.data.source import FOLDERS, MIN_FRAME, ROLES, SIDES, Source, guided, paired, roles_of
from bpinn.errors import InputError, blame, check_choice, check_range
from bpinn.files.guides import guide_for, guides_in, read_guide
from bpinn.files.read import open_recording
from bpinn.files.request import Request
from bpinn.physics.gaps import fill_gaps
from bpinn.physics.responses import Identity
from bpinn.physics.task import Task
from bpinn.registry import construct

PAGES_TO_SPLIT = 8  # a shorter recording is cut into strips instead


class Folder(Source, name="folder"):
    """Recordings are split between the roles at random, each whole, in the given shares.

    Observations from fewer recordings than there are roles are split within each.

    Args:
        truths: A folder of sharp frames. Alone, their observations are simulated.
        observations: A folder of measured frames. With `truths`, files pair up by their names.
        guides: A folder of finer pictures, which pair up with those by their stems or numbers.
        validation: With `calibration` and `test`, a share, or folders of its own as {truths, observations}.
        pattern: Such as "*.tif" or "HR/*". `truth_pattern` and `observation_pattern` are for one side.
        recursive: Whether to enter subfolders. By default, for a pattern or a folder without frames.
        split_by: "file" or "folder": what counts as one recording. By default folders, if there are four.
        observation_reading: Reading options that hold for the observations alone.
        reading: The options of `bpinn.read_frames`.
    """

    def __init__(
        self,
        truths: str | None = None,
        observations: str | None = None,
        validation: float | dict[str, str] = 0.1,
        calibration: float | dict[str, str] = 0.15,
        test: float | dict[str, str] = 0.15,
        pattern: str | None = None,
        truth_pattern: str | None = None,
        observation_pattern: str | None = None,
        recursive: bool | None = None,
        split_by: str | None = None,
        observation_reading: dict[str, Any] | None = None,
        guides: str | None = None,
        **reading: Any,
    ) -> None:
        settings: dict[str, Any] = {name: value for name, value in locals().items() if name != "self"}
        settings |= settings.pop("reading")
        if truths is None and observations is None:
            raise InputError("truths or data.source.observations must name a folder")
        self.shares, self.fixed = dict[str, float](), dict[str, Folder]()
        for role in ROLES[1:]:
            if isinstance(own := settings[role], dict):
                if not own or own.keys() - set(FOLDERS):
                    raise InputError(f"{role} must be a share, or {{truths: DIR, observations: DIR}}")
                whole: dict[str, Any] = dict.fromkeys(SIDES) | dict.fromkeys(ROLES[1:], 0)
                with blame(f"{role}."):
                    self.fixed[role] = Folder(**settings | whole | own)
            else:
                check_range(role, own, 0, 0.3)
                self.shares |= {role: own} if own else {}
        self.truth_request = construct(Request, "", reading)
        self.observation_request = construct(
            Request, "observation_reading", reading | (observation_reading or {})
        )
        self.has_labels, self.simulated = truths is not None, observations is None
        with blame("truths: "):
            self.truths = list_files(Path(truths), truth_pattern or pattern, recursive) if truths else []
        with blame("observations: "):
            chosen = observation_pattern or pattern
            self.observations = list_files(Path(observations), chosen, recursive) if observations else []
        self.files = self.truths or self.observations
        with blame("guides: "):
            self.guides = guides_in(Path(guides)) if guides else []
            self.guide_channels = len(read_guide(self.guides[0])) if guides else 0
        folders = subfolders(self.files)
        self.split_by = split_by or ("folder" if len(set(folders)) >= len(ROLES) else "file")
        check_choice("split_by", self.split_by, ("file", "folder"))
        self.recordings = [str(path.parent if self.split_by == "folder" else path) for path in self.files]
        self.first_pages: dict[tuple[str, str], Record] = {}
        self.is_split_within = not self.truths and len(set(self.recordings)) <= len(self.shares)
        side, request = (
            ("truths", self.truth_request) if self.truths else ("observations", self.observation_request)
        )
        with blame(f"{side}: "), open_recording(self.files[0], request) as first:
            self.unit_shown = "counts" if first.first.unit == "counts" else self.unit_shown

    @cached_property
    def partners(self) -> dict[Path, Path]:
        partners = pair_up(self.truths, self.observations) if self.truths and self.observations else {}
        is_read_alike = self.truth_request == self.observation_request
        if is_read_alike and (same := [truth for truth, other in partners.items() if truth.samefile(other)]):
            raise InputError(f"{same[0]}: is paired with itself; truths and observations must be other files")
        return partners

    def pair_scale(self) -> int | None:
        """How many times larger the first truth is than its observation."""
        if not self.partners:
            return None
        sides = zip(
            next(iter(self.partners.items())), (self.truth_request, self.observation_request), strict=True
        )
        with ExitStack() as stack:
            large, small = (len(stack.enter_context(open_recording(*side)).first.values) for side in sides)
        return max(round(large / small), 1)

    def check(self, task: Task) -> None:
        if (count := len(set(self.recordings))) <= len(self.shares) and not self.is_split_within:
            raise InputError(
                f"data.source: {count} {self.split_by}(s) cannot fill the roles "
                f"train, {', '.join(self.shares)}"
            )
        for role, own in self.fixed.items():
            with blame(f"data.source.{role}: "):
                own.check(task)
                if self.has_labels and not own.has_labels:
                    raise InputError("needs truths, as the training set has")
        if self.observations and not task.is_one_camera:
            raise InputError(
                "data.source.observations come from one camera, so task.vary and task.blind must be null, "
                "and unknowns per dataset"
            )
        _ = self.partners  # which names a file that has none

    def load(self, role: str, task: Task, seed: int) -> list[Record]:
        if role in self.fixed:
            return self.fixed[role].load("train", task, seed)
        records = []
        for path, name in self._files_of(role, seed):
            own = self.read(path, task)
            with blame(f"{path}: "):
                records += [
                    replace(one, file=name)
                    for one in (self._part(own, role) if self.is_split_within else own)
                ]
        return records

    def files_by_role(self, seed: int) -> dict[str, list[str]]:
        files = {role: [path for path, _ in self._files_of(role, seed)] for role in ROLES}
        files |= {role: own.files for role, own in self.fixed.items()}
        return {role: list(map(str, paths)) for role, paths in files.items()}

    def warnings(self, task: Task) -> list[str]:
        pages = {pair: page for own in (self, *self.fixed.values()) for pair, page in own.first_pages.items()}
        within = "the recording was split within itself, so its scores are for a scene that it trained on"
        return check_pairs(dict(sorted(pages.items())), task.camera) + [within] * self.is_split_within

    def _files_of(self, role: str, seed: int) -> list[tuple[Path, str]]:
        files = list(zip(self.files, self.recordings, strict=True))
        names = list(dict.fromkeys(self.recordings))
        if self.is_split_within:
            return files if role in ("train", *self.shares) else []
        roles = np.random.default_rng(seed).permutation(roles_of(self.shares, len(names)))
        role_of = dict(zip(names, roles, strict=True))
        return [(path, name) for path, name in files if role_of[name] == role]

    def _part(self, records: list[Record], role: str) -> list[Record]:
        """A stretch of time or, of a short recording, a strip of each frame."""
        if len(records) >= PAGES_TO_SPLIT:
            return [
                one
                for one, own in zip(records, roles_of(self.shares, len(records)), strict=True)
                if own == role
            ]
        frames = np.array([record.observed for record in records])
        axis = -1 if frames.shape[-1] >= frames.shape[-2] else -2
        roles = np.repeat(roles_of(self.shares, frames.shape[axis] // (2 * MIN_FRAME)), 2 * MIN_FRAME)
        if "train" not in roles:
            raise InputError(
                f"is too small to split within itself, which takes {PAGES_TO_SPLIT} frames or 128 pixels"
            )

        def strip(image: np.ndarray) -> np.ndarray:
            return image.take(
                np.flatnonzero(np.repeat(roles == role, image.shape[axis] // frames.shape[axis])), axis
            )

        return [
            replace(one.mapped(strip), observed=strip(frame))
            for one, frame in zip(records, frames, strict=True)
        ]

    def read(self, path: Path, task: Task) -> list[Record]:
        """The records of a truth, with its observation if it has one, or of a lone observation."""
        records = self._read(path, task)
        if not self.guides:
            return records
        with blame(f"{path}: "):
            guide = read_guide(
                self.guides[0] if len(self.guides) == len(self.files) == 1 else guide_for(path, self.guides)
            )
            if len(guide) != self.guide_channels:
                raise InputError(
                    f"its guide has {len(guide)} channel(s), and {self.guides[0]} {self.guide_channels}"
                )
            return [guided(record, guide, task.camera.operator.scale) for record in records]

    def _read(self, path: Path, task: Task) -> list[Record]:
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
        if len(labels) != len(signals):
            raise InputError(f"{path}: has {len(labels)} page(s), but {partner} needs {len(signals)}")
        with blame(f"{path} (with {partner}): "):
            records = [paired(g, f, operator.scale) for g, f in zip(signals, labels, strict=True)]
        self.first_pages[str(partner), str(path)] = records[0]
        return records

    def _frames(self, path: Path, request: Request, task: Task, min_size: int) -> list[np.ndarray]:
        with open_recording(path, request) as recording:
            frames = [frame for frame in recording.whole() if not frame.is_dropped]
        if (frames[0].unit == "counts") != (self.unit == "counts"):
            raise InputError(f"{path}: holds counts beside degrees; give their unit or gain")
        if self.unit_shown == "counts" and not isinstance(task.camera.response, Identity):
            raise InputError(f"{path}: holds counts, which need a model with response=identity")
        if min(frames[0].values.shape) < min_size:
            raise InputError(f"{path}: this task needs frames of at least {min_size} pixels a side")
        return [fill_gaps(frame.values) for frame in frames]
