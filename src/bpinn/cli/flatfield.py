"""`bpinn flatfield`."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bpinn.cli import options
from bpinn.cli.batch import for_each, progress
from bpinn.errors import blame
from bpinn.files import batch
from bpinn.files.request import Request
from bpinn.thermography.flights import flight
from bpinn.thermography.flights.flatfield import Flatfield, fit_flatfield
from bpinn.thermography.flights.mosaic import CorrectedShots
from bpinn.thermography.flights.outputs import SUBFOLDER, write_account


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    options.add_inputs(parser, "a folder of shots that overlap, or a recording in which the camera moves")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    options.add_known(parser)
    options.add_writing(parser)
    options.add_reading(parser)
    given = parser.parse_intermixed_args(arguments)
    request, ending = options.request(given, metadata=not given.no_metadata), f".{given.format or 'tif'}"
    inputs = batch.list_inputs(given.inputs, given.recursive, given.out, bool(given.dtype))
    openers = flight.openers_of(list(inputs), request)
    settings = {"out_unit": given.out_unit, "known": given.known}
    shots = CorrectedShots(
        openers, inputs, given.out, request, settings, ending, given.overwrite, given.skip_existing
    )
    found = fitted(given, list(inputs), request)

    def write(path: Path, _: str) -> None:
        with blame(f"{path}: "):
            shots.write(path, found, lambda recording: progress(recording, recording.name, len(recording)))

    code = for_each(list(openers), write)
    write_account(found, given.out)
    for remark in (*shots.conversion.notes, *(f"warning: {one}" for one in shots.conversion.warnings)):
        print(remark, file=sys.stderr)
    print(f"Wrote the frames to {given.out}, and the shading and the drift to {given.out / SUBFOLDER}")
    return code


def fitted(given: Namespace, paths: Sequence[Path], request: Request) -> Flatfield:
    """It prints what it finds."""
    openers = flight.openers_of(paths, replace(request, metadata=True))
    with blame(f"{given.inputs[0]}: "):
        known = given.known and flight.known_spot(openers, given.known, given.out_unit)
        frames = flight.frames_of(progress(openers.values(), "matching", len(paths)), len(paths) > 1)
        found = fit_flatfield(frames, known)
    drift, unit = np.nanmax(found.drift) - np.nanmin(found.drift), found.unit
    print(
        f"{len(found.names)} frames: the shading spans {np.ptp(found.shading):.2f} {unit}, "
        f"and the drift {drift:.2f} {unit}\n"
        f"On the same ground they disagreed by {found.before:.2f} {unit}, "
        f"and now by {found.after:.2f} {unit}\n"
        + (
            "The level is that of the known spot"
            if known
            else "The flight keeps its mean level; --known sets another"
        ),
        flush=True,
    )
    for warning in found.warnings:
        print(f"warning: {given.inputs[0]}: {warning}", file=sys.stderr)
    return found
