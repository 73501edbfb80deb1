"""How far a model is from the true posterior, on scenes whose prior is known."""

from collections.abc import Sequence
from itertools import islice, product

import torch
from torch import Tensor

from bpinn.bayes.gaussian import GaussianPosterior
from bpinn.bayes.priors import per_image
from bpinn.data.batches import Batch
from bpinn.data.generated import GaussianField
from bpinn.evaluation.trials import trials
from bpinn.models.model import Model
from bpinn.models.posterior import Posterior
from bpinn.physics.nonlinear import Tangent
from bpinn.physics.operator import Operator

PROBE_SPACING = 12
BOX_SIDES, BOX_IMAGES, BOX_DRAWS = (1, 3, 8, 24), 8, 100


def distance_from_posterior(model: Model, batches: Sequence[Batch], field: GaussianField) -> dict[str, float]:
    """`mean_gap_db` is the PSNR lost against the exact mean; `std_error` is the mean |ratio − 1|."""
    camera, gaps, distances, ratios = model.task.camera, [], [], []
    exact_std = None
    for batch in batches:
        assert batch.label is not None
        found = [trial.posterior for trial in trials(model, [batch])]
        own_mean = torch.cat([one.prediction.mean for one in found])
        observed = batch.observed.double()
        power = field.spectrum(camera.operator.scene_shape(observed.shape[-2:]))
        operator, observed = linear_part(camera.operator, observed, field.mean_kelvin)
        posterior = GaussianPosterior(
            operator, observed, camera.noise.level**2, field.mean_kelvin, power, tolerance=1e-5
        )
        exact_mean = camera.operator.frame_of(posterior.mean())
        ours, best = (per_image((mean - batch.label) ** 2) for mean in (own_mean, exact_mean))
        gaps.append(10 * (ours / best).log10())
        distances.append(per_image((own_mean - exact_mean) ** 2).sqrt())
        if model.calibration:
            if exact_std is None:
                exact_std = camera.operator.frame_of(posterior.variance(PROBE_SPACING)).sqrt()
            ratios.append(model.calibration.rms * torch.cat([one.raw_std for one in found]) / exact_std)
    figures = {"mean_gap_db": torch.cat(gaps), "mean_distance_kelvin": torch.cat(distances)}
    if ratios:
        figures |= {"std_ratio": torch.cat(ratios), "std_error": (torch.cat(ratios) - 1).abs()}
    if model.sampler:
        figures |= _box_figures(found[:BOX_IMAGES], posterior, (own_mean - exact_mean)[:BOX_IMAGES].float())
    return {name: float(values.mean()) for name, values in figures.items()}


def linear_part(operator: Operator, observed: Tensor, level: float) -> tuple[Operator, Tensor]:
    """Exact for an operator that only adds a constant to a linear one, as a cooling plate does."""
    if operator.is_linear:
        return operator, observed
    flat = observed.new_full((1, 1, *operator.scene_shape(observed.shape[-2:])), level)
    tangent = Tangent(operator, observed.new_tensor(level))
    return tangent, observed - operator(flat) + tangent(flat)


def _box_figures(
    found: Sequence[Posterior], posterior: GaussianPosterior, distances: Tensor
) -> dict[str, Tensor]:
    """For the means of a grid of boxes: the draws' spread, and the estimate's distance from the exact mean.

    Both are in exact standard deviations. Honest draws have a ratio of √(1 + distance²).
    """
    draws = [
        draw - one.prediction.mean
        for seed, one in enumerate(found)
        for draw in islice(one.sampled((seed, 0)), BOX_DRAWS)
    ]
    errors, operator, ratios = torch.cat(draws), posterior.operator, {}
    for side in (side for side in BOX_SIDES if side <= min(errors.shape[-2:])):
        starts = [torch.linspace(0, size - side, 6)[1:-1].int().tolist() for size in errors.shape[-2:]]
        boxes = torch.zeros(len(starts[0]) * len(starts[1]), 1, *posterior.shape, dtype=torch.float64)
        for box, (top, left) in zip(operator.frame_of(boxes), product(*starts), strict=True):
            box[:, top : top + side, left : left + side] = 1 / side**2
        weights, variances = operator.frame_of(boxes).flatten(1).T.float(), posterior.variance_of(boxes)
        for name, images in (("std_ratio", errors), ("distance", distances)):
            ratios[f"box_{side}_{name}"] = ((images.flatten(1) @ weights).square().mean(0) / variances).sqrt()
    return ratios
