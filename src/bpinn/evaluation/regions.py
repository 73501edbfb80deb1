"""Whether the draws' intervals hold the means and the peaks of boxes, in images with a truth."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from bpinn.evaluation.trials import Trial
from bpinn.inference.settings import DEFAULT_DRAWS, DEFAULT_LEVEL
from bpinn.measuring.hot_spots import hottest_pixels
from bpinn.measuring.quantities import quantiles

MAX_IMAGES = 60  # each takes DEFAULT_DRAWS draws
SIDES = (1, 2, 3, 5, 8, 13, 24)  # in observed pixels
BOXES, HOT_SPOTS = 42, 6


def region_coverage(trial: Trial, seed: int) -> dict[str, float]:
    """The `raw` figures are the same, since the intervals of `bpinn measure` are the draws' own."""
    assert trial.truth is not None
    posterior, observed, scale = trial.posterior, trial.posterior.signal.filled, trial.posterior.camera.scale
    stack = np.stack([trial.truth[0, 0].numpy(), *islice(posterior.draws(seed), DEFAULT_DRAWS)])
    places = np.random.default_rng(seed).integers(observed.shape, size=(BOXES, 2))
    boxes = [_box(stack, place, SIDES[i % len(SIDES)], scale) for i, place in enumerate(places)]
    spots = [
        _box(stack, spot, side, scale) for spot in hottest_pixels(observed, HOT_SPOTS) for side in (3, 7)
    ]
    values = {
        "mean": np.stack([box.mean(1, dtype=float) for box in boxes], 1),
        "peak": np.stack([box.max(1) for box in spots + boxes[: len(spots)]], 1),
    }
    figures: dict[str, float] = {}
    for kind, (true, *drawn) in values.items():
        lower, upper = quantiles(np.array(drawn), [0.5 - DEFAULT_LEVEL / 2, 0.5 + DEFAULT_LEVEL / 2])
        held = float(np.mean((lower <= true) & (true <= upper)))
        figures |= {f"{kind}_coverage": held, f"raw_{kind}_coverage": held}
    return figures


def _box(stack: np.ndarray, centre: Sequence[int], side: int, scale: int) -> np.ndarray:
    """The pixels of each image of a stack in a box, which the frame's border may cut."""
    top, left = (max(place - side // 2, 0) * scale for place in centre)
    return stack[:, top : top + side * scale, left : left + side * scale].reshape(len(stack), -1)
