"""`bpinn example`."""

import shlex
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

import numpy as np

from bpinn.errors import InputError, check_range
from bpinn.files.metadata.tags import Metadata
from bpinn.files.units import from_kelvin
from bpinn.files.writers.atomic import atomically
from bpinn.files.writers.guard import guard
from bpinn.files.writers.stacks import TiffStack
from bpinn.thermography.examples.building import example_rooms
from bpinn.thermography.examples.flight import Shot, example_flight
from bpinn.thermography.examples.frames import example_burst, example_frame, example_scene

Files = dict[Path, tuple[np.ndarray, Metadata]]
#: Of each board of an inspection: the kelvin by which its small part is hot, and its defocus in pixels.
BOARDS = ((52, 1.8), (14, 0.8), (75, 3.0), (30, 1.2))


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument(
        "--out", type=Path, metavar="FILE.tif|DIR", help="default: example.tif, or the kind's name"
    )
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--burst", action="store_true", help="16 hand-held frames from a small sensor")
    kind.add_argument(
        "--flight", action="store_true", help="a folder of a drone's shots, with shading and drift"
    )
    kind.add_argument("--inspection", action="store_true", help="a folder of shots of circuit boards")
    kind.add_argument("--building", action="store_true", help="a folder of shots of rooms in winter")
    parser.add_argument("--truth", type=Path, metavar="FILE.tif|DIR", help="also write the true scene here")
    parser.add_argument("--seed", type=int, default=0, help="of the noise; default: %(default)s")
    parser.add_argument("--overwrite", action="store_true", help="replace these files")
    given = parser.parse_args(arguments)
    check_range("--seed", given.seed, 0)
    if given.flight:
        out, what, command = Path("flight"), "flight along three lines", "flatfield {} --out flat"
    elif given.inspection:
        out, what, command = Path("inspection"), "inspection of four circuit boards", "open {}"
    elif given.building:
        out, what = Path("building"), "survey of three rooms"
        command = "open {} --survey building --indoor 20 --outdoor 0 --indoor-humidity 55"
    elif given.burst:
        out = Path("burst.tif")
        what = "circuit board, in a hand-held burst"
        command = "restore {} --burst --scale 2"
    else:
        out, what, command = Path("example.tif"), "circuit board, out of focus", "restore {}"
    given.out = given.out or out
    if given.truth and given.truth.resolve() == given.out.resolve():
        raise InputError(f"{given.out}: --out and --truth must be different files")
    _write(
        _folder(given) if given.flight or given.inspection or given.building else _file(given),
        given.overwrite,
    )
    print(f"{given.out}: a synthetic {what}\nNow run: bpinn {command.format(shlex.quote(str(given.out)))}")
    return 0


def _file(given: Namespace) -> Files:
    for path in filter(None, (given.out, given.truth)):
        if path.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"{path}: must end in .tif or .tiff")
    scene = example_scene()
    shot = (example_burst if given.burst else example_frame)(scene, given.seed)
    return {path: (kelvin, Metadata()) for path, kelvin in ((given.out, shot), (given.truth, scene)) if path}


def _folder(given: Namespace) -> Files:
    if given.flight:
        shots = {f"{number:03}": shot for number, shot in enumerate(example_flight(given.seed), 1)}
    elif given.building:
        rooms = enumerate(example_rooms().items(), given.seed)
        shots = {name: Shot(room, example_frame(room, seed, 0.5), Metadata()) for seed, (name, room) in rooms}
    else:
        scenes = [example_scene(fault) for fault, _ in BOARDS]
        shots = {
            f"board{number}": Shot(scene, example_frame(scene, given.seed + number, defocus), Metadata())
            for number, (scene, (_, defocus)) in enumerate(zip(scenes, BOARDS, strict=True), 1)
        }
    return {
        folder / f"{stem}.tif": (kelvin, metadata)
        for stem, (truth, frame, metadata) in shots.items()
        for folder, kelvin in ((given.out, frame), (given.truth, truth))
        if folder
    }


def _write(files: Files, overwrite: bool) -> None:
    guard(files, overwrite)
    with atomically(*files, overwrite=overwrite) as drafts:
        for draft, (kelvin, metadata) in zip(drafts, files.values(), strict=True):
            with closing(TiffStack(draft, kelvin.shape, "C")) as stack:
                for frame in kelvin.reshape(-1, *kelvin.shape[-2:]):
                    stack.write(from_kelvin(frame, "C"), metadata, is_map=False)
