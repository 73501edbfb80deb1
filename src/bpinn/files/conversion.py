"""Frames into files of floats."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path

from bpinn.files.frame import Frame
from bpinn.files.notes import Notes
from bpinn.files.units import from_kelvin
from bpinn.files.writers.atomic import atomically, remove_drafts
from bpinn.files.writers.guard import of_this_job
from bpinn.files.writers.stacks import STACKS, job_of, stack_shape

FORMATS = {".tif": "tif", ".tiff": "tif", ".csv": "csv"}


class Conversion:
    """A batch, which gathers the assumptions and the warnings of its frames. `job` is its digest."""

    def __init__(self, job: str, overwrite: bool) -> None:
        self.job, self.overwrite = job, overwrite
        self.notes, self.warnings = Notes(), Notes()

    def finished(self, paths: Sequence[Path]) -> set[Path]:
        """Those that an interrupted run of the same job has written."""
        done = of_this_job({path: job_of(path) for path in paths if path.is_file()}, self.job, self.overwrite)
        remove_drafts([path for path in paths if path not in done])
        return done

    def write(self, first: Frame, count: int, frames: Iterable[Frame], out: Path, unit: str) -> None:
        kind, shape = STACKS[FORMATS[out.suffix.lower()]], stack_shape(count, *first.shape)
        with (
            atomically(out, overwrite=self.overwrite) as (draft,),
            closing(kind(draft, shape, unit, first.label, self.job)) as stack,
        ):
            for frame in frames:
                stack.write(from_kelvin(frame.values, unit), frame.metadata, frame.is_map)
                self.notes.add(frame.assumptions)
                self.warnings.add(frame.warnings)
