"""What the user says about how to read a file."""

import math
import os
import re
from dataclasses import dataclass

import numpy as np

from bpinn.errors import InputError, check_choice, check_range
from bpinn.files.units import AIR_CELSIUS, INPUT_UNITS, POSSIBLE_KELVIN, ZERO_CELSIUS

TIME_AXES = ("first", "last")
RAW_TYPES = ("uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
DTYPES = (*RAW_TYPES, *(f"{name}be" for name in RAW_TYPES[1:]))
FIELDS = {
    "--emissivity": "emissivity",
    "--reflected": "reflected_kelvin",
    "--file-emissivity": "file_emissivity",
    "--file-reflected": "file_reflected_kelvin",
    "--wavelength": "wavelength_um",
    "--distance": "distance_m",
    "--humidity": "humidity",
    "--air-temperature": "air_kelvin",
    "--window-transmission": "window_transmission",
}


@dataclass(frozen=True)
class Request:
    """The keyword arguments of `read_frames`, checked once.

    Attributes:
        as_stored: Take a table or a picture for one image, as suits a PSF or a mask.
        burst: Read all frames that a file has of its scene, even those that it only keeps in reserve.
        usual_air_kelvin: In place of `air_kelvin`, if that is not given. No format need use it.
    """

    unit: str | None = None
    gain: float | None = None
    offset: float | None = None
    band: int | str | None = None
    frames: int | str | None = None
    frame_size: tuple[int, int] | None = None
    time_axis: str | None = None
    trim_rows: tuple[int, int] | None = None
    emissivity: float | None = None
    reflected_kelvin: float | None = None
    distance_m: float | None = None
    window_transmission: float | None = None
    metadata: bool = True
    as_stored: bool = False
    dtype: str | None = None
    dji_sdk: str | os.PathLike[str] | None = None
    humidity: float | None = None
    file_emissivity: float | None = None
    burst: bool = False
    file_reflected_kelvin: float | None = None
    wavelength_um: float | None = None
    air_kelvin: float | None = None
    usual_air_kelvin: float | None = None
    skip_bytes: int | tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if self.unit is not None:
            check_choice("unit", self.unit, INPUT_UNITS)
        if self.time_axis is not None:
            check_choice("--time-axis", self.time_axis, TIME_AXES)
        for kelvin in (self.reflected_kelvin, self.file_reflected_kelvin):
            if kelvin is not None:
                check_range("the reflected temperature in kelvin", kelvin, *POSSIBLE_KELVIN)
        if self.wavelength_um is not None:
            check_range("--wavelength, in µm,", self.wavelength_um, 1, 20)
        for flag, share in (("--emissivity", self.emissivity), ("--file-emissivity", self.file_emissivity)):
            if share is not None:
                check_range(flag, share, 0.01, 1)
        if self.humidity is not None:
            check_range("--humidity, in percent,", self.humidity, 1, 100)
        if self.air_kelvin is not None:
            check_range("--air-temperature, in °C,", self.air_kelvin - ZERO_CELSIUS, *AIR_CELSIUS)
        if self.skip_bytes is not None and self.dtype is None:
            raise InputError("--skip-bytes is for a raw dump, so give --frame-size and --dtype too")
        if self.dtype is not None:
            check_choice("--dtype", self.dtype, DTYPES)
            if self.frame_size is None:
                raise InputError("--dtype needs --frame-size, since a raw dump does not say its size")
        if self.gain is not None and not (math.isfinite(self.gain) and self.gain):
            raise InputError(f"--gain must be a finite number other than 0, not {self.gain:g}")
        if self.offset is not None and not math.isfinite(self.offset):
            raise InputError(f"--offset must be a finite number, not {self.offset:g}")
        pairs = ("--frame-size", self.frame_size, 1), ("--trim-rows", self.trim_rows, 0)
        for flag, pair, least in (*pairs, ("--skip-bytes", self.headers, 0)):
            if pair is not None and not (len(pair) == 2 and all(n == int(n) >= least for n in pair)):
                raise InputError(f"{flag} must be two whole numbers of at least {least}, not {pair}")
        self._frame_bounds()

    @property
    def stored_type(self) -> np.dtype:
        """Of a raw dump."""
        assert self.dtype is not None
        return np.dtype(self.dtype.removesuffix("be")).newbyteorder(">" if self.dtype.endswith("be") else "<")

    @property
    def headers(self) -> tuple[int, int]:
        """The bytes to skip in a raw dump: at its start, and before each frame."""
        return self.skip_bytes if isinstance(self.skip_bytes, tuple | list) else (self.skip_bytes or 0, 0)

    @property
    def rescales(self) -> bool:
        return self.gain is not None or self.offset is not None

    @property
    def flir_settings(self) -> dict[str, float]:
        """Those that were given, by the names of Radiometry's fields."""
        settings = {
            "emissivity": self.emissivity,
            "reflected": self.reflected_kelvin,
            "distance_m": self.distance_m,
            "window_transmission": self.window_transmission,
            "humidity": self.humidity and self.humidity / 100,
            "air": self.air_kelvin or self.usual_air_kelvin,
        }
        return {name: value for name, value in settings.items() if value is not None}

    def given(self, *flags: str) -> list[str]:
        """Those of these flags that were given."""
        return [flag for flag in flags if getattr(self, FIELDS[flag]) is not None]

    def frame_indices(self, count: int) -> range:
        """A range that runs past the last frame stops there."""
        first, last = self._frame_bounds()
        if first > count:
            raise InputError(f"holds {count} frame(s), but --frames starts at {first}")
        return range(first - 1, min(last or count, count))

    def _frame_bounds(self) -> tuple[int, int | None]:
        if self.frames in (None, "all"):
            return 1, None
        if match := re.fullmatch(r"([0-9]{1,12})(-([0-9]{1,12})?)?", str(self.frames)):
            first = int(match[1])
            last = first if not match[2] else match[3] and int(match[3])
            if first >= 1 and (last is None or int(last) >= first):
                return first, None if last is None else int(last)
        raise InputError(f"--frames must be all, or count from 1 as in 7, 10-20 or 10-, not {self.frames!r}")
