"""A gauge reads one region of one frame from each draw that passes, so draws cost no memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch.nn import functional

from bpinn.errors import InputError
from bpinn.files.radiometry import Radiometry
from bpinn.inference.estimating.posterior import USUAL_BLUR, Posterior
from bpinn.measuring import settings_doubt
from bpinn.measuring.hot_spots import is_point_like
from bpinn.measuring.quantities import STATISTICS, Measured, Quantity
from bpinn.measuring.regions import Region, nearest_pixels
from bpinn.measuring.targets import Target

LEAST_BLUR = 0.5  # a PSF of a smaller σ hides nothing that the pixels could show
SHIFTED_PIXELS = 64  # quantiles of a region, which stand for all its pixels under other settings


@dataclass(frozen=True)
class Scene:
    """One frame's posterior, and what all its gauges share. Temperatures are in kelvin.

    Attributes:
        alternatives: Settings of the camera that could be the true ones.
        above: The threshold for areas.
    """

    posterior: Posterior
    restored: np.ndarray
    alternatives: list[Radiometry]
    above: float | None

    def shifts(self, kelvin: Sequence[float] | np.ndarray) -> np.ndarray:
        if not self.alternatives:
            return np.zeros((1, len(kelvin)))
        return settings_doubt.shifts(self.posterior.signal.frame, self.alternatives, np.asarray(kelvin))

    def saturated(self, pixels: np.ndarray, sign: int) -> np.ndarray:
        """Which of these observed pixels are beyond that end of the range."""
        ends = [end.pixels.flat[pixels] for end in self.posterior.signal.saturations if end.sign == sign]
        return ends[0] if ends else np.zeros(len(pixels), bool)

    def notes(self, pixels: np.ndarray) -> list[str]:
        signal, notes = self.posterior.signal, []
        suspect = signal.bad.suspect.flat[pixels]
        if missing := int((signal.missing.flat[pixels] & ~suspect).sum()):
            notes.append(f"{missing} of its {len(pixels)} pixel(s) are missing, and were filled in")
        if suspect.any():
            notes.append(
                f"{suspect.sum()} spike(s) may be bad pixels or tiny spots, so the interval holds both"
            )
        if self.posterior.failure and (self.posterior.failure.share.flat[pixels] > 0.5).any():
            notes.append("the restoration failed its check here, so this is the camera's value")
        if saturated := sum(int(self.saturated(pixels, sign).sum()) for sign in (-1, 1)):
            notes.append(f"{saturated} pixel(s) are saturated, so it is only a bound")
        return notes


class RegionGauge:
    """The mean, the maximum and the minimum of a region's pixels, and its area above a threshold."""

    def __init__(self, scene: Scene, region: Region) -> None:
        signal, self.scene, self.region = scene.posterior.signal, scene, region
        marks = region.pixels(*signal.raw.shape)
        self.left_out, marks = int(signal.outside[marks].sum()), marks & ~signal.outside
        if not marks.any():
            raise InputError(f"region {region.name!r} lies wholly in the map's no-data area")
        scale, (rows, columns) = scene.posterior.camera.scale, np.nonzero(marks)
        down, across = np.indices((scale, scale)).reshape(2, 1, -1)
        fine = rows[:, None] * scale + down, columns[:, None] * scale + across
        self.pixels, self.fine = (
            np.flatnonzero(marks),
            np.ravel_multi_index(fine, scene.restored.shape).ravel(),
        )
        self.drawn: list[tuple[float, ...]] = []
        self.areas: list[float] = []

    def reach(self) -> np.ndarray:
        """The flat indices of the observed pixels that it reads from a draw."""
        return self.pixels

    def read(self, signal: torch.Tensor, kelvin: np.ndarray) -> None:
        values, scene = kelvin.take(self.fine), self.scene
        if (threshold := scene.above) is not None:
            if scene.alternatives:  # each draw takes settings of its own
                other = scene.alternatives[len(self.drawn) % len(scene.alternatives)]
                threshold = settings_doubt.as_read(scene.posterior.signal.frame, other, threshold)
            self.areas.append(float((values > threshold).mean()) * len(self.pixels))
        self.drawn.append(_statistics(values))

    def measured(self) -> Measured:
        scene, drawn = self.scene, np.array(self.drawn)
        if len(self.fine) == 1:
            drawn = scene.posterior.pixel_quantiles(self.fine.repeat(len(STATISTICS)), drawn)
        restored, read = scene.restored.take(self.fine), scene.posterior.signal.frame.values.take(self.pixels)
        typical = np.quantile(restored, (np.arange(SHIFTED_PIXELS) + 0.5) / SHIFTED_PIXELS)
        shifts = np.column_stack([scene.shifts(typical).mean(1), scene.shifts(np.median(drawn[:, 1:], 0))])
        cold, hot = (scene.saturated(self.pixels, sign) for sign in (-1, 1))
        below, above = (cold.any(), cold.all(), cold.any()), (hot.any(), hot.any(), hot.all())
        quantities = {}
        for i, (name, camera, own) in enumerate(
            zip(STATISTICS, _statistics(read), _statistics(restored), strict=True)
        ):
            # The estimate lacks fine detail, so its extremes are too mild. But draws stop at a limit.
            is_own = name == "mean" or len(restored) == 1 or below[i] or above[i]
            unseen = (np.inf if is_open else 0.0 for is_open in (below[i], above[i]))
            quantities[name] = Quantity(camera, drawn[:, i], own if is_own else None, shifts[:, i], *unseen)
        notes = [f"{self.left_out} pixel(s) lie in the no-data area, and were left out"] * bool(self.left_out)
        notes += scene.notes(self.pixels)
        if self._is_unresolved(int(self.fine[restored.argmax()])):
            notes.append("its hottest spot is no wider than the blur, so it may be much hotter; see --target")
        return Measured(self.region.name, self.region.place, quantities, notes, self._area(read))

    def _area(self, read: np.ndarray) -> Quantity | None:
        if (threshold := self.scene.above) is None:
            return None
        signal, unseen = self.scene.posterior.signal, {-1: 0.0, 1: 0.0}
        for end in signal.saturations:  # a threshold beyond the limit may lie on either side of these
            if (threshold >= signal.kelvin(end.limit)) == (end.sign > 0):
                unseen[end.sign] = float(end.pixels.flat[self.pixels].sum())
        camera = float((read > threshold).sum())
        return Quantity(camera, np.array(self.areas), unseen_below=unseen[-1], unseen_above=unseen[1])

    def _is_unresolved(self, index: int) -> bool:
        posterior = self.scene.posterior
        signal, sigma = posterior.prediction.mean[0, 0].numpy(), posterior.psf_sigma
        if sigma is None or sigma < LEAST_BLUR:
            return False
        return is_point_like(
            signal, divmod(index, signal.shape[1]), posterior.camera.scale * sigma, posterior.noise
        )


class LineGauge(RegionGauge):
    """Also each point along the line."""

    def __init__(self, scene: Scene, region: Region) -> None:
        super().__init__(scene, region)
        signal, points = scene.posterior.signal, region.points(scene.posterior.camera.scale)
        self.points = points[~signal.outside[nearest_pixels(points[:, 1:], 1)]]
        self.places = nearest_pixels(self.points[:, 1:], scene.posterior.camera.scale)
        self.profiles: list[np.ndarray] = []

    def reach(self) -> np.ndarray:
        scale, shape = self.scene.posterior.camera.scale, self.scene.posterior.signal.raw.shape
        return np.union1d(self.pixels, np.ravel_multi_index([axis // scale for axis in self.places], shape))

    def read(self, signal: torch.Tensor, kelvin: np.ndarray) -> None:
        super().read(signal, kelvin)
        self.profiles.append(kelvin[self.places])

    def measured(self) -> Measured:
        scene, read = self.scene, self.scene.posterior.signal.frame.values
        pixels, restored = (
            np.ravel_multi_index(nearest_pixels(self.points[:, 1:], 1), read.shape),
            scene.restored[self.places],
        )
        unseen = (np.where(scene.saturated(pixels, sign), np.inf, 0) for sign in (-1, 1))
        fine = np.ravel_multi_index(self.places, scene.restored.shape)
        values = map(
            Quantity,
            read.flat[pixels],
            scene.posterior.pixel_quantiles(fine, np.array(self.profiles)).T,
            restored,
            scene.shifts(restored).T,
            *unseen,
        )
        return replace(super().measured(), profile=list(zip(self.points, values, strict=True)))


class TargetGauge(RegionGauge):
    """A part of one temperature, which is therefore its mean, its maximum and its minimum."""

    def __init__(self, scene: Scene, region: Region, diameter: float, notes: list[str]) -> None:
        super().__init__(replace(scene, above=None), region)
        (x, y, _), posterior, self.notes = region.numbers, scene.posterior, notes
        if diameter > min(posterior.signal.raw.shape):
            raise InputError(
                f"region {region.name!r} ({region.place}) is {diameter:.0f} pixels wide, more than the frame"
            )
        self.estimate = self._binned(posterior.prediction.mean)
        self.target = Target(
            self.estimate,
            (y, x),
            diameter,
            USUAL_BLUR if posterior.psf_sigma is None else posterior.psf_sigma,
        )
        self.signals: list[float] = []

    def reach(self) -> np.ndarray:
        return self.target.reach()

    def read(self, signal: torch.Tensor, kelvin: np.ndarray) -> None:
        draw = self._binned(signal)
        self.signals.append(self.target.own_signal(draw) + self.target.error_nearby(draw, len(self.signals)))

    def measured(self) -> Measured:
        scene, signal, pixels = self.scene, self.scene.posterior.signal, self.target.pixels
        own, read = self.target.own_signal(self.estimate), signal.frame.values.take(pixels)
        restored, *drawn = signal.response.kelvin(torch.tensor([own, *self.signals])).tolist()
        is_hot = own >= np.median(self.estimate.take(pixels))
        camera = _statistics(read)[0 if self.target.is_resolved else 1 if is_hot else 2]
        unseen = (np.inf if scene.saturated(pixels, sign).any() else 0.0 for sign in (-1, 1))
        quantity = Quantity(camera, np.array(drawn), restored, scene.shifts([restored])[:, 0], *unseen)
        notes = self.notes + scene.notes(pixels)
        return Measured(self.region.name, self.region.place, dict.fromkeys(STATISTICS, quantity), notes)

    def _binned(self, signal: torch.Tensor) -> np.ndarray:
        scale = self.scene.posterior.camera.scale
        return (functional.avg_pool2d(signal, scale) if scale > 1 else signal)[0, 0].numpy()


def _statistics(values: np.ndarray) -> tuple[float, ...]:
    if np.isnan(mean := values.mean(dtype=float)):
        values = values[~np.isnan(values)]
        return _statistics(values) if values.size else (np.nan,) * len(STATISTICS)
    return float(mean), float(values.max()), float(values.min())
