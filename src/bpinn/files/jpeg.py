"""The segments of a JPEG file, where cameras keep their radiometric data."""

from collections import defaultdict

from bpinn.errors import InputError

APP1, APP3 = 0xE1, 0xE3
_START_OF_SCAN = 0xDA


def read_segments(content: bytes) -> dict[int, list[bytes]]:
    """Return the payloads before the picture itself, by marker."""
    segments: dict[int, list[bytes]] = defaultdict(list)
    position = 2
    while position + 4 <= len(content) and content[position] == 0xFF:
        marker = content[position + 1]
        if marker == _START_OF_SCAN:
            return segments
        if marker == 0xFF:  # padding
            position += 1
            continue
        end = position + 2 + int.from_bytes(content[position + 2 : position + 4], "big")
        segments[marker].append(content[position + 4 : end])
        # Some cameras leave stray bytes between segments, which decoders skip.
        position = content.find(b"\xff", end) % (len(content) + 1)
    raise InputError("the JPEG is truncated or corrupt")
