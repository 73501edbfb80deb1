"""What to measure, and the rows that it gives in one frame."""

import math
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn import functional

from bpinn.errors import InputError, brief, check_range
from bpinn.files.request import Request
from bpinn.files.units import AIR_CELSIUS, from_kelvin, output_unit, symbol, to_kelvin
from bpinn.models.posterior import DEFAULT_DRAWS
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.measuring import table
from bpinn.thermography.measuring.as_read import AsRead
from bpinn.thermography.measuring.following import Placed
from bpinn.thermography.measuring.gauges import LineGauge, RegionGauge, Scene, TargetGauge
from bpinn.thermography.measuring.hot_spots import hot_boxes
from bpinn.thermography.measuring.pixel_size import FIELDS_OF_VIEW, pixel_size
from bpinn.thermography.measuring.quantities import Measured, draws_needed
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.settings_uncertainty import SettingsUncertainty
from bpinn.thermography.measuring.severity import SeverityTable
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.restoring.settings import Settings

MIN_DRAWS, DEFAULT_HOTTEST = 20, 3
WHOLE_FRAME = "frame"


class Readings(NamedTuple):
    """Of one frame: a row for each region and difference, and one for each point of each line."""

    rows: list[table.Row]
    profiles: list[table.Row]


@dataclass(frozen=True)
class Survey:
    """What to measure, checked once. `limit`, `above` and `ambient` are in the unit of the results.

    Attributes:
        hottest: How many hot spots to find. By default, a few if there are no regions.
        request: How the frames were read.
        severity: With a table, rows also get their class.
        out_unit: That of the results, if it is not the input's.
        focus: In place of the pipeline's.
    """

    regions: Sequence[Region]
    differences: Sequence[Sequence[str]] = ()
    hottest: int | None = None
    limit: float | None = None
    above: float | None = None
    draws: int = DEFAULT_DRAWS
    uncertainty: SettingsUncertainty = field(default_factory=SettingsUncertainty)
    field_of_view: float | None = None
    request: Request = field(default_factory=Request)
    severity: SeverityTable | None = None
    ambient: float | None = None
    out_unit: str | None = None
    focus: str | None = None

    def __post_init__(self) -> None:
        check_range("--draws", self.draws, MIN_DRAWS, 10_000)
        check_range("--hottest", self.hot_count, 0, 100)
        for flag, value in (("--limit", self.limit), ("--above", self.above), ("--ambient", self.ambient)):
            if value is not None and not math.isfinite(value):
                raise InputError(f"{flag} must be a finite number, not {value}")
        if self.field_of_view is not None:
            check_range("--field-of-view", self.field_of_view, *FIELDS_OF_VIEW)

    def checked(self) -> "Survey":
        """Once it has all its regions."""
        names = [region.name for region in self.regions] + [f"hot{n + 1}" for n in range(self.hot_count)]
        if repeated := next((name for name, count in Counter(names).items() if count > 1), None):
            raise InputError(f"two regions are called {repeated!r}")
        self._check_differences(names + [WHOLE_FRAME] * self._has_whole_frame)
        return self

    @property
    def hot_count(self) -> int:
        return DEFAULT_HOTTEST * (not self.regions) if self.hottest is None else self.hottest

    @property
    def reading(self) -> Request:
        """The request, with the ambient as the air's temperature. Files that have one are shown in °C."""
        kelvin = self.ambient is not None and float(to_kelvin(np.array(self.ambient), self.out_unit or "C"))
        return replace(self.request, usual_air_kelvin=kelvin) if _may_be_air(kelvin) else self.request

    def air(self, unit: str) -> float | None:
        """The temperature over which parts are rated, in `unit`, if it is known."""
        if unit == "counts" or self.ambient is None:
            kelvin = self.request.air_kelvin
            return None if unit == "counts" or kelvin is None else float(from_kelvin(np.array(kelvin), unit))
        if not _may_be_air(float(to_kelvin(np.array(self.ambient), unit))):
            raise InputError(
                f"its results are in {symbol(unit)}, and no air is at {self.ambient:g} {symbol(unit)}; "
                "give the ambient in that unit, or choose another with --out-unit"
            )
        return self.ambient

    def draw_count(self, level: float) -> int:
        return max(self.draws, draws_needed(level))

    def regions_in(self, signal: Signal, posterior: FramePosterior | None) -> list[Region]:
        """Its own, and the hot spots."""
        regions = list(self.regions)
        if self.hot_count:
            restored = None
            if posterior:
                restored = functional.max_pool2d(posterior.prediction.mean, posterior.camera.scale)[
                    0, 0
                ].numpy()
            boxes = hot_boxes(searched(signal), self.hot_count, restored)
            regions += [Region(f"hot{n}", "box", box, was_found=True) for n, box in enumerate(boxes, 1)]
        if self._has_whole_frame:
            regions.append(Region(WHOLE_FRAME, "box", (0, 0, *signal.raw.shape[::-1])))
        return regions

    def of_camera(self, signal: Signal, places: Sequence[Placed]) -> list[Measured]:
        """The camera's values alone."""
        above, found = self._in_kelvin(self.above, signal), []
        for placed in places:
            try:
                found.append(AsRead(signal, placed, self.request.reflected_kelvin).measured(above))
            except InputError as error:
                found.append(Measured.failed(placed.region.name, placed.region.place, error))
        return found

    def measured(
        self,
        posterior: FramePosterior,
        places: Sequence[Placed],
        settings: Settings,
        draws: Iterable[Tensor] | None = None,
    ) -> list[Measured]:
        """`draws` of the whole frame may be at hand. Otherwise they are made round the regions alone."""
        signal, found, gauges = posterior.signal, {}, {}
        above, wanted = self._in_kelvin(self.above, signal), np.zeros(signal.raw.shape, bool)

        @contextmanager
        def own_row(region: Region) -> Iterator[None]:
            try:
                yield
            except InputError as error:
                found[region.name] = Measured.failed(region.name, region.place, error)

        for placed in places:
            with own_row(placed.region):
                read = AsRead(signal, placed, self.request.reflected_kelvin)
                alternatives = self.uncertainty.alternatives(read.surface.own)
                gauge = self._gauge(Scene(posterior, read, alternatives, above, settings.level))
                gauges[placed.region.name], wanted.flat[gauge.reach()] = gauge, True
        draws = draws or posterior.signal_draws(settings.seed, wanted)
        for draw in islice(draws, self.draw_count(settings.level) * bool(gauges)):
            for gauge in gauges.values():
                gauge.read(draw)
        for name, gauge in gauges.items():
            with own_row(gauge.region):
                found[name] = gauge.measured()
        return [found[placed.region.name] for placed in places]

    def basis_of(self, placed: Placed) -> bytes:
        """All that a region's measurement in a given posterior depends on, as a key."""
        return pickle.dumps(
            (placed, self.above, self.draws, self.uncertainty, self.field_of_view, self.request)
        )

    def readings(self, found: list[Measured], signal: Signal, name: str, level: float) -> Readings:
        """Each part is rated over the air, and each difference between like parts."""
        named, readings = {one.name: one for one in found}, Readings([], [])
        unit = output_unit(signal.frame.unit, self.out_unit)
        air = self._in_kelvin(self.air(unit), signal)
        for part in (part for pair in self.differences for part in pair if part not in named):
            named[part] = Measured.failed(part, "", "the frame has no such hot spot")
        for measured in (*found, *(named[first] - named[second] for first, second in self.differences)):
            head = table.head(name, signal.frame, measured, unit)
            row = table.as_row(head, measured, level, self.limit, self.above is not None)
            if self.severity:
                peak = measured.quantities["max"]
                rise = peak if measured.is_difference else None if air is None else peak.shifted(-air)
                rise = None if unit == "counts" else rise
                row |= table.rated(rise, measured.is_difference, self.severity, level, unit)
            readings.rows.append(row)
            readings.profiles.extend(table.as_points(head, measured, level))
        if found and len(causes := table.failures(readings.rows[: len(found)])) == len(found):
            raise InputError(causes[0])
        return readings

    def _gauge(self, scene: Scene) -> RegionGauge:
        region = scene.read.region
        if region.shape != "target":
            return (LineGauge if region.shape == "line" else RegionGauge)(scene)
        if not region.in_millimetres:
            return TargetGauge(scene, region.numbers[2], [])
        size, basis = pixel_size(scene.posterior.signal.frame, self.field_of_view, self.request.distance_m)
        diameter = region.numbers[2] / size
        return TargetGauge(scene, diameter, [f"taken as {diameter:.2f} pixels wide, {basis}"])

    @property
    def _has_whole_frame(self) -> bool:
        return self.above is not None and not self.regions

    def _in_kelvin(self, value: float | None, signal: Signal) -> float | None:
        unit = output_unit(signal.frame.unit, self.out_unit)
        return None if value is None else float(to_kelvin(np.array(value), unit))

    def _check_differences(self, names: list[str]) -> None:
        for pair in self.differences:
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"a difference must be a pair of names, not {brief(pair)}")
            for name in (name for name in pair if name not in names):
                raise InputError(
                    f"--difference: no region is called {brief(name)}; there are {', '.join(names)[:200]}"
                )


def searched(signal: Signal) -> np.ndarray:
    """For hot spots. A spike that may be real is searched too, so that nobody misses it."""
    frame = np.where(signal.missing & ~signal.bad.suspect, signal.filled, signal.raw)
    return np.where(signal.outside, np.nan, frame)


def _may_be_air(kelvin: float) -> bool:
    return AIR_CELSIUS[0] <= kelvin - 273.15 <= AIR_CELSIUS[1]
