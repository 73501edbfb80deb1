"""`bpinn convert`. It imports no torch, so that it starts at once."""

import sys
from argparse import ArgumentParser
from pathlib import Path

from bpinn.cli import options
from bpinn.errors import InputError, blame
from bpinn.files.read import read_frames
from bpinn.files.units import SYMBOLS, from_kelvin, output_unit
from bpinn.files.write import atomically, refuse_existing, save_tiff


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("input", type=Path, metavar="FILE")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.tif")
    options.add_reading(parser)
    given = parser.parse_args(arguments)
    frames = read_frames(given.input, **options.reading(given))
    if given.out.exists() and given.out.samefile(given.input):
        raise InputError(f"{given.out}: is the input, which is never replaced")
    if given.out.suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{given.out}: --out must end in .tif or .tiff")
    refuse_existing([given.out], given.overwrite)
    with blame(f"{given.input}: "):
        unit = output_unit(frames[0].unit, given.out_unit)
    with atomically(given.out) as (draft,):
        save_tiff(draft, [from_kelvin(frame.values, unit) for frame in frames], unit)
    for note in dict.fromkeys(note for frame in frames for note in frame.assumptions):
        print(f"{given.input}: {note}", file=sys.stderr)
    rows, columns = frames[0].values.shape
    print(f"{given.out}: {len(frames)} page(s) of {columns} x {rows} pixels in {SYMBOLS[unit]}")
    return 0
