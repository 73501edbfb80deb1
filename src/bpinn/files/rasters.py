"""Ordinary image and array files: TIFF, PNG, JPEG, BMP and .npy."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin

from bpinn.errors import InputError
from bpinn.files.frame import Reading
from bpinn.files.limits import check_bytes, check_pixels
from bpinn.files.units import INPUT_UNITS

MAX_OVERLAY_SHARE = 0.05
PALETTE_ADVICE = (
    "is a colour-palette picture, which holds no temperatures. Export the radiometric JPEG, "
    "a 16-bit or float TIFF, or a CSV of temperatures from the camera's software"
)
# Opened by class, since Image.open applies a pixel limit of its own that is below ours.
_DECODERS: dict[str, Callable[[Path], Image.Image]] = {
    "png": PngImagePlugin.PngImageFile,
    "jpeg": JpegImagePlugin.JpegImageFile,
    "bmp": BmpImagePlugin.BmpImageFile,
}


def read_picture(path: Path, kind: str) -> Reading:
    with _DECODERS[kind](path) as image:
        check_pixels(image.size[::-1])
        if kind == "png" and image.mode in ("RGB", "RGBA"):
            import imagecodecs  # Pillow would cut 16-bit colour channels to 8 bits

            image.verify()
            pixels = imagecodecs.png_decode(path.read_bytes())
        else:
            plain = image.mode in ("L", "RGB") or image.mode.startswith("I")
            pixels = np.asarray(image if plain else image.convert("RGBA"))
    return _reading([pixels], lossy=kind == "jpeg")


def read_tiff(path: Path) -> Reading:
    with tifffile.TiffFile(path) as tiff:
        pages = [page.aspage() for page in tiff.pages]
        pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
        if not pages:
            raise InputError("the TIFF is truncated or holds no image")
        first = max(pages, key=lambda page: (page.bitspersample, page.size // page.samplesperpixel))
        alike = [page for page in pages if (page.shape, page.dtype) == (first.shape, first.dtype)]
        check_pixels((len(alike), first.imagelength, first.imagewidth))
        check_bytes(max(first.nbytes, np.prod(first.chunks, dtype=object) * first.bitspersample // 8))
        nodata = first.tags.valueof("GDAL_NODATA")
        unit = (tiff.shaped_metadata or [{}])[0].get("unit")
        images = [_tiff_pixels(page) for page in alike]
        lossy = first.compression == tifffile.COMPRESSION.JPEG
    others = len(pages) - len(alike)
    notes = (f"{others} page(s) of another size or type were left out",) if others else ()
    reading = _reading(images, lossy, None if nodata is None else float(nodata))
    return Reading(reading.values, unit if unit in INPUT_UNITS else reading.unit, reading.notes + notes)


def read_array(array: np.ndarray) -> Reading:
    check_pixels(array.shape)
    while array.ndim > 2 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    if array.ndim not in (2, 3):
        raise InputError(f"holds an array of shape {array.shape}, not an image or a stack of them")
    is_single = array.ndim == 2 or array.shape[-1] in (3, 4)
    return _reading([array] if is_single else list(array))


def _tiff_pixels(page: tifffile.TiffPage) -> np.ndarray:
    pixels = page.asarray(maxworkers=1)
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
        return np.asarray(page.colormap.T[pixels] // 257, np.uint8)
    return np.moveaxis(pixels, page.axes.index("S"), -1) if "S" in page.axes else pixels


def _reading(images: list[np.ndarray], lossy: bool = False, nodata: float | None = None) -> Reading:
    dtype = images[0].dtype
    if dtype.kind not in "uif":
        raise InputError(f"holds values of type {dtype}, not real numbers")
    with np.errstate(all="ignore"):
        values = np.stack([_grey(image, lossy) for image in images]).astype(np.float32, copy=False)
        if nodata is not None:
            values[values == np.float32(nodata)] = np.nan
    return Reading(values, None if dtype.kind == "f" else "counts")


def _grey(pixels: np.ndarray, lossy: bool) -> np.ndarray:
    """Reduce channels to one, with NaN at transparent pixels and under coloured overlays."""
    if pixels.ndim == 2:
        return pixels
    if pixels.ndim != 3 or pixels.shape[-1] > 4:
        raise InputError(f"has pixels of shape {pixels.shape}; export the thermal band alone")
    colour = pixels[..., : 3 if pixels.shape[-1] > 2 else 1]
    tint = colour.max(-1).astype(np.float32) - colour.min(-1)
    coloured = tint > (10 if lossy else 2)
    if coloured.mean() > MAX_OVERLAY_SHARE:
        raise InputError(PALETTE_ADVICE)
    transparent = pixels[..., -1] == 0 if pixels.shape[-1] in (2, 4) else False
    return np.where(coloured | transparent, np.nan, colour.mean(-1, dtype=np.float32))
