"""Atomic output: a file appears whole or not at all."""

import errno
import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from bpinn.errors import is_out_of_space
from bpinn.files.writers.guard import guard

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomically(*paths: Path, overwrite: bool = True) -> Iterator[list[Path]]:
    """Yield a temporary sibling for each path, and rename them all once all are written.

    Without `overwrite`, what another process has put there meanwhile stays.
    """
    drafts = [path.with_name(f".{path.name[-200:]}.{os.getpid()}{PARTIAL_SUFFIX}") for path in paths]
    try:
        with writing(*paths):
            yield drafts
            for draft in drafts:
                with draft.open("rb+") as stream:
                    os.fsync(stream.fileno())
            if not overwrite:
                guard(paths, overwrite)
                _claim(paths[0], drafts[0])
            for draft, path in zip(drafts, paths, strict=True):
                draft.replace(path)
    finally:
        for draft in drafts:
            if os.path.exists(draft):  # unlike Path.exists, False in a folder that cannot be read
                draft.unlink()


@contextmanager
def writing(*paths: Path) -> Iterator[None]:
    """Make their folders, and name the first in any error of the system's."""
    try:
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        # NumPy says only how many values it wrote.
        is_full = is_out_of_space(error) or (error.errno is None and "requested and" in str(error))
        code, cause = (
            (errno.ENOSPC, "the disk is full") if is_full else (error.errno, error.strerror or error)
        )
        raise OSError(code, f"cannot be written ({cause})", str(paths[0])) from error


def _claim(path: Path, draft: Path) -> None:
    """A link is made only if the name is free, so of two processes that end together just one goes on."""
    try:
        os.link(draft, path)
    except FileExistsError:
        guard([path], overwrite=False)
    except OSError:  # a memory card has no links
        return


def remove_drafts(paths: Sequence[Path]) -> None:
    """Those that a killed process left behind."""
    for path in paths:
        for draft in path.parent.glob(f".{glob.escape(path.name[-200:])}.*{PARTIAL_SUFFIX}"):
            draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    write_all({path: content})


def write_all(files: Mapping[Path, bytes], overwrite: bool = True) -> None:
    with atomically(*files, overwrite=overwrite) as drafts:
        for draft, content in zip(drafts, files.values(), strict=True):
            draft.write_bytes(content)
