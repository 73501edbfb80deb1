"""A survey of a building from inside: the temperature factor, mould and condensation, after ISO 13788."""

import math
from dataclasses import dataclass

from bpinn.errors import InputError, check_range
from bpinn.files.units import AIR_CELSIUS, converted, symbol
from bpinn.thermography.measuring.severity import SeverityClass, SeverityTable

SURVEYS = ("electrical", "building")
MOULD_HUMIDITY = 80.0  # percent, at the surface
DIN_4108_FRSI = 0.7
LEAST_DIFFERENCE_KELVIN = 5.0  # below it, a camera's own error alone moves f_Rsi by 0.4
BRIDGE, MOULD, CONDENSATION = "Thermal bridge", "Risk of mould", "Condensation"
CLASSES = SeverityTable(
    "inner surfaces, after ISO 13788",
    [
        SeverityClass(BRIDGE, "Look for missing insulation or an air leak"),
        SeverityClass(MOULD, "Insulate or seal it, or lower the humidity"),
        SeverityClass(CONDENSATION, "Insulate or seal it, and check for damp"),
    ],
)


@dataclass(frozen=True)
class Building:
    """Temperatures are in the unit of the results. What is not given leaves some classes out."""

    indoor: float | None = None
    outdoor: float | None = None
    indoor_humidity: float | None = None
    frsi_limit: float = DIN_4108_FRSI

    def __post_init__(self) -> None:
        check_range("--frsi-limit", self.frsi_limit, 0.01, 0.99)
        if self.indoor_humidity is not None:
            check_range("--indoor-humidity, in percent,", self.indoor_humidity, 2, 100)

    def check(self, unit: str) -> None:
        for flag, value in (("--indoor", self.indoor), ("--outdoor", self.outdoor)):
            if value is not None and unit == "counts":
                raise InputError("holds counts, and a building is rated by temperatures")
            if value is not None and not AIR_CELSIUS[0] <= converted(value, unit, "C") <= AIR_CELSIUS[1]:
                raise InputError(
                    f"{flag}: its results are in {symbol(unit)}, and no air is at {value:g} {symbol(unit)}"
                )
        if self.indoor is None or self.outdoor is None:
            return
        if (least := converted(LEAST_DIFFERENCE_KELVIN, "K", unit, True)) > self.indoor - self.outdoor:
            raise InputError(
                f"f_Rsi needs the indoor air at least {least:g} {symbol(unit)} warmer than the outdoor"
            )

    def factor(self, surface: float) -> float:
        """f_Rsi: 1 at the indoor temperature, and 0 at the outdoor one."""
        if self.indoor is None or self.outdoor is None:
            return math.nan
        return (surface - self.outdoor) / (self.indoor - self.outdoor)

    def vapour_pressure(self, unit: str) -> float:
        if self.indoor is None or self.indoor_humidity is None:
            return math.nan
        return self.indoor_humidity / 100 * saturation_pressure(converted(self.indoor, unit, "C"))

    def thresholds(self, unit: str) -> dict[str, float]:
        """The surface temperature below which each class begins."""
        found, pressure = {}, self.vapour_pressure(unit)
        if self.indoor is not None and self.outdoor is not None:
            found[BRIDGE] = self.outdoor + self.frsi_limit * (self.indoor - self.outdoor)
        for name, humidity in ((MOULD, MOULD_HUMIDITY), (CONDENSATION, 100)) if pressure > 0 else ():
            found[name] = converted(_saturated_at(pressure * 100 / humidity), "C", unit)
        return found


def saturation_pressure(celsius: float) -> float:
    """In pascals: over water, or below 0 °C over ice."""
    slope, offset = _magnus(celsius < 0)
    return 610.5 * math.exp(slope * celsius / (offset + celsius))


def _saturated_at(pressure: float) -> float:
    slope, offset = _magnus((exponent := math.log(pressure / 610.5)) < 0)
    return offset * exponent / (slope - exponent)


def _magnus(is_ice: bool) -> tuple[float, float]:
    return (21.875, 265.5) if is_ice else (17.269, 237.3)
