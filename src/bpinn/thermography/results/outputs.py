"""From posteriors to results: written frame by frame, so that a recording of any length fits in memory."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import blame, check_choice, check_range
from bpinn.files import batch
from bpinn.files.footage import Footage
from bpinn.files.limits import check_pixels
from bpinn.files.metadata.tags import Metadata
from bpinn.files.units import from_kelvin
from bpinn.files.writers.atomic import atomically
from bpinn.files.writers.guard import guard, guard_companions
from bpinn.files.writers.panel import BurstPicture, draw_panel
from bpinn.files.writers.stacks import STACKS, Stack, stack_shape
from bpinn.files.writers.text import json_bytes
from bpinn.files.writers.video import Video, pyav
from bpinn.models.model import Model
from bpinn.models.posterior import DEFAULT_DRAWS
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.results.record import Record
from bpinn.thermography.viewer.page import check_page_size, render_page

Watcher = Callable[[Iterable[FramePosterior], str, int], Iterable[FramePosterior]]


@dataclass(frozen=True)
class Outputs:
    """Which results are made."""

    draws: int = 0
    page: bool = False
    format: str = "tif"
    video: bool = False
    #: The start of the command that measures as the page does. From Python there is none.
    command: str = ""
    #: The digest of a command's flags, by which a batch knows its own results.
    job: str = ""

    def check(self, model: Model) -> None:
        check_range("draws", self.draws, 0, 10_000)
        check_choice("format", self.format, STACKS)
        if self.video:
            pyav("--video")
        if self.draws or self.page:
            model.check_can_draw()

    def endings(self, model: Model) -> dict[str, str]:
        """By the result's name. The record comes last, so that its presence vouches for the others."""
        images = [
            "mean",
            *(("std", "lower", "upper") if model.calibration else ()),
            *["draws"] * bool(self.draws),
        ]
        endings = {name: f"_{name}.{self.format}" for name in images} | {"panel": batch.PANEL_ENDING}
        endings |= {"video": batch.VIDEO_ENDING} if self.video else {}
        return endings | ({"page": batch.PAGE_ENDING} if self.page else {}) | {"record": batch.RECORD_ENDING}


def restore_recording(
    pipeline: Pipeline,
    recording: Footage,
    outputs: Outputs,
    target: Path | None,
    overwrite: bool,
    kept: dict[str, np.ndarray] | None = None,
    watcher: Watcher = lambda posteriors, *_: posteriors,
) -> dict[str, Any]:
    """Return the record. The results go into files beside `target`, into `kept`, or both."""
    endings = outputs.endings(pipeline.model)
    paths = {name: batch.with_ending(target, ending) for name, ending in endings.items()} if target else {}
    earlier = batch.recorded_endings(batch.read_record(paths["record"])) if paths else []
    if target:
        guard(paths.values(), overwrite)
        # An interrupted run leaves its images, which are put in place first, and no record.
        is_cut_off = paths["mean"].exists() and not paths["record"].exists()
        listed = {batch.with_ending(target, ending) for ending in earlier}
        others = [path for name, path in paths.items() if name not in batch.IMAGE_NAMES]
        guard_companions(others, lambda path: is_cut_off or path in listed)
    with blame(f"{recording.name}: "), ExitStack() as resources:
        job = _Job(pipeline, recording, outputs, kept)
        posteriors = resources.enter_context(closing(pipeline.posteriors(recording)))
        for position, posterior in enumerate(watcher(posteriors, recording.name, job.count)):
            if paths and position == 0:  # only now, so that a frame that fails leaves not even a folder
                drafts = resources.enter_context(atomically(*paths.values(), overwrite=overwrite))
                job.open(dict(zip(paths, drafts, strict=True)), resources)
            job.add(posterior)
        job.leave_empty(until=job.count)
        record = job.record.finish() | {"results": list(endings.values())}
        record |= {"job": outputs.job} if outputs.job else {}
        if paths:
            job.drafts["record"].write_bytes(json_bytes(record))
    for ending in set(earlier) - set(endings.values()):  # an earlier restoration's do not fit this mean
        batch.with_ending(paths["record"].with_suffix(""), ending).unlink(missing_ok=True)
    return record


class _Job:
    def __init__(
        self, pipeline: Pipeline, recording: Footage, outputs: Outputs, kept: dict[str, np.ndarray] | None
    ) -> None:
        self.pipeline, self.outputs, self.kept = pipeline, outputs, kept
        self.count = len(pipeline.positions(recording))
        self.record = Record(recording, pipeline.settings, self.count)
        self.frame_shape = pipeline.result_shape(recording)
        if kept is not None:
            check_pixels([self.count * max(outputs.draws, 1), *self.frame_shape])
        if outputs.page:
            check_page_size(*self.frame_shape)
        self.drafts: dict[str, Path] = {}
        self.stacks: dict[str, Stack] = {}
        self.video: Video | None = None
        self.first, self.done = recording.first, 0

    def open(self, drafts: dict[str, Path], resources: ExitStack) -> None:
        self.drafts = drafts
        for name in drafts.keys() & batch.IMAGE_NAMES:
            stack = STACKS[self.outputs.format](
                drafts[name], self._shape(name), self.record.unit, self.record.label
            )
            self.stacks[name] = resources.enter_context(closing(stack))
        if "video" in drafts:
            video = Video(
                drafts["video"], self.record.unit, self.first.metadata.orientation, self.record.label
            )
            self.video = resources.enter_context(closing(video))

    def add(self, posterior: FramePosterior) -> None:
        self.record.add(posterior)
        frame, kelvin = posterior.signal.frame, posterior.images(self.pipeline.settings.level)
        if self.video:
            self.video.write(frame.values, kelvin["mean"], frame.number)
        if self.drafts and len(self.record.frames) == 1:
            self._draw_pictures(posterior, kelvin)
        images = self._in_unit(kelvin)
        self.record.add_images(images)
        if self.kept is not None:
            images["observation"] = from_kelvin(frame.values, self.record.unit)
        self.shapes = {name: image.shape for name, image in images.items()}
        if self.count > 1:
            self.leave_empty(until=frame.number - self.first.number)
        metadata = frame.metadata.scaled(self.pipeline.scale, self.pipeline.scale)
        self._put(images, self._draws(posterior, self.outputs.draws), metadata)

    def leave_empty(self, until: int) -> None:
        """A dropped frame keeps its page, so that those after it keep their numbers."""
        while self.done < until:
            empty = {name: np.full(shape, np.nan, np.float32) for name, shape in self.shapes.items()}
            self._put(empty, [empty["mean"]] * self.outputs.draws, Metadata())

    def _put(self, images: dict[str, np.ndarray], draws: Iterable[np.ndarray], metadata: Metadata) -> None:
        pages = ((name, image, self.done) for name, image in images.items())
        drawn = (("draws", draw, index) for index, draw in enumerate(draws, self.done * self.outputs.draws))
        for name, image, index in chain(pages, drawn):
            if name in self.stacks:
                self.stacks[name].write(image, metadata, self.first.is_map)
            if self.kept is not None:
                self._keep(self.kept, name, image, index)
        self.done += 1

    def _keep(self, kept: dict[str, np.ndarray], name: str, image: np.ndarray, index: int) -> None:
        if self._shape(name) == image.shape:
            kept[name] = image
            return
        if name not in kept:
            kept[name] = np.empty(self._shape(name), np.float32)
        kept[name].reshape(-1, *image.shape)[index] = image

    def _draw_pictures(self, posterior: FramePosterior, kelvin: dict[str, np.ndarray]) -> None:
        """Of a file's first frame."""
        signal, unit = posterior.signal, self.record.unit
        orientation = signal.frame.metadata.orientation
        shown = {"observation": signal.frame.values, "estimate": kelvin["mean"]}
        shown |= {"std": kelvin["std"]} if "std" in kelvin else {}
        account = posterior.burst
        burst = None if account is None else BurstPicture(account.count, account.shifts, account.summary())
        failed = posterior.failure.pixels if posterior.failure else None
        self.drafts["panel"].write_bytes(
            draw_panel(shown, unit, orientation, self.record.label, burst, failed)
        )
        if self.outputs.page:
            images = self._in_unit({"observation": signal.frame.values, **kelvin})
            each = np.dtype((np.float32, self.frame_shape))
            images["draws"] = np.fromiter(self._draws(posterior, DEFAULT_DRAWS), each, DEFAULT_DRAWS)
            record = self.record.finish(is_whole=False)
            assert posterior.calibration is not None
            suspect, multiplier = signal.bad.suspect, posterior.calibration.multiplier
            page = render_page(images, record, suspect, orientation, self.outputs.command, multiplier)
            self.drafts["page"].write_bytes(page)

    def _draws(self, posterior: FramePosterior, count: int) -> Iterator[np.ndarray]:
        draws = posterior.drawn_images(self.pipeline.settings.seed)
        return (from_kelvin(draw, self.record.unit) for draw in islice(draws, count))

    def _in_unit(self, kelvin: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """`kelvin` is emptied on the way, to spare memory."""
        return {
            key: from_kelvin(kelvin.pop(key), self.record.unit, key.endswith("std")) for key in list(kelvin)
        }

    def _shape(self, name: str) -> tuple[int, ...]:
        shape = self.first.shape if name == "observation" else self.frame_shape
        return stack_shape(self.count, *[self.outputs.draws] * (name == "draws"), *shape)
