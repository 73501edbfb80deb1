"""MATLAB's .mat. Version 7.3 is HDF5, and streams, as pymatreader would not. Others are read whole."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpinn.files.contents import Contents, Page
from bpinn.files.layouts.arrays import array_contents, variable_contents, without_singletons
from bpinn.files.limits import check_bytes, check_pixels
from bpinn.files.request import Request
from bpinn.files.source import Format, Source

MOST_CELLS = 10**6
#: An array, or a list of frames.
Frames = Any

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

    def open_one(name: str, asked: Request) -> Contents:
        array = arrays[name]
        return _listed(array, False) if isinstance(array, list) else array_contents(array, asked, "last")

    return variable_contents({name: _shape(array) for name, array in arrays.items()}, open_one, request)


def read_7_3(source: Source, request: Request) -> Contents:
    import h5py

    file = source.resources.enter_context(h5py.File(source.path, "r"))
    arrays: dict[str, Frames] = {}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        if (
            h5py.check_ref_dtype(item.dtype)
            and item.size <= MOST_CELLS
            and not (item.is_virtual or item.external)
        ):
            item = [file[reference] for reference in np.ravel(item[...]) if reference]
        arrays.update(_arrays({name.replace("/", "."): item}))

    def open_one(name: str, asked: Request) -> Contents:
        array = arrays[name]
        if isinstance(array, list):
            return _listed(array, True)
        if (shape := without_singletons(array.shape)) != array.shape:
            check_pixels(shape)
            array = array[...].reshape(shape)
        return array_contents(array, asked, "last", is_reversed=True)

    file.visititems(collect)
    return variable_contents({name: _shape(array) for name, array in arrays.items()}, open_one, request)


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Frames]]:
    """With the fields of structs under dotted names. Cells, and arrays of structs, hold a frame each."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = list(value.flatten("F"))
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value and not name.startswith("__"):
            items = [vars(item) if hasattr(item, "_fieldnames") else item for item in value]
            if all(isinstance(item, dict) for item in items):
                fields = {key: [item.get(key) for item in items] for key in items[0] if key[0] != "_"}
                yield from _arrays(fields, f"{prefix}{name}.")
            elif _are_frames(items):
                yield prefix + name, items
            else:
                yield from _arrays({f"{name}{{{n}}}": item for n, item in enumerate(items, 1)}, prefix)
        elif _is_numeric(value) and not name.startswith("__"):
            yield prefix + name, value


def _is_numeric(item: Any) -> bool:
    is_text = getattr(item, "attrs", {}).get("MATLAB_class") in (b"char", b"logical")
    # A dataset can name other files to take its values from, which MATLAB's never do.
    is_elsewhere = getattr(item, "is_virtual", False) or getattr(item, "external", None)
    return bool(getattr(item, "shape", ())) and item.dtype.kind in "uif" and not (is_text or is_elsewhere)


def _are_frames(items: list[Any]) -> bool:
    return all(_is_numeric(item) and item.ndim == 2 and item.shape == items[0].shape for item in items)


def _shape(frames: Frames) -> tuple[int, ...]:
    """Of one frame, for a list. Many small matrices must not pass for an image."""
    return tuple(frames[0].shape if isinstance(frames, list) else frames.shape)


def _listed(frames: list[Any], is_reversed: bool) -> Contents:
    check_pixels(frames[0].shape)
    return Contents(
        len(frames), lambda index: Page.of(frames[index][...].T if is_reversed else frames[index])
    )


FORMATS = [
    Format("MAT", ".mat", lambda source: source.start[_VERSION] in _VERSION_5, read_5),
    Format("MAT", ".mat", lambda source: source.start[_VERSION] in _VERSION_7_3, read_7_3),
]
