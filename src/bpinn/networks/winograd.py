"""3 × 3 convolutions by NNPACK's Winograd transform, which halves their time on a CPU with only AVX2."""

from functools import cache

import torch
from torch import Tensor, nn

LEAST_CHANNELS, LEAST_PIXELS = 32, 32 * 32


def suits(features: Tensor) -> bool:
    """It has no quick gradient, and no graph can hold it."""
    is_plain = features.is_cpu and features.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if not is_plain or torch.is_grad_enabled() or torch.jit.is_tracing() or torch.compiler.is_compiling():  # type: ignore[attr-defined]
        return False
    return features.shape[1] >= LEAST_CHANNELS and features[0, 0].numel() >= LEAST_PIXELS and _is_quicker()


def convolved(layer: nn.Conv2d, features: Tensor) -> Tensor:
    return torch._nnpack_spatial_convolution(features, layer.weight.contiguous(), None, [1, 1])


def planar(features: Tensor) -> Tensor:
    """With each channel in one piece, as NNPACK wants. torch transposes only matrices cache by cache."""
    return _transposed(features.movedim(1, 3).flatten(1, 2)).view(features.shape)


def interleaved(features: Tensor) -> Tensor:
    """With the channels last again."""
    return _transposed(features.flatten(2)).view(features.movedim(1, 3).shape).movedim(3, 1)


def _transposed(matrices: Tensor) -> Tensor:
    result = matrices.new_empty(matrices.mT.shape)
    for target, matrix in zip(result, matrices, strict=True):
        target.copy_(matrix.T)
    return result


@cache
def _is_quicker() -> bool:
    return torch.backends.cpu.get_cpu_capability() == "AVX2" and bool(torch._nnpack_available())
