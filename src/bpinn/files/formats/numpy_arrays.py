"""NumPy's .npy and .npz. Nothing is unpickled."""

import io
import math
import shutil
import tempfile
import zipfile
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from bpinn.errors import InputError
from bpinn.files.contents import Contents
from bpinn.files.layouts.arrays import array_contents, variable_contents, without_singletons
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

MAX_HEADER_BYTES = 2**14


@dataclass(frozen=True)
class _Mapped:
    """Mapped anew for each access: the pages of a lasting map would add up to the whole file."""

    stream: IO[bytes]
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(np.memmap(self.stream, self.dtype, "r", self.offset, self.shape)[key])


def read_npy(source: Source, request: Request) -> Contents:
    return _contents(source.stream, request)


def read_npz(source: Source, request: Request) -> Contents:
    archive = source.resources.enter_context(zipfile.ZipFile(source.path))
    shapes = {}
    for member in source.members:
        with archive.open(member) as stream:
            shape, _, dtype = _header(stream)
        if dtype.kind in "uif":
            shapes[member.removesuffix(".npy")] = shape

    def open_one(name: str, request: Request) -> Contents:
        """Unpacked into a file, so that it can be mapped."""
        unpacked = source.resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with archive.open(f"{name}.npy") as stream:
            shutil.copyfileobj(stream, unpacked)
        return _contents(unpacked, request)

    return variable_contents(shapes, open_one, request)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    start = io.BytesIO(stream.read(MAX_HEADER_BYTES))  # NumPy would allocate whatever length is declared
    is_old = npy.read_magic(start) == (1, 0)
    header = npy.read_array_header_1_0(start) if is_old else npy.read_array_header_2_0(start)
    stream.seek(start.tell())
    return header


def _contents(stream: IO[bytes], request: Request) -> Contents:
    size = stream.seek(0, 2)
    stream.seek(0)
    shape, is_fortran, dtype = _header(stream)
    if dtype.kind not in "uif":
        raise InputError(f"holds values of type {dtype}, not real numbers")
    if stream.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"is truncated: it does not hold the array of shape {shape} that it declares")
    array = _Mapped(stream, stream.tell(), without_singletons(shape), dtype)
    if is_fortran:
        return array_contents(replace(array, shape=array.shape[::-1]), request, is_reversed=True)
    return array_contents(array, request)


def _is_npz(source: Source) -> bool:
    return bool(source.members) and all(name.endswith(".npy") for name in source.members)


FORMATS = [
    Format("NPY", ".npy", lambda source: source.start.startswith(b"\x93NUMPY"), read_npy),
    Format("NPZ", ".npz", _is_npz, read_npz),
]
