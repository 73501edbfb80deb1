"""Priors on the restored image and on the weights, as −ln p up to a constant."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.errors import InputError, check_positive, check_range
from bpinn.registry import Component


class Prior(Component):
    """The family of both kinds of prior."""

    def log_normaliser(self) -> float:
        """What `energy` lacks of −ln p, for each pixel or weight. An unknown of the prior needs it."""
        raise InputError(
            f"the prior {type(self).__name__} needs a log_normaliser, if its numbers are unknown"
        )


class ImagePrior(Prior):
    """A prior on the estimate. A subclass defines `energy`, which is −ln p up to a constant."""

    #: If this is None, the prior says nothing of an image's mean.
    mean_kelvin: float | None = None

    def energy(self, kelvin: Tensor) -> Tensor:
        """−ln p of each image in a batch, divided by its number of pixels."""
        raise NotImplementedError

    def variances(self, rows: int, columns: int) -> Tensor | None:
        """Of each cosine about `mean_kelvin`, if the prior is Gaussian and they are independent."""
        return None


class WeightPrior(Prior):
    """A prior on the network's weights. A subclass defines `energy`, which is −ln p up to a constant."""

    def energy(self, weights: Tensor) -> Tensor:
        """−ln p of each weight."""
        raise NotImplementedError


class Gaussian(ImagePrior, name="gaussian"):
    """‖f − f̄‖² / 2v₀, with v₀ in K². If `mean_kelvin` is null, f̄ is the image's own mean."""

    def __init__(self, variance: float = 100.0, mean_kelvin: float | None = None) -> None:
        check_positive("variance", variance)
        self.variance, self.mean_kelvin = variance, mean_kelvin

    def energy(self, kelvin: Tensor) -> Tensor:
        own_mean = kelvin.mean((-2, -1), keepdim=True)
        centre = own_mean if self.mean_kelvin is None else self.mean_kelvin
        return per_image((kelvin - centre).square()) / (2 * self.variance)

    def log_normaliser(self) -> float:
        return math.log(self.variance) / 2

    def variances(self, rows: int, columns: int) -> Tensor:
        return torch.full((rows, columns), self.variance, dtype=torch.float64)


class Smoothness(ImagePrior, name="smoothness"):
    """‖∇f‖² / 2v, with v in K² for each pixel."""

    def __init__(self, variance: float = 4.0) -> None:
        check_positive("variance", variance)
        self.variance = variance

    def energy(self, kelvin: Tensor) -> Tensor:
        return per_image(gradient(kelvin).square().sum(0)) / (2 * self.variance)

    def log_normaliser(self) -> float:
        return math.log(self.variance) / 2

    def variances(self, rows: int, columns: int) -> Tensor:
        down, across = (2 - 2 * (math.pi / n * torch.arange(n).double()).cos() for n in (rows, columns))
        return (self.variance / (down[:, None] + across)).nan_to_num(posinf=0)


class TotalVariation(ImagePrior, name="tv"):
    """Σ |∇f| / `scale_kelvin`, rounded off below 1 mK so that it has a derivative."""

    def __init__(self, scale_kelvin: float = 1.0) -> None:
        check_positive("scale_kelvin", scale_kelvin)
        self.scale_kelvin = scale_kelvin

    def energy(self, kelvin: Tensor) -> Tensor:
        return per_image((gradient(kelvin).square().sum(0) + 1e-6).sqrt()) / self.scale_kelvin

    def log_normaliser(self) -> float:
        return math.log(self.scale_kelvin)


class PowerOfWeights(WeightPrior, name="weights"):
    """γ ‖w‖_β^β: Gaussian for β = 2, Laplace for β = 1, and sparser below."""

    def __init__(self, gamma: float = 10.0, beta: float = 2.0) -> None:
        check_positive("gamma", gamma)
        check_range("beta", beta, 0.25, 8)
        self.gamma, self.beta = gamma, beta

    def energy(self, weights: Tensor) -> Tensor:
        # The floor keeps the derivative finite at zero when β < 1.
        return self.gamma * weights.abs().clamp_min(1e-8) ** self.beta

    def log_normaliser(self) -> float:
        return math.lgamma(1 + 1 / self.beta) - math.log(self.gamma) / self.beta


def gradient(images: Tensor) -> Tensor:
    """Forward differences down and across, stacked in front, and zero at the far edges."""
    down = images.diff(dim=-2, append=images[..., -1:, :])
    return torch.stack([down, images.diff(dim=-1, append=images[..., -1:])])


def divergence(slopes: Tensor) -> Tensor:
    """The negative of the adjoint of `gradient`."""
    down, across = slopes[0][..., :-1, :], slopes[1][..., :-1]
    return functional.pad(down, (0, 0, 1, 1)).diff(dim=-2) + functional.pad(across, (1, 1)).diff()


def per_image(values: Tensor) -> Tensor:
    return values.mean((-3, -2, -1))
