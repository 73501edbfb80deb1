"""What follows training: the calibration of the intervals, the sampler that makes draws, and last tests."""

from collections.abc import Iterable, Iterator

import torch

from bpinn.bayes.losses import pseudo_labelled
from bpinn.data.batches import Batch
from bpinn.data.generated import GaussianField
from bpinn.data.independence import independent_groups
from bpinn.data.module import ThermalDataModule
from bpinn.evaluation.scoring import Scores
from bpinn.evaluation.shift import scores_under_shift
from bpinn.evaluation.trials import Trial, trials
from bpinn.models.model import Model
from bpinn.networks import Measurement
from bpinn.training.draw_examples import example_of
from bpinn.training.draw_fitting import fit_sampler
from bpinn.uncertainty.calibration import Calibration

STEPS_PER_DRAW_EXAMPLE, MOST_DRAW_EXAMPLES = 3, 2400
MEASUREMENTS_FITTED = 200  # by a UQ method that is fitted after training


def calibrate(model: Model, data: ThermalDataModule, precision: str) -> None:
    """The UQ method's own fitting, if it has any, and the pixel intervals."""
    model.calibration = model.sampler = None
    if not (model.method.has_variance and data.records["calibration"]):
        return
    model.eval().method.fit(_measurements(model, data), sum(data.pixels))
    batches = data.whole_frames("calibration")
    torch.manual_seed(data.seed)
    scores = [trial.scores.numpy() for trial in _with_truths(model, batches, precision)]
    groups = independent_groups(data.records["calibration"])
    model.calibration = Calibration.fit(scores, batches[0].label is not None, groups)


def fit_draws(model: Model, data: ThermalDataModule, precision: str, steps: int) -> None:
    """After `calibrate`, since draws start from the intervals."""
    if not (model.calibration and steps):
        return
    frames = data.training_frames(min(steps // STEPS_PER_DRAW_EXAMPLE + 1, MOST_DRAW_EXAMPLES))
    generator = torch.Generator().manual_seed(data.seed)
    examples = (example_of(trial, generator) for trial in _with_truths(model, frames, precision))
    model.sampler = fit_sampler(examples, model.calibration, steps, data.seed)


def further_scores(model: Model, data: ThermalDataModule, precision: str) -> Scores:
    """Under shift and, where it is known, against the exact posterior."""
    scores = {}
    if isinstance(data.source, GaussianField):
        from bpinn.evaluation.exact_posterior import distance_from_posterior

        scores["exact_posterior"] = distance_from_posterior(model, data.whole_frames("test"), data.source)
    return scores | scores_under_shift(model, data.records["test"], data.data_seed, precision)


def _measurements(model: Model, data: ThermalDataModule) -> Iterator[Measurement]:
    for batch in data.training_frames(MEASUREMENTS_FITTED):
        yield model.measurement(
            batch.camera, batch.observed.to(model.device), batch.camera.noise.level, batch.guide
        )


def _with_truths(model: Model, batches: Iterable[Batch], precision: str) -> Iterator[Trial]:
    """Without labels, shrunken restorations serve as pseudo-labels."""
    for batch in batches:
        if batch.label is None:
            means = [trial.posterior.mean_signal for trial in trials(model, [batch], precision)]
            batch = pseudo_labelled(batch, torch.cat(means))
        yield from trials(model, [batch], precision)
