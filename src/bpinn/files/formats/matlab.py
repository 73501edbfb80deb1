"""MATLAB's .mat. Version 7.3 is HDF5, and streams; earlier ones are read whole."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpinn.files.contents import Contents
from bpinn.files.layouts.arrays import array_contents, variable_contents, without_singletons
from bpinn.files.limits import check_bytes, check_pixels
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

_VERSION = slice(124, 128)
_VERSION_5, _VERSION_7_3 = (b"\x00\x01IM", b"\x01\x00MI"), (b"\x00\x02IM", b"\x02\x00MI")


def read_5(source: Source, request: Request) -> Contents:
    from scipy import io  # slow to import

    check_bytes(source.size)
    listed = io.whosmat(source.path, appendmat=False)
    check_pixels([max(sum(math.prod(shape) for _, shape, _ in listed), 1)])
    wanted = [name for name, _, kind in listed if kind != "logical"]
    arrays = dict(
        _arrays(io.loadmat(source.path, appendmat=False, variable_names=wanted, simplify_cells=True))
    )
    shapes = {name: array.shape for name, array in arrays.items()}
    return variable_contents(shapes, lambda name, asked: array_contents(arrays[name], asked, "last"), request)


def read_7_3(source: Source, request: Request) -> Contents:
    import h5py

    file, arrays = source.resources.enter_context(h5py.File(source.path, "r")), {}

    def collect(name: str, item: Any) -> None:
        # A dataset can name other files to take its values from, which MATLAB's never do.
        if isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external or name.startswith("#")):
            is_numeric = (
                item.attrs.get("MATLAB_class") not in (b"char", b"logical") and item.dtype.kind in "uif"
            )
            arrays.update({name.replace("/", "."): item} if is_numeric and item.shape else {})

    def open_one(name: str, asked: Request) -> Contents:
        array = arrays[name]
        if (shape := without_singletons(array.shape)) != array.shape:
            check_pixels(shape)
            array = array[...].reshape(shape)
        return array_contents(array, asked, "last", is_reversed=True)

    file.visititems(collect)
    return variable_contents({name: array.shape for name, array in arrays.items()}, open_one, request)


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """With the fields of structs under dotted names."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "uif" and not name.startswith("__"):
            yield prefix + name, value


FORMATS = [
    Format("MAT", ".mat", lambda source: source.start[_VERSION] in _VERSION_5, read_5),
    Format("MAT", ".mat", lambda source: source.start[_VERSION] in _VERSION_7_3, read_7_3),
]
