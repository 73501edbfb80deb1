"""`bpinn convert`. It imports no torch, so that it starts at once."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from bpinn.cli import options
from bpinn.cli.batch import for_each, progress
from bpinn.errors import InputError, blame
from bpinn.files import batch
from bpinn.files.conversion import FORMATS, Conversion
from bpinn.files.read import open_recording
from bpinn.files.units import output_unit, symbol
from bpinn.files.writers.guard import digest, guard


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
    job = digest(asdict(request) | {"out_unit": given.out_unit})
    guard(outputs.values(), overwrite=True, inputs=outputs)
    done = Conversion(job, given.overwrite).finished(list(outputs.values())) if given.skip_existing else set()

    def convert(path: Path, counter: str) -> None:
        out, conversion = outputs[path], Conversion(job, given.overwrite)
        if out in done:
            print(f"{counter}{path} is already converted")
            return
        with open_recording(path, request) as recording, blame(f"{path}: "):
            guard([out], given.overwrite)
            unit = output_unit(recording.first.unit, given.out_unit)
            frames = progress(recording, recording.name, len(recording))
            conversion.write(recording.first, len(recording), frames, out, unit)
        for remark in (
            *(f"{path}: {note}" for note in conversion.notes),
            *(f"warning: {path}: {one}" for one in conversion.warnings),
        ):
            print(remark, file=sys.stderr)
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
    inputs = batch.list_inputs(given.inputs, given.recursive, out, bool(given.dtype))
    ending = f".{given.format or 'tif'}"
    targets = batch.choose_targets(inputs, out, endings=[ending])
    return {path: batch.with_ending(targets[path], ending) for path in inputs}
