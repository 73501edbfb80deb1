"""The columns that rate a row: its class, what the restoration adds, and the thermographer's own verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bpinn.errors import InputError, brief
from bpinn.files.units import converted, from_kelvin
from bpinn.thermography.measuring import building, table
from bpinn.thermography.measuring.building import Building
from bpinn.thermography.measuring.quantities import Measured, Quantity
from bpinn.thermography.measuring.severity import NO_FINDING, SeverityTable
from bpinn.thermography.measuring.table import Row

RATED_ON = ("camera", "restored")
DISMISSED = "Dismissed"
_UNKNOWN = Quantity(math.nan, np.full(1, np.nan))


@dataclass(frozen=True)
class Verdict:
    """What a user says of a finding. The `cause` of one that is dismissed is the reason."""

    severity: str = ""
    cause: str = ""
    action: str = ""
    dismissed: bool = False

    def class_in(self, classes: SeverityTable) -> str | None:
        names = {name.casefold(): name for name in classes.names}
        if self.severity and self.severity.strip().casefold() not in names:
            raise InputError(
                f"severity must be one of {', '.join(classes.names)}, not {brief(self.severity)}"
            )
        return DISMISSED if self.dismissed else names.get(self.severity.strip().casefold())

    def columns(self, measured: str | None, classes: SeverityTable) -> Row:
        severity = self.class_in(classes) or measured
        usual = next((one.action for one in classes.classes if one.name == severity), "")
        return {"severity": severity, "cause": self.cause, "action": self.action or usual}


def by_rise(
    measured: Measured, air: float | None, classes: SeverityTable, on: str, level: float, unit: str
) -> Row:
    """A part over the `air`, in kelvin. Of two like parts, either may be the hotter one."""
    peak, is_difference = measured.quantities["max"], measured.is_difference
    limits = {} if unit == "counts" or (air is None and not is_difference) else classes.limits(is_difference)
    rise = _UNKNOWN if not limits else peak if is_difference else peak.shifted(-(air or 0))
    values = _candidates(rise, on)
    rating, chances = _classed(np.abs(values) if is_difference else values, limits)
    unlisted = 0.0 if chances else math.nan
    each = {f"chance_{name}": chances.get(name, unlisted) for name in classes.names}
    return table.columns("rise", from_kelvin(table.figures(rise, level), unit, True)) | rating | each


def by_minimum(measured: Measured, house: Building, on: str, level: float, unit: str) -> Row:
    """A difference is not rated."""
    coldest = _UNKNOWN if measured.is_difference else measured.quantities["min"]
    thresholds = house.thresholds(unit)
    values = from_kelvin(_candidates(coldest, on), unit)
    rating, _ = _classed(-values, {name: -threshold for name, threshold in thresholds.items()})
    factors = map(house.factor, [values[0], *from_kelvin(table.figures(coldest, level), unit)[1:]])
    row = dict(zip(("frsi", "frsi_restored", "frsi_lower", "frsi_upper"), map(float, factors), strict=True))
    at_surface = building.saturation_pressure(max(converted(values[0], unit, "C"), -100))
    row["surface_humidity"] = float(np.minimum(100 * house.vapour_pressure(unit) / at_surface, 100))
    for name, point, chance in (
        (building.CONDENSATION, "dew_point", "chance_condensation"),
        (building.MOULD, "mould_point", "chance_mould"),
    ):
        row[point] = thresholds.get(name, math.nan)
        row[chance] = (
            math.nan if np.isnan(values[1] + row[point]) else float((values[1:] < row[point]).mean())
        )
    return row | rating


def rated(camera: float, restored: float, on: str) -> float:
    """The value that is rated, or else the one that there is: a missing pixel has only a restored one."""
    first, second = (camera, restored) if on == "camera" else (restored, camera)
    return float(second if math.isnan(first) else first)


def _candidates(quantity: Quantity, on: str) -> np.ndarray:
    """The value to rate, and then equally likely true ones."""
    return np.append(rated(quantity.camera, quantity.restored, on), quantity.possible())


def _classed(values: np.ndarray, limits: Mapping[str, float]) -> tuple[Row, dict[str, float]]:
    """Each is in the last class whose limit it passes. Returns the chance of each class too."""
    if not limits or math.isnan(values[0]):
        return {"severity_measured": None, "severity_likely": None}, {}
    names = [NO_FINDING, *limits]
    found = ((values[:, None] > list(limits.values())) * np.arange(1, len(names))).max(1)
    is_restored, likely = not math.isnan(values[1]), int(np.quantile(found[1:], 0.5, method="lower"))
    chances = np.bincount(found[1:], minlength=len(names)) / len(found[1:])
    rating = {
        "severity_measured": names[found[0]],
        "severity_likely": names[likely] if likely > found[0] else None,
    }
    return rating, dict(zip(names, chances.tolist(), strict=True)) if is_restored else {}
