"""Converts one R-JPEG with DJI's Thermal SDK: worker.py LIBRARY JPEG SETTINGS OUT

It is a process of its own, because the SDK needs its folder on the library path from the start, and
may crash. It imports nothing of bpinn, so that it starts at once. OUT gets a line of JSON, and then
the temperatures in °C as float32.
"""

import ctypes
import json
import sys
from pathlib import Path
from typing import Any

#: The first fields of the SDK's settings, in order. Later versions add more, for which there is room.
SETTINGS, ROOM = ("distance", "humidity", "emissivity", "reflected"), 32
REFLECTED = SETTINGS.index("reflected")


def convert(sdk: ctypes.CDLL, jpeg: bytes, wanted: dict[str, float]) -> tuple[dict[str, Any], bytes]:
    handle, size, settings = ctypes.c_void_p(), (ctypes.c_int32 * 2)(), (ctypes.c_float * ROOM)()
    if code := sdk.dirp_create_from_rjpeg(
        jpeg, len(jpeg), ctypes.byref(handle)
    ) or sdk.dirp_get_rjpeg_resolution(handle, size):
        return {"code": code}, b""
    has_settings = not sdk.dirp_get_measurement_params(handle, settings)
    own = settings[REFLECTED]
    takes_it_for_air = has_settings and _reflects_off_a_black_body(sdk, handle, size, settings)
    for name, value in wanted.items():  # one at a time, to learn which is refused
        if not has_settings:
            return {"refused": name, "is_fixed": True}, b""
        index, limits = SETTINGS.index(name), _limits(sdk, handle, name)
        settings[index] = min(value, limits[1]) if name == "distance" and limits else value
        if name == "reflected" and takes_it_for_air:
            settings[index] = own
        if (limits and not limits[0] <= settings[index] <= limits[1]) or sdk.dirp_set_measurement_params(
            handle, settings
        ):
            return {"refused": name, "limits": limits}, b""
    celsius = (ctypes.c_float * (size[0] * size[1]))()
    if code := sdk.dirp_measure_ex(handle, celsius, ctypes.sizeof(celsius)):
        return {"code": code}, b""
    sdk.dirp_destroy(handle)
    used = dict(zip(SETTINGS, settings, strict=False)) if has_settings else None
    return {"shape": [size[1], size[0]], "settings": used, "takes_it_for_air": takes_it_for_air}, bytes(
        celsius
    )


def _reflects_off_a_black_body(sdk: ctypes.CDLL, handle: ctypes.c_void_p, size: Any, settings: Any) -> bool:
    """On some cameras the reflected temperature moves a reading by 10 K even at an emissivity of 1."""
    trial, celsius, readings = type(settings)(*settings), (ctypes.c_float * (size[0] * size[1]))(), []
    trial[SETTINGS.index("emissivity")] = 1
    for reflected in (25, -10):
        trial[REFLECTED] = reflected
        if not (
            sdk.dirp_set_measurement_params(handle, trial)
            or sdk.dirp_measure_ex(handle, celsius, ctypes.sizeof(celsius))
        ):
            readings.append(celsius[size[0] * (size[1] // 2) + size[0] // 2])
    sdk.dirp_set_measurement_params(handle, settings)
    return len(readings) == 2 and bool(abs(readings[0] - readings[1]) > 0.3)


def _limits(sdk: ctypes.CDLL, handle: ctypes.c_void_p, name: str) -> list[float] | None:
    ranges = (ctypes.c_float * (2 * ROOM))()
    if not hasattr(sdk, "dirp_get_measurement_params_range") or sdk.dirp_get_measurement_params_range(
        handle, ranges
    ):
        return None
    return list(ranges)[2 * SETTINGS.index(name) :][:2]


if __name__ == "__main__":
    library, source, asked, out = sys.argv[1:]
    try:
        answer, temperatures = convert(ctypes.CDLL(library), Path(source).read_bytes(), json.loads(asked))
    except (OSError, AttributeError) as error:
        answer, temperatures = {"unloadable": str(error)}, b""
    Path(out).write_bytes(json.dumps(answer).encode() + b"\n" + temperatures)
