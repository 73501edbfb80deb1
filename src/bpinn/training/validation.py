"""What a model in training makes of the validation images."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bpinn.bayes.losses import kelvin_frames, squared_error
from bpinn.bayes.pinball import SCALE_MISS_RATE
from bpinn.data.batches import Batch
from bpinn.evaluation.metrics import accuracy
from bpinn.networks.estimator import Estimate


class Validation(NamedTuple):
    """Means over images, and the first one's truth, observation, estimate, error and std, in kelvin."""

    figures: dict[str, float]
    pictures: dict[str, np.ndarray]


def validate(restore: Callable[[Batch], list[Estimate]], batches: Sequence[Batch]) -> Validation:
    """`restore` gives each member's estimate. Coverage is that of the first one, before calibration."""
    errors, rows, pictures = [], [], dict[str, np.ndarray]()
    for batch in batches:
        assert batch.label is not None
        estimates = restore(batch)
        scene, first = torch.stack([one.scene for one in estimates]).mean(0), estimates[0]
        errors.append(squared_error(batch, scene))
        kelvin = kelvin_frames(batch.camera, scene)
        own = [
            accuracy(image[0].cpu(), truth[0].cpu()) for image, truth in zip(kelvin, batch.label, strict=True)
        ]
        shown = {
            "truth": batch.label,
            "observation": batch.camera.response.kelvin(batch.observed),
            "estimate": kelvin,
        }
        shown["error"] = (kelvin - batch.label).abs()
        if first.scale is not None:
            for row, held in zip(own, _held(batch, first, first.scale), strict=True):
                row["coverage"] = float(held.float().mean())
            shown["std"] = kelvin_frames(batch.camera, scene + 2**0.5 * first.scale) - kelvin
        rows += own
        pictures = pictures or {name: image[0, 0].cpu().numpy() for name, image in shown.items()}
    figures = {"error_db": 10 * float(torch.cat(errors).log10().mean())}
    figures |= {
        key: float(np.mean([row[key] for row in rows]))
        for key in ("psnr_db", "ssim", "coverage")
        if key in rows[0]
    }
    return Validation({f"validation/{key}": value for key, value in figures.items()}, pictures)


def _held(batch: Batch, estimate: Estimate, scale: Tensor) -> Tensor:
    assert batch.label is not None
    frame_of = batch.camera.operator.frame_of
    error = batch.camera.response.signal(batch.label) - frame_of(estimate.scene)
    stretch = 1 if estimate.skew is None else (error.sign() * frame_of(estimate.skew)).exp()
    return error.abs() <= -float(np.log(SCALE_MISS_RATE)) * frame_of(scale) * stretch
