"""`bpinn profile`."""

import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from bpinn.cli import options
from bpinn.files.batch import list_inputs
from bpinn.files.writers.atomic import write_bytes
from bpinn.physics.flat import FRESH_MINUTES, Flat
from bpinn.physics.profile import Profile, as_yaml, load_camera
from bpinn.physics.shading import image_of
from bpinn.thermography.profiling.profile import output_paths, profile, wall_of


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    options.add_inputs(parser, "shots, or a still recording, of a warm mug or the like", "*")
    parser.add_argument(
        "--flat", nargs="+", action=options.Inputs, metavar="SHOT", help="of a plain wall, for the shading"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("camera.yaml"), metavar="FILE.yaml", help="default: %(default)s"
    )
    options.add_reading(parser)
    given = parser.parse_intermixed_args(arguments)
    inputs, walls = (
        list(list_inputs(paths or [], given.recursive, are_dumps=bool(given.dtype)))
        for paths in (given.inputs, given.flat)
    )
    if not inputs and not walls:
        parser.error("give shots of a warm mug, or of a plain wall with --flat")
    if inputs:
        reading = asdict(options.request(given))
        _describe(profile(inputs, flat=walls or None, out=given.out, overwrite=given.overwrite, **reading))
        print(f"Wrote {given.out} and {given.out.with_suffix('.png')}")
    else:
        _describe_flat(_save_flat(walls, given))
        print(f"Wrote {given.out}")
    print(f"Now run: bpinn restore FILE --camera {shlex.quote(str(given.out))}")
    return 0


def _save_flat(walls: list[Path], given: Namespace) -> Flat:
    """A profile that is there already keeps its PSF."""
    output_paths(given.out, walls, given.overwrite, has_picture=False)
    earlier, flat = given.out.exists() and load_camera(given.out), wall_of(walls, options.request(given))
    text = replace(earlier, flat=flat).as_yaml() if isinstance(earlier, Profile) else as_yaml({}, flat)
    write_bytes(given.out, text.encode())
    return flat


def _describe_flat(flat: Flat) -> None:
    span = np.ptp(image_of(np.array(flat.coefficients), flat.frame_size[::-1]))
    print(f"Shading        spans {span:.3g} {flat.unit}, known to ±{np.linalg.norm(flat.stds):.2g}")
    print(
        f"It follows the camera's own temperature. Trust it for about {FRESH_MINUTES} minutes, if the "
        "camera had warmed up and stays out of sun and wind.\nA wall cannot show the drift of the level."
    )


def _describe(found: Profile) -> None:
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
    if found.flat:
        _describe_flat(found.flat)
