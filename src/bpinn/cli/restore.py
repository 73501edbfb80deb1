"""`bpinn restore`."""

from argparse import ArgumentParser
from collections.abc import Collection
from pathlib import Path

from bpinn.cli import options
from bpinn.cli.batch import describe, for_each, progress
from bpinn.cli.restoring import add_restoring, pipeline_for
from bpinn.errors import InputError
from bpinn.files import batch
from bpinn.files.shots import group_shots, open_footage
from bpinn.files.writers.atomic import remove_drafts
from bpinn.inference.results.outputs import Outputs, restore_recording


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("--out", type=Path, default=Path("restored"), metavar="DIR", help="default: restored")
    parser.add_argument(
        "--draws", type=int, default=0, metavar="N", help="also write N scenes that could be true"
    )
    parser.add_argument("--page", action="store_true", help="also write a page to explore in a browser")
    parser.add_argument("--video", action="store_true", help="also write an MP4 to watch; needs PyAV")
    options.add_writing(parser)
    add_restoring(parser)
    given = parser.parse_intermixed_args(arguments)
    request = options.request(given, metadata=not given.no_metadata, burst=given.burst)
    pipeline, outputs = (
        pipeline_for(given),
        Outputs(given.draws, given.page, given.format or "tif", given.video),
    )
    outputs.check(pipeline.model)
    if given.out.exists() and not given.out.is_dir():
        raise InputError(f"{given.out}: --out must be a folder")
    inputs = batch.list_inputs(given.inputs, given.recursive, given.out, bool(given.dtype))
    targets = batch.choose_targets(inputs, given.out, [Path(given.psf)] if given.psf else [])
    groups, endings = group_shots(inputs, given.inputs, request), outputs.endings(pipeline.model)

    def restore(path: Path, counter: str) -> None:
        target, overwrite = targets[path], given.overwrite
        if given.skip_existing:
            done, is_ours = _state(path, target, endings.values())
            if done:
                print(f"{counter}{path} is already restored")
                return
            remove_drafts([batch.with_ending(target, ending) for ending in batch.ENDINGS])
            overwrite |= is_ours
        with open_footage(groups[path], request) as recording:
            record = restore_recording(pipeline, recording, outputs, target, overwrite, watcher=progress)
        shown = [f"{target}{endings[name]}" for name in ("mean", "page", "video") if name in endings]
        print(f"{counter}{path} -> {', '.join(shown)}")
        describe(path, record)

    return for_each(list(groups), restore)


def _state(path: Path, target: Path, endings: Collection[str]) -> tuple[bool, bool]:
    """Whether all these results of `path` are there, and whether those that are there are its own."""
    present = [batch.with_ending(target, ending).is_file() for ending in endings]
    record = batch.read_record(batch.with_ending(target, batch.RECORD_ENDING))
    if record is None:  # the mean is put in place first, and the record last
        return False, present[0] and not present[-1]
    earlier = Path(str(record["input"]))  # it may have been given from another directory, or moved since
    is_ours = earlier.samefile(path) if earlier.exists() and path.exists() else earlier.name == path.name
    return is_ours and all(present), is_ours
