"""An open file, and what a format must provide to read one."""

import os
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from pathlib import Path

from bpinn.errors import InputError
from bpinn.files.contents import Contents
from bpinn.files.jpeg import Jpeg
from bpinn.files.limits import check_bytes
from bpinn.files.request import Request


class Source:
    """Whatever a reader opens joins `resources`, and so lasts as long as its pages are needed."""

    def __init__(self, path: Path, resources: ExitStack) -> None:
        self.path, self.resources = path, resources
        self.stream = resources.enter_context(path.open("rb"))
        self.size = os.fstat(self.stream.fileno()).st_size
        self.start = self.stream.read(128)

    def read(self, offset: int, length: int) -> bytes:
        """Exactly these bytes. A length from a damaged header allocates nothing."""
        if min(offset, length) < 0 or offset + length > self.size:
            raise InputError("is truncated or corrupt: it points to data beyond its end")
        check_bytes(length)
        self.stream.seek(offset)
        return self.stream.read(length)

    def whole(self) -> bytes:
        return self.read(0, self.size)

    @cached_property
    def jpeg(self) -> Jpeg | None:
        return Jpeg.parse(self.whole()) if self.start.startswith(b"\xff\xd8\xff") else None

    @cached_property
    def members(self) -> list[str]:
        """The names in it, if it is a sound zip archive."""
        if self.start.startswith(b"PK\x03\x04"):
            with suppress(zipfile.BadZipFile), zipfile.ZipFile(self.path) as archive:
                return archive.namelist()
        return []


class Rank(IntEnum):
    """The order in which formats are asked. A camera's data often hides inside an ordinary file."""

    CAMERA, UNREAD, ORDINARY, LAST = range(4)


@dataclass(frozen=True)
class Format:
    """`suffixes` only say which of a folder's files are worth trying. The content decides."""

    name: str
    suffixes: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source, Request], Contents]
    rank: Rank = Rank.ORDINARY
