"""FLIR's FFF container: alone, inside a JPEG, or end to end in a SEQ or CSQ recording.

The readers on PyPI fail on some cameras, or download an SDK.
"""

from dataclasses import replace

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page
from bpinn.files.formats.flir.containers import SIGNATURES, Container, Reader, find_frames, find_photo
from bpinn.files.formats.flir.records import decode
from bpinn.files.jpeg import APP1
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source


def read_recording(source: Source, request: Request) -> Contents:
    frames, broken = find_frames(source.read, source.size)

    def page(index: int) -> Page:
        return _with_distance_checked(_page(frames[index], source.read, request), request)

    if len(frames) > 1 and (request.frames is not None or request.burst):
        try:
            page(len(frames) - 1)
        except InputError:  # a recording that stops abruptly may be padded to its full length
            frames, broken = frames[:-1], broken + 1
    warnings = (f"{broken} frame(s) are cut off or damaged, and were left out",) * bool(broken)
    return Contents(len(frames), page, warnings=warnings, first_by_default=True)


def read_jpeg(source: Source, request: Request) -> Contents:
    assert source.jpeg is not None
    read, size = _joined(source)
    shot = find_frames(read, size)[0][0]
    main = _page(shot, read, request)
    main = replace(main, metadata=source.jpeg.metadata(main.values.shape).completed_by(main.metadata))
    main = _with_distance_checked(main, request)
    if not request.burst:
        note = f"holds {len(shot.burst)} more frames (UltraMax), which --burst fuses"
        return Contents.of([main], [note] * bool(shot.burst))

    def page(index: int) -> Page:
        if not index:
            return main
        return replace(_page(shot._replace(raw=shot.burst[index - 1]), read, request), metadata=main.metadata)

    return Contents(1 + len(shot.burst), page)


def photo_record(source: Source) -> bytes:
    """Empty if the file is not FLIR's, or has no photo."""
    return find_photo(*_joined(source)) if _pieces(source) else find_photo(source.read, source.size)


def _joined(source: Source) -> tuple[Reader, int]:
    pieces = _pieces(source)
    by_index = {piece[6]: piece[8:] for piece in pieces}
    if sorted(by_index) != list(range(max(pieces[0][7] + 1, len(by_index)))):
        raise InputError("a piece of its FLIR data is missing")
    content = b"".join(by_index[index] for index in sorted(by_index))
    return (lambda offset, length: content[offset : offset + length]), len(content)


def _pieces(source: Source) -> list[bytes]:
    """A JPEG spreads the container over its APP1 segments."""
    parts = source.jpeg.segments[APP1] if source.jpeg else []
    return [part for part in parts if part.startswith(b"FLIR\0") and len(part) > 8]


def _page(frame: Container, read: Reader, request: Request) -> Page:
    return decode(read(*frame.raw), read(*frame.camera), read(*frame.gps), request.flir_settings)


def _with_distance_checked(page: Page, request: Request) -> Page:
    """A drone's camera does not learn its height, and so leaves out all the air."""
    is_zero = page.radiometry is not None and not page.radiometry.distance_m and request.distance_m is None
    if not (is_zero and page.metadata.has_altitude):
        return page
    doubt = (
        "its distance is 0, although it has an altitude, so the air is not allowed for; "
        "give --distance and --air-temperature"
    )
    return replace(page, warnings=(*page.warnings, doubt))


FORMATS = [
    Format(
        "FLIR", ".fff .seq .csq", lambda source: source.start[:4] in SIGNATURES, read_recording, Rank.CAMERA
    ),
    Format("FLIR JPEG", ".jpg", lambda source: bool(_pieces(source)), read_jpeg, Rank.CAMERA),
]
