"""DJI R-JPEG: in degrees through DJI's own SDK, and otherwise as counts."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from bpinn.errors import InputError
from bpinn.files.contents import Contents, Page, as_floats
from bpinn.files.formats.dji import sdk
from bpinn.files.jpeg import APP1, APP3, APP4
from bpinn.files.radiometry import Radiometry
from bpinn.files.request import Request
from bpinn.files.source import Format, Rank, Source
from bpinn.files.surface import corrected
from bpinn.files.units import ZERO_CELSIUS

SENSOR_SHAPES = ((512, 640), (1024, 1280), (256, 320), (120, 160))
FACTORY_REFLECTED = 25  # °C


def recognises(source: Source) -> bool:
    if source.jpeg is None or not source.jpeg.segments[APP3]:
        return False
    tags = source.jpeg.segments[APP1]
    has_flir_core = any(part.startswith(b"FLIR\0") for part in tags)
    return not has_flir_core and any(b"DJI" in part.upper() for part in tags)


def read(source: Source, request: Request) -> Contents:
    """Flags that describe the stored counts ask for those."""
    library = None if request.unit == "counts" or request.rescales else sdk.library_for(request)
    return _in_degrees(source, request, library) if library else _as_counts(source)


def _in_degrees(source: Source, request: Request, library: Path) -> Contents:
    assert source.jpeg is not None
    celsius, settings, takes_it_for_air = sdk.temperatures(library, source.path, request)
    notes, warnings = [f"converted by DJI's SDK {sdk.version(library)}"], []
    page = Page(as_floats(celsius), "C", is_calibrated=True, metadata=source.jpeg.metadata(celsius.shape))
    if settings:
        used = Radiometry.of_surface(settings["emissivity"], settings["reflected"] + ZERO_CELSIUS)
        kelvin = celsius + ZERO_CELSIUS
        if takes_it_for_air and abs(settings["reflected"] - FACTORY_REFLECTED) > 5:
            warnings.append(
                f"it was saved with a reflected temperature of {settings['reflected']:.0f} °C, by "
                "which DJI's SDK shifts every reading of this camera, whatever the emissivity, by about "
                f"0.2 K for each degree from {FACTORY_REFLECTED}"
            )
        if takes_it_for_air and request.reflected_kelvin is not None:
            redone = corrected(
                replace(page, surface=used), kelvin, Request(reflected_kelvin=request.reflected_kelvin)
            )
            page = replace(page, values=redone.values - ZERO_CELSIUS, radiometry=redone.radiometry)
            settings["reflected"] = request.reflected_kelvin - ZERO_CELSIUS
            warnings = [*warnings, *redone.warnings]
            notes.append(
                "bpinn applied --reflected at 10 µm, since the SDK would shift even a black body by it"
            )
        else:
            page, warnings = replace(page, radiometry=used), warnings + used.doubts(used.counts(kelvin))
        notes[0] += ": emissivity {emissivity:.2f}, reflected {reflected:.1f} °C, ".format(**settings)
        notes[0] += "distance {distance:.3g} m, humidity {humidity:.0f}%".format(**settings)
        if (request.distance_m or 0) > settings["distance"] + 0.01:
            warnings.append(
                f"DJI's SDK allows for at most {settings['distance']:.3g} m of air, so from further "
                "away hot parts read somewhat low. The size of a --target uses the whole distance"
            )
    if unused := request.given("--window-transmission", "--air-temperature"):
        notes.append(f"DJI's SDK has no such setting; {' and '.join(unused)} not used")
    return Contents.of([replace(page, warnings=tuple(warnings))], notes)


def _as_counts(source: Source) -> Contents:
    jpeg = source.jpeg
    assert jpeg is not None
    # The XT S keeps a table in APP3, and its counts in APP4.
    payloads = sorted((b"".join(jpeg.segments[marker]) for marker in (APP3, APP4)), key=len, reverse=True)
    height, width = jpeg.shape  # the picture may be enlarged, so only its proportions hint at a sensor
    for raw in payloads:
        guess = round(math.sqrt(len(raw) / 2 * height / width))
        for shape in (*SENSOR_SHAPES, (guess, round(guess * width / height))):
            if min(shape) >= 16 and 2 * math.prod(shape) == len(raw):
                counts = as_floats(np.frombuffer(raw, "<u2").reshape(shape))
                page = Page(counts, "counts", is_integer=True, metadata=jpeg.metadata(shape))
                return Contents.of([page], [f"holds counts; {sdk.HOW_TO_GET_DEGREES}"])
    raise InputError(f"its {len(payloads[0])} bytes of DJI thermal data fit no sensor; it may be damaged")


FORMATS = [Format("DJI R-JPEG", ".jpg", recognises, read, Rank.CAMERA)]
