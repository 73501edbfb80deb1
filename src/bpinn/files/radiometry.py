"""FLIR's model of what reaches the sensor, solved for the object's temperature."""

from dataclasses import dataclass

import numpy as np

from bpinn.errors import InputError, check_range


@dataclass(frozen=True)
class SensorCurve:
    """A camera's signal is `transmission` / (exp(`b_kelvin` / T) − `f`), up to gain and offset."""

    b_kelvin: float
    f: float
    transmission: float


@dataclass(frozen=True)
class Radiometry:
    """Scene settings and factory calibration. Temperatures are in kelvin."""

    emissivity: float
    distance_m: float
    reflected: float
    air: float
    window: float
    window_transmission: float
    humidity: float
    r1: float
    b: float
    f: float
    alpha1: float
    alpha2: float
    beta1: float
    beta2: float
    x: float
    o: float
    r2: float

    def temperatures(self, counts: np.ndarray) -> tuple[np.ndarray, SensorCurve]:
        """Return kelvin, NaN where no temperature gives the counts, and the curve they follow."""
        check_range("emissivity", self.emissivity, 0.01, 1)
        check_range("distance", self.distance_m, 0)
        check_range("the window's transmission", self.window_transmission, 0.01, 1)
        with np.errstate(all="ignore"):
            transmission, stray = self._path()
            if not (transmission > 1e-3 and self.r1 > 0 and self.r2 > 0 and np.isfinite(stray)):
                raise InputError("its calibration, or the distance, lets no signal reach the sensor")
            emitted = (counts.astype(np.float64) + self.o - stray) / transmission
            kelvin = self.b / np.log(self.r1 / (self.r2 * emitted) + self.f)
        return np.where(emitted > 0, kelvin, np.nan), SensorCurve(self.b, self.f, min(transmission, 1))

    def counts(self, kelvin: np.ndarray) -> np.ndarray:
        """The inverse of `temperatures`."""
        transmission, stray = self._path()
        return np.asarray(transmission * self._black_body(kelvin) + stray - self.o)

    def bare_counts(self, kelvin: float) -> float:
        """What a black body right in front of the lens gives."""
        with np.errstate(all="ignore"):
            return float(self._black_body(kelvin) - self.o)

    def _path(self) -> tuple[float, float]:
        """The share of a black body's signal that the object sends to the sensor, and all other signal."""
        air, window = self._air_transmission(), self.window_transmission
        stray = (
            (1 - self.emissivity) * air * window * self._black_body(self.reflected)
            + (1 - air) * window * self._black_body(self.air)
            + (1 - window) * self._black_body(self.window)
        )
        return self.emissivity * air * window, float(stray)

    def _black_body(self, kelvin: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.r1 / (self.r2 * (np.exp(np.divide(self.b, kelvin)) - self.f)))

    def _air_transmission(self) -> float:
        """Once over the whole path. Two half paths miss FLIR's own export by up to 0.5 K."""
        humidity = self.humidity / 100 if self.humidity > 2 else self.humidity
        saturation = np.exp(np.polyval([6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587], self.air - 273.15))
        water, path = np.sqrt(humidity * saturation), np.sqrt(self.distance_m)
        return float(
            self.x * np.exp(-path * (self.alpha1 + self.beta1 * water))
            + (1 - self.x) * np.exp(-path * (self.alpha2 + self.beta2 * water))
        )
