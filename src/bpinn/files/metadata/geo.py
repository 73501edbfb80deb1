"""GeoTIFF's tags, which place pixels on the ground."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from bpinn.files.metadata.directory import DOUBLE, SHORT, Directory, Tag

PIXEL_SIZE, TIE_POINTS, MATRIX, RPC = 33550, 33922, 34264, 50844
KEYS, KEY_NUMBERS, KEY_TEXTS = 34735, 34736, 34737
TAGS = (PIXEL_SIZE, TIE_POINTS, MATRIX, RPC, KEYS, KEY_NUMBERS, KEY_TEXTS)
_MODEL_KEY, _RASTER_KEY, _CITATION_KEY = 1024, 1025, 3073
_PIXEL_IS_AREA, _PIXEL_IS_POINT, _USER_DEFINED = 1, 2, 32767
_RPC_LENGTH, _RPC_OFFSETS, _RPC_SCALES = 92, [3, 2], [8, 7]  # of the column and of the row
_MAX_SIDECAR_BYTES = 20_000


def is_georeferenced(tags: Directory) -> bool:
    return bool(tags.keys() & {TIE_POINTS, MATRIX, RPC})


def grid(west: float, north: float, width: float, height: float) -> Directory:
    """A map with north up, by its outer corner and the size of a pixel."""
    return {
        PIXEL_SIZE: Tag.of_numbers(DOUBLE, [width, height, 0]),
        TIE_POINTS: Tag.of_numbers(DOUBLE, [0, 0, 0, west, north, 0]),
    }


def world_file(image: Path) -> Directory:
    """The position in a file such as map.tfw beside map.tif, with its projection."""
    ending = image.suffix.lower()
    for suffix in (f"{ending[:2]}{ending[-1:]}w", f"{ending}w", ".wld") if ending else ():
        with suppress(ValueError):
            a, d, b, e, x, y = map(float, _sidecar(image, suffix).split())
            x, y = x - (a + b) / 2, y - (d + e) / 2  # it gives the first pixel's centre
            if b == d == 0 and e < 0 < a:
                return grid(x, y, a, -e) | projection(image)
            return {MATRIX: Tag.of_numbers(DOUBLE, [a, b, 0, x, d, e, 0, y, *[0] * 7, 1])} | projection(image)
    return {}


def projection(image: Path) -> Directory:
    """The coordinate system in a .prj file beside it, in the key where GDAL and ArcGIS look for one."""
    if not (text := " ".join(_sidecar(image, ".prj").split())):
        return {}
    citation = f"ESRI PE String = {text}|"
    keys = [1, 1, 0, 3, _MODEL_KEY, 0, 1, _USER_DEFINED, _RASTER_KEY, 0, 1, _PIXEL_IS_AREA]
    keys += [_CITATION_KEY, KEY_TEXTS, len(citation.encode()), 0]
    return {KEYS: Tag.of_numbers(SHORT, keys), KEY_TEXTS: Tag.of_text(citation)}


def scaled(tags: Directory, across: float, down: float) -> Directory:
    """The same ground in this many times the pixels."""
    factors, numbers = np.array([across, down]), {code: tags[code].numbers for code in TAGS if code in tags}
    # Where coordinates count from the first pixel's centre, that centre moves.
    shifts = (factors - 1) / 2 * _counts_from_centre(numbers.get(KEYS, np.empty(0)))
    changed = {}
    if len(size := numbers.get(PIXEL_SIZE, np.empty(0))) >= 2:
        size[:2] /= factors
        changed[PIXEL_SIZE] = size
    if len(points := numbers.get(TIE_POINTS, np.empty(1))) % 6 == 0:
        points = points.reshape(-1, 6)
        points[:, :2] = points[:, :2] * factors + shifts
        changed[TIE_POINTS] = points
    if len(matrix := numbers.get(MATRIX, np.empty(0))) == 16:
        matrix = matrix.reshape(4, 4)
        matrix[:, :2] /= factors
        matrix[:, 3] -= matrix[:, :2] @ shifts
        changed[MATRIX] = matrix
    if len(rpc := numbers.get(RPC, np.empty(0))) == _RPC_LENGTH:  # these always count from the centre
        rpc[_RPC_OFFSETS] = rpc[_RPC_OFFSETS] * factors + (factors - 1) / 2
        rpc[_RPC_SCALES] *= factors
        changed[RPC] = rpc
    return tags | {code: Tag.of_numbers(DOUBLE, values.ravel()) for code, values in changed.items()}


def _counts_from_centre(keys: np.ndarray) -> bool:
    entries = keys[4 : len(keys) // 4 * 4].reshape(-1, 4)
    return bool(((entries[:, 0] == _RASTER_KEY) & (entries[:, 3] == _PIXEL_IS_POINT)).any())


def _sidecar(image: Path, suffix: str) -> str:
    for path in (image.with_suffix(suffix), image.with_suffix(suffix.upper())):
        with suppress(OSError):
            if path.is_file() and path.stat().st_size < _MAX_SIDECAR_BYTES:
                return path.read_text("utf-8-sig", "replace")
    return ""
