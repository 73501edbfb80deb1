"""A flight's corrected frames, as the programs that make mosaics want them: one to a file, with no gaps."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError
from bpinn.files import batch
from bpinn.files.conversion import Conversion
from bpinn.files.footage import Footage
from bpinn.files.frame import Frame
from bpinn.files.request import Request
from bpinn.files.units import output_unit
from bpinn.files.writers.guard import digest, guard
from bpinn.physics.gaps import fill_gaps
from bpinn.thermography.flights.flatfield import Flatfield
from bpinn.thermography.flights.outputs import account_paths

Opener = Callable[[], AbstractContextManager[Footage]]


class CorrectedShots:
    """Making it checks every file that is to be written. An array's key in `openers` is None.

    Args:
        inputs: As `list_inputs` gives them.
        settings: All else that decides the results: `out_unit`, and a `known` spot.
    """

    def __init__(
        self,
        openers: Mapping[Any, Opener],
        inputs: dict[Path, Path],
        out: Path,
        request: Request,
        settings: Mapping[str, Any],
        ending: str = ".tif",
        overwrite: bool = False,
        goes_on: bool = False,
    ) -> None:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out}: --out must be a folder")
        targets: dict[Any, Path] = batch.choose_targets(inputs, out, endings=[ending]) or {
            None: out / "array"
        }
        folders = {path.parent.resolve() for path in inputs}
        if any(target.parent.resolve() in folders for target in targets.values()):
            raise InputError(f"{out}: --out must be another folder, or its results would pass for inputs")
        self.openers, self.out_unit = openers, settings["out_unit"]
        self.paths = {key: _paths(openers[key], target, ending) for key, target in targets.items()}
        written = [path for paths in self.paths.values() for path in paths]
        if len(set(written)) < len(written):
            raise InputError("a recording's frames would get the names of other shots; rename the recording")
        guard([*written, *account_paths(out)], overwrite or goes_on, inputs)
        flight = {"flight": sorted(path.name for path in inputs)}
        self.conversion = Conversion(digest({**asdict(request), **settings, **flight}), overwrite)
        self.done = self.conversion.finished(written) if goes_on else set()

    def write(
        self,
        key: Path | None,
        flight: Flatfield,
        watched: Callable[[Footage], Iterable[Frame]] = lambda recording: recording,
    ) -> None:
        if self.done.issuperset(self.paths[key]):
            return
        with self.openers[key]() as recording:
            unit = output_unit(recording.first.unit, self.out_unit)
            for frame, path in zip(watched(recording), self.paths[key], strict=True):
                if frame.is_dropped:
                    self.conversion.warnings.add(["some frames are empty, and got no file"])
                elif path not in self.done:
                    self.conversion.write(frame, 1, [_for_a_mosaic(flight.correct(frame))], path, unit)


def _paths(opener: Opener, target: Path, ending: str) -> Sequence[Path]:
    """Pix4D takes no TIFF of several pages. A file that cannot be read fails when its turn comes."""
    with suppress(InputError), opener() as recording:
        if len(recording) > 1:
            numbers = range(recording.first.number, recording.first.number + len(recording))
            return [batch.with_ending(target, f"_{number:05}{ending}") for number in numbers]
    return [batch.with_ending(target, ending)]


def _for_a_mosaic(frame: Frame) -> Frame:
    """OpenDroneMap scales a frame by its minimum, so one NaN blanks it."""
    frame = replace(frame, metadata=frame.metadata.as_converted())
    if not np.isnan(frame.values).any():
        return frame
    notes = (*frame.assumptions, "missing pixels were filled in from their neighbours")
    return replace(frame, values=fill_gaps(frame.values), assumptions=notes)
