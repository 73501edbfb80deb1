"""What every command asks before it writes: that no input, and nothing of the user's, is replaced."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from bpinn.errors import InputError

START_BYTES, PDF_BYTES = 300, 2**24


def guard(
    outputs: Iterable[Path],
    overwrite: bool,
    inputs: Iterable[str | os.PathLike[str] | None] = (),
    is_ours: Callable[[Path], bool] = lambda _: False,
) -> None:
    """A file that `is_ours` is an earlier result of the same command, and needs no `overwrite`."""
    read, tried = {_identity(Path(path)) for path in inputs if path} - {None}, set[Path]()
    for path in outputs:
        try:
            folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
            if folder not in tried:  # before a long job, and without making its folder
                tempfile.TemporaryFile(dir=folder).close()
                tried.add(folder)
            exists = path.exists()  # which fails for a name that is too long
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror})") from error
        if _identity(path) in read:
            raise InputError(f"{path}: is an input, which is never replaced")
        if path.is_dir():
            raise InputError(f"{path}: is a folder")
        if exists and not (overwrite or is_ours(path)):
            raise InputError(f"{path}: exists already; replace it with --overwrite")


def guard_companions(paths: Iterable[Path], is_ours: Callable[[Path], bool]) -> None:
    """The user did not name these, so `--overwrite` reaches only an earlier result."""
    for path in paths:
        if path.is_file() and not is_ours(path):
            raise InputError(
                f"{path}: is in the way, and is no earlier result; move it, or choose another --out"
            )


def has_mark(path: Path, *marks: bytes) -> bool:
    """Whether one of these stands near the start of the file, or in a PDF, which says last who made it."""
    with suppress(OSError), path.open("rb") as stream:
        start = stream.read(PDF_BYTES if path.suffix.lower() == ".pdf" else START_BYTES)
        return any(mark in start for mark in marks)
    return False


def digest(settings: Mapping[str, object], files: Iterable[str | os.PathLike[str] | None] = ()) -> str:
    """Names a job by its settings and by the content of `files`, so that results of two jobs are not mixed.

    Settings that are not given do not count, so a later release may add some. It has digits alone, which no
    reader of a table's title takes for a unit.
    """
    given = {name: value for name, value in settings.items() if value is not None and value is not False}
    total = hashlib.sha256(json.dumps(given, sort_keys=True, default=str).encode())
    for path in filter(None, files):
        with Path(path).open("rb") as stream:
            total.update(hashlib.file_digest(stream, "sha256").digest())
    return f"{int(total.hexdigest()[:10], 16):013}"


def of_this_job(jobs: Mapping[Path, str | None], job: str, overwrite: bool) -> set[Path]:
    """For going on with a batch: the results that need not be made again, given the job of each."""
    if not overwrite and (others := [path for path, own in jobs.items() if own != job]):
        raise InputError(
            f"{others[0]}: was made with other flags or inputs, so this batch cannot go on from it; "
            "add --overwrite to make such results again"
        )
    return {path for path, own in jobs.items() if own == job}


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for a link, and for a name in another case."""
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None
