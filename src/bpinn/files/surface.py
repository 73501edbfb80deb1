"""Correct a file of temperatures for another emissivity and reflected temperature than its own."""

from dataclasses import replace

import numpy as np

from bpinn.errors import InputError
from bpinn.files import units
from bpinn.files.contents import Page, as_floats
from bpinn.files.radiometry import ROOM_KELVIN, Radiometry
from bpinn.files.request import Request
from bpinn.files.units import ZERO_CELSIUS


def stored_surface(page: Page, request: Request) -> Radiometry:
    """What the file's temperatures were corrected for: by the flags, or by its header, or a black body."""
    own = page.surface or Radiometry.of_surface(1.0, ROOM_KELVIN)
    emissivity = request.file_emissivity or own.emissivity
    reflected = request.file_reflected_kelvin or own.reflected
    return Radiometry.of_surface(emissivity, reflected, request.wavelength_um or own.wavelength_um)


def corrected(page: Page, kelvin: np.ndarray, request: Request) -> Page:
    """With its values in kelvin, by way of the radiance that the camera saw."""
    stored = stored_surface(page, request)
    reflected = request.reflected_kelvin or stored.reflected
    wanted = Radiometry.of_surface(request.emissivity or stored.emissivity, reflected, stored.wavelength_um)
    radiance = stored.counts(kelvin.astype(float))
    values, curve = wanted.temperatures(radiance)
    values[values >= units.POSSIBLE_KELVIN[1]] = np.nan
    if np.isnan(values).all():
        raise InputError("is colder than its reflection alone would be; check --emissivity and --reflected")
    note = f"taken as corrected at {stored.wavelength_um:.3g} µm for {_settings(stored)}"
    if wanted != stored:
        note = (
            f"corrected at {stored.wavelength_um:.3g} µm for {_settings(wanted)}, from the file's own "
            f"{_settings(stored)} (see --file-emissivity, --file-reflected and --wavelength)"
        )
    warnings = wanted.doubts(np.nan_to_num(radiance))
    if lost := int((np.isnan(values) & ~np.isnan(kelvin)).sum()):
        warnings.insert(
            0, f"{lost} pixel(s) are colder than the reflection alone would be, and count as missing"
        )
    return replace(
        page,
        values=as_floats(values),
        curve=curve,
        radiometry=wanted,
        notes=(note,),
        warnings=tuple(warnings),
    )


def _settings(surface: Radiometry) -> str:
    return f"emissivity {surface.emissivity:.2f} and reflected {surface.reflected - ZERO_CELSIUS:.1f} °C"
