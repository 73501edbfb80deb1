"""`bpinn profile`."""

import shlex
from argparse import ArgumentParser
from dataclasses import asdict
from pathlib import Path

from bpinn.cli import options
from bpinn.files.batch import list_inputs
from bpinn.profiling.profile import profile


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    options.add_inputs(parser, "shots, or a still recording, of a warm mug or the like")
    parser.add_argument(
        "--out", type=Path, default=Path("camera.yaml"), metavar="FILE.yaml", help="default: %(default)s"
    )
    options.add_reading(parser)
    given = parser.parse_intermixed_args(arguments)
    inputs = list(list_inputs(given.inputs, given.recursive, are_dumps=bool(given.dtype)))
    found = profile(inputs, out=given.out, overwrite=given.overwrite, **asdict(options.request(given)))
    spots = ", ".join(f"{size:.1f} pixels for {share}%" for share, size in found.smallest_spot.items())
    print(f"MTF50          {found.mtf50:.3f} ± {found.mtf50_std:.3f} cycles a pixel")
    print(f"Smallest spot  {spots} of its excess")
    if found.noise:
        parts = ", ".join(f"{name.replace('_', ' ')} {level:.3g}" for name, level in found.noise.items())
        print(f"NETD           {found.netd:.3g} {found.unit} ({parts})")
        print(f"Dead pixels    {len(found.dead_pixels)}")
    else:
        print("NETD and dead pixels need a still recording of 6 frames or more.")
    if not found.is_precise:
        print(
            f"The edges' widths differ by {found.width_scatter:.0%} and the MTF is known to "
            f"±{found.mtf_doubt:.2f}, so frames will be trusted more than this profile.\n"
            "Keep the target still, in focus and in the middle of the frame."
        )
    print(f"Wrote {given.out} and {given.out.with_suffix('.png')}")
    print(f"Now run: bpinn restore FILE --camera {shlex.quote(str(given.out))}")
    return 0
