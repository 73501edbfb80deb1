"""Photos: the one that a FLIR file holds beside its thermal frame, and a user's own."""

import io
from contextlib import ExitStack, suppress
from pathlib import Path

from PIL import Image, ImageOps

from bpinn.errors import InputError, blame
from bpinn.files.formats.flir import photo_record
from bpinn.files.recording import decoding
from bpinn.files.source import Source

HEADER_BYTES, LONGEST_SIDE = 32, 1024


def read_photo(path: Path) -> Image.Image | None:
    """As the sensor lay. A damaged photo is none, since the temperatures do not depend on it."""
    with suppress(InputError, OSError), ExitStack() as resources, decoding("photo"):
        if record := photo_record(Source(path, resources)):
            photo = Image.open(io.BytesIO(record[HEADER_BYTES:]), formats=["JPEG", "PNG"])
            is_ycbcr = photo.format == "PNG" and photo.mode == "RGB"  # older cameras keep those in a PNG
            photo.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
            return (Image.merge("YCbCr", photo.split()) if is_ycbcr else photo).convert("RGB")
    return None


def as_picture(content: bytes, kind: str) -> bytes:
    """Upright, small enough for a report and without its tags, as a "PNG" or a "JPEG"."""
    with decoding("PNG or JPEG"), Image.open(io.BytesIO(content), formats=["PNG", "JPEG"]) as picture:
        picture.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
        upright = ImageOps.exif_transpose(picture).convert("RGBA" if kind == "PNG" else "RGB")
        upright.save(small := io.BytesIO(), kind)
    return small.getvalue()


def read_picture(path: Path, kind: str) -> bytes:
    with blame(f"{path}: "):
        if not path.is_file():
            raise InputError("no such file")
        return as_picture(path.read_bytes(), kind)
