"""The rows of an unfinished job, on disk as they come, so that even a killed one can go on."""

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bpinn.errors import InputError
from bpinn.files.writers.atomic import writing
from bpinn.thermography.measuring.survey import Readings
from bpinn.thermography.measuring.table import Row


@dataclass
class Progress:
    """Of one input. `record` describes its frames so far."""

    rows: list[Row] = field(default_factory=list)
    profiles: list[Row] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)
    is_done: bool = False

    def note(self, record: dict[str, Any]) -> None:
        """What an earlier run warned of still holds."""
        warnings = dict.fromkeys([*self.record.get("warnings", ()), *record["warnings"]])
        frames = {row["frame"]: {"number": row["frame"], "time": row["time"]} for row in self.rows}
        frames |= {frame["number"]: frame for frame in record.get("frames", ())}
        known = record if "physics" in record else record | self.record
        self.record = known | {"warnings": list(warnings), "frames": list(frames.values())}


class Journal:
    """One line of JSON for the job's `settings`, and then one for each frame and each finished input.

    With no `path`, it is kept in memory alone.
    """

    def __init__(self, path: Path | None, settings: str) -> None:
        self.path, self.settings, self.is_begun = path, settings, False
        self.inputs: dict[str, Progress] = defaultdict(Progress)

    def resume(self) -> None:
        """An input that has changed since is measured again."""
        assert self.path is not None
        first, *lines = self.path.read_text("utf-8", "replace").split("\n")
        if first != json.dumps(self.settings):
            raise InputError(
                f"{self.path}: is of a job with other flags, regions or masks; --overwrite starts again"
            )
        for line in lines:
            with suppress(ValueError, OSError):  # a killed job's last line is cut short
                entry = json.loads(line)
                if entry["stamp"] == _stamp(entry["input"]):
                    self._take(entry)
        self.is_begun = True

    def add(self, path: Path, readings: Readings | None, record: dict[str, Any] | None) -> None:
        """Without readings, the input is done."""
        entry = {"input": str(path), "stamp": _stamp(str(path)), "readings": readings, "record": record}
        self._take(entry)
        if self.path:
            with (
                writing(self.path),
                self.path.open("a" if self.is_begun else "w", encoding="utf-8") as stream,
            ):
                stream.write(("" if self.is_begun else json.dumps(self.settings)) + "\n" + json.dumps(entry))
            self.is_begun = True

    def close(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)

    def _take(self, entry: dict[str, Any]) -> None:
        progress = self.inputs[entry["input"]]
        rows, profiles = entry["readings"] or ([], [])
        progress.rows += rows
        progress.profiles += profiles
        progress.is_done = entry["readings"] is None
        if entry["record"]:
            progress.note(entry["record"])


def _stamp(name: str) -> list[int]:
    status = Path(name).stat()
    return [status.st_size, status.st_mtime_ns]
