"""`bpinn example`."""

import shlex
from argparse import ArgumentParser
from contextlib import closing
from pathlib import Path

from bpinn.data.example import example_burst, example_frame, example_scene
from bpinn.errors import InputError, check_range
from bpinn.files.metadata.tags import Metadata
from bpinn.files.units import from_kelvin
from bpinn.files.writers.atomic import atomically, refuse_existing
from bpinn.files.writers.stacks import TiffStack


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("--out", type=Path, metavar="FILE.tif", help="default: example.tif, or burst.tif")
    parser.add_argument("--burst", action="store_true", help="16 hand-held frames from a small sensor")
    parser.add_argument("--truth", type=Path, metavar="FILE.tif", help="also write the sharp scene here")
    parser.add_argument("--seed", type=int, default=0, help="of the noise; default: %(default)s")
    parser.add_argument("--overwrite", action="store_true", help="replace these files")
    given = parser.parse_args(arguments)
    check_range("--seed", given.seed, 0)
    given.out = given.out or Path("burst.tif" if given.burst else "example.tif")
    paths = [given.out, given.truth] if given.truth else [given.out]
    for path in paths:
        if path.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"{path}: must end in .tif or .tiff")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"{given.out}: --out and --truth must be different files")
    refuse_existing(paths, given.overwrite)
    scene = example_scene()
    shot = (example_burst if given.burst else example_frame)(scene, given.seed)
    with atomically(*paths, overwrite=given.overwrite) as drafts:
        for draft, kelvin in zip(drafts, (shot, scene), strict=False):
            with closing(TiffStack(draft, kelvin.shape, "C")) as stack:
                for frame in kelvin.reshape(-1, *kelvin.shape[-2:]):
                    stack.write(from_kelvin(frame, "C"), Metadata(), is_map=False)
    print(
        f"{given.out}: a synthetic circuit board, {'in a hand-held burst' if given.burst else 'out of focus'}"
    )
    print(f"Now run: bpinn restore {shlex.quote(str(given.out))}" + " --burst --scale 2" * given.burst)
    return 0
