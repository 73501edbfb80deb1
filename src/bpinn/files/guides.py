"""Guides: finer pictures of the same view, such as a photo or a vegetation index, with any channels."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from bpinn.errors import InputError, explain
from bpinn.files.limits import check_bytes

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".webp", ".tif", ".tiff", ".npy")
MOST_CHANNELS, MOST_SPARE, MOST_STRETCH = 32, 8, 0.02


def guides_in(place: Path | None) -> list[Path]:
    """A file, or those of a folder."""
    if place is None:
        return []
    files = [place] if place.is_file() else [x for x in place.rglob("[!.]*") if x.suffix.lower() in SUFFIXES]
    if not files:
        raise InputError(f"{place}: holds no guide; those are {', '.join(SUFFIXES)} files")
    return sorted(files)


def guide_for(frame: Path, guides: Sequence[Path]) -> Path:
    """The one of the same stem or, failing that, with the same numbers in it."""

    def numbers(path: Path) -> list[int] | str:
        return list(map(int, re.findall(r"(?<!x)(?<!x\d)\d+", path.stem))) or path.stem

    alike = [one for one in guides if one.stem.lower() == frame.stem.lower()]
    alike = alike or [one for one in guides if numbers(one) == numbers(frame)]
    if len(alike := [one for one in alike if one.parent.name == frame.parent.name] or alike) != 1:
        raise InputError(f"needs one guide of the same stem or number, not {len(alike)}")
    return alike[0]


def read_guide(path: Path) -> np.ndarray:
    check_bytes(path.stat().st_size)
    try:
        if path.suffix.lower() == ".npy":
            return as_guide(np.load(path))
        if path.suffix.lower() in (".tif", ".tiff"):
            import tifffile

            with tifffile.TiffFile(path) as tiff:
                values, blank = tiff.asarray(), tiff.pages.first.tags.valueof("GDAL_NODATA")
            return as_guide(values if blank is None else np.where(values == float(blank), np.nan, values))
        with Image.open(path) as stored:
            image = ImageOps.exif_transpose(stored)
        return as_guide(
            image if image.mode[0] in "IF" else image.convert("L" if image.mode[0] in "1L" else "RGB")
        )
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{path}: cannot serve as a guide ({explain(error)[:160]})") from error


def as_guide(values: Any) -> np.ndarray:
    """(channels, rows, columns), whether they came in front or behind. Gaps get a channel's mean."""
    guide = np.array(values, np.float32).squeeze()
    guide = guide[None] if guide.ndim == 2 else guide
    if guide.ndim != 3 or min(guide.shape[0], guide.shape[-1]) > MOST_CHANNELS:
        raise InputError(f"a guide is a picture of up to {MOST_CHANNELS} channels, not shaped {guide.shape}")
    guide = np.ma.masked_invalid(np.moveaxis(guide, 2, 0) if guide.shape[2] < len(guide) else guide)
    return np.ascontiguousarray(
        np.where(guide.mask, guide.mean((1, 2), keepdims=True).filled(0), guide), np.float32
    )


def fitted(guide: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """On a grid of this shape. A few spare pixels are cut, as they are from a truth."""
    rows, columns = shape
    if all(0 <= spare < MOST_SPARE for spare in np.subtract(guide.shape[1:], shape)):
        return guide[:, :rows, :columns]
    if abs(guide.shape[1] * columns / (guide.shape[2] * rows) - 1) > MOST_STRETCH:
        raise InputError(
            f"its guide has {guide.shape[2]} x {guide.shape[1]} pixels, and the result {columns} x {rows}; "
            "cut the guide to the same view"
        )
    return np.array([Image.fromarray(one).resize((columns, rows), Image.Resampling.BICUBIC) for one in guide])
