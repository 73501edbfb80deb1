"""`bpinn restore`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bpinn.cli import cluster, options
from bpinn.cli.batch import describe, for_each, progress
from bpinn.cli.restoring import add_restoring, job_of, measure_command, pipeline_for, with_flatfield
from bpinn.errors import InputError
from bpinn.files import batch
from bpinn.files.frame import Frame
from bpinn.files.shots import group_shots, open_footage
from bpinn.files.writers.atomic import remove_drafts
from bpinn.files.writers.guard import guard, of_this_job
from bpinn.physics.shading import Shading
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.results.outputs import Outputs, restore_recording


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    options.add_inputs(parser)
    parser.add_argument("--out", type=Path, default=Path("restored"), metavar="DIR", help="default: restored")
    parser.add_argument(
        "--draws", type=int, default=0, metavar="N", help="also write N scenes that could be true"
    )
    parser.add_argument("--page", action="store_true", help="also write a page to explore in a browser")
    parser.add_argument("--video", action="store_true", help="also write an MP4 to watch; needs PyAV")
    options.add_writing(parser)
    cluster.add_flags(parser)
    add_restoring(parser)
    given = parser.parse_intermixed_args(arguments)
    request, pipeline = options.request(given, burst=given.burst), pipeline_for(given)
    outputs = Outputs(given.draws, given.page, given.format or "tif", given.video)
    outputs.check(pipeline.model)
    if given.out.exists() and not given.out.is_dir():
        raise InputError(f"{given.out}: --out must be a folder")
    cluster.check(given)
    inputs = batch.list_inputs(given.inputs, given.recursive, given.out, bool(given.dtype))
    targets = batch.choose_targets(inputs, given.out, map(Path, filter(None, (given.psf, given.camera))))
    outputs = replace(outputs, job=job_of(given, inputs, draws=given.draws, no_metadata=given.no_metadata))
    groups = group_shots(inputs, given.inputs, request)
    endings = tuple(outputs.endings(pipeline.model).values())
    if given.skip_existing:
        files = (batch.with_ending(targets[path], batch.RECORD_ENDING) for path in groups)
        jobs = {file: record.get("job") for file in files if (record := batch.read_record(file))}
        of_this_job(jobs, outputs.job, given.overwrite)
    elif given.launcher and not given.overwrite:
        guard((batch.with_ending(targets[path], ending) for path in groups for ending in endings), False)
        given.skip_existing = True  # whatever a job finds is then its own, from before it was requeued
    pipeline = with_flatfield(pipeline, given, inputs)
    work = _Batch(given, outputs, groups, targets, endings, pipeline.shading_of)
    return (
        cluster.spread(work, work.is_done, list(groups), given)
        if given.launcher
        else work(list(groups), pipeline)
    )


@dataclass(frozen=True)
class _Batch:
    """It holds no model, so that it can be sent to other machines."""

    given: Namespace
    outputs: Outputs
    groups: dict[Path, list[Path]]
    targets: dict[Path, Path]
    endings: tuple[str, ...]
    shading_of: Callable[[Frame], Shading] | None

    def __call__(self, paths: Sequence[Path], pipeline: Pipeline | None = None) -> int:
        ready = pipeline or replace(pipeline_for(self.given), shading_of=self.shading_of)
        return for_each(paths, lambda path, counter: self._restore(ready, path, counter))

    def is_done(self, path: Path) -> bool:
        return _state(path, self.targets[path], self.endings, self.outputs.job)[0]

    def _restore(self, pipeline: Pipeline, path: Path, counter: str) -> None:
        given, target, overwrite = self.given, self.targets[path], self.given.overwrite
        if given.skip_existing:
            done, is_ours = _state(path, target, self.endings, self.outputs.job)
            if done:
                print(f"{counter}{path} is already restored")
                return
            remove_drafts([batch.with_ending(target, ending) for ending in batch.ENDINGS])
            overwrite |= is_ours
        outputs = replace(
            self.outputs, command=measure_command(given, self.groups[path]) if given.page else ""
        )
        request = options.request(given, metadata=not given.no_metadata, burst=given.burst)
        with open_footage(self.groups[path], request) as recording:
            record = restore_recording(pipeline, recording, outputs, target, overwrite, watcher=progress)
        endings = outputs.endings(pipeline.model)
        shown = [f"{target}{endings[name]}" for name in ("mean", "page", "video") if name in endings]
        print(f"{counter}{path} -> {', '.join(shown)}")
        describe(path, record)


def _state(path: Path, target: Path, endings: Collection[str], job: str) -> tuple[bool, bool]:
    """Whether all these results of `path` are there, and whether those that are there are its own."""
    present = [batch.with_ending(target, ending).is_file() for ending in endings]
    record = batch.read_record(batch.with_ending(target, batch.RECORD_ENDING))
    if record is None:  # the mean is put in place first, and the record last
        return False, present[0] and not present[-1]
    earlier = Path(str(record["input"]))  # it may have been given from another directory, or moved since
    is_ours = earlier.samefile(path) if earlier.exists() and path.exists() else earlier.name == path.name
    return is_ours and all(present) and record.get("job") == job, is_ours
