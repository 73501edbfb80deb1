"""Read any supported file, going by its content."""

import logging
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bpinn.errors import InputError, blame, check_choice, check_range, explain
from bpinn.files import delimited, dji, flir, jpeg, matrix, rasters, spreadsheet, units
from bpinn.files.frame import Frame, Reading
from bpinn.files.limits import check_bytes

SIGNATURES = {
    "jpeg": (b"\xff\xd8\xff",),
    "fff": (b"FFF\0", b"AFF\0"),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "png": (b"\x89PNG",),
    "npy": (b"\x93NUMPY",),
    "xlsx": (b"PK\x03\x04",),
}


def read_frames(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    emissivity: float | None = None,
    reflected_kelvin: float | None = None,
    distance_m: float | None = None,
) -> list[Frame]:
    """Read a camera's file, an image or a table. A file with several pages gives several frames.

    Args:
        path: The file. Its extension is ignored.
        unit: "K", "C", "F", "cK" or "counts", in place of the file's own unit.
        emissivity: Replaces that setting of a FLIR file, as do `reflected_kelvin` and `distance_m`.
    """
    if reflected_kelvin is not None:
        check_range("the reflected temperature in kelvin", reflected_kelvin, *units.POSSIBLE_KELVIN)
    settings = {"emissivity": emissivity, "reflected": reflected_kelvin, "distance_m": distance_m}
    overrides = {name: value for name, value in settings.items() if value is not None}
    with blame(f"{path}: "):
        reading = read_numbers(Path(path), unit is not None, overrides)
        notes = []
        if overrides and reading.curve is None:
            notes.append("emissivity, reflected and distance apply to FLIR files only; not used")
        if unit is not None and reading.curve is not None:
            unit, notes = None, ["the camera's calibration sets the unit; --unit not used"]
        return _frames(reading, unit, notes)


def frames_of_array(array: ArrayLike, unit: str | None) -> list[Frame]:
    """Treat an array as if it came from a .npy file. Masked values are missing pixels."""
    with blame("the array: "):
        values = (
            np.ma.filled(array.astype(float), np.nan)
            if isinstance(array, np.ma.MaskedArray)
            else np.asarray(array)
        )
        return _frames(rasters.read_array(values), unit, [])


def read_psf(path: Path) -> np.ndarray:
    """Read a point spread function from an image, an array or a table."""
    with blame(f"{path}: "):
        kernel = np.asarray(read_numbers(path).values[0], np.float64)
        if not (np.isfinite(kernel).all() and kernel.sum() > 0):
            raise InputError("a PSF must hold finite values with a positive sum")
        return kernel


def _frames(reading: Reading, unit: str | None, notes: list[str]) -> list[Frame]:
    notes = [*reading.notes, *notes]
    if unit is None and reading.unit is None:
        unit = units.guess_unit(reading.values)
        notes.append(f"no unit in the file: assumed {units.SYMBOLS[unit]} (set it with --unit)")
    elif unit is None and reading.unit == "counts" and not reading.notes:
        notes.append("no unit in the file: read as counts (set it with --unit)")
    unit = unit or reading.unit or "K"
    check_choice("unit", unit, units.INPUT_UNITS)
    return [_frame(page, unit, notes, reading) for page in reading.values]


def _frame(values: np.ndarray, unit: str, notes: list[str], reading: Reading) -> Frame:
    """Convert values in `unit` to kelvin, and mark the impossible ones as missing."""
    with np.errstate(all="ignore"):
        converted = units.to_kelvin(values, unit).astype(np.float32, copy=False)
    low, high = (-1e12, 1e12) if unit == "counts" else units.POSSIBLE_KELVIN
    missing = ~((converted > low) & (converted < high))
    if unit == "cK":
        missing |= values == 65535
    if missing.all():
        raise InputError(f"has no pixel with a possible value in {units.SYMBOLS[unit]}; check --unit")
    converted[missing] = np.nan
    if missing.any():
        notes = [*notes, f"{missing.sum()} pixel(s) are missing or impossible"]
    # Rounded as the values are, so that a pixel at a limit equals it.
    coldest, hottest = (
        None if end is None else float(np.float32(units.to_kelvin(np.array(end), unit)))
        for end in reading.limits
    )
    return Frame(
        converted,
        "C" if unit == "cK" else unit,
        tuple(notes),
        reading.curve,
        (coldest, hottest),
        reading.radiometry,
    )


def sniff(path: Path) -> str:
    """Name a file's format by its first bytes. Anything unknown may be text."""
    with path.open("rb") as stream:
        start = stream.read(10)
    if start.startswith(b"BM") and start[6:] == bytes(4):
        return "bmp"
    return next((kind for kind, marks in SIGNATURES.items() if start.startswith(marks)), "text")


def read_numbers(path: Path, unit_given: bool = True, overrides: dict[str, float] | None = None) -> Reading:
    """Read a file's numbers as they are. Any failure is an InputError."""
    try:
        if not path.is_file():
            raise InputError("is not a file" if path.exists() else "no such file")
        if not (size := path.stat().st_size):
            raise InputError("the file is empty")
        check_bytes(size)
        kind = sniff(path)
    except OSError as error:
        raise InputError(error.strerror) from error
    complaints = _Complaints()
    logging.getLogger("tifffile").addHandler(complaints)
    try:
        return _dispatch(path, kind, unit_given, overrides or {})
    except InputError:
        raise
    except Exception as error:  # decoders raise errors of every type on damaged bytes
        raise InputError(f"is damaged or not a valid {kind.upper()} file ({explain(error)})") from error
    finally:
        logging.getLogger("tifffile").removeHandler(complaints)


class _Complaints(logging.Handler):
    """tifffile logs a broken page and carries on without it, which would lose frames silently."""

    def emit(self, record: logging.LogRecord) -> None:
        if "invalid page offset" in record.getMessage() or "corrupted" in record.getMessage():
            raise InputError("the TIFF is truncated or corrupt")


def _dispatch(path: Path, kind: str, unit_given: bool, overrides: dict[str, float]) -> Reading:
    match kind:
        case "jpeg":
            content = path.read_bytes()
            segments = jpeg.read_segments(content)
            if container := flir.embedded_fff(segments):
                return flir.read_fff(container, overrides)
            if dji.is_dji(segments):
                return dji.read_dji(content, segments)
        case "fff":
            return flir.read_fff(path.read_bytes(), overrides)
        case "tiff":
            return rasters.read_tiff(path)
        case "npy":
            return rasters.read_array(np.load(path, mmap_mode="r", allow_pickle=False))
        case "xlsx":
            return spreadsheet.read_workbook(path, unit_given)
        case "text":
            return matrix.read_matrix(delimited.read_rows(path.read_bytes()), unit_given)
    return rasters.read_picture(path, kind)
