"""A measured number. Its interval and its chance of passing a limit are those of the same draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bpinn.uncertainty.marginals import quantiles

STATISTICS = ("mean", "max", "min")
NOT_MEASURED = "not measured: "
SHARES = (np.arange(1000) + 0.5) / 1000


def shares_for(level: float, draws: int) -> list[float]:
    """Of the two ends of an interval, and then of each draw from the lowest up."""
    return [(1 - level) / 2, (1 + level) / 2, *(rank / (draws + 1) for rank in range(1, draws + 1))]


def draws_needed(level: float) -> int:
    """With fewer, even the lowest and the highest draw would hold the truth too seldom."""
    return int(np.ceil(2 / (1 - level) - 1 - 1e-6))


@dataclass(frozen=True)
class Quantity:
    """In kelvin, counts or pixels.

    Attributes:
        drawn: Its value in each draw.
        of_estimate: Its value in the restored frame, or None if the draws' median is the better guess.
        shifts: How far it moves under each alternative for the camera's settings.
        unseen_below: With `unseen_above`, how much further saturation lets it lie. It may be infinite.
        bounds: Its interval, if that is known more exactly than from the draws.
    """

    camera: float
    drawn: np.ndarray
    of_estimate: float | None = None
    shifts: np.ndarray = field(default_factory=lambda: np.zeros(1))
    unseen_below: float = 0.0
    unseen_above: float = 0.0
    bounds: tuple[float, float] | None = None

    @property
    def restored(self) -> float:
        return float(np.median(self.drawn)) if self.of_estimate is None else self.of_estimate

    def with_quantiles(self, values: np.ndarray) -> "Quantity":
        """From those at `shares_for` its draws. The draws keep their order, which differences need."""
        return replace(self, drawn=values[2:][self.drawn.argsort().argsort()], bounds=(values[0], values[1]))

    def __sub__(self, other: "Quantity") -> "Quantity":
        """Draw by draw and setting by setting, so that the errors that both share cancel."""
        return Quantity(
            self.camera - other.camera,
            self.drawn - other.drawn,
            self.restored - other.restored,
            self.shifts - other.shifts,
            self.unseen_below + other.unseen_above,
            self.unseen_above + other.unseen_below,
        )

    def shifted(self, offset: float) -> "Quantity":
        camera, drawn = self.camera + offset, self.drawn + offset
        bounds = self.bounds and (self.bounds[0] + offset, self.bounds[1] + offset)
        return replace(self, camera=camera, drawn=drawn, of_estimate=self.restored + offset, bounds=bounds)

    def interval(self, level: float) -> tuple[float, float]:
        shares = [(1 - level) / 2, (1 + level) / 2]
        if self.shifts.any():
            lower, upper = np.quantile(self.possible(), shares)
        else:
            lower, upper = self.bounds or quantiles(self.drawn, shares)
        ends = (-1, lower, self.unseen_below), (1, upper, self.unseen_above)
        lower, upper = (sign * unseen + (0 if np.isinf(unseen) else end) for sign, end, unseen in ends)
        return float(lower), float(upper)

    def probability_above(self, limit: float) -> float:
        """NaN where saturation leaves it unknown."""
        share = float((self.possible() > limit).mean())
        unknown = (self.unseen_above and share < 0.99) or (self.unseen_below and share > 0.01)
        return np.nan if unknown or np.isnan(self.restored) else share

    def possible(self) -> np.ndarray:
        """Equally likely values: every error of the restoration, with every shift."""
        return np.asarray(quantiles(self.drawn, SHARES)[:, None] + self.shifts)


class Threshold(NamedTuple):
    """For an area: the side that counts is above it if `sign` is 1, and below if that is −1."""

    value: float
    sign: int

    def passed_by(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values > self.value if self.sign > 0 else values < self.value)


@dataclass(frozen=True)
class Measured:
    """One row of the table.

    Attributes:
        area: How many of its pixels are beyond a threshold, if one was given.
        profile: For a line, the place (distance, X, Y) and the value of each of its points.
    """

    name: str
    place: str
    quantities: dict[str, Quantity]
    notes: list[str]
    area: Quantity | None = None
    profile: Sequence[tuple[np.ndarray, Quantity]] = ()
    is_difference: bool = False

    @staticmethod
    def failed(name: str, place: str, cause: object) -> "Measured":
        """It costs only its own row, which says why."""
        unknown = Quantity(np.nan, np.full(1, np.nan))
        return Measured(name, place, dict.fromkeys(STATISTICS, unknown), [f"{NOT_MEASURED}{cause}"])

    def __sub__(self, other: "Measured") -> "Measured":
        quantities = {key: self.quantities[key] - other.quantities[key] for key in STATISTICS}
        notes = [f"{part.name}: {note}" for part in (self, other) for note in part.notes]
        area = self.area and other.area and self.area - other.area
        return Measured(
            f"{self.name} - {other.name}", "difference", quantities, notes, area, is_difference=True
        )
