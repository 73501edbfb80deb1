"""What to measure, and the rows that it gives in one frame."""

import math
import pickle
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn import functional

from bpinn.errors import InputError, blame, brief, check_choice, check_range
from bpinn.files.request import Request
from bpinn.files.units import (
    AIR_CELSIUS,
    ZERO_CELSIUS,
    converted,
    from_kelvin,
    output_unit,
    symbol,
    to_kelvin,
)
from bpinn.models.posterior import DEFAULT_DRAWS
from bpinn.thermography.cameras.signal import Signal
from bpinn.thermography.measuring import building, rating, table
from bpinn.thermography.measuring.as_read import AsRead
from bpinn.thermography.measuring.building import Building
from bpinn.thermography.measuring.following import Placed
from bpinn.thermography.measuring.gauges import LineGauge, RegionGauge, Scene, TargetGauge
from bpinn.thermography.measuring.hot_spots import hot_boxes
from bpinn.thermography.measuring.pixel_size import FIELDS_OF_VIEW, pixel_size
from bpinn.thermography.measuring.quantities import Measured, Threshold, draws_needed
from bpinn.thermography.measuring.regions import Region
from bpinn.thermography.measuring.settings_uncertainty import SettingsUncertainty
from bpinn.thermography.measuring.severity import SeverityTable
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.restoring.settings import Settings

MIN_DRAWS, DEFAULT_HOTTEST = 20, 3
WHOLE_FRAME = "frame"
FOUND_NAME = re.compile(r"(hot|cold)(\d+|est)|hottest")
STANDS_OUT_KELVIN = 1.0  # for a part to be rated that nobody asked for


class Readings(NamedTuple):
    """Of one frame: a row for each region and difference, and one for each point of each line."""

    rows: list[table.Row]
    profiles: list[table.Row]


@dataclass(frozen=True)
class Survey:
    """What to measure, checked once. Temperatures are in the unit of the results.

    Attributes:
        hottest: With `coldest`, how many spots to find. By default, a few if there are no regions.
        request: How the frames were read.
        severity: With a table, rows also get their class.
        out_unit: That of the results, if it is not the input's.
        focus: In place of the pipeline's.
        kind: One of SURVEYS. That of a building is rated by its `climate`, and not by `severity`.
        verdicts: By the name of their row.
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
    coldest: int | None = None
    below: float | None = None
    kind: str = "electrical"
    climate: Building = field(default_factory=Building)
    rate_on: str = "camera"
    verdicts: Mapping[str, rating.Verdict] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_range("--draws", self.draws, MIN_DRAWS, 10_000)
        check_range("--hottest", self.hottest or 0, 0, 100)
        check_range("--coldest", self.coldest or 0, 0, 100)
        check_choice("--survey", self.kind, building.SURVEYS)
        check_choice("--rate-on", self.rate_on, rating.RATED_ON)
        for name in ("limit", "above", "below", "ambient"):
            if not math.isfinite(value := getattr(self, name) or 0):
                raise InputError(f"--{name} must be a finite number, not {value}")
        if self.above is not None and self.below is not None:
            raise InputError("a row has one area, so give --above or --below")
        if self.field_of_view is not None:
            check_range("--field-of-view", self.field_of_view, *FIELDS_OF_VIEW)

    def checked(self) -> "Survey":
        """Once it has all its regions."""
        names = [region.name for region in self.regions]
        names += [f"{word}{n + 1}" for word, (_, count) in self.searches.items() for n in range(count)]
        if repeated := next((name for name, count in Counter(names).items() if count > 1), None):
            raise InputError(f"two regions are called {repeated!r}")
        self._check_differences(names := names + [WHOLE_FRAME] * self._has_whole_frame)
        names += map(" - ".join, self.differences)
        for name, verdict in self.verdicts.items():
            with blame(f"findings: {name}: "):
                if name not in names and not FOUND_NAME.fullmatch(name):
                    raise InputError("no region or difference is called so")
                verdict.class_in(self.classes or SeverityTable.load())
        return self

    @property
    def is_building(self) -> bool:
        return self.kind == "building"

    @property
    def classes(self) -> SeverityTable | None:
        """If its rows are rated."""
        return building.CLASSES if self.is_building else self.severity

    @property
    def extreme(self) -> str:
        """The statistic by which a part is rated."""
        return "min" if self.is_building else "max"

    @property
    def searches(self) -> dict[str, tuple[int, int]]:
        """The sign and the number of the spots to find, by how their names begin."""
        counts = [self.hottest or 0, self.coldest or 0]
        if not self.regions and self.hottest is self.coldest is None:
            counts[self.is_building] = DEFAULT_HOTTEST
        return {word: own for word, own in (("hot", (1, counts[0])), ("cold", (-1, counts[1]))) if own[1]}

    @property
    def threshold(self) -> Threshold | None:
        sides = ((self.above, 1), (self.below, -1))
        return next((Threshold(value, sign) for value, sign in sides if value is not None), None)

    def isotherm(self, unit: str) -> Threshold | None:
        """What a picture marks. In a building that is by default all that is in some class."""
        thresholds = self.climate.thresholds(unit).values() if self.is_building else ()
        return self.threshold or (Threshold(max(thresholds), -1) if thresholds else None)

    def lacks_reference(self, unit: str) -> bool:
        is_rated = self.climate.thresholds(unit) if self.is_building else self.air(unit) is not None
        return unit != "counts" and not is_rated

    @property
    def reading(self) -> Request:
        """The request, with the ambient as the air's temperature. Files that have one are shown in °C."""
        air = self.climate.indoor if self.is_building and self.ambient is None else self.ambient
        kelvin = air is not None and converted(air, self.out_unit or "C", "K")
        return replace(self.request, usual_air_kelvin=kelvin) if _may_be_air(kelvin) else self.request

    def air(self, unit: str) -> float | None:
        """The temperature over which parts are rated, in `unit`, if it is known."""
        if self.is_building:
            self.climate.check(unit)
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
        """Its own, and the spots that are found. One that was kept as a box of its own is not found again."""
        regions, kept = list(self.regions), {one.numbers for one in self.regions if one.shape == "box"}
        least = STANDS_OUT_KELVIN if self.classes and self.hottest is self.coldest is None else 0
        for word, (sign, count) in self.searches.items():
            restored = None
            if posterior:
                highest = functional.max_pool2d(sign * posterior.prediction.mean, posterior.camera.scale)
                restored = highest[0, 0].numpy()
            boxes = hot_boxes(sign * searched(signal), count, restored, least)
            regions += [
                Region(f"{word}{n}", "box", box, was_found=True)
                for n, box in enumerate(boxes, 1)
                if box not in kept
            ]
        if self._has_whole_frame:
            regions.append(Region(WHOLE_FRAME, "box", (0, 0, *signal.raw.shape[::-1])))
        return regions

    def of_camera(self, signal: Signal, places: Sequence[Placed]) -> list[Measured]:
        """The camera's values alone."""
        threshold, found = self._threshold_in_kelvin(signal), []
        for placed in places:
            try:
                found.append(AsRead(signal, placed, self.request.reflected_kelvin).measured(threshold))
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
        threshold, wanted = self._threshold_in_kelvin(signal), np.zeros(signal.raw.shape, bool)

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
                gauge = self._gauge(Scene(posterior, read, alternatives, threshold, settings.level))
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
            (placed, self.threshold, self.draws, self.uncertainty, self.field_of_view, self.request)
        )

    def readings(self, found: list[Measured], signal: Signal, name: str, level: float) -> Readings:
        named, readings = {one.name: one for one in found}, Readings([], [])
        unit = output_unit(signal.frame.unit, self.out_unit)
        air = None if (ambient := self.air(unit)) is None else converted(ambient, unit, "K")
        for part in (part for pair in self.differences for part in pair if part not in named):
            named[part] = Measured.failed(part, "", "the frame has no such spot")
        for measured in (*found, *(named[first] - named[second] for first, second in self.differences)):
            head = table.head(name, signal.frame, measured, unit)
            row = table.as_row(head, measured, level, self.limit, self.threshold is not None)
            if self.is_building:
                row |= rating.by_minimum(measured, self.climate, self.rate_on, level, unit)
            elif self.severity:
                row |= rating.by_rise(measured, air, self.severity, self.rate_on, level, unit)
            if self.classes:
                row |= self.verdicts.get(measured.name, rating.Verdict()).columns(
                    row["severity_measured"], self.classes
                )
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
        return self.threshold is not None and not self.regions

    def _threshold_in_kelvin(self, signal: Signal) -> Threshold | None:
        unit = output_unit(signal.frame.unit, self.out_unit)
        return (own := self.threshold) and own._replace(value=converted(own.value, unit, "K"))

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
    return AIR_CELSIUS[0] <= kelvin - ZERO_CELSIUS <= AIR_CELSIUS[1]
