"""A gauge reads one region of one frame from each draw that passes, so draws cost no memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch.nn import functional

from bpinn.errors import InputError
from bpinn.files.radiometry import Radiometry
from bpinn.thermography.measuring import settings_uncertainty
from bpinn.thermography.measuring.as_read import AsRead, statistics
from bpinn.thermography.measuring.hot_spots import is_unresolved
from bpinn.thermography.measuring.quantities import STATISTICS, Measured, Quantity, Threshold, shares_for
from bpinn.thermography.measuring.regions import nearest_pixels
from bpinn.thermography.measuring.targets import Target
from bpinn.thermography.restoring.posterior import FramePosterior
from bpinn.thermography.results.focus import looks_far_out

USUAL_BLUR = 1.0  # stands in for the σ of a model's own operator
SHIFTED_PIXELS = 64  # quantiles of a region, which stand for all its pixels under other settings
#: A thin part alone cannot show the blur, so an inferred PSF counts as at least a usual lens's.
UNSEEN_SIGMA = 0.9


@dataclass(frozen=True)
class Scene:
    """One frame's posterior, as one region takes it. Temperatures are in kelvin.

    Attributes:
        alternatives: Settings of the region that could be the true ones.
    """

    posterior: FramePosterior
    read: AsRead
    alternatives: list[Radiometry]
    threshold: Threshold | None
    level: float

    def kelvin(self, signal: torch.Tensor, pixels: np.ndarray | None = None) -> np.ndarray:
        """At these flat indices, or everywhere."""
        signal = signal if pixels is None else signal.take(torch.from_numpy(pixels))
        return self.read.surface(self.posterior.signal.response.kelvin(signal).numpy())

    def shifts(self, kelvin: Sequence[float] | np.ndarray) -> np.ndarray:
        if not self.alternatives:
            return np.zeros((1, len(kelvin)))
        return settings_uncertainty.shifts(self.read.surface.own, self.alternatives, np.asarray(kelvin))

    def notes(self, pixels: np.ndarray) -> list[str]:
        notes, failure = self.read.notes(pixels), self.posterior.failure
        if failure and failure.pixels.flat[pixels].any():
            notes.append("the restoration failed its check here, so report the camera's value")
        if looks_far_out(self.posterior):
            notes.append("the shot looks too far out of focus to measure small parts")
        return notes


class RegionGauge:
    """The mean, the maximum and the minimum of a region's pixels, and its area beyond a threshold."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.region, self.pixels = scene, scene.read.region, scene.read.pixels
        scale, self.shape = scene.posterior.camera.scale, scene.posterior.mean_signal.shape[-2:]
        rows, columns = np.unravel_index(self.pixels, scene.read.signal.raw.shape)
        down, across = np.indices((scale, scale)).reshape(2, 1, -1)
        fine = rows[:, None] * scale + down, columns[:, None] * scale + across
        self.fine: np.ndarray = np.ravel_multi_index(fine, self.shape).ravel()
        self.drawn: list[tuple[float, ...]] = []
        self.areas: list[float] = []

    def reach(self) -> np.ndarray:
        """The flat indices of the observed pixels that it reads from a draw."""
        return self.pixels

    def read(self, draw: torch.Tensor) -> None:
        values, scene = self.scene.kelvin(draw, self.fine), self.scene
        if threshold := scene.threshold:
            if scene.alternatives:  # each draw takes settings of its own
                other = scene.alternatives[len(self.drawn) % len(scene.alternatives)]
                value = settings_uncertainty.as_read(scene.read.surface.own, other, threshold.value)
                threshold = threshold._replace(value=value)
            self.areas.append(float(threshold.passed_by(values).mean()) * len(self.pixels))
        self.drawn.append(statistics(values))

    def measured(self) -> Measured:
        scene, drawn = self.scene, np.nan_to_num(self.drawn)
        restored = scene.kelvin(scene.posterior.mean_signal, self.fine)
        if np.isnan(restored).all():
            raise InputError(
                f"region {self.region.name!r} is colder than its reflection alone would be; "
                "check its emissivity and reflected temperature"
            )
        typical = np.nanquantile(restored, (np.arange(SHIFTED_PIXELS) + 0.5) / SHIFTED_PIXELS)
        own = statistics(restored)
        shifts = np.column_stack([scene.shifts(typical).mean(1), scene.shifts(own[1:])])
        quantities, read, unseen = {}, scene.read.values(self.pixels), scene.read.unseen()
        for i, (name, camera) in enumerate(zip(STATISTICS, statistics(read), strict=True)):
            quantities[name] = Quantity(camera, drawn[:, i], own[i], shifts[:, i], *unseen[i])
        marginals = scene.posterior.marginals.at(torch.from_numpy(self.fine[~np.isnan(restored)]))
        extremes = marginals.extremes(shares_for(scene.level, len(drawn)), scene.posterior.response)
        highest, lowest = np.nan_to_num(scene.read.surface(extremes.numpy()))
        exact = {"max": highest, "min": lowest} | ({"mean": highest} if len(self.fine) == 1 else {})
        quantities |= {name: quantities[name].with_quantiles(values) for name, values in exact.items()}
        notes = scene.notes(self.pixels) + self._unresolved()
        return Measured(self.region.name, self.region.place, quantities, notes, self._area(read))

    def _area(self, read: np.ndarray) -> Quantity | None:
        if not (threshold := self.scene.threshold):
            return None
        signal, unseen = self.scene.posterior.signal, {-1: 0.0, 1: 0.0}
        for end in signal.saturations:  # a threshold beyond the limit may lie on either side of these
            if (threshold.value >= self.scene.read.surface(signal.kelvin(end.limit))) == (end.sign > 0):
                unseen[end.sign * threshold.sign] = float(end.pixels.flat[self.pixels].sum())
        camera = float(threshold.passed_by(read).sum())
        return Quantity(camera, np.array(self.areas), unseen_below=unseen[-1], unseen_above=unseen[1])

    def _unresolved(self) -> list[str]:
        """Of its hottest part, and of its coldest if that lies further from the frame's median."""
        posterior, notes = self.scene.posterior, []
        frame = posterior.signal.filled
        values, ground = frame.take(self.pixels), np.median(frame[::4, ::4])
        sigma = posterior.psf_sigma or 0.0
        if posterior.found and not posterior.camera.physics.has_blur:
            sigma = max(sigma, UNSEEN_SIGMA)
        kinds = (1, "hottest", "hotter"), (-1, "coldest", "colder")
        for sign, most, more in kinds[: 1 + int(values.min() + values.max() < 2 * ground)]:
            peak = divmod(int(self.pixels[(sign * values).argmax()]), frame.shape[1])
            if is_unresolved(frame if sign > 0 else -frame, peak, sigma, posterior.noise):
                notes.append(
                    f"its {most} part is no wider than the blur, so it may be much {more}; move closer"
                )
        return notes


class LineGauge(RegionGauge):
    """Also each point along the line."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        signal, points = scene.posterior.signal, self.region.points(scene.posterior.camera.scale)
        self.points = points[~signal.outside[nearest_pixels(points[:, 1:], 1)]]
        self.places = nearest_pixels(self.points[:, 1:], scene.posterior.camera.scale)
        self.along = np.ravel_multi_index(self.places, self.shape)
        self.profiles: list[np.ndarray] = []

    def reach(self) -> np.ndarray:
        scale, shape = self.scene.posterior.camera.scale, self.scene.posterior.signal.raw.shape
        return np.union1d(self.pixels, np.ravel_multi_index([axis // scale for axis in self.places], shape))

    def read(self, draw: torch.Tensor) -> None:
        super().read(draw)
        self.profiles.append(self.scene.kelvin(draw, self.along))

    def measured(self) -> Measured:
        scene, posterior = self.scene, self.scene.posterior
        pixels = np.ravel_multi_index(nearest_pixels(self.points[:, 1:], 1), posterior.signal.raw.shape)
        restored = scene.kelvin(posterior.mean_signal, self.along)
        points = map(
            Quantity,
            scene.read.values(pixels),
            np.transpose(self.profiles),
            restored,
            scene.shifts(restored).T,
            *(np.where(scene.read.saturated(pixels, sign), np.inf, 0) for sign in (-1, 1)),
        )
        marginals = posterior.marginals.at(torch.from_numpy(self.along))
        exact = torch.stack([marginals.quantile(share) for share in shares_for(scene.level, len(self.drawn))])
        values = map(Quantity.with_quantiles, points, scene.kelvin(exact).T)
        return replace(super().measured(), profile=list(zip(self.points, values, strict=True)))


class TargetGauge(RegionGauge):
    """A part of one temperature, which is therefore its mean, its maximum and its minimum."""

    def __init__(self, scene: Scene, diameter: float, notes: list[str]) -> None:
        super().__init__(replace(scene, threshold=None))
        (x, y, _), posterior, self.notes = self.region.numbers, scene.posterior, notes
        if diameter > min(posterior.signal.raw.shape):
            raise InputError(
                f"region {self.region.name!r} ({self.region.place}) is {diameter:.0f} pixels wide, "
                "more than the frame"
            )
        self.estimate = self._binned(posterior.mean_signal)
        sigma = USUAL_BLUR if posterior.psf_sigma is None else posterior.psf_sigma
        self.target = Target(self.estimate, (y, x), diameter, sigma)
        self.signals: list[float] = []

    def reach(self) -> np.ndarray:
        return self.target.reach()

    def read(self, draw: torch.Tensor) -> None:
        binned = self._binned(draw)
        self.signals.append(
            self.target.own_signal(binned) + self.target.error_nearby(binned, len(self.signals))
        )

    def measured(self) -> Measured:
        scene, pixels = self.scene, self.target.pixels
        signals, notes = self.target.judged(self.estimate, np.array(self.signals))
        restored, *drawn = np.nan_to_num(scene.kelvin(torch.from_numpy(signals)))
        is_hot = signals[0] >= np.median(self.estimate.take(pixels))
        camera = statistics(scene.read.values(pixels))[0 if self.target.is_resolved else 1 if is_hot else 2]
        down, up = (np.inf if scene.read.saturated(pixels, sign).any() else 0.0 for sign in (-1, 1))
        quantity = Quantity(camera, np.array(drawn), restored, scene.shifts([restored])[:, 0], down, up)
        notes = self.notes + notes + scene.notes(pixels)
        return Measured(self.region.name, self.region.place, dict.fromkeys(STATISTICS, quantity), notes)

    def _binned(self, signal: torch.Tensor) -> np.ndarray:
        scale = self.scene.posterior.camera.scale
        return (functional.avg_pool2d(signal, scale) if scale > 1 else signal)[0, 0].numpy()
