"""ESRI's ASCII grid: a header of keys, and then the rows from north to south, broken anywhere."""

import re

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, as_floats
from bpinn.files.limits import check_pixels
from bpinn.files.metadata import geo
from bpinn.files.metadata.tags import Metadata
from bpinn.files.request import Request
from bpinn.files.source import Format, Source
from bpinn.files.tables.delimited import decode

_KEYS = r"ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value"
_ENTRY = re.compile(rf"\s*({_KEYS})[ \t]+(\S+)", re.IGNORECASE)
DEFAULT_NO_DATA = -9999.0


def recognises(source: Source) -> bool:
    """In any encoding."""
    return bool(re.match(rf"[^!-~]*({_KEYS})[ \t]+[-+.\d]".encode(), source.start.replace(b"\0", b""), re.I))


def read(source: Source, request: Request) -> Contents:
    text, header, position = decode(source.whole()).lstrip("\ufeff").replace(",", "."), {}, 0
    while entry := _ENTRY.match(text, position):
        header[entry[1].lower()], position = _numbers([entry[2]])[0], entry.end()
    if not all(header.get(key, 0.5).is_integer() for key in ("nrows", "ncols")):
        raise InputError("is an ESRI grid whose header lacks a whole nrows or ncols")
    rows, columns = int(header["nrows"]), int(header["ncols"])
    check_pixels((rows, columns))
    stored = np.concatenate([_numbers(line.split()) for line in [*text[position:].splitlines(), ""]])
    if len(stored) != rows * columns:
        raise InputError(f"holds {len(stored)} values, not the {columns} x {rows} that its header declares")
    stored[stored == header.get("nodata_value", DEFAULT_NO_DATA)] = np.nan
    width, height = (header.get(key, header.get("cellsize", 0.0)) for key in ("dx", "dy"))
    west = header.get("xllcorner", header.get("xllcenter", np.nan) - width / 2)
    south = header.get("yllcorner", header.get("yllcenter", np.nan) - height / 2)
    tags = {}
    if width > 0 and height > 0 and np.isfinite(west + south):
        tags = geo.grid(west, south + rows * height, width, height) | geo.projection(source.path)
    return Contents.of([Page(as_floats(stored.reshape(rows, columns)), is_map=True, metadata=Metadata(tags))])


def _numbers(words: list[str]) -> np.ndarray:
    try:
        return np.array(list(map(float, words)))
    except ValueError as error:
        raise InputError(f"is an ESRI grid with a word among its numbers ({str(error)[-40:]})") from None


FORMATS = [Format("ESRI grid", ".asc", recognises, read)]
