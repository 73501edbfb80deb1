"""From a flight's files to its flat field, and to its corrected frames."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError, blame, warn_of
from bpinn.files import batch
from bpinn.files.frame import Frame
from bpinn.files.request import Request
from bpinn.files.shots import as_numbered
from bpinn.files.units import POSSIBLE_KELVIN, output_unit, to_kelvin
from bpinn.physics.given import PathLike
from bpinn.thermography.flights.flatfield import Flatfield, KnownSpot, fit_flatfield
from bpinn.thermography.flights.mosaic import CorrectedShots, Opener
from bpinn.thermography.flights.outputs import write_account
from bpinn.thermography.restore import Source, opened, paths_of


def flatfield(
    source: Source,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    out_unit: str | None = None,
    known: tuple[PathLike | int, int, int, float] | None = None,
    **reading: Any,
) -> Flatfield:
    """Find a camera's shading and drift, from frames that overlap.

    The model is g_k = f(ground) + s_k(pixel) + d_k + ε, in the camera's signal. The ground cancels where
    two frames show the same place. No overlap shows the flight's mean level, so that is kept.

    Parameters
    ----------
    source : path, list of paths, array or list of Frame
        A folder of shots, some shots, or a recording in which the camera moves.
    out : path, optional
        A folder in which to write what `bpinn flatfield` writes.
    overwrite : bool
        Replace earlier results there.
    out_unit : {"K", "C", "F"}, optional
        Of those files and of `known`. By default, the source's.
    known : tuple, optional
        (shot, X, Y, temperature) of a spot, which then sets the level. The shot is a file's name, or
        the number of a recording's frame.
    **reading
        The keywords of `read_frames`. A FLIR recording is read whole.

    Returns
    -------
    Flatfield

    Raises
    ------
    InputError
        If no frames overlap, or they are of two cameras or two flights.

    Examples
    --------
    >>> import numpy as np, bpinn
    >>> from scipy import ndimage
    >>> ground = 20 + 20 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120, 400)), 2)
    >>> frames = np.array([ground[:, 40 * n : 40 * n + 160] + (n == 3) for n in range(7)])
    >>> drift = bpinn.flatfield(frames, unit="C").drift
    >>> round(float(drift[3] - drift[2]))
    1
    """
    request, named = Request(**reading), paths_of(source)
    inputs = batch.list_inputs(named, are_dumps=bool(request.dtype))
    openers: dict[Any, Opener] = (
        openers_of(list(inputs), request) if named else {None: partial(opened, source, request)}
    )
    settings = {"out_unit": out_unit, "known": known}
    shots = (
        None
        if out is None
        else CorrectedShots(openers, inputs, Path(out), request, settings, overwrite=overwrite)
    )
    with blame(f"{named[0] if named else 'array'}: "):
        flight = fit_flatfield(frames_of(openers.values()), known and known_spot(openers, known, out_unit))
    if shots and out is not None:
        for path in openers:
            shots.write(path, flight)
        write_account(flight, Path(out))
    warn_of(str(named[0]) if named else "array", flight.warnings)
    return flight


def openers_of(paths: Sequence[Path], request: Request) -> dict[Any, Opener]:
    """In the order of their names. A recording is read whole."""
    request = replace(request, frames=request.frames or "all", burst=False)
    ordered = sorted(paths, key=lambda path: (path.parent, as_numbered(path)))
    return {path: partial(opened, path, request) for path in ordered}


def frames_of(openers: Iterable[Opener], skips_bad_files: bool = False) -> Iterator[Frame]:
    """A command reports a bad file when it comes to write that one."""
    for opener in openers:
        try:
            with opener() as recording:
                yield from recording
        except InputError:
            if not skips_bad_files:
                raise


def known_spot(
    openers: dict[Any, Opener], known: tuple[PathLike | int, int, int, float], out_unit: str | None
) -> KnownSpot:
    shot, x, y, temperature = known
    is_number = len(openers) == 1 and str(shot).isdigit()
    wanted = Path(str(shot))
    found = [
        one
        for path, one in openers.items()
        if is_number or (path and path.resolve().match(wanted.as_posix()))
    ]
    found = found or [one for path, one in openers.items() if path and path.resolve() == wanted.resolve()]
    if len(found) != 1:
        raise InputError(
            f"--known: {shot} must name one of the shots, or be the number of a recording's frame"
        )
    with found[0]() as recording:
        position = int(str(shot)) - recording.first.number if is_number else 0
        if not 0 <= position < len(recording):
            raise InputError(f"--known: there is no frame {shot}")
        frame = recording[position]
    value = float(to_kelvin(np.array(temperature), output_unit(frame.unit, out_unit)))
    if not (
        np.isfinite(value) and (frame.unit == "counts" or POSSIBLE_KELVIN[0] < value < POSSIBLE_KELVIN[1])
    ):
        raise InputError(f"--known: {temperature:g} is no possible temperature in the unit of the results")
    return KnownSpot(frame, x, y, value)
