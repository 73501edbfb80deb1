"""Numbers of a config that have a prior in place of a value.

Each is handled by its probit, the standard normal quantile of its prior's share, so all have one prior.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from bpinn.errors import InputError, check_choice, explain
from bpinn.registry import construct

#: The `mean`, and the `lower` and `upper` end of the central 90% interval.
Summary = dict[str, float]
#: A distribution is held as its values at these probits.
NODES = np.array([NormalDist().inv_cdf((node + 0.5) / 210) for node in range(210)])
NOISE_KEY = "task.noise_kelvin"


@dataclass(frozen=True)
class Unknown:
    """`prior` is "log_uniform", "uniform", or one of scipy.stats as {name: norm, loc: 1, scale: 0.2}."""

    key: str
    between: list[float]
    per: str = "dataset"
    prior: str | dict[str, Any] = "log_uniform"

    def __post_init__(self) -> None:
        check_choice("per", self.per, ("dataset", "image"))
        are_numbers = len(self.between) == 2 and all(type(end) in (int, float) for end in self.between)
        if not (are_numbers and -np.inf < self.between[0] < self.between[1] < np.inf):
            raise InputError(f"between must be [low, high], not {self.between}")
        if self.prior == "log_uniform" and self.between[0] <= 0:
            raise InputError("between must lie above 0, unless the prior is another, such as uniform")
        if not self.key.startswith(("task.", "prior.")) or self.key.startswith(("task.blind", "task.vary")):
            raise InputError(f"key must be that of a number of one camera or of a prior, not {self.key}")
        if self.per == "image" and self.key.startswith(("prior.", "task.response")):
            raise InputError(f"per must be dataset, since no single frame shows {self.key}")
        if not np.isfinite(self.at([-1, 1])).all():
            raise InputError("prior has no weight between the bounds")

    def at(self, probits: ArrayLike) -> np.ndarray:
        shares, (low, high) = torch.special.ndtr(torch.tensor(np.array(probits, float))).numpy(), self.between
        if self.prior == "log_uniform":
            return np.asarray(low * (high / low) ** shares)
        if self.prior == "uniform":
            return np.asarray(low + (high - low) * shares)
        first, last = self._law.cdf(self.between)
        shares = first + (last - first) * shares if last > first else np.nan * shares
        return np.asarray(self._law.ppf(shares).clip(low, high))

    def summary(self, probits: np.ndarray) -> Summary:
        """Of a distribution that has these probits at the NODES."""
        lower, upper = np.quantile(values := self.at(probits), (0.05, 0.95), method="hazen").tolist()
        return {"mean": float(values.mean()), "lower": lower, "upper": upper}

    @cached_property
    def _law(self) -> Any:
        from scipy import stats

        arguments = {"name": self.prior} if isinstance(self.prior, str) else dict(self.prior)
        if not isinstance(law := getattr(stats, str(arguments.pop("name", None)), None), stats.rv_continuous):
            raise InputError(f"prior must be log_uniform, uniform or one of scipy.stats, not {self.prior}")
        try:
            return law(**arguments)
        except TypeError as error:
            raise InputError(f"prior has the wrong arguments ({explain(error)})") from error


def unknowns_of(settings: Mapping[str, Any] | None, per: str | None = None) -> dict[str, Unknown]:
    every = {name: construct(Unknown, f"unknowns.{name}", own) for name, own in (settings or {}).items()}
    if len({one.key for one in every.values()}) < len(every):
        raise InputError("unknowns name the same key twice")
    return {name: one for name, one in every.items() if per in (None, one.per)}


def values_at(unknowns: Mapping[str, Unknown], probits: ArrayLike) -> dict[str, float]:
    """By their keys."""
    return {one.key: float(one.at(z)) for one, z in zip(unknowns.values(), np.ravel(probits), strict=True)}


def with_values(section: str, settings: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """A copy of one section of a config, with those of the values that belong in it."""
    changed = deepcopy(dict(settings))
    for key, value in values.items():
        first, *path, last = key.split(".")
        place: Any = changed
        for name in path if first == section else ():
            if name not in place or not isinstance(place[name], dict | None):
                raise InputError(f"{key} names nothing, since the config has no {name} there")
            place[name] = place[name] or {}
            place = place[name]
        if first == section:
            place[last] = value
    return changed
