"""The parts of a JPEG file around its picture, where cameras keep their radiometric data."""

import struct
from collections import defaultdict
from dataclasses import dataclass

from bpinn.errors import InputError
from bpinn.files.metadata.tags import Metadata

APP1, APP2, APP3, APP4 = range(0xE1, 0xE5)
_START_OF_SCAN, _STARTS_OF_FRAME, _END = 0xDA, (0xC0, 0xC1, 0xC2), b"\xff\xd9"
_EXIF, _XMP = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0"


@dataclass(frozen=True)
class Jpeg:
    """The payloads before the picture, by marker, and the bytes after it."""

    segments: dict[int, list[bytes]]
    trailer: bytes

    @staticmethod
    def parse(content: bytes) -> "Jpeg":
        segments: dict[int, list[bytes]] = defaultdict(list)
        position = 2
        while position + 4 <= len(content) and content[position] == 0xFF:
            marker = content[position + 1]
            if marker == _START_OF_SCAN:
                return Jpeg(segments, content[position:].partition(_END)[2])
            if marker == 0xFF:  # padding
                position += 1
                continue
            end = position + 2 + int.from_bytes(content[position + 2 : position + 4], "big")
            segments[marker].append(content[position + 4 : end])
            # Some cameras leave stray bytes between segments, which decoders skip.
            position = content.find(b"\xff", end) % (len(content) + 1)
        raise InputError("the JPEG is truncated or corrupt")

    @property
    def shape(self) -> tuple[int, int]:
        """The picture's, which may be an enlarged one."""
        for header in (header for marker in _STARTS_OF_FRAME for header in self.segments[marker]):
            if len(header) >= 5 and all(shape := struct.unpack_from(">HH", header, 1)):
                return shape
        raise InputError("the JPEG is corrupt: its picture has no size")

    def metadata(self, shape: tuple[int, ...]) -> Metadata:
        """Its EXIF and XMP, made true of a frame of this shape."""
        exif, xmp = (
            next((part.removeprefix(mark) for part in self.segments[APP1] if part.startswith(mark)), b"")
            for mark in (_EXIF, _XMP)
        )
        metadata = Metadata.of_exif(exif, xmp)
        rows, columns = metadata.shape or self.shape
        return metadata.scaled(shape[1] / columns, shape[0] / rows)
