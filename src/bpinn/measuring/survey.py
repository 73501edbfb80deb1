"""Measure the same things in every frame of any number of recordings."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from bpinn.errors import InputError, blame, check_positive, check_range
from bpinn.files.footage import Footage
from bpinn.files.frame import Frame
from bpinn.files.units import to_kelvin
from bpinn.inference.estimating.posterior import Posterior
from bpinn.inference.pipeline import Pipeline
from bpinn.inference.results.record import Record
from bpinn.inference.settings import DEFAULT_DRAWS
from bpinn.measuring import table
from bpinn.measuring.gauges import LineGauge, RegionGauge, Scene, TargetGauge
from bpinn.measuring.quantities import Measured, draws_needed
from bpinn.measuring.regions import Region, hot_spots
from bpinn.measuring.settings_doubt import SettingsDoubt

MIN_DRAWS, DEFAULT_HOTTEST = 20, 3
WHOLE_FRAME = "frame"
FIELDS_OF_VIEW = (0.5, 150.0)  # degrees; a file that says otherwise does not know


@dataclass(frozen=True)
class Measurements:
    """What `bpinn measure` writes, of one file or array. An open end is infinite, and the unknown NaN.

    Attributes:
        rows: One for each frame and region, with the columns of the table.
        profiles: One row for each point of each line.
        record: The model, physics, assumptions and warnings, as for a restoration.
    """

    rows: list[table.Row]
    profiles: list[table.Row]
    record: dict[str, Any]


@dataclass(frozen=True)
class Survey:
    """What to measure, checked once. `limit` and `above` are in the unit of the results."""

    regions: Sequence[Region]
    differences: Sequence[Sequence[str]] = ()
    hottest: int = DEFAULT_HOTTEST
    limit: float | None = None
    above: float | None = None
    draws: int = DEFAULT_DRAWS
    doubt: SettingsDoubt = field(default_factory=SettingsDoubt)
    field_of_view: float | None = None
    distance_m: float | None = None

    def __post_init__(self) -> None:
        check_range("--draws", self.draws, MIN_DRAWS, 10_000)
        check_range("--hottest", self.hottest, 1, 100)
        for flag, value in (("--limit", self.limit), ("--above", self.above)):
            if value is not None and not math.isfinite(value):
                raise InputError(f"{flag} must be a finite number, not {value}")
        if self.field_of_view is not None:
            check_range("--field-of-view", self.field_of_view, *FIELDS_OF_VIEW)
        names = [region.name for region in self.regions]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"two regions are called {repeated!r}")
        self._check_differences(names or [WHOLE_FRAME, *(f"hot{n + 1}" for n in range(self.hottest))])

    def draw_count(self, level: float) -> int:
        return max(self.draws, draws_needed(level))

    def measure(
        self,
        pipeline: Pipeline,
        recording: Footage,
        watcher: Callable[[Iterable[Posterior], str, int], Iterable[Posterior]] = lambda found, *_: found,
    ) -> Measurements:
        regions, level, rows, profiles = self.regions, pipeline.settings.level, [], []
        with blame(f"{recording.name}: "), closing(pipeline.posteriors(recording)) as posteriors:
            for region in regions:  # before any work
                region.pixels(*recording.first.values.shape)
            record = Record(recording, pipeline.settings)
            for posterior in watcher(posteriors, recording.name, pipeline.result_count(recording)):
                record.add(posterior)
                regions, frame = regions or self._default_regions(posterior), posterior.signal.frame
                for measured in self._of_frame(posterior, regions, pipeline, record.unit):
                    head = table.head(recording.name, frame, measured, record.unit)
                    rows.append(table.as_row(head, measured, level, self.limit, self.above is not None))
                    profiles += table.as_points(head, measured, level)
        return Measurements(rows, profiles, record.finish())

    def _of_frame(
        self, posterior: Posterior, regions: Sequence[Region], pipeline: Pipeline, unit: str
    ) -> list[Measured]:
        above = None if self.above is None else float(to_kelvin(np.array(self.above), unit))
        scene = Scene(
            posterior, posterior.mean()[0, 0].numpy(), self.doubt.alternatives(posterior.signal.frame), above
        )
        gauges, settings = [self._gauge(scene, region) for region in regions], pipeline.settings
        wanted = np.zeros(posterior.signal.raw.shape, bool)
        for gauge in gauges:
            wanted.flat[gauge.reach()] = True
        for draw in islice(posterior.signal_draws(settings.seed, wanted), self.draw_count(settings.level)):
            kelvin = posterior.signal.response.kelvin(draw)[0, 0].numpy()
            for gauge in gauges:
                gauge.read(draw, kelvin)
        found = {gauge.region.name: gauge.measured() for gauge in gauges}
        return [*found.values(), *(found[first] - found[second] for first, second in self.differences)]

    def _gauge(self, scene: Scene, region: Region) -> RegionGauge:
        if region.shape != "target":
            return (LineGauge if region.shape == "line" else RegionGauge)(scene, region)
        if not region.in_millimetres:
            return TargetGauge(scene, region, region.numbers[2], [])
        size, basis = self._pixel_size(scene.posterior.signal.frame)
        diameter = region.numbers[2] / size
        return TargetGauge(scene, region, diameter, [f"taken as {diameter:.2f} pixels wide, {basis}"])

    def _pixel_size(self, frame: Frame) -> tuple[float, str]:
        """In millimetres on the object, and what that rests on."""
        angle, distance = self.field_of_view or frame.field_of_view, self.distance_m
        if distance is None and frame.radiometry:
            distance = frame.radiometry.distance_m
        if angle is None or not FIELDS_OF_VIEW[0] <= angle <= FIELDS_OF_VIEW[1] or not distance:
            raise InputError(
                "a --target in mm needs --distance and a horizontal --field-of-view, unless the file has them"
            )
        check_positive("--distance", distance)
        source = (
            "the file's own setting; check it, or give --distance" if self.distance_m is None else "given"
        )
        size = 2000 * distance * math.tan(math.radians(angle / 2)) / frame.values.shape[1]
        basis = f"from a horizontal field of view of {angle:.3g}° "
        basis += f"and a distance of {distance:.3g} m ({source})"
        if (own := frame.field_of_view) and FIELDS_OF_VIEW[0] <= own and abs(angle / own - 1) > 0.1:
            basis += f". The file says {own:.3g}°: is yours the diagonal, which DJI quotes?"
        return size, basis

    def _default_regions(self, posterior: Posterior) -> list[Region]:
        """A spike that may be real is searched too, so that nobody misses it."""
        signal = posterior.signal
        frame = np.where(signal.missing & ~signal.bad.suspect, signal.filled, signal.raw)
        regions = hot_spots(np.where(signal.outside, np.nan, frame), self.hottest)
        if self.above is not None:
            regions.append(Region(WHOLE_FRAME, "box", (0, 0, *frame.shape[::-1])))
        self._check_differences([region.name for region in regions])
        return regions

    def _check_differences(self, names: list[str]) -> None:
        for pair in self.differences:
            if isinstance(pair, str) or len(pair) != 2:
                raise InputError(f"a difference must be a pair of names, not {pair!r}")
            for name in (name for name in pair if name not in names):
                raise InputError(f"--difference: no region is called {name!r}; there are {', '.join(names)}")
