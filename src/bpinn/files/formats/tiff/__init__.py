"""TIFF, with the conventions that GDAL, ImageJ and drone cameras add to it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np
import tifffile

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page
from bpinn.files.formats.tiff.conventions import Conventions
from bpinn.files.formats.tiff.images import Images
from bpinn.files.layouts.bands import Bands
from bpinn.files.metadata import geo, xmp
from bpinn.files.metadata.tags import Metadata
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read(source: Source, request: Request) -> Contents:
    with _complaints() as complaints:
        tiff = source.resources.enter_context(tifffile.TiffFile(source.path))
        images = Images(tiff, source, is_cut=lambda: bool(complaints))
        conventions = Conventions.of(tiff, images.first)
    shared = Metadata.of_tiff(source.stream, images.first.offset)
    if not shared.is_georeferenced:
        shared = replace(shared, main=shared.main | geo.world_file(source.path))
    in_colour = images.has_palette and not conventions.is_calibrated

    @lru_cache(maxsize=1)
    def pixels(index: int) -> np.ndarray:
        with _complaints():
            return images.pixels(index, in_colour)

    names = conventions.band_names(pixels(0).shape[-1]) or xmp.values(shared.xmp, "BandName")
    bands = Bands.of(
        pixels(0), request.band, names, images.alpha, images.is_colour or in_colour, images.is_lossy
    )
    has_bands = pixels(0).shape[-1] > 1
    is_map = (
        shared.is_georeferenced
        or conventions.no_data is not None
        or images.has_mask
        or bands.alpha is not None
    )

    def page(index: int) -> Page:
        image, band = divmod(index, len(bands.chosen))
        values = bands.frame(pixels(image), band)
        values[conventions.is_no_data(pixels(image)[..., bands.chosen[band]]) | images.masked(image)] = np.nan
        # A time or a position belongs to its own page, but a map's place on the ground to all.
        own = Metadata.of_tiff(source.stream, images.directory(image)).completed_by(Metadata(shared.main))
        packet = own.xmp or shared.xmp
        own = replace(
            own, xmp=xmp.for_one_band(packet) if has_bands else packet, gdal=conventions.lasting_items
        )
        stored = Page(values, is_integer=pixels(image).dtype.kind != "f", is_map=is_map, metadata=own)
        return conventions.explained(stored, bands.chosen[band], pixels(image).dtype)

    sidecar = source.path.with_name(f"{source.path.name}.aux.xml")
    notes = (*images.notes, *bands.notes, *[f"{sidecar.name} was not read"] * sidecar.is_file())
    return Contents(images.count * len(bands.chosen), page, notes, images.warnings)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs a broken directory and carries on without it, which would lose frames silently."""
    heard: list[str] = []

    def listen(record: logging.LogRecord) -> bool:
        if any(
            sign in record.getMessage() for sign in ("invalid page offset", "corrupted", "invalid offset")
        ):
            heard.append(record.getMessage())
        return False

    logging.getLogger("tifffile").addFilter(listen)
    try:
        yield heard
    except tifffile.TiffFileError as error:
        raise InputError(f"the TIFF is truncated or corrupt ({error})") from error
    finally:
        logging.getLogger("tifffile").removeFilter(listen)


FORMATS = [Format("TIFF", ".tif .tiff", lambda source: source.start.startswith(SIGNATURES), read)]
