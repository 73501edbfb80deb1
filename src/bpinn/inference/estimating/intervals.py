"""From a prediction in the sensor's signal to temperatures with calibrated intervals."""

from typing import NamedTuple

import torch
from torch import Tensor

from bpinn.physics.responses import Response


class Interval(NamedTuple):
    lower: Tensor
    upper: Tensor


def interval(response: Response, mean: Tensor, below: Tensor, above: Tensor) -> Interval:
    """Φ is increasing, so bounds on the signal map to bounds on kelvin that hold just as often.

    An estimate can ring below the least possible signal. Its interval then starts again from there,
    since both ends would otherwise be the same cold temperature.
    """
    least = response.signal(response.kelvin(mean.new_tensor(-1e30))).nan_to_num(-torch.inf)
    return Interval(response.kelvin(mean - below), response.kelvin(mean.clamp_min(least).add_(above)))


def std_in_kelvin(response: Response, mean: Tensor, std: Tensor) -> Tensor:
    """Half the span of ± `std`. Dividing by Φ′ instead would explode where the signal nears zero."""
    lower, upper = interval(response, mean, std, std)
    return upper.sub_(lower).div_(2).clamp_min_(1e-5)
