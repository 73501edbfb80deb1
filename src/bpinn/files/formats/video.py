"""Grey video of more than 8 bits in AVI or Matroska, through PyAV."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page
from bpinn.files.limits import check_pixels
from bpinn.files.metadata.tags import NO_DATE, Metadata
from bpinn.files.request import Request
from bpinn.files.source import Format, Source
from bpinn.files.writers.video import pyav


def read(source: Source, request: Request) -> Contents:
    container = source.resources.enter_context(_opened(source))
    if not container.streams.video or container.streams.video[0].format is None:
        raise InputError("is an AVI or Matroska file with no video in it")
    stream = container.streams.video[0]
    if not stream.format.name.startswith("gray1"):
        raise InputError(
            f"is a video of 8 bits or in colours ({stream.format.name}), which holds no temperatures; "
            "record 16-bit grey frames"
        )
    check_pixels((stream.height, stream.width))
    count = sum(packet.size > 0 for packet in container.demux(stream))
    if not count:
        raise InputError("is a video with no frames")
    start, notes = NO_DATE, ["it has no date, so its times count from 1970"]
    with suppress(KeyError, ValueError):
        start, notes = datetime.fromisoformat(container.metadata["creation_time"]), []
    return Contents(count, _Decoder(source, start).page, tuple(notes))


def _opened(source: Source) -> Any:
    """FFmpeg takes what stands before a colon in a relative name for a protocol."""
    av = pyav("reading an AVI or Matroska video")
    return av.open(str(source.path.absolute()), metadata_errors="replace")


class _Decoder:
    """Goes on from the last frame, or else starts again, since a video may not be able to seek to a frame."""

    def __init__(self, source: Source, start: datetime) -> None:
        self.source, self.start, self.next = source, start, 0
        self.frames = self._decoded()
        source.resources.callback(lambda: self.frames.close())

    def page(self, index: int) -> Page:
        if index < self.next:
            self.frames.close()
            self.frames, self.next = self._decoded(), 0
        for frame in self.frames:
            self.next += 1
            if self.next > index:
                plane, order = frame.planes[0], ">" if frame.format.is_big_endian else "<"
                rows = np.frombuffer(plane, f"{order}u2").reshape(frame.height, -1)
                time = None if frame.time is None else self.start + timedelta(seconds=frame.time)
                return replace(Page.of(rows[:, : frame.width]), metadata=Metadata.of_shot(time))
        raise InputError("the video ends before it")

    def _decoded(self) -> Generator[Any, None, None]:
        with _opened(self.source) as container:
            yield from container.decode(video=0)


FORMATS = [
    Format("AVI", "", lambda source: source.start[:4] + source.start[8:12] == b"RIFFAVI ", read),
    Format("Matroska", "", lambda source: source.start[:4] == b"\x1a\x45\xdf\xa3", read),
]
