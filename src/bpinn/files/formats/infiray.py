"""InfiRay, Autel and Topdon IRG: a header, an 8-bit picture, and then 16-bit temperatures."""

import struct

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, Scaling, as_floats
from bpinn.files.limits import check_pixels
from bpinn.files.radiometry import Radiometry
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source

HEADER = struct.Struct("<2sHIHHH")
SETTINGS = struct.Struct("<30xII")  # the emissivity and the reflected temperature, in ten-thousandths
C200, OTHERS = b"\xca\xac", (b"\xba\xab", b"\x04\xa0", b"\xb0\x0b")
AUTEL = 1  # in the header's last field
COLDEST_SCENE_KELVIN = 205.0


def recognises(source: Source) -> bool:
    """Two bytes could also start a title in some code page, but no text has a zero byte next."""
    return source.start[:2] in (C200, *OTHERS) and 0 in source.start[2:4]


def read(source: Source, request: Request) -> Contents:
    signature, header_bytes, picture_bytes, rows, columns, variant = HEADER.unpack_from(source.start)
    check_pixels((rows, columns))
    if picture_bytes != rows * columns:
        raise InputError("its IRG header is corrupt: the sizes in it disagree")
    content = source.read(header_bytes + picture_bytes, 2 * rows * columns)
    stored = as_floats(np.frombuffer(content, "<u2").reshape(rows, columns))
    steps, warnings = 16 if signature == C200 and variant != AUTEL else 10, []
    if steps == 16 and np.median(stored) / steps < COLDEST_SCENE_KELVIN and not request.rescales:
        steps = 10
        warnings.append("read in tenths of a kelvin, since sixteenths give no likely scene; check --gain")
    scaling, surface = Scaling.linear(1 / steps), _surface(source.start)
    return Contents.of(
        [Page(stored, "K", True, scaling, from_camera=True, warnings=tuple(warnings), surface=surface)]
    )


def _surface(header: bytes) -> Radiometry | None:
    """A C200 holds 273.0 K in place of the reflected temperature, which is then taken as unknown."""
    emissivity, reflected = (value / 10_000 for value in SETTINGS.unpack_from(header))
    return Radiometry.of_header(emissivity, 0 if reflected == 273.0 else reflected)


FORMATS = [Format("InfiRay IRG", ".irg", recognises, read, Rank.CAMERA)]
