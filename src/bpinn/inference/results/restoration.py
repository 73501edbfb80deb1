"""The result of a restoration."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Restoration:
    """Float32 images in `unit`: (rows, columns), or (pages, rows, columns) for several pages.

    All images but `mean` are None for a model trained with `uq=none`.

    Attributes:
        std: The calibrated standard deviation. Its square is the sum of the squares of the next two.
        weight_std: The part that is doubt about the network's weights.
        measurement_std: The part that the measurement cannot tell.
        lower: With `upper`, the interval at the level that was asked for.
        draws: If they were asked for, scenes that each could be the truth, on an axis before the rows.
        record: The model, physics, interval, assumptions and warnings, as in `<stem>.json`.
    """

    unit: str
    record: dict[str, Any]
    mean: np.ndarray
    std: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    weight_std: np.ndarray | None = None
    measurement_std: np.ndarray | None = None
    draws: np.ndarray | None = None
