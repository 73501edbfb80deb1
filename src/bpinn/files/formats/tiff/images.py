"""The images of a TIFF file, among its overviews, masks and previews."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from bpinn.errors import InputError
from bpinn.files.limits import check_bytes, check_pixels
from bpinn.files.source import Source

MAX_DIRECTORIES = 2_000_000


class _Entry(NamedTuple):
    """A directory. Thousands of tifffile's own pages would take too much memory."""

    number: int
    offset: int
    kind: tuple[Any, ...]
    is_reduced: bool
    is_mask: bool
    is_whole: bool


class Images:
    """Those of the deepest and largest kind. ImageJ's channels, which are pages, become bands."""

    def __init__(self, tiff: tifffile.TiffFile, source: Source, is_cut: Callable[[], bool]) -> None:
        self.tiff, self.source = tiff, source
        entries = self._entries()
        full = [entry for entry in entries if not (entry.is_reduced or entry.is_mask)] or entries
        if not full:
            raise InputError("the TIFF is truncated or holds no image")
        kind = max((entry.kind for entry in full), key=lambda kind: kind[:2])
        self.entries = [entry for entry in full if entry.kind == kind]
        others = len(full) - len(self.entries)
        self.notes = (f"{others} page(s) of another size or type were left out",) * bool(others)
        self.first = first = self._page(self.entries[0].number)
        self.masks = self._masks(entries)
        self.channels = max(int((tiff.imagej_metadata or {}).get("channels", 1)), 1)
        check_pixels((first.imagelength, first.imagewidth))
        check_bytes(self.channels * max(first.nbytes, math.prod(first.chunks) * first.bitspersample // 8))
        declared, present = self._plane_counts()
        self.count = present // self.channels
        is_short = present < declared or is_cut()
        # A lone image may have lost its mask, so only a stack survives a cut.
        if not self.count or (is_short and max(declared, len(self.entries)) == 1):
            raise InputError("the TIFF is truncated or corrupt")
        self.warnings = (f"is cut off after {self.count} frame(s); the rest is lost",) * is_short

    @property
    def has_palette(self) -> bool:
        """A palette for more than 8 bits only says how to show them."""
        is_indexed = self.first.photometric == PHOTOMETRIC.PALETTE and self.first.colormap is not None
        return is_indexed and self.first.bitspersample <= 8 and self.first.samplesperpixel == 1

    @property
    def is_colour(self) -> bool:
        return self.first.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)

    @property
    def is_lossy(self) -> bool:
        return self.first.compression == COMPRESSION.JPEG

    @property
    def has_mask(self) -> bool:
        return bool(self.masks)

    @property
    def alpha(self) -> int | None:
        extras = self.first.extrasamples
        places = [i for i, extra in enumerate(extras, -len(extras)) if extra != EXTRASAMPLE.UNSPECIFIED]
        return self.first.samplesperpixel + places[0] if places and self.first.samplesperpixel > 1 else None

    def pixels(self, index: int, in_colour: bool) -> np.ndarray:
        """Shaped (rows, columns, bands)."""
        planes = [self._plane(index * self.channels + channel) for channel in range(self.channels)]
        if in_colour and self.first.colormap is not None:
            return np.asarray(self.first.colormap.T[planes[0][..., 0]] // 257, np.uint8)
        return planes[0] if len(planes) == 1 else np.concatenate(planes, -1)

    def masked(self, index: int) -> np.ndarray | bool:
        number = self.masks.get(self._entry(index * self.channels).number)
        return False if number is None else self._page(number).asarray(maxworkers=1) == 0

    def directory(self, index: int) -> int:
        return self._entry(index * self.channels).offset

    def _entry(self, plane: int) -> _Entry:
        return self.entries[min(plane, len(self.entries) - 1)]

    def _page(self, number: int) -> tifffile.TiffPage:
        return self.tiff.pages[number].aspage()

    def _entries(self) -> list[_Entry]:
        entries: list[_Entry] = []
        self.tiff.pages.cache = False
        for number in range(min(len(self.tiff.pages), MAX_DIRECTORIES)):
            page = self._page(number)
            kind = page.bitspersample, page.imagelength * page.imagewidth, page.shape, page.dtype
            kind = (
                entries[-1].kind if entries and entries[-1].kind == kind else kind
            )  # shared, to save memory
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
            is_whole = max(ends, default=math.inf) <= self.source.size and _has_room(page)
            entries.append(_Entry(number, page.offset, kind, page.is_reduced, page.is_mask, is_whole))
        return entries

    def _masks(self, entries: list[_Entry]) -> dict[int, int]:
        """A mask belongs to the last image before it."""
        masks, owner, own = {}, None, {entry.number for entry in self.entries}
        for entry in entries:
            if entry.number in own:
                owner = entry.number
            elif entry.is_mask and owner is not None and entry.kind[2] == self.first.shaped[2:4]:
                masks[owner] = entry.number
        return masks

    def _plane_counts(self) -> tuple[int, int]:
        """How many planes the file declares, and how many of them are there."""
        first, shaped = self.first, (self.tiff.shaped_metadata or [{}])[0]
        declared = max(int((self.tiff.imagej_metadata or {}).get("images", 1)), len(self.entries))
        if shaped.get("truncated") or len(self.entries) == 1:
            declared = max(declared, math.prod(shaped.get("shape", ())) // first.size)
        if len(self.entries) == 1 and declared > 1 and first.is_final:  # the planes follow one directory
            return declared, min(declared, (self.source.size - first.dataoffsets[0]) // first.nbytes)
        return declared, next(
            (i for i, entry in enumerate(self.entries) if not entry.is_whole), len(self.entries)
        )

    def _plane(self, index: int) -> np.ndarray:
        first = self.first
        if index < len(self.entries):
            pixels = self._page(self.entries[index].number).asarray(maxworkers=1)
        else:
            assert first.dtype is not None
            content = self.source.read(first.dataoffsets[0] + index * first.nbytes, first.nbytes)
            pixels = np.frombuffer(content, first.dtype.newbyteorder(self.tiff.byteorder)).reshape(
                first.shape
            )
        pixels = np.moveaxis(pixels, first.axes.index("S"), -1) if "S" in first.axes else pixels[..., None]
        if pixels.ndim != 3:
            raise InputError(f"has pages of shape {first.shape}; export the thermal band alone")
        return pixels


def _has_room(page: tifffile.TiffPage) -> bool:
    """Whether its strips can hold the pixels that it declares. GDAL leaves empty ones out."""
    if page.compression != COMPRESSION.NONE or page.is_subsampled or 0 in page.databytecounts:
        return True
    return bool(page.size * page.bitspersample <= 8 * sum(page.databytecounts))
