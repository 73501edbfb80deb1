"""From a prediction in the sensor's signal to temperatures with calibrated intervals."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from torch import Tensor

from bpinn.data.batches import Batch
from bpinn.inference.models.model import Model
from bpinn.physics.responses import Response
from bpinn.uncertainty.calibration import Calibration

DEFAULT_LEVEL = 0.9


class Interval(NamedTuple):
    lower: Tensor
    upper: Tensor


def interval(response: Response, mean: Tensor, half_width: Tensor) -> Interval:
    """Φ is increasing, so bounds on the signal map to bounds on kelvin that hold just as often.

    An estimate can ring below the least possible signal. Its interval then starts again from there,
    since both ends would otherwise be the same cold temperature.
    """
    least = response.signal(response.kelvin(mean.new_tensor(-1e30)))
    return Interval(response.kelvin(mean - half_width), response.kelvin(mean.fmax(least) + half_width))


def std_in_kelvin(response: Response, mean: Tensor, std: Tensor) -> Tensor:
    """Half the span of ± `std`. Dividing by Φ′ instead would explode where the signal nears zero."""
    lower, upper = interval(response, mean, std)
    return ((upper - lower) / 2).clamp_min_(1e-5)


def calibrate(
    model: Model,
    batches: Iterable[Batch],
    from_truth: bool,
    precision: str = "auto",
    groups: Sequence[int] | None = None,
) -> Calibration:
    scores = []
    for batch in batches:
        assert batch.label is not None
        prediction = model.predict(batch.camera, batch.observed, precision=precision)
        error = batch.camera.response.signal(batch.label) - prediction.mean
        scores += list((error.abs() / prediction.raw_std()).numpy())
    return Calibration.fit(scores, from_truth, groups)
