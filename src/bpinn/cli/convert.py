"""`bpinn convert`. It imports no torch, so that it starts at once."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

from bpinn.cli import options
from bpinn.cli.batch import for_each, progress
from bpinn.errors import InputError, blame
from bpinn.files import batch
from bpinn.files.notes import Notes
from bpinn.files.read import open_recording
from bpinn.files.recording import Recording
from bpinn.files.units import from_kelvin, output_unit, symbol
from bpinn.files.writers.atomic import atomically, refuse_existing, remove_drafts
from bpinn.files.writers.stacks import STACKS, stack_shape

FORMATS = {".tif": "tif", ".tiff": "tif", ".csv": "csv"}


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    options.add_inputs(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE|DIR",
        help=".tif or .csv, or a folder for many inputs",
    )
    options.add_writing(parser)
    options.add_reading(parser)
    given = parser.parse_intermixed_args(arguments)
    request, outputs = options.request(given, metadata=not given.no_metadata), _outputs(given)

    def convert(path: Path, counter: str) -> None:
        out = outputs[path]
        if out.exists() and path.exists() and out.samefile(path):
            raise InputError(f"{out}: is the input, which is never replaced")
        if given.skip_existing:
            if out.is_file():
                print(f"{counter}{path} is already converted")
                return
            remove_drafts([out])
        with open_recording(path, request) as recording, blame(f"{path}: "):
            refuse_existing([out], given.overwrite)
            unit = output_unit(recording.first.unit, given.out_unit)
            _write(recording, out, unit, given.overwrite)
        (rows, columns), shown = recording.first.values.shape, symbol(unit, recording.first.label)
        print(f"{counter}{out}: {len(recording)} page(s) of {columns} x {rows} pixels in {shown}")

    return for_each(list(outputs), convert)


def _outputs(given: Namespace) -> dict[Path, Path]:
    out, kind = given.out, FORMATS.get(given.out.suffix.lower())
    if len(given.inputs) == 1 and not given.inputs[0].is_dir() and not out.is_dir():
        if kind is None or kind != (given.format or kind):
            endings = [ending for ending, name in FORMATS.items() if name == (given.format or name)]
            raise InputError(f"{out}: --out must end in {' or '.join(endings)}")
        return {given.inputs[0]: out}
    if not out.is_dir() and (kind or out.exists()):
        raise InputError(f"{out}: --out must be a folder, since there are several inputs")
    if any(path.resolve() == out.resolve() for path in given.inputs):
        raise InputError(f"{out}: --out must be another folder, or its results would pass for inputs")
    inputs, ending = (
        batch.list_inputs(given.inputs, given.recursive, out, bool(given.dtype)),
        f".{given.format or 'tif'}",
    )
    targets = batch.choose_targets(inputs, out, endings=[ending])
    return {path: batch.with_ending(targets[path], ending) for path in inputs}


def _write(recording: Recording, out: Path, unit: str, overwrite: bool) -> None:
    notes, warnings = Notes(), Notes()
    kind, shape = (
        STACKS[FORMATS[out.suffix.lower()]],
        stack_shape(len(recording), *recording.first.values.shape),
    )
    with (
        atomically(out, overwrite=overwrite) as (draft,),
        closing(kind(draft, shape, unit, recording.first.label)) as stack,
    ):
        for frame in progress(recording, recording.name, len(recording)):
            stack.write(from_kelvin(frame.values, unit), frame.metadata, frame.is_map)
            notes.add(frame.assumptions)
            warnings.add(frame.warnings)
    for prefix, remarks in (("", notes), ("warning: ", warnings)):
        for remark in remarks:
            print(f"{prefix}{recording.name}: {remark}", file=sys.stderr)
