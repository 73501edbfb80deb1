"""The mean, maximum and minimum of regions, with intervals from the posterior's draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bpinn.errors import InputError
from bpinn.files.radiometry import Radiometry
from bpinn.inference.estimating.posterior import Posterior
from bpinn.measuring import settings_doubt
from bpinn.measuring.hot_spots import is_point_like
from bpinn.measuring.regions import Region
from bpinn.measuring.summary import Summary, anchored
from bpinn.uncertainty.calibration import Calibration

STATISTICS = ("mean", "max", "min")
LEAST_BLUR = 0.5  # a PSF of a smaller σ hides nothing that the pixels could show
SHIFTED_PIXELS = 64  # quantiles of a region, which stand for all its pixels under other settings


@dataclass(frozen=True)
class Quantity:
    """One statistic of one region, in kelvin or counts.

    Attributes:
        of_mean: Its value in the restored frame, or None if only the draws can place it.
        drawn: Its value in each draw.
        shifts: How far it moves under each alternative for the camera's settings.
        open_below: With `open_above`, whether saturation leaves it without that bound.
    """

    camera: float
    of_mean: np.ndarray | None
    drawn: np.ndarray
    shifts: np.ndarray
    calibration: Calibration
    open_below: bool
    open_above: bool

    @property
    def restored(self) -> float:
        return float(Summary.of(self.drawn, self.of_mean).centre)

    def __sub__(self, other: "Quantity") -> "Quantity":
        """Draw by draw and setting by setting, so that the errors that both share cancel."""
        return replace(
            self,
            camera=self.camera - other.camera,
            of_mean=None if self.of_mean is None or other.of_mean is None else self.of_mean - other.of_mean,
            drawn=self.drawn - other.drawn,
            shifts=self.shifts - other.shifts,
            open_below=self.open_below or other.open_above,
            open_above=self.open_above or other.open_below,
        )

    def interval(self, level: float) -> tuple[float, float]:
        tail = (1 - self.calibration.level_for(level)) / 2
        lower, upper = np.quantile(self._possible(), [tail, 1 - tail])
        return -np.inf if self.open_below else float(lower), np.inf if self.open_above else float(upper)

    def probability_above(self, limit: float) -> float:
        """NaN where saturation leaves it unknown."""
        share = float((self._possible() > limit).mean())
        unknown = (self.open_above and share < 0.99) or (self.open_below and share > 0.01)
        return np.nan if unknown else share

    def _possible(self) -> np.ndarray:
        """Equally likely values: every calibrated error of the restoration, with every shift."""
        summary, scores = Summary.of(self.drawn, self.of_mean), np.array(self.calibration.quantiles)
        errors = np.concatenate([-summary.below * scores, summary.above * scores])
        return np.asarray(summary.centre + errors[:, None] + self.shifts)


@dataclass(frozen=True)
class Measured:
    name: str
    place: str
    quantities: dict[str, Quantity]
    notes: list[str]
    is_difference: bool = False

    def __sub__(self, other: "Measured") -> "Measured":
        quantities = {key: self.quantities[key] - other.quantities[key] for key in STATISTICS}
        notes = [f"{part.name}: {note}" for part in (self, other) for note in part.notes]
        return Measured(f"{self.name} - {other.name}", "difference", quantities, notes, is_difference=True)


def measure(
    posterior: Posterior,
    regions: Sequence[Region],
    draws: int,
    seed: tuple[int, ...],
    alternatives: list[Radiometry],
    level: float,
) -> list[Measured]:
    """The draws pass one at a time, so their number costs no memory."""
    mean = posterior.mean()[0, 0].numpy()
    marks = [region.pixels(*posterior.signal.raw.shape) & ~posterior.signal.outside for region in regions]
    for region, inside in zip(regions, marks, strict=True):
        if not inside.any():
            raise InputError(f"region {region.name!r} lies wholly in the map's no-data area")
    indices = [np.flatnonzero(posterior.enlarged(inside).numpy()) for inside in marks]
    drawn = np.array(
        [
            [_statistics(draw.flat[index]) for index in indices]
            for draw in islice(posterior.draws(seed), draws)
        ]
    )
    lower, upper = (bound[0, 0].numpy() for bound in posterior.interval(level))
    multiplier, found = posterior.model.regions["peak"].multiplier(level), []
    for region, inside, index, values in zip(regions, marks, indices, drawn.swapaxes(0, 1), strict=True):
        restored = mean.flat[index]
        clipped = [end.sign for end in posterior.signal.saturations if end.pixels[inside].any()]
        for column, sign, bound in ((1, 1, lower), (2, -1, upper)):  # a minimum is the peak of the negative
            if len(index) > 1 and sign not in clipped:
                highest, floor = (sign * restored).max(), (sign * bound.flat[index]).max()
                values[:, column] = sign * anchored(sign * values[:, column], highest, floor, multiplier)
        found.append(_measured(posterior, region, inside, restored, values, alternatives))
        if _is_unresolved(posterior, index[restored.argmax()]):
            found[-1].notes.append("its hottest spot is no wider than the blur, so it may be much hotter")
    return found


def _is_unresolved(posterior: Posterior, index: int) -> bool:
    signal, sigma = posterior.prediction.mean[0, 0].numpy(), posterior.physics["psf_sigma"]
    if sigma is None or sigma < LEAST_BLUR:
        return False
    scale, place = posterior.physics["scale"], divmod(int(index), signal.shape[1])
    return is_point_like(signal, place, scale * sigma, posterior.physics["noise"])


def _measured(
    posterior: Posterior,
    region: Region,
    inside: np.ndarray,
    restored: np.ndarray,
    drawn: np.ndarray,
    alternatives: list[Radiometry],
) -> Measured:
    signal, notes = posterior.signal, []
    if outside := int(signal.outside[region.pixels(*inside.shape)].sum()):
        notes.append(f"{outside} pixel(s) lie in the no-data area, and were left out")
    if missing := int(signal.missing[inside].sum()):
        notes.append(f"{missing} of its {inside.sum()} pixel(s) are missing, and were filled in")
    # For each end of the range, the statistics that saturation leaves unbounded there.
    unbounded: dict[int, Sequence[str]] = {-1: (), 1: ()}
    for saturation in signal.saturations:
        if count := int(saturation.pixels[inside].sum()):
            some = ("mean", "max" if saturation.sign > 0 else "min")
            unbounded[saturation.sign] = STATISTICS if count == inside.sum() else some
            notes.append(f"{count} pixel(s) are saturated, so it is only a bound")
    kinds = ["mean"] * 3 if len(restored) == 1 else ["mean", "peak", "peak"]
    # Draws stop at the sensor's limit, which the camera's reading may have passed.
    of_mean = np.asarray(drawn[:, 0].mean() if any(unbounded.values()) else restored.mean(dtype=float))
    shifts = np.zeros((1, len(STATISTICS)))
    if alternatives:
        typical = np.quantile(restored, (np.arange(SHIFTED_PIXELS) + 0.5) / SHIFTED_PIXELS)
        moved = settings_doubt.shifts(
            signal.frame, alternatives, np.concatenate([typical, np.median(drawn[:, 1:], 0)])
        )
        shifts = np.column_stack([moved[:, :SHIFTED_PIXELS].mean(1), moved[:, SHIFTED_PIXELS:]])
    read = _statistics(signal.frame.values[inside & ~signal.missing])
    quantities = {
        name: Quantity(
            read[i],
            of_mean if kinds[i] == "mean" else None,
            drawn[:, i],
            shifts[:, i],
            posterior.model.regions[kinds[i]],
            open_below=name in unbounded[-1],
            open_above=name in unbounded[1],
        )
        for i, name in enumerate(STATISTICS)
    }
    return Measured(region.name, region.place, quantities, notes)


def _statistics(values: np.ndarray) -> tuple[float, ...]:
    if not values.size:
        return (np.nan,) * len(STATISTICS)
    return float(values.mean(dtype=float)), float(values.max()), float(values.min())
