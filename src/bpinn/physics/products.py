"""Matrices applied down and across an image."""

import torch
from torch import Tensor
from torch.nn import functional

LARGE_SIDE = 200


def is_large(images: Tensor) -> bool:
    """Whether this is a restoration on the CPU that gains from a less plain product."""
    is_plain = images.shape[1] == 1 and images.dtype == torch.float32 and images.device.type == "cpu"
    return is_plain and images.shape[-1] >= LARGE_SIDE and not torch.is_grad_enabled()


def sandwich(left: Tensor, images: Tensor, right: Tensor) -> Tensor:
    """left @ images @ right.T"""
    if not is_large(images):
        return left @ functional.linear(images, right)
    # As 1 × 1 convolutions the products go to oneDNN, which on some CPUs is twice as fast as MKL.
    across = functional.conv2d(images[:, 0, :, None].permute(0, 3, 1, 2), right[..., None, None])
    return functional.conv2d(across.permute(0, 2, 3, 1), left[..., None, None]).transpose(1, 2)
