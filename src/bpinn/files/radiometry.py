"""FLIR's model of what reaches the sensor, solved for the object's temperature."""

from dataclasses import dataclass

import numpy as np

from bpinn.errors import InputError, check_range
from bpinn.files.units import ZERO_CELSIUS

SURROUNDINGS_KELVIN = (193.0, 353.0)  # from a clear winter sky to a hot roof
ROOM_KELVIN = 293.15  # is reflected, unless something says otherwise
LONG_WAVE_UM = 10.0  # the middle of the band of uncooled cameras
SECOND_RADIATION_CONSTANT = 14388.0  # µm K
LOW_SHARE = 0.35  # of the signal that comes from the object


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

    @staticmethod
    def of_surface(emissivity: float, reflected: float, wavelength_um: float = LONG_WAVE_UM) -> "Radiometry":
        """For a camera whose calibration is unknown. Its counts are radiance, and the air is left out."""
        air = dict.fromkeys(("distance_m", "humidity", "alpha1", "alpha2", "beta1", "beta2", "o"), 0.0)
        ones = dict.fromkeys(("window_transmission", "r1", "f", "x", "r2"), 1.0)
        return Radiometry(
            emissivity,
            reflected=reflected,
            air=reflected,
            window=reflected,
            b=SECOND_RADIATION_CONSTANT / wavelength_um,
            **air,
            **ones,
        )

    @staticmethod
    def of_header(emissivity: float, reflected: float, wavelength_um: float = 0.0) -> "Radiometry | None":
        """A setting that cannot be is one that this camera does not store."""
        if not 0.01 <= emissivity <= 1:
            return None
        reflected = reflected if 100 <= reflected <= 3000 else ROOM_KELVIN
        return Radiometry.of_surface(
            emissivity, reflected, wavelength_um if 1 <= wavelength_um <= 20 else LONG_WAVE_UM
        )

    @property
    def wavelength_um(self) -> float:
        return SECOND_RADIATION_CONSTANT / self.b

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

    def describe(self) -> str:
        return (
            f"emissivity {self.emissivity:.2f}, reflected {self.reflected - ZERO_CELSIUS:.1f} °C, "
            f"distance {self.distance_m:.3g} m, air {self.air - ZERO_CELSIUS:.1f} °C, "
            f"window transmission {self.window_transmission:.2f}"
        )

    def doubts(self, counts: np.ndarray) -> list[str]:
        """Warnings about settings that bear on the result and are unlikely to be true."""
        apparent = self._apparent(np.quantile(counts[::4, ::4], 0.98))
        # Only a furnace has hot surroundings, and then they show in the frame.
        hottest = np.fmax(SURROUNDINGS_KELVIN[1], apparent + 20)
        surroundings = {
            "reflected temperature": (self.reflected, self.emissivity < 1, "--reflected"),
            "air temperature": (self.air, self.distance_m > 0, "--air-temperature"),
            "window's temperature": (self.window, self.window_transmission < 1, "--window-transmission 1"),
        }
        doubts = [
            f"the {name} is set to {kelvin - ZERO_CELSIUS:.0f} °C, which is implausible and shifts every "
            f"temperature; correct that with {flag}"
            for name, (kelvin, matters, flag) in surroundings.items()
            if matters and not SURROUNDINGS_KELVIN[0] <= kelvin <= hottest
        ]
        shares = {
            "emissivity": (self.emissivity, "--emissivity"),
            "window's transmission": (self.window_transmission, "--window-transmission"),
            "transmission of the air over that distance": (self._air_transmission(), "--distance"),
        }
        return doubts + [
            f"the {name} is only {share:.2f}, so small errors in the settings grow large; check {flag}"
            for name, (share, flag) in shares.items()
            if share < LOW_SHARE
        ]

    def counts(self, kelvin: np.ndarray) -> np.ndarray:
        """The inverse of `temperatures`."""
        transmission, stray = self._path()
        return np.asarray(transmission * self._black_body(kelvin) + stray - self.o)

    def bare_counts(self, kelvin: float) -> float:
        """What a black body right in front of the lens gives."""
        with np.errstate(all="ignore"):
            return float(self._black_body(kelvin) - self.o)

    def _apparent(self, counts: np.ndarray) -> np.ndarray:
        """The inverse of `bare_counts`."""
        with np.errstate(all="ignore"):
            return np.asarray(self.b / np.log(self.r1 / (self.r2 * (counts + self.o)) + self.f))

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
        saturation = np.exp(np.polyval([6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587], self.air - ZERO_CELSIUS))
        water, path = np.sqrt(humidity * saturation), np.sqrt(self.distance_m)
        return float(
            self.x * np.exp(-path * (self.alpha1 + self.beta1 * water))
            + (1 - self.x) * np.exp(-path * (self.alpha2 + self.beta2 * water))
        )
