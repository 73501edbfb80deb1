"""Images that are written one at a time, labelled with their unit so that they read back without a guess."""

import json
import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol
from xml.etree import ElementTree

import numpy as np
import tifffile

from bpinn.files.metadata.directory import LONG, LONG8, Directory, Tag, pack_directory
from bpinn.files.metadata.tags import XMP, Metadata

GDAL_METADATA, GDAL_NODATA = 42112, 42113
CLASSIC_TIFF_BYTES, TAG_BYTES = 2**32 - 2**25, 2**17  # the latter is ample for one page


class Stack(Protocol):
    def __init__(
        self, path: Path, shape: tuple[int, ...], unit: str, label: str | None = None, job: str = ""
    ) -> None: ...

    def write(self, image: np.ndarray, metadata: Metadata, is_map: bool) -> None: ...

    def close(self) -> None: ...


class TiffStack:
    """Float32 pages, each with its own tags. The first one states the shape of them all."""

    def __init__(
        self, path: Path, shape: tuple[int, ...], unit: str, label: str | None = None, job: str = ""
    ) -> None:
        self.is_big = math.prod(shape[:-2]) * (4 * math.prod(shape[-2:]) + TAG_BYTES) > CLASSIC_TIFF_BYTES
        self.writer = tifffile.TiffWriter(path, bigtiff=self.is_big, byteorder="<")
        self.unit = unit
        self.description: str | None = json.dumps(
            {"shape": shape, "unit": unit}
            | {key: text for key, text in (("label", label), ("job", job)) if text}
        )

    def write(self, image: np.ndarray, metadata: Metadata, is_map: bool) -> None:
        metadata = metadata.for_tiff()
        tags = dict(metadata.main)
        if metadata.xmp:
            tags[XMP] = Tag.of_bytes(metadata.xmp)
        if is_map:
            tags[GDAL_METADATA] = Tag.of_text(_gdal_items(metadata.gdal, self.unit))
            tags[GDAL_NODATA] = Tag.of_text("nan")
        extra: list[Any] = [(code, tag.kind, tag.length, tag.content, False) for code, tag in tags.items()]
        # tifffile takes these two pointers only by name, and leaves their directories to us.
        for name, directory in (("ExifTag", metadata.exif), ("GPSTag", metadata.gps)):
            if directory:
                extra.append((name, LONG8 if self.is_big else LONG, 1, self._append(directory), False))
        self.writer.write(
            np.asarray(image, "<f4"),
            photometric="minisblack",
            description=self.description,
            metadata=None,
            software="bpinn",
            extratags=extra,
        )
        self.description = None

    def close(self) -> None:
        self.writer.close()

    def _append(self, directory: Directory) -> int:
        stream = self.writer.filehandle
        stream.seek(0, os.SEEK_END)
        stream.write(bytes(stream.tell() % 2))
        offset = stream.tell()
        stream.write(pack_directory(directory, offset, self.is_big))
        return offset


class CsvStack:
    """Matrices, each under a comment line that NumPy and pandas can skip. It holds no tags."""

    def __init__(
        self, path: Path, shape: tuple[int, ...], unit: str, label: str | None = None, job: str = ""
    ) -> None:
        self.stream = path.open("w", encoding="utf-8", newline="")
        self.unit = unit + f"; label: {label}" * bool(label) + f"; job: {job}" * bool(job)
        self.is_single, self.written = len(shape) == 2, 0

    def write(self, image: np.ndarray, metadata: Metadata, is_map: bool) -> None:
        self.written += 1
        title = f"unit: {self.unit}" + f"; page {self.written}" * (not self.is_single)
        np.savetxt(self.stream, image, "%.7g", ",", header=title)

    def close(self) -> None:
        self.stream.close()


STACKS: dict[str, type[Stack]] = {"tif": TiffStack, "csv": CsvStack}


def job_of(path: Path) -> str | None:
    """The digest with which a stack was written."""
    with suppress(OSError, ValueError):
        if path.suffix.lower() == ".csv":
            with path.open(encoding="utf-8") as stream:
                title = stream.readline(1000)
        else:
            with tifffile.TiffFile(path) as tiff:
                title = tiff.pages.first.description
        return match[1] if (match := re.search(r'\bjob"?: "?(\d+)', title)) else None
    return None


def stack_shape(*sizes: int) -> tuple[int, ...]:
    """A single frame has no axis for frames."""
    return sizes[1:] if sizes[0] == 1 else sizes


def _gdal_items(items: dict[str, str], unit: str) -> str:
    root = ElementTree.Element("GDALMetadata")
    for name, text in items.items():
        ElementTree.SubElement(root, "Item", name=name).text = text.replace("&", "&amp;")  # as GDAL does
    if unit != "counts":
        name = unit if unit == "K" else f"deg{unit}"
        ElementTree.SubElement(root, "Item", name="UNITTYPE", sample="0", role="unittype").text = name
    return ElementTree.tostring(root).decode()
