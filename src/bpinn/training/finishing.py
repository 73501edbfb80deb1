"""What follows training: the calibration of the intervals, and the sampler that makes draws."""

from collections.abc import Iterable, Iterator

import torch

from bpinn.bayes.losses import pseudo_labelled
from bpinn.data.batches import Batch
from bpinn.data.independence import independent_groups
from bpinn.data.module import ThermalData
from bpinn.evaluation.trials import Trial, trials
from bpinn.models.model import Model
from bpinn.networks import Measurement
from bpinn.training.draw_examples import example_of
from bpinn.training.draw_fitting import fit_sampler
from bpinn.training.module import BPINN
from bpinn.uncertainty.calibration import Calibration

STEPS_PER_DRAW_EXAMPLE, MOST_DRAW_EXAMPLES = 3, 2400
MEASUREMENTS_FITTED = 200  # by a UQ method that is fitted after training


def calibrate(model: Model, data: ThermalData, module: BPINN) -> None:
    """The UQ method's own fitting, if it has any, and the pixel intervals."""
    if not (model.method.has_variance and data.records["calibration"]):
        return
    model.method.eval()
    model.method.fit(_measurements(model, data, module), sum(data.pixels))
    observed = data.whole_frames("calibration")
    torch.manual_seed(module.seed)
    batches = list(_with_truths(model, data, module, observed))
    scores = [trial.scores.numpy() for trial in _trials(model, data, module, batches)]
    groups = independent_groups(data.records["calibration"])
    model.calibration = Calibration.fit(scores, observed[0].label is not None, groups)


def fit_draws(model: Model, data: ThermalData, module: BPINN, steps: int) -> None:
    """After `calibrate`, since draws start from the intervals."""
    if not (model.calibration and steps):
        return
    frames = data.training_frames(min(steps // STEPS_PER_DRAW_EXAMPLE + 1, MOST_DRAW_EXAMPLES))
    generator = torch.Generator().manual_seed(module.seed)
    found = _trials(model, data, module, _with_truths(model, data, module, frames))
    examples = (example_of(trial, generator) for trial in found)
    model.sampler = fit_sampler(examples, model.calibration, steps, module.seed)


def _measurements(model: Model, data: ThermalData, module: BPINN) -> Iterator[Measurement]:
    for batch in data.training_frames(MEASUREMENTS_FITTED):
        yield module.measurement(batch.camera, batch.observed.to(model.device), batch.camera.noise.level)


def _trials(model: Model, data: ThermalData, module: BPINN, batches: Iterable[Batch]) -> Iterator[Trial]:
    return trials(model, batches, module.settings.precision, unit=data.source.unit)


def _with_truths(model: Model, data: ThermalData, module: BPINN, batches: Iterable[Batch]) -> Iterator[Batch]:
    """Without labels, shrunken restorations serve as pseudo-labels."""
    for batch in batches:
        if batch.label is None:
            means = [trial.posterior.prediction.mean for trial in _trials(model, data, module, [batch])]
            batch = pseudo_labelled(batch, torch.cat(means))
        yield batch
