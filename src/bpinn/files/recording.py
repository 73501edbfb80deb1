"""The frames of an open file, read one at a time and turned into kelvin."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bpinn.errors import InputError, blame, explain
from bpinn.files import units
from bpinn.files.contents import Contents, Page, Scaling, as_floats
from bpinn.files.footage import Footage, spread
from bpinn.files.frame import Frame
from bpinn.files.layouts.telemetry import telemetry_rows
from bpinn.files.metadata import xmp
from bpinn.files.metadata.tags import Metadata
from bpinn.files.radiometry import Radiometry
from bpinn.files.request import Request

ROOM_KELVIN = 293.15  # is reflected, unless the user says otherwise
PAGES_SAMPLED = 5  # to guess a unit


@contextmanager
def decoding(format_name: str) -> Iterator[None]:
    """Decoders raise errors of every type on damaged bytes."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"is damaged or not a valid {format_name} file ({explain(error)})") from error


class Recording(Footage):
    """What is assumed of one frame, such as its unit, is assumed of all."""

    def __init__(self, name: str, format_name: str, contents: Contents, request: Request) -> None:
        self.name, self._format_name, self._contents, self._request = name, format_name, contents, request
        with blame(f"{name}: "):
            self._notes, self._indices = list(contents.notes), request.frame_indices(contents.count)
        if contents.first_by_default and request.frames is None and contents.count > 1 and not request.burst:
            self._indices = range(1)
            self._notes.append(f"read the first of {contents.count} frames; --frames all reads them all")
        with self._reading(self._indices[0]):
            page = contents.page(self._indices[0])
            self._stored_shape = page.values.shape
            self._rows = self._kept_rows(page)
            self._guessed_unit = self._guess_unit(page)
            self._notes += self._unused_flags(page)
            self.first = self._frame(page, self._indices[0])
            rows, columns = self.first.values.shape
            if request.frame_size and tuple(request.frame_size) != (columns, rows):
                raise InputError(f"holds {columns} x {rows} values, which --frame-size does not fit")

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, position: int) -> Frame:
        if (index := self._indices[position]) == self._indices[0]:
            return self.first
        with self._reading(index):
            page = self._contents.page(index)
            if page.values.shape != self._stored_shape:
                raise InputError("its size differs from the first one's")
            frame = self._frame(page, index)
            if (frame.unit == "counts") != (self.first.unit == "counts"):
                raise InputError("holds counts beside degrees")
            return frame

    @contextmanager
    def _reading(self, index: int) -> Iterator[None]:
        where = f"frame {index + 1} (see --frames): " if self._contents.count > 1 and index else ""
        with blame(f"{self.name}: {where}"), decoding(self._format_name):
            yield

    def _kept_rows(self, page: Page) -> slice:
        top, bottom = self._request.trim_rows or (0, 0)
        if self._request.trim_rows is None and not (page.is_map or page.unit):
            top, bottom = telemetry_rows(page.values, page.is_integer)
            self._notes += [f"dropped {top + bottom} row(s) of telemetry (see --trim-rows)"] * bool(
                top + bottom
            )
        if top + bottom >= len(page.values):
            raise InputError(f"has {len(page.values)} rows, of which --trim-rows leaves none")
        if top and page.metadata.is_georeferenced:
            raise InputError("is a map, which --trim-rows would move on the ground")
        return slice(top, len(page.values) - bottom)

    def _scaling(self, page: Page) -> Scaling | None:
        """Centikelvin and counts describe the stored numbers, so they set the file's own scaling aside."""
        request = self._request
        if request.rescales and not page.is_calibrated:
            return Scaling.linear(request.gain or 1.0, request.offset or 0.0)
        return None if request.unit in ("cK", "counts") else page.scaling

    def _values(self, page: Page) -> np.ndarray:
        values, scaling = page.values[self._rows], self._scaling(page)
        return values if scaling is None else scaling.apply(values)

    def _stated_unit(self, page: Page) -> str | None:
        if page.is_calibrated:
            return page.unit
        return self._request.unit or (None if self._request.rescales else page.unit)

    def _guess_unit(self, page: Page) -> str:
        if unit := self._stated_unit(page):
            return unit
        if page.is_integer and self._scaling(page) is None:
            self._notes.append("no unit in the file: read as counts (set it with --unit or --gain)")
            return "counts"
        pages = (
            [page]
            if len(self) == 1
            else (self._contents.page(self._indices[i]) for i in spread(len(self), PAGES_SAMPLED))
        )
        unit = units.guess_unit(np.concatenate([units.thinned(self._values(one)) for one in pages]))
        self._notes.append(f"no unit in the file: assumed {units.SYMBOLS[unit]} (set it with --unit)")
        return unit

    def _unused_flags(self, page: Page) -> list[str]:
        request, notes = self._request, []
        if not (page.is_calibrated and page.radiometry):
            air = request.distance_m, request.humidity, request.window_transmission
            if any(setting is not None for setting in air) and not page.is_calibrated:
                notes.append("distance, humidity and window do not change the temperatures of such a file")
            if self._guessed_unit == "counts" and request.flir_settings.keys() & {"emissivity", "reflected"}:
                notes.append("counts are no temperatures; --emissivity and --reflected not used")
            elif request.emissivity is None and (request.reflected_kelvin or request.file_emissivity):
                notes.append("--reflected and --file-emissivity need --emissivity; not used")
        if page.is_calibrated and (request.unit or request.rescales):
            notes.append("the camera's calibration sets the unit; --unit and --gain not used")
        return notes

    def _frame(self, page: Page, index: int) -> Frame:
        unit, values = self._stated_unit(page) or self._guessed_unit, self._values(page)
        notes, doubts = [*page.notes, *self._notes], [*page.warnings, *self._contents.warnings]
        if scaling := self._scaling(page):
            notes.append(f"applied {'the given' if self._request.rescales else 'its'} {scaling.description}")
        kelvin = as_floats(units.to_kelvin(values, unit))
        low, high = (-1e12, 1e12) if unit == "counts" else units.POSSIBLE_KELVIN
        missing = ~((kelvin > low) & (kelvin < high))
        if unit == "cK":
            missing |= values == 65535
        if missing.all():
            raise InputError(f"has no pixel with a possible value in {units.SYMBOLS[unit]}; {_remedy(page)}")
        if missing.any():
            kelvin[missing] = np.nan
            notes.append(f"{missing.sum()} pixel(s) are missing or impossible")
        if unit != "counts" and not page.is_calibrated:
            doubts += units.doubts(kelvin, unit)
        if unit != "counts" and page.radiometry is None and self._request.emissivity is not None:
            page, kelvin = self._corrected(page, kelvin, notes, doubts)
        metadata = Metadata()
        if self._request.metadata:
            metadata = replace(page.metadata, xmp=xmp.for_results(page.metadata.xmp))
            doubts += ["some of its tags are damaged, and are not kept"] * metadata.is_damaged
        # Rounded as the values are, so that a pixel at a limit equals it.
        coldest, hottest = (None if end is None else float(np.float32(end)) for end in page.limits)
        is_cameras_kelvin = page.from_camera and (page.is_calibrated or self._request.unit is None)
        return Frame(
            kelvin,
            "C" if unit == "cK" or (is_cameras_kelvin and unit != "counts") else unit,
            tuple(notes),
            page.curve,
            (coldest, hottest),
            page.radiometry,
            tuple(doubts),
            index + 1,
            page.is_map,
            metadata,
            page.field_of_view,
            page.label if unit == "counts" else None,
        )

    def _corrected(
        self, page: Page, kelvin: np.ndarray, notes: list[str], doubts: list[str]
    ) -> tuple[Page, np.ndarray]:
        """For the user's emissivity and reflected temperature, by way of the radiance that the camera saw."""
        request = self._request
        reflected, applied = request.reflected_kelvin or ROOM_KELVIN, request.file_emissivity or 1.0
        radiance = Radiometry.of_surface(applied, reflected).counts(kelvin.astype(float))
        surface = Radiometry.of_surface(request.emissivity or 1.0, reflected)
        corrected, curve = surface.temperatures(radiance)
        corrected[corrected >= units.POSSIBLE_KELVIN[1]] = np.nan
        if np.isnan(corrected).all():
            raise InputError(
                "is colder than its reflection alone would be; check --emissivity and --reflected"
            )
        notes.append(
            f"corrected at 10 µm for emissivity {surface.emissivity:.2f} and reflected "
            f"{reflected - 273.15:.1f} °C, taking the file's own for {applied:.2f} (see --file-emissivity)"
        )
        if lost := int((np.isnan(corrected) & ~np.isnan(kelvin)).sum()):
            doubts.append(
                f"{lost} pixel(s) are colder than the reflection alone would be, and count as missing"
            )
        doubts += surface.doubts(np.nan_to_num(radiance))
        return replace(page, curve=curve, radiometry=surface), as_floats(corrected)


def _remedy(page: Page) -> str:
    if page.radiometry is not None:
        return f"check its settings ({page.radiometry.describe()}), which flags such as --reflected replace"
    return "check --unit and --gain"
