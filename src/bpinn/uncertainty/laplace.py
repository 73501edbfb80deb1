"""Laplace's approximation to the posterior of the last layer (Kristiadi et al., arXiv 2002.10118)."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.errors import check_positive
from bpinn.networks import Measurement, Network
from bpinn.networks.estimator import Estimate
from bpinn.uncertainty.method import Moments, UQMethod, accumulate

DIRECTIONS_AT_ONCE = 144


class Laplace(UQMethod, name="laplace"):
    """It trains as `heteroscedastic` does. The last layer is linear in its features φ, so afterwards its
    weights have the precision Σ φφᵀ / v + 1 / `prior_std`², and a pixel the variance φᵀ precision⁻¹ φ.
    """

    #: A square root of the covariance, as kernels. It is zero until `fit`.
    directions: Tensor

    def __init__(self, prior_std: float = 0.1) -> None:
        super().__init__()
        check_positive("prior_std", prior_std)
        self.prior_std = prior_std

    def attach(self, make_network: Callable[[], Network]) -> None:
        super().attach(make_network)
        kernel = self.members[0].mean_head.weight[0]
        self.register_buffer("directions", torch.zeros(kernel.numel(), *kernel.shape))

    @torch.no_grad()
    def fit(self, measurements: Iterable[Measurement], pixels: int) -> None:
        size, stride = len(self.directions), self.members[0].network.stride
        curvature, seen = torch.zeros(size, size, dtype=torch.float64), 0
        for measurement in measurements:
            measurement, estimate, features = self._run(measurement)
            assert estimate.scale is not None
            precision = measurement.from_scene(measurement.contrast**2 / (2 * estimate.scale**2), stride)
            for image, weights in zip(features.float(), precision.sqrt(), strict=True):
                patches = functional.unfold(image, 3, padding=1) * weights.flatten()
                curvature += (patches @ patches.T).cpu()
                seen += stride**2 * patches.shape[1]
        values, vectors = torch.linalg.eigh(curvature * (pixels / seen))
        root = vectors * (values.clamp_min(0) + self.prior_std**-2).rsqrt()
        self.directions.copy_(root.T.reshape(self.directions.shape).float())

    def moments(self, measurement: Measurement, samples: int) -> Moments:
        measurement, estimate, features = self._run(measurement)
        spread = sum(
            functional.conv2d(features, some, padding=1).square_().sum(1, keepdim=True, dtype=torch.float32)
            for some in self.directions.split(DIRECTIONS_AT_ONCE)
        )
        stride = self.members[0].network.stride
        variance = measurement.to_scene(torch.as_tensor(spread).expand(-1, stride**2, -1, -1), stride)
        return accumulate([estimate])._replace(weight_variance=variance * measurement.contrast**2)

    def _run(self, measurement: Measurement) -> tuple[Measurement, Estimate, Tensor]:
        member = self.members[0]
        measurement = member.read(measurement)
        scene, features = member.network(measurement)
        return measurement, member.finish(measurement, scene, features), features
