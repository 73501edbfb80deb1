"""A stream of scenes that each could be the truth, in the sensor's signal."""

import math
from collections.abc import Iterator
from itertools import count
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from bpinn.errors import InputError
from bpinn.inference.models.model import Model, Prediction
from bpinn.uncertainty.calibration import MATCHED_LEVEL, Calibration, gaussian_multiplier

DEFAULT_DRAWS = 40
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def check_can_draw(model: Model) -> None:
    if model.calibration is None:
        raise InputError(f"{model.origin}: this model has no error bars, and so no draws")
    if model.draw_head is None:
        raise InputError(
            f"{model.origin}: this model cannot give draws, since it is of format 1 or was trained with "
            "trainer.draw_steps=0; train it again, for which init=MODEL keeps what it has learned"
        )


def gaussian_std(prediction: Prediction, calibration: Calibration) -> Tensor:
    """Of the Gaussian that has the calibrated interval at MATCHED_LEVEL."""
    return prediction.raw_std() * (calibration.multiplier(MATCHED_LEVEL) / gaussian_multiplier(MATCHED_LEVEL))


def sizes(calibration: Calibration, rng: np.random.Generator) -> Iterator[float]:
    """A factor on each draw's whole error, which gives pixels their calibrated, heavier tails.

    The factors follow a low-discrepancy sequence, so that even a few draws span them evenly.
    """
    (spread, median), start = calibration.scale_mixture, rng.random()
    for index in count():
        share = min(max((start + index * GOLDEN_RATIO) % 1, 1e-3), 1 - 1e-3)
        yield median * math.exp(spread * NormalDist().inv_cdf(share))


def signal_draws(
    model: Model, prediction: Prediction, observed: Tensor, seed: tuple[int, ...]
) -> Iterator[Tensor]:
    """Endless, and the first few are the same however many are taken."""
    check_can_draw(model)
    assert model.calibration is not None and model.draw_head is not None
    std, rng = gaussian_std(prediction, model.calibration), np.random.default_rng(seed)
    with torch.no_grad():
        field = model.draw_head(prediction.mean, std, observed, prediction.residual)
    generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
    for size in sizes(model.calibration, rng):
        yield torch.add(prediction.mean, field.draw(generator), alpha=size)
