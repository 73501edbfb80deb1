"""How far a model is from the true posterior, on scenes whose prior is known."""

from collections.abc import Sequence

import torch

from bpinn.bayes.gaussian import GaussianPosterior
from bpinn.bayes.priors import per_image
from bpinn.data.batches import Batch
from bpinn.data.generated import GaussianField
from bpinn.inference.model import Model

PROBE_SPACING = 12


def distance_from_posterior(model: Model, batches: Sequence[Batch], field: GaussianField) -> dict[str, float]:
    """`mean_gap_db` is the PSNR lost against the exact mean; `std_error` is the mean |ratio − 1|."""
    camera, gaps, distances, ratios = model.task.camera, [], [], []
    exact_std = None
    for batch in batches:
        assert batch.label is not None
        prediction = model.predict(camera, batch.observed)
        observed = batch.observed.double()
        power = field.spectrum(camera.operator.scene_shape(observed.shape[-2:]))
        posterior = GaussianPosterior(
            camera.operator, observed, camera.noise.level**2, field.mean_kelvin, power, tolerance=1e-5
        )
        exact_mean = camera.operator.frame_of(posterior.mean())
        ours, best = (per_image((mean - batch.label) ** 2) for mean in (prediction.mean, exact_mean))
        gaps.append(10 * (ours / best).log10())
        distances.append(per_image((prediction.mean - exact_mean) ** 2).sqrt())
        if model.calibration:
            if exact_std is None:
                exact_std = camera.operator.frame_of(posterior.variance(PROBE_SPACING)).sqrt()
            ratios.append(model.calibration.rms * prediction.raw_std() / exact_std)
    figures = {"mean_gap_db": torch.cat(gaps), "mean_distance_kelvin": torch.cat(distances)}
    if ratios:
        figures |= {"std_ratio": torch.cat(ratios), "std_error": (torch.cat(ratios) - 1).abs()}
    return {name: float(values.mean()) for name, values in figures.items()}
