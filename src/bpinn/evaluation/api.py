"""`bpinn.evaluate`: score a model and other methods on sharp frames, with simulated or real observations."""

from collections.abc import Mapping
from typing import Any

from bpinn.errors import warn_of
from bpinn.evaluation.held_out import HeldOut
from bpinn.evaluation.metrics import Protocol
from bpinn.evaluation.scoring import Scores
from bpinn.models.file import model_of
from bpinn.models.model import Model
from bpinn.physics.given import GivenPhysics, PathLike


def evaluate(
    truths: Any,
    model: Model | PathLike | None = None,
    *,
    observations: Any = None,
    results: Mapping[str, Any] | None = None,
    unit: str | None = None,
    value_range: float | None = None,
    border: int = 0,
    by_y: bool = False,
    seed: int = 0,
    true_psf_sigma: float | None = None,
    true_noise: float | None = None,
    guide: Any = None,
    **given: Any,
) -> Scores:
    """Score a model's own estimate and intervals, beside baselines and other methods.

    Parameters
    ----------
    truths : path, array or Dataset
        Sharp frames: a folder, or images as `ThermalDataModule` takes them.
    model : model or path, optional
        By default, the shipped model.
    observations : path or array, optional
        Their real partners, of the same kind. By default they are simulated.
    results : dict, optional
        For each other method's name, its outputs, of the same kind. Several for one truth are samples.
    unit : str, optional
        Of all these. By default that of each file, and kelvin for arrays.
    value_range : float, optional
        Of PSNR and SSIM, such as 255. By default, each truth's own.
    border, seed : int
        The pixels that are left out on each side, and the seed of the simulated noise.
    by_y : bool
        Score 8-bit pictures, in colour too, by the Y of YCbCr.
    true_psf_sigma, true_noise : float, optional
        Of the simulated camera. The model is not told of them.
    guide : path or array, optional
        For a guided model, a finer picture for each truth, of the same kind.
    given
        `scale`, `psf_sigma`, `psf`, `noise`, `camera` and `focus`, as for `bpinn.restore`. The model is told
        these, and they are simulated.

    Returns
    -------
    dict
        The means over images, by method and then by figure, as under `test` in a run's metrics.json.

    Examples
    --------
    >>> import numpy as np, bpinn
    >>> truths = 295 + np.random.default_rng(0).random((2, 48, 48)).cumsum(1)
    >>> scores = bpinn.evaluate(truths, psf_sigma=1.0, noise=0.1)
    >>> scores["model"]["psnr_db"] > scores["observation"]["psnr_db"]
    True
    """
    protocol, physics = Protocol(value_range, border, by_y=by_y), GivenPhysics.of(**given)
    test = HeldOut(model_of(model), truths, observations, results or {}, unit, physics, protocol, seed, guide)
    warn_of("evaluate", test.warnings)
    (evaluation,) = test.scored([(true_psf_sigma, true_noise)])
    return evaluation.scores
