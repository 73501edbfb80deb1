"""Formats that bpinn knows but does not read. The picture in such a file is only a preview."""

import struct
import zlib
from collections.abc import Callable
from typing import NoReturn

from bpinn.errors import InputError
from bpinn.files.jpeg import APP2, APP3
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source

SMALLEST_DATA = 2 * 60 * 80  # bytes of a small sensor's frame
_MAKERS_SEGMENTS = range(APP3, 0xEB)  # APP3 to APP10
_FROM_ITS_SOFTWARE = "export a CSV from the camera's software, and give --unit if that names no unit"


def _is_infiray(source: Source) -> bool:
    if (jpeg := source.jpeg) is None:
        return False
    is_marked = any(part[4:10] == b"IJPEG\0" for part in jpeg.segments[APP2])
    return is_marked or sum(map(len, jpeg.segments[APP3])) >= SMALLEST_DATA


def _is_hikmicro(source: Source) -> bool:
    if (jpeg := source.jpeg) is None:
        return False
    starts = (part[:64] for parts in jpeg.segments.values() for part in parts)
    return b"HDRI" in jpeg.trailer or any(b"HDRI" in start for start in starts)


def _is_loaded_jpeg(source: Source) -> bool:
    if (jpeg := source.jpeg) is None:
        return False
    inside = sum(len(part) for marker in _MAKERS_SEGMENTS for part in jpeg.segments[marker])
    more_pictures = any(part.startswith(b"MPF\0") for part in jpeg.segments[APP2])
    return inside >= SMALLEST_DATA or (
        len(jpeg.trailer.strip(b"\0\xff")) >= SMALLEST_DATA and not more_pictures
    )


def _is_loaded_bitmap(source: Source) -> bool:
    if not (source.start.startswith(b"BM") and len(source.start) >= 34):
        return False
    offset, header, columns, rows, planes, bits, coding = struct.unpack_from("<IIiiHHI", source.start, 10)
    end = offset + (columns * bits + 31) // 32 * 4 * abs(rows)
    is_plain = header in (40, 52, 56, 108, 124) and planes == 1 and coding in (0, 3)
    return is_plain and source.size - end >= columns * abs(rows) > 0


def _is_fluke(source: Source) -> bool:
    inside = any(name.replace("\\", "/").endswith(("/IR.data", ".gpbenc")) for name in source.members)
    return inside or _named(".is2 .is3")(source)


def _is_cptv(source: Source) -> bool:
    if not source.start.startswith(b"\x1f\x8b"):
        return source.start.startswith(b"CPTV") and min(source.start[4:5], default=9) < 9
    try:
        return zlib.decompressobj(31).decompress(source.read(0, min(source.size, 4096)), 4) == b"CPTV"
    except zlib.error:
        return False


def _is_envi(source: Source) -> bool:
    """Its header is a file of its own, beside data that has no signature."""
    headers = source.path.with_suffix(".hdr"), source.path.with_name(source.path.name + ".hdr")
    is_data = source.path.suffix.lower() in (
        "",
        ".hdr",
        ".img",
        ".dat",
        ".raw",
        ".bin",
        ".bsq",
        ".bil",
        ".bip",
    )
    for header in (header for header in headers if is_data and header.is_file()):
        with header.open("rb") as stream:
            if stream.read(4) == b"ENVI":
                return True
    return source.start.startswith((b"ENVI\n", b"ENVI\r"))


def _named(suffixes: str) -> Callable[[Source], bool]:
    """For formats with no known signature. Text, or a TIFF under such a name, is still read."""

    def recognises(source: Source) -> bool:
        is_readable = (
            source.start.startswith((b"II", b"MM", b"\x89PNG", b"\xff\xfe")) or 0 not in source.start
        )
        return source.path.suffix.lower() in suffixes.split() and not is_readable

    return recognises


def _starts(*signatures: bytes) -> Callable[[Source], bool]:
    return lambda source: source.start.startswith(signatures)


def _unread(name: str, suffixes: str, recognises: Callable[[Source], bool], instead: str) -> Format:
    def refuse(source: Source, request: Request) -> NoReturn:
        raise InputError(f"is {name}, which bpinn does not read; {instead}")

    return Format(name, suffixes, recognises, refuse, Rank.UNREAD)


FORMATS = [
    _unread("a HIKMICRO radiometric JPEG", "", _is_hikmicro, "export a CSV from HIKMICRO Analyzer"),
    _unread("an InfiRay radiometric JPEG, as the P2 Pro saves", "", _is_infiray, _FROM_ITS_SOFTWARE),
    _unread("a JPEG with a camera's own data beside its picture", "", _is_loaded_jpeg, _FROM_ITS_SOFTWARE),
    _unread("a Testo BMT file", ".bmt", _named(".bmt"), "export an XLSX from testo IRSoft"),
    _unread("a UNI-T thermal BMP", "", _is_loaded_bitmap, _FROM_ITS_SOFTWARE),
    _unread(
        "a Fluke IS2 file", ".is2", _is_fluke, "export a CSV or text file from SmartView or Fluke Connect"
    ),
    _unread("a recording in a maker's own format", "", _named(".ravi .ats .ptw .sfmov"), _FROM_ITS_SOFTWARE),
    _unread("a workbook in Excel's old format", ".xls", _named(".xls"), "save it as XLSX or CSV"),
    _unread(
        "an HDF or netCDF file",
        "",
        _starts(b"\x89HDF", b"\x0e\x03\x13\x01", b"CDF\x01", b"CDF\x02"),
        "make a GeoTIFF of its thermal band with gdal_translate",
    ),
    _unread("a FITS file", "", _starts(b"SIMPLE  ="), "make a TIFF of it with gdal_translate"),
    _unread("an ENVI raster", "", _is_envi, "make a GeoTIFF of its data file with gdal_translate"),
    _unread(
        "a CPTV recording",
        "",
        _is_cptv,
        "read it with the Python package cptv, and save its frames with numpy.save",
    ),
]
