"""What to measure, and the rows that it gives in one frame."""

import math
import pickle
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
from torch import Tensor

from bpinn.errors import InputError, check_range
from bpinn.files.request import Request
from bpinn.files.units import output_unit, to_kelvin
from bpinn.inference.estimating.posterior import Posterior
from bpinn.inference.identifying.signal import Signal
from bpinn.inference.settings import DEFAULT_DRAWS, Settings
from bpinn.measuring import table
from bpinn.measuring.as_read import AsRead
from bpinn.measuring.following import Placed
from bpinn.measuring.gauges import LineGauge, RegionGauge, Scene, TargetGauge
from bpinn.measuring.hot_spots import hot_boxes
from bpinn.measuring.pixel_size import FIELDS_OF_VIEW, pixel_size
from bpinn.measuring.quantities import Measured, draws_needed
from bpinn.measuring.regions import Region
from bpinn.measuring.settings_uncertainty import SettingsUncertainty
from bpinn.measuring.severity import SeverityTable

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
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"two regions are called {repeated!r}")
        self._check_differences(names + [WHOLE_FRAME] * self._has_whole_frame)
        return self

    @property
    def hot_count(self) -> int:
        return DEFAULT_HOTTEST * (not self.regions) if self.hottest is None else self.hottest

    def draw_count(self, level: float) -> int:
        return max(self.draws, draws_needed(level))

    def regions_in(self, signal: Signal) -> list[Region]:
        """Its own, and the hot spots. A spike that may be real is searched too, so that nobody misses it."""
        regions = list(self.regions)
        if self.hot_count:
            frame = np.where(signal.missing & ~signal.bad.suspect, signal.filled, signal.raw)
            boxes = hot_boxes(np.where(signal.outside, np.nan, frame), self.hot_count)
            regions += [Region(f"hot{n}", "box", box, was_found=True) for n, box in enumerate(boxes, 1)]
        if self._has_whole_frame:
            regions.append(Region(WHOLE_FRAME, "box", (0, 0, *signal.raw.shape[::-1])))
        self._check_differences([region.name for region in regions])
        return regions

    def of_camera(self, signal: Signal, places: Sequence[Placed], name: str, settings: Settings) -> Readings:
        """The camera's values alone."""
        above = self._in_kelvin(self.above, signal, settings)
        found = [AsRead(signal, placed, self.request.reflected_kelvin).measured(above) for placed in places]
        return self._readings(found, signal, name, settings, None)

    def of_posterior(
        self, posterior: Posterior, found: list[Measured], name: str, settings: Settings
    ) -> Readings:
        """Of what was `measured` in it."""
        signal = posterior.signal
        ambient = self._in_kelvin(self.ambient, signal, settings)
        if self.severity and ambient is None:
            is_scene = ~posterior.enlarged(signal.outside)[0, 0]
            ambient = float(np.median(posterior.mean()[0, 0].numpy()[is_scene]))
        return self._readings(found, signal, name, settings, ambient)

    def measured(
        self,
        posterior: Posterior,
        places: Sequence[Placed],
        settings: Settings,
        draws: Iterable[Tensor] | None = None,
    ) -> list[Measured]:
        """`draws` of the whole frame may be at hand. Otherwise they are made round the regions alone."""
        signal = posterior.signal
        above, gauges = self._in_kelvin(self.above, signal, settings), []
        wanted = np.zeros(signal.raw.shape, bool)
        for placed in places:
            read = AsRead(signal, placed, self.request.reflected_kelvin)
            alternatives = self.uncertainty.alternatives(read.surface.own)
            gauges.append(self._gauge(Scene(posterior, read, alternatives, above, settings.level)))
            wanted.flat[gauges[-1].reach()] = True
        draws = draws or posterior.signal_draws(settings.seed, wanted)
        for draw in islice(draws, self.draw_count(settings.level) * bool(gauges)):
            for gauge in gauges:
                gauge.read(draw)
        return [gauge.measured() for gauge in gauges]

    def basis_of(self, placed: Placed) -> bytes:
        """All that a region's measurement in a given posterior depends on, as a key."""
        return pickle.dumps(
            (placed, self.above, self.draws, self.uncertainty, self.field_of_view, self.request)
        )

    def _readings(
        self, found: list[Measured], signal: Signal, name: str, settings: Settings, ambient: float | None
    ) -> Readings:
        named, readings = {one.name: one for one in found}, Readings([], [])
        unit, level = output_unit(signal.frame.unit, settings.out_unit), settings.level
        for measured in (*found, *(named[first] - named[second] for first, second in self.differences)):
            head = table.head(name, signal.frame, measured, unit)
            row = table.as_row(head, measured, level, self.limit, self.above is not None)
            if self.severity:
                rise = None
                if (
                    unit != "counts"
                    and ambient is not None
                    and measured.is_difference == bool(self.differences)
                ):
                    peak = measured.quantities["max"]
                    rise = peak if measured.is_difference else peak.shifted(-ambient)
                row |= table.rated(rise, measured.is_difference, self.severity, level, unit)
            readings.rows.append(row)
            readings.profiles.extend(table.as_points(head, measured, level))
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

    def _in_kelvin(self, value: float | None, signal: Signal, settings: Settings) -> float | None:
        unit = output_unit(signal.frame.unit, settings.out_unit)
        return None if value is None else float(to_kelvin(np.array(value), unit))

    def _check_differences(self, names: list[str]) -> None:
        for pair in self.differences:
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"a difference must be a pair of names, not {pair!r}")
            for name in (name for name in pair if name not in names):
                raise InputError(f"--difference: no region is called {name!r}; there are {', '.join(names)}")
