"""Read any supported file, going by its content."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bpinn.errors import InputError, blame, warn_of
from bpinn.files.contents import Contents
from bpinn.files.formats import format_of
from bpinn.files.formats.raw import RAW
from bpinn.files.frame import Frame
from bpinn.files.layouts.arrays import array_contents, without_singletons
from bpinn.files.recording import Recording, decoding
from bpinn.files.request import Request
from bpinn.files.source import Source
from bpinn.registry import picking


def read_frames(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    emissivity: float | None = None,
    reflected_kelvin: float | None = None,
    distance_m: float | None = None,
    window_transmission: float | None = None,
    gain: float | None = None,
    offset: float | None = None,
    band: int | str | None = None,
    frames: int | str | None = None,
    frame_size: tuple[int, int] | None = None,
    time_axis: str | None = None,
    trim_rows: tuple[int, int] | None = None,
    dtype: str | None = None,
    dji_sdk: str | os.PathLike[str] | None = None,
    humidity: float | None = None,
    file_emissivity: float | None = None,
    file_reflected_kelvin: float | None = None,
    wavelength_um: float | None = None,
    air_kelvin: float | None = None,
    skip_bytes: int | tuple[int, int] | None = None,
) -> list[Frame]:
    """Read a camera's file, an image or a table. A file with several pages gives several frames.

    Parameters
    ----------
    path : path
        The file. Its extension is ignored.
    unit : str, optional
        "K", "C", "F", "cK" or "counts", in place of the file's own unit.
    emissivity : float, optional
        With `reflected_kelvin`, corrects any file of temperatures, or replaces its own settings.
    distance_m : float, optional
        With `humidity` in percent and `window_transmission`, replaces a FLIR or DJI setting.
    gain : float, optional
        With `offset`, turns each stored number into gain × number + offset, in `unit`.
    band : int or str, optional
        The thermal band, array or sheet, by its number from 1 or its name; or "all", as frames.
    frames : int or str, optional
        "all", a number from 1, or a range such as "10-20". By default, a FLIR recording gives its first
        frame and any other file all of them.
    frame_size : tuple[int, int], optional
        (width, height) of the frames in a sensor's log.
    time_axis : str, optional
        "first" or "last", of an array with three axes.
    trim_rows : tuple[int, int], optional
        How many rows of telemetry to drop, as (top, bottom).
    dtype : str, optional
        With `frame_size`, the type of a raw dump, such as "uint16", or "uint16be" if big-endian.
    dji_sdk : path, optional
        The folder of DJI's Thermal SDK, which gives degrees. By default, BPINN_DJI_SDK.
    file_emissivity : float, optional
        The one for which a plain file's temperatures were corrected already. By default, 1.
    file_reflected_kelvin : float, optional
        Likewise, the reflected temperature. By default, 20 °C.
    wavelength_um : float, optional
        The middle of the camera's band, for those corrections. By default, 10.
    air_kelvin : float, optional
        The temperature of the air along the way, in place of a FLIR file's own.
    skip_bytes : int or tuple[int, int], optional
        The length of a raw dump's header; or of that, and of one before each frame.

    Returns
    -------
    list of Frame
        One for each page. Its `values` are an array in kelvin, or in counts if its `unit` says so.

    Raises
    ------
    InputError
        If the source or a setting cannot be used. The message names it.

    Examples
    --------
    >>> import numpy as np, bpinn
    >>> np.savetxt("frame.csv", np.random.default_rng(0).normal(21, 0.1, (24, 32)), delimiter=",")
    >>> (frame,) = bpinn.read_frames("frame.csv", unit="C")
    >>> frame.shape, round(float(frame.values.mean()))
    ((24, 32), 294)
    """
    with open_recording(Path(path), picking(Request, locals())) as recording:
        found = recording.whole()
    warn_of(str(path), dict.fromkeys(doubt for frame in found for doubt in frame.warnings))
    return found


@contextmanager
def open_recording(path: Path, request: Request) -> Iterator[Recording]:
    """Any failure to read, now or at a later frame, is an InputError that names the file."""
    with ExitStack() as resources:
        yield Recording(str(path), *_open(path, request, resources), request)


def array_recording(array: ArrayLike, request: Request) -> Recording:
    """Treat an array as if it came from a .npy file. Masked values are missing pixels."""
    with blame("array: "):
        is_masked = isinstance(array, np.ma.MaskedArray)
        values = np.ma.filled(np.ma.asarray(array, float), np.nan) if is_masked else np.asarray(array)
        contents = array_contents(values.reshape(without_singletons(values.shape)), request)
    return Recording("array", "array", contents, request)


def read_numbers(path: Path) -> np.ndarray:
    """A file's first image as it is stored, with no unit."""
    with ExitStack() as resources:
        name, contents = _open(path, Request(as_stored=True), resources)
        with blame(f"{path}: "), decoding(name):
            return contents.page(0).values


def read_pages(path: Path, request: Request) -> np.ndarray:
    """All of a file's images, as they are stored."""
    with ExitStack() as resources:
        name, contents = _open(path, request, resources)
        with blame(f"{path}: "), decoding(name):
            return np.stack([contents.page(index).values for index in range(contents.count)])


def read_psf(path: Path) -> np.ndarray:
    """Read a point spread function from an image, an array or a table."""
    kernel = read_numbers(path).astype(np.float64)
    if not (np.isfinite(kernel).all() and kernel.sum() > 0):
        raise InputError(f"{path}: a PSF must hold finite values with a positive sum")
    return kernel


def _open(path: Path, request: Request, resources: ExitStack) -> tuple[str, Contents]:
    """The name of the file's format, and its contents."""
    with blame(f"{path}: "):
        try:
            if not path.is_file():
                raise InputError("is not a file" if path.exists() else "no such file")
            source = Source(path, resources)
        except OSError as error:
            raise InputError(error.strerror) from error
        if not source.size:
            raise InputError("the file is empty")
        with decoding("image"):
            kind = RAW if request.dtype else format_of(source)
        with decoding(kind.name):
            return kind.name, kind.read(source, request)
