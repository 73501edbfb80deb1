"""The base of the UQ methods, which wrap plain networks."""

import threading
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from bpinn.bayes.priors import WeightPrior
from bpinn.networks import Measurement, Network
from bpinn.networks.estimator import Estimate, Estimator
from bpinn.registry import Component

_GENERATOR = threading.Lock()


class Moments(NamedTuple):
    """The mean signal, the two parts of its variance and its skew, before calibration."""

    mean: Tensor
    weight_variance: Tensor
    measurement_variance: Tensor
    skew: Tensor


class UQMethod(nn.Module, Component):
    """Holds the trained members, and turns their estimates into a mean and a variance.

    A subclass overrides `draw`, for one random estimate, and sets `stochastic`.
    """

    member_count = 1
    #: Whether `draw` is random, so that a prediction takes several samples.
    stochastic = False
    #: Whether a head learns the error that the measurement leaves.
    learned_scale = True

    def attach(self, make_network: Callable[[], Network]) -> None:
        """Create the members, each around a new network."""
        self.members = [Estimator(make_network(), self.learned_scale) for _ in range(self.member_count)]
        self.estimators = nn.ModuleList(self.members)

    @property
    def has_variance(self) -> bool:
        return self.stochastic or self.learned_scale or self.member_count > 1

    def draw(self, member: Estimator, measurement: Measurement) -> Estimate:
        """One estimate, in training and in prediction. Randomness comes from torch's generator."""
        estimate: Estimate = member(measurement)
        return estimate

    def caveats(self) -> list[str]:
        """What it cannot do with this network."""
        return []

    def fit(self, measurements: Iterable[Measurement], pixels: int) -> None:
        """Called after training, with some of the training images, which hold this many pixels in all."""

    def moments(self, measurement: Measurement, samples: int) -> Moments:
        draws = range(samples if self.stochastic else 1)
        return accumulate(self.draw(member, measurement) for member in self.members for _ in draws)

    def seeded_moments(self, measurement: Measurement, samples: int, seed: int) -> Moments:
        """Threads share torch's generator, so they take turns with it."""
        if not self.stochastic:
            return self.moments(measurement, samples)
        device = measurement.observed.device
        with _GENERATOR, torch.random.fork_rng([device] if device.type == "cuda" else []):
            torch.default_generator.manual_seed(seed)  # torch.manual_seed would reach every GPU
            if device.type == "cuda":
                with torch.cuda.device(device):
                    torch.cuda.manual_seed(seed)
            return self.moments(measurement, samples)

    def weight_terms(self, member: Estimator, priors: Sequence[WeightPrior]) -> dict[str, Tensor]:
        """The terms of the loss that count once for the whole training set."""
        if not priors:
            return {}
        weights = torch.cat([weight.flatten() for weight in kernels(member).values()])
        return {"prior_weights": torch.stack([prior.energy(weights).sum() for prior in priors]).sum()}


class Heteroscedastic(UQMethod, name="heteroscedastic"):
    """One pass, with a learned scale for each pixel and no uncertainty about the weights."""

    def __init__(self) -> None:
        super().__init__()


class NoUncertainty(UQMethod, name="none"):
    """A point estimate."""

    learned_scale = False

    def __init__(self) -> None:
        super().__init__()


def kernels(member: Estimator) -> dict[str, Tensor]:
    """The weights w of the maths: the kernels and matrices of the network and its mean head."""
    others = "scale_head", "reader", "guidance", *["mean_head"] * member.network.is_complete
    return {
        name: weight
        for name, weight in member.named_parameters()
        if weight.ndim > 1 and name.endswith("weight") and not name.startswith(others)
    }


def accumulate(estimates: Iterable[Estimate]) -> Moments:
    """Welford's running moments, whose memory does not grow with the number of estimates."""
    for count, (scene, scale, skew) in enumerate(estimates, 1):
        if count == 1:
            mean, (scatter, learned, skews) = scene, (torch.zeros_like(scene) for _ in range(3))
        else:
            deviation = scene - mean
            mean = mean + deviation / count
            scatter.addcmul_(deviation, scene - mean)
        if scale is not None:
            learned.addcmul_(scale, scale, value=2)  # the variance of a Laplace distribution
        if skew is not None:
            skews += skew
    return Moments(mean, scatter.div_(max(count - 1, 1)), learned.div_(count), skews.div_(count))
