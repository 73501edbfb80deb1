"""Ordinary pictures: PNG, JPEG and BMP."""

import io
from dataclasses import replace

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin

from bpinn.files.contents import Contents, Page
from bpinn.files.formats.tiff.conventions import with_xmp_gain
from bpinn.files.layouts.bands import Bands
from bpinn.files.limits import check_pixels
from bpinn.files.metadata import geo
from bpinn.files.metadata.tags import Metadata
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

_PNG_DEPTH, _PNG_COLOUR_TYPE = 24, 25  # offsets in the file

# Each is opened by its class, since Image.open applies a pixel limit of its own that is below ours.


def read_png(source: Source, request: Request) -> Contents:
    with PngImagePlugin.PngImageFile(io.BytesIO(source.whole())) as image:
        check_pixels(image.size[::-1])
        is_animated = image.n_frames > 1
        if source.start[_PNG_DEPTH] == 16 and source.start[_PNG_COLOUR_TYPE]:
            import imagecodecs  # Pillow would cut these channels to 8 bits

            image.load()
            pixels = imagecodecs.png_decode(source.whole())  # a transparent colour becomes an alpha channel
        elif (
            request.as_stored and image.mode == "P" and _is_coloured(image)
        ):  # labels, which colours only show
            pixels = np.asarray(image)[..., None]
        else:
            pixels = _pixels(image)
        packet = image.info.get("xmp", b"")
        metadata = Metadata.of_exif(image.info.get("exif", b""), packet if isinstance(packet, bytes) else b"")
    contents = _contents(source, request, pixels, metadata)
    return replace(contents, warnings=("is animated, and only its first frame was read",) * is_animated)


def read_jpeg(source: Source, request: Request) -> Contents:
    assert source.jpeg is not None
    with JpegImagePlugin.JpegImageFile(io.BytesIO(source.whole())) as image:
        check_pixels(image.size[::-1])
        pixels = _pixels(image)
    return _contents(source, request, pixels, source.jpeg.metadata(pixels.shape), is_lossy=True)


def read_bmp(source: Source, request: Request) -> Contents:
    with BmpImagePlugin.BmpImageFile(io.BytesIO(source.whole())) as image:
        check_pixels(image.size[::-1])
        return _contents(source, request, _pixels(image), Metadata())


def _is_coloured(image: Image.Image) -> bool:
    colours = np.asarray(image.convert("RGB"))
    return bool((colours != colours[..., :1]).any())


def _pixels(image: Image.Image) -> np.ndarray:
    """Shaped (rows, columns, channels). Transparency of any kind becomes a last channel."""
    is_grey, key = image.mode == "L" or image.mode.startswith("I"), image.info.get("transparency")
    if not is_grey:
        is_opaque = image.mode == "RGB" and key is None
        return np.asarray(image if is_opaque else image.convert("RGBA"))
    grey = np.asarray(image)
    return grey[..., None] if key is None else np.dstack([grey, grey != key])


def _contents(
    source: Source, request: Request, pixels: np.ndarray, metadata: Metadata, is_lossy: bool = False
) -> Contents:
    channels = pixels.shape[-1]
    alpha = channels - 1 if channels % 2 == 0 else None
    bands = Bands.of(pixels, request.band, alpha=alpha, is_colour=channels >= 3, is_lossy=is_lossy)
    metadata = replace(metadata, main=metadata.main | geo.world_file(source.path))
    is_map = metadata.is_georeferenced or (alpha is not None and not pixels[..., alpha].all())
    pages = [
        Page(bands.frame(pixels, index), is_integer=True, is_map=is_map, metadata=metadata)
        for index in range(len(bands.chosen))
    ]
    # An 8-bit preview inherits the tags of data that it does not hold.
    return Contents.of(pages if pixels.dtype == np.uint8 else list(map(with_xmp_gain, pages)), bands.notes)


FORMATS = [
    Format("PNG", ".png", lambda source: source.start.startswith(b"\x89PNG"), read_png),
    Format("JPEG", ".jpg .jpeg", lambda source: source.jpeg is not None, read_jpeg),
    Format(
        "BMP", ".bmp", lambda source: source.start[:2] == b"BM" and source.start[6:10] == bytes(4), read_bmp
    ),
]
