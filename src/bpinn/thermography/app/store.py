"""The regions file on disk, which other tabs, other apps and the user's editor may all change."""

import shutil
import stat
import threading
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock, Timeout

from bpinn.errors import InputError, blame
from bpinn.files.settings_file import parsed, plain, read_limited
from bpinn.files.writers.atomic import atomically
from bpinn.files.writers.guard import guard
from bpinn.files.yaml_edits import edited
from bpinn.thermography.app.merging import Plain, merged
from bpinn.thermography.measuring.regions_file import FORMAT_VERSION, RegionsFile

EMPTY = f"# Regions and settings for bpinn. You may edit them while the app runs.\nformat: {FORMAT_VERSION}\n"
PATIENCE_SECONDS = 20


class Store:
    """Each change is made to the file as it is at that moment, under a lock.

    Args:
        within: A folder outside which it may name no mask or picture.
    """

    def __init__(self, path: Path, within: Path) -> None:
        self.path, self.within, self._reading = path, within, threading.RLock()
        self._text, self._file = EMPTY.encode(), RegionsFile(path, within=within)

    @property
    def file(self) -> RegionsFile:
        """If it was deleted, the next change writes it again whole."""
        with self._reading:
            with blame(f"{self.path}: "):
                if not self.path.exists() or (text := read_limited(self.path)) == self._text:
                    return self._file
                content = plain(parsed(text))
            self._file, self._text = RegionsFile(self.path, content or {"": None}, self.within), text
            return self._file

    def check_writable(self) -> None:
        """Renaming a draft would replace even a file that is read-only."""
        guard([self.path.resolve()], overwrite=True)
        if self.path.exists() and not self.path.stat().st_mode & stat.S_IWUSR:
            raise InputError(f"{self.path}: is read-only")

    def change_shot(
        self, name: str, before: Plain, after: Plain, check: Callable[[RegionsFile], object]
    ) -> dict[str, str]:
        """Only what differs is the shot's own, so it still follows `every_shot`. Returns any new names."""
        renamed: dict[str, str] = {}

        def change(file: RegionsFile) -> Plain:
            entry, names = merged(before, after, current := file.plain(name))
            renamed.update(names)
            own = dict(file.shots.get(name) or {})
            for key in (key for key in current | entry if current.get(key) != entry.get(key)):
                own[key] = entry.get(key)
                if own[key] in (None, file.common.get(key)) or (
                    own[key] in ([], {}) and key not in file.common
                ):
                    del own[key]
            return {"shots": file.shots | {name: own}}

        self._change(change, check)
        return renamed

    def change_cover(self, fields: Plain) -> None:
        self._change(lambda file: {"report": (file.content.get("report") or {}) | fields}, lambda _: None)

    def _change(self, change: Callable[[RegionsFile], Plain], check: Callable[[RegionsFile], object]) -> None:
        self.check_writable()
        target = self.path.resolve()  # so that a link stays one
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(target.with_name(f".{target.name}.lock")).acquire(PATIENCE_SECONDS)
        except Timeout:
            raise InputError(f"{self.path}: another program is saving it; try again") from None
        with lock, self._reading:
            content = (file := self.file).content | change(file)
            check(changed := RegionsFile(self.path, content, self.within))
            _write(target, text := edited(self._text, content))
            self._file, self._text = changed, text


def _write(path: Path, text: bytes) -> None:
    if path.exists() and path.stat().st_nlink > 1:  # a rename would part it from its other names
        path.write_bytes(text)
        return
    with atomically(path) as (draft,):
        draft.write_bytes(text)
        if path.exists():
            shutil.copymode(path, draft)
