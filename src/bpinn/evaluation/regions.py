"""The means and peaks of boxes in images with a truth: to calibrate their intervals, and to test them."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch

from bpinn.data.batches import Batch
from bpinn.inference.estimating.drawing import DEFAULT_DRAWS, signal_draws
from bpinn.inference.estimating.intervals import DEFAULT_LEVEL
from bpinn.inference.models.model import Model
from bpinn.measuring.hot_spots import hottest_pixels
from bpinn.measuring.summary import Summary
from bpinn.uncertainty.calibration import Calibration

MAX_IMAGES = 100  # each takes DEFAULT_DRAWS draws
SIDES = (1, 2, 3, 5, 8, 13, 24)  # in observed pixels
BOXES, HOT_SPOTS = 42, 6
KINDS = ("mean", "peak")


class Outcomes(NamedTuple):
    """One kind of quantity in one image: true values (boxes,) and drawn ones (draws, boxes)."""

    true: np.ndarray
    drawn: np.ndarray
    summary: Summary

    @property
    def scores(self) -> np.ndarray:
        return self.summary.score(self.true)

    @property
    def held_by_draws(self) -> np.ndarray:
        lower, upper = np.quantile(
            self.drawn, [0.5 - DEFAULT_LEVEL / 2, 0.5 + DEFAULT_LEVEL / 2], 0, method="weibull"
        )
        return np.asarray((lower <= self.true) & (self.true <= upper))


def calibrate_regions(
    model: Model, batches: Sequence[Batch], precision: str, groups: Sequence[int]
) -> dict[str, Calibration]:
    assert model.calibration is not None
    images = list(islice(_outcomes(model, batches, precision), MAX_IMAGES))
    from_truth = model.calibration.from_truth
    return {
        kind: Calibration.fit([image[kind].scores for image in images], from_truth, groups) for kind in KINDS
    }


def region_coverage(model: Model, batches: Sequence[Batch], precision: str) -> dict[str, float]:
    """Of the calibrated intervals of `bpinn measure` and, as `raw`, of the draws' own quantiles."""
    images, figures = list(islice(_outcomes(model, batches, precision), MAX_IMAGES)), {}
    for kind in KINDS:
        bound = model.regions[kind].multiplier(DEFAULT_LEVEL)
        figures[f"{kind}_coverage"] = np.mean([(image[kind].scores <= bound).mean() for image in images])
        figures[f"raw_{kind}_coverage"] = np.mean([image[kind].held_by_draws.mean() for image in images])
    return {name: float(value) for name, value in figures.items()}


def _outcomes(model: Model, batches: Sequence[Batch], precision: str) -> Iterator[dict[str, Outcomes]]:
    rng = np.random.default_rng(0)
    for number, batch in enumerate(batches):
        assert batch.label is not None
        to_kelvin, scale = batch.camera.response.kelvin, batch.camera.operator.scale
        prediction = model.predict(batch.camera, batch.observed, precision=precision)
        draws = islice(signal_draws(model, prediction, batch.observed, (number,)), DEFAULT_DRAWS)
        stacks = torch.cat([batch.label, to_kelvin(prediction.mean), *map(to_kelvin, draws)], 1).numpy()
        for observed, stack in zip(batch.observed[:, 0].numpy(), stacks, strict=True):
            places = rng.integers(observed.shape, size=(BOXES, 2))
            boxes = [_box(stack, place, SIDES[i % len(SIDES)], scale) for i, place in enumerate(places)]
            spots = [
                _box(stack, spot, side, scale)
                for spot in hottest_pixels(observed, HOT_SPOTS)
                for side in (3, 7)
            ]
            means = np.stack([box.mean(1, dtype=float) for box in boxes], 1)
            peaks = np.stack([box.max(1) for box in spots + boxes[: len(spots)]], 1).astype(float)
            yield {
                "mean": Outcomes(means[0], means[2:], Summary.of(means[2:], means[1])),
                "peak": Outcomes(peaks[0], peaks[2:], Summary.of(peaks[2:])),
            }


def _box(stack: np.ndarray, centre: Sequence[int], side: int, scale: int) -> np.ndarray:
    """The pixels of each image of a stack in a box, which the frame's border may cut."""
    top, left = (max(place - side // 2, 0) * scale for place in centre)
    return stack[:, top : top + side * scale, left : left + side * scale].reshape(len(stack), -1)
