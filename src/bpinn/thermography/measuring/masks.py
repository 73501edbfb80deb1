"""Masks as people paint them: in grey or in colour, on black, on a picture or on a clear layer."""

from pathlib import Path

import numpy as np
from PIL import Image, UnidentifiedImageError
from scipy import ndimage

from bpinn.errors import blame
from bpinn.files.read import read_numbers
from bpinn.files.recording import decoding

FAINTEST = 24  # of 255; compression leaves ripples up to about this
RIPPLE_REACH = 9  # pixels across a JPEG's block


def read_mask(path: Path) -> np.ndarray:
    """Not 0 where it is painted."""
    if path.is_file():
        with blame(f"{path}: "), decoding("picture"):
            try:
                picture = Image.open(path, formats=["PNG", "JPEG", "BMP", "GIF", "WEBP"])
            except UnidentifiedImageError:
                return read_numbers(path)
            with picture:
                if picture.format != "PNG" or not picture.mode.startswith("I"):
                    return _painted(picture)
    return read_numbers(path)


def _painted(picture: Image.Image) -> np.ndarray:
    pixels = np.asarray(picture.convert("RGBA")).astype(float)
    colours, is_opaque = pixels[..., :3], pixels[..., 3] > 127
    if not is_opaque.all():
        return np.asarray(is_opaque)
    strength, tint = colours.max(-1), np.ptp(colours, axis=-1)
    is_coloured = tint > FAINTEST
    if is_coloured.any() and not is_coloured.all() and np.median(strength[~is_coloured]) > FAINTEST:
        strength = tint  # on white, or on a grey picture of the scene
    elif picture.format in ("JPEG", "WEBP"):  # whose colours bleed further than their brightness
        strength = np.asarray(picture.convert("L"), float)
    else:
        return np.asarray(strength > 0)
    is_strong = strength > ndimage.maximum_filter(strength, RIPPLE_REACH) / 2
    return np.asarray(is_strong & (strength > strength.max() / 4))
