"""How GDAL, ImageJ, drone cameras and bpinn itself say what a TIFF's numbers mean."""

import html
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from bpinn.errors import InputError
from bpinn.files.contents import Page, Scaling
from bpinn.files.metadata import xmp
from bpinn.files.units import INPUT_UNITS, unit_named

#: ImageJ's calibration functions, by its `cf` number. 0 to 3 are polynomials.
_IMAGEJ_FUNCTIONS: dict[int, Callable[..., np.ndarray]] = {
    **dict.fromkeys(range(4), lambda x, *coefficients: np.polyval(coefficients[::-1], x)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
    9: lambda x, a, b, c: a + b * np.log(x - c),
}
_IMAGEJ_NONE, _IMAGEJ_SIGNED = 20, [-32768, 1]
_NO_UNIT = ("", "gray value", "none", "unknown", "n/a")
_ABOUT_VALUES = re.compile(r"scale|offset|unit|fill|no_?data|missing|valid|statistics|range|area_or", re.I)


@dataclass(frozen=True)
class Conventions:
    """`gdal` holds GDAL's items by band, from 0, and by their role or else their name. None is the file."""

    gdal: dict[int | None, dict[str, str]]
    imagej: dict[str, Any]
    own_unit: str | None
    own_label: str | None
    no_data: float | None

    @staticmethod
    def of(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> "Conventions":
        own = (tiff.shaped_metadata or [{}])[0]
        unit, no_data = own.get("unit"), page.tags.valueof("GDAL_NODATA")
        return Conventions(
            _gdal_items(page.tags.valueof("GDAL_METADATA")),
            tiff.imagej_metadata or {},
            unit if unit in INPUT_UNITS else None,
            str(own["label"])[:40] if unit == "counts" and own.get("label") else None,
            None if no_data is None else float(str(no_data).replace(",", ".")),
        )

    @property
    def is_calibrated(self) -> bool:
        return "cf" in self.imagej or "scale" in self.gdal.get(0, {})

    @property
    def lasting_items(self) -> dict[str, str]:
        """GDAL's items that are as true of a result, such as the time of acquisition."""
        return {
            name: text for name, text in self.gdal.get(None, {}).items() if not _ABOUT_VALUES.search(name)
        }

    def band_names(self, count: int) -> list[str]:
        names = [self.gdal.get(band, {}).get("description", "") for band in range(count)]
        return names if any(names) else []

    def is_no_data(self, stored: np.ndarray) -> np.ndarray | bool:
        with np.errstate(all="ignore"):  # a Python float is compared in the array's own precision
            return False if self.no_data is None else np.asarray(stored == self.no_data)

    def explained(self, page: Page, band: int, dtype: np.dtype[Any]) -> Page:
        """The page with its scaling and its unit."""
        items = self.gdal.get(None, {}) | self.gdal.get(band, {})
        scaling = _gdal_scaling(items, page.is_integer) or (
            self._imagej_scaling() if page.is_integer else None
        )
        name = str(items.get("unittype") or items.get("units") or self.imagej.get("vunit", "")).strip()
        page = replace(page, scaling=scaling, unit=self.own_unit or unit_named(name), label=self.own_label)
        if page.unit is None and name.lower() not in _NO_UNIT:
            return replace(
                page, unit="counts", label=name[:40], notes=(f"its unit, {name[:40]!r}, is no temperature",)
            )
        if page.unit is None and scaling and self._coefficients() == _IMAGEJ_SIGNED:
            return replace(page, values=scaling.apply(page.values), scaling=None)  # merely signed integers
        # An 8-bit preview, or floats that someone has converted, may still carry the camera's tags.
        return with_xmp_gain(page) if scaling is None and page.is_integer and dtype.itemsize > 1 else page

    def _coefficients(self) -> list[float]:
        return [float(self.imagej[f"c{index}"]) for index in range(5) if f"c{index}" in self.imagej]

    def _imagej_scaling(self) -> Scaling | None:
        if (code := self.imagej.get("cf", _IMAGEJ_NONE)) == _IMAGEJ_NONE:
            return None

        def apply(stored: np.ndarray) -> np.ndarray:
            if code not in _IMAGEJ_FUNCTIONS or not self._coefficients():
                raise InputError(
                    f"has ImageJ's calibration function {code}, which bpinn does not know; convert it to "
                    "32-bit in ImageJ, or give --gain"
                )
            values = _IMAGEJ_FUNCTIONS[code](stored.astype(float), *self._coefficients())
            return np.asarray(values.clip(0) if self.imagej.get("zeroclip") else values, np.float32)

        return Scaling(apply, "ImageJ calibration")


def with_xmp_gain(page: Page) -> Page:
    """FLIR's cores state kelvin for a count. They write 0, and DJI's write 1, where there is no such gain.

    The thermal band of an Altum is in centikelvin, and does not say so.
    """
    stated = xmp.values(page.metadata.xmp, "TlinearGain")
    if stated and re.fullmatch(r"0?\.\d*[1-9]\d*|\d(\.\d*)?[eE]-\d+", stated[0]):
        return replace(page, scaling=Scaling.linear(float(stated[0])), unit="K", from_camera=True)
    is_altum = page.metadata.camera.startswith("MicaSense Altum")
    return (
        replace(page, unit="cK")
        if is_altum and xmp.values(page.metadata.xmp, "BandName") == ["LWIR"]
        else page
    )


def _gdal_items(text: str | None) -> dict[int | None, dict[str, str]]:
    items: dict[int | None, dict[str, str]] = {}
    for item in ElementTree.fromstring(text).iter("Item") if text else ():
        if not item.get("domain"):
            band = int(item.attrib["sample"]) if "sample" in item.attrib else None
            name = item.get("role") or item.get("name", "")
            name = name.lower() if name.lower() in ("scale", "offset", "unittype", "units") else name
            items.setdefault(band, {})[name] = html.unescape(item.text or "")  # GDAL escapes twice
    return items


def _gdal_scaling(items: dict[str, str], is_integer: bool) -> Scaling | None:
    gain, offset = float(items.get("scale", 1)), float(items.get("offset", 0))
    # netCDF and HDF disagree on how their offset applies, and their items outlive a conversion to floats.
    if (gain, offset) == (1, 0) and is_integer and math.isclose(float(items.get("add_offset", 0)), 0):
        gain = float(items.get("scale_factor", 1))
    return None if (gain, offset) == (1, 0) else Scaling.linear(gain, offset)
