"""The frames of an open file, read one at a time and turned into kelvin."""

import errno
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from bpinn.errors import InputError, blame, explain, is_out_of_space
from bpinn.files import units
from bpinn.files.contents import Contents, Page, Scaling, as_floats
from bpinn.files.footage import Footage, spread
from bpinn.files.frame import Frame
from bpinn.files.layouts.telemetry import telemetry_rows
from bpinn.files.layouts.unread_pixels import unread_zeros
from bpinn.files.metadata import xmp
from bpinn.files.metadata.tags import Metadata
from bpinn.files.request import Request
from bpinn.files.surface import corrected, stored_surface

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
        if is_out_of_space(error):  # as it is unpacked, which is no fault of the file's
            raise OSError(
                errno.ENOSPC, "cannot be written (the disk is full)", tempfile.gettempdir()
            ) from error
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
            rows, columns = self._stored_shape
            if request.frame_size and tuple(request.frame_size)[::-1] not in (
                (rows, columns),
                self.first.shape,
            ):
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
            if top + bottom:
                self._notes.append(f"dropped {top + bottom} row(s) of telemetry (see --trim-rows)")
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
        surface = ("--emissivity", "--reflected")
        air = ("--distance", "--humidity", "--air-temperature", "--window-transmission")
        stored = ("--file-emissivity", "--file-reflected", "--wavelength")
        if self._guessed_unit == "counts":
            unused = {"counts are no temperatures": request.given(*surface, *stored, *air)}
        elif page.radiometry is not None:
            unused = {"the file has its camera's own calibration": request.given(*stored)}
        else:
            unused = {
                "the air and a window do not change the temperatures of such a file": request.given(*air)
            }
            if request.emissivity is None and stored_surface(page, request).emissivity == 1:
                unused["a black body reflects nothing; give --emissivity"] = request.given(
                    "--reflected", "--file-reflected"
                )
        notes += [f"{reason}; {' and '.join(flags)} not used" for reason, flags in unused.items() if flags]
        if page.is_calibrated and (request.unit or request.rescales):
            notes.append("the camera's calibration sets the unit; --unit and --gain not used")
        return notes

    def _converted(self, page: Page) -> tuple[str, np.ndarray, np.ndarray]:
        """Its unit, its values in kelvin or counts, and whether each of them is possible."""
        unit, values = self._stated_unit(page) or self._guessed_unit, self._values(page)
        low, high = (-1e12, 1e12) if unit == "counts" else units.POSSIBLE_KELVIN
        kelvin = as_floats(units.to_kelvin(values, unit))
        return unit, kelvin, (kelvin > low) & (kelvin < high) & ((values != 65535) if unit == "cK" else True)

    @cached_property
    def _has_a_scene(self) -> bool:
        """Whether some of its frames do, so that an empty one was dropped and not misread."""
        pages = (self._contents.page(index) for index in spread(self._contents.count, PAGES_SAMPLED))
        return any(page.values.any() and self._converted(page)[2].any() for page in pages)

    def _frame(self, page: Page, index: int) -> Frame:
        unit, kelvin, possible = self._converted(page)
        notes, doubts = [*page.notes, *self._notes], [*page.warnings, *self._contents.warnings]
        if scaling := self._scaling(page):
            notes.append(f"applied {'the given' if self._request.rescales else 'its'} {scaling.description}")
        missing = ~possible
        if (missing.all() or not page.values.any()) and len(self) > 1 and self._has_a_scene:
            kelvin[:] = np.nan
            doubts.append("some frames are empty, as when a camera drops one; their results are NaN")
        elif missing.all():
            raise InputError(f"has no pixel with a possible value in {units.SYMBOLS[unit]}; {_remedy(page)}")
        else:
            if (zeros := unread_zeros(page.values[self._rows], page.is_integer)) is not None:
                missing |= zeros
                notes.append("pixels of 0 between ordinary ones were taken as unread")
            if missing.any():
                kelvin[missing] = np.nan
                notes.append(f"{missing.sum()} pixel(s) are missing or impossible")
            if unit != "counts" and not page.is_calibrated:
                doubts += units.doubts(kelvin, unit)
            is_surface = page.surface or self._request.given(
                "--emissivity", "--file-emissivity", "--wavelength"
            )
            if unit != "counts" and page.radiometry is None and is_surface:
                page = corrected(page, kelvin, self._request)
                kelvin, notes, doubts = page.values, [*notes, *page.notes], [*doubts, *page.warnings]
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
            page.field_of_view or page.metadata.field_of_view(kelvin.shape),
            page.label if unit == "counts" else None,
            None if self._format_name == "array" else self.name,
        )


def _remedy(page: Page) -> str:
    if page.radiometry is not None:
        return f"check its settings ({page.radiometry.describe()}), which flags such as --reflected replace"
    return "check --unit and --gain"
