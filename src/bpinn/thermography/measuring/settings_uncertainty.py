"""The uncertainty of the emissivity and the reflected temperature, carried through the camera's curve."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads `stats`, in half a second, only when it is used

from bpinn.errors import InputError, check_range
from bpinn.files.radiometry import Radiometry

SAMPLES = 512
EMISSIVITY_RANGE, COLDEST_REFLECTION = (0.02, 1.0), 1.0


@dataclass(frozen=True)
class SettingsUncertainty:
    """Standard deviations of normal distributions, which are cut off at what is possible."""

    emissivity: float = 0.0
    reflected_kelvin: float = 0.0

    def __post_init__(self) -> None:
        check_range("--emissivity-std", self.emissivity, 0, 1)
        check_range("--reflected-std", self.reflected_kelvin, 0, 1000)

    def alternatives(self, own: Radiometry | None) -> list[Radiometry]:
        """Settings that could be the true ones. They span the uncertainty evenly, and need no seed."""
        if not (self.emissivity or self.reflected_kelvin):
            return []
        if own is None:
            raise InputError(
                "--emissivity-std and --reflected-std need --emissivity, unless the file has its own"
            )
        shares = scipy.stats.qmc.Sobol(2, scramble=False).random(SAMPLES) + 0.5 / SAMPLES
        emissivities = _cut_normal(shares[:, 0], own.emissivity, self.emissivity, *EMISSIVITY_RANGE)
        reflections = _cut_normal(
            shares[:, 1], own.reflected, self.reflected_kelvin, COLDEST_REFLECTION, np.inf
        )
        return [
            replace(own, emissivity=e, reflected=r) for e, r in zip(emissivities, reflections, strict=True)
        ]


def shifts(own: Radiometry | None, alternatives: list[Radiometry], kelvin: np.ndarray) -> np.ndarray:
    """How far each of these temperatures moves under each alternative: (alternatives, temperatures).

    Where an alternative's reflection alone outshines the signal, the object would be at 0 K.
    """
    assert own is not None
    counts = own.counts(kelvin)
    return np.asarray(
        np.nan_to_num([other.temperatures(counts)[0] for other in alternatives], nan=0) - kelvin
    )


def as_read(own: Radiometry | None, alternative: Radiometry, kelvin: float) -> float:
    """What `own` gives where the temperature under the alternative is `kelvin`."""
    assert own is not None
    return float(np.nan_to_num(own.temperatures(alternative.counts(np.array([kelvin])))[0][0]))


def _cut_normal(shares: np.ndarray, mean: float, std: float, low: float, high: float) -> list[float]:
    if not std:
        return [mean] * len(shares)
    return list(scipy.stats.truncnorm.ppf(shares, (low - mean) / std, (high - mean) / std, mean, std))
