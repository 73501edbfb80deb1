"""`bpinn restore`."""

from argparse import ArgumentParser
from pathlib import Path

from bpinn.cli import options
from bpinn.cli.batch import describe, for_each
from bpinn.cli.restoring import add_restoring, restorer_for
from bpinn.errors import InputError
from bpinn.files.batch import choose_stems, list_inputs
from bpinn.files.read import read_frames
from bpinn.inference.restorer import Extras


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("--out", type=Path, default=Path("restored"), metavar="DIR", help="default: restored")
    parser.add_argument(
        "--draws", type=int, default=0, metavar="N", help="also write N scenes that could be true"
    )
    parser.add_argument("--page", action="store_true", help="also write a page to explore in a browser")
    add_restoring(parser)
    given = parser.parse_intermixed_args(arguments)
    restorer, extras = restorer_for(given), Extras(given.draws, given.page)
    restorer.check(extras)
    if given.out.exists() and not given.out.is_dir():
        raise InputError(f"{given.out}: --out must be a folder")
    inputs = list_inputs(given.inputs)
    also_read = [Path(given.psf)] if given.psf else []
    stems = dict(zip(inputs, choose_stems(inputs, given.out, also_read), strict=True))

    def restore(path: Path, counter: str) -> None:
        frames, stem = read_frames(path, **options.reading(given)), stems[path]
        record = restorer.restore(frames, str(path), given.out, stem, given.overwrite, extras).record
        print(f"{counter}{path} -> {given.out / stem}_mean.tif" + f", {given.out / stem}.html" * given.page)
        describe(path, record)

    return for_each(inputs, restore)
