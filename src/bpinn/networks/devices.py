"""Where the networks run."""

import re
import sys
import warnings
from functools import cache

import torch

from bpinn.errors import InputError, explain

CPU = torch.device("cpu")


def choose_device(name: str = "auto") -> torch.device:
    """From "auto", "cpu", "cuda" or "cuda:N". A GPU that cannot be used gives the CPU, and a note."""
    if not re.fullmatch(r"auto|cpu|cuda(:\d{1,2})?", name):
        raise InputError(f"device must be auto, cpu, cuda or cuda:N, not {name!r}")
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return CPU
    return _usable(torch.device("cuda" if name == "auto" else name))


@cache
def _usable(device: torch.device) -> torch.device:
    """torch lists a GPU for which its build has no kernels, and fails only at the first of them."""
    try:
        with warnings.catch_warnings(action="ignore"):
            image = torch.ones(1, 1, 4, 4, device=device)
            torch.fft.rfft2(torch.nn.functional.conv2d(image, image)).abs().sum().item()
    except (RuntimeError, AssertionError) as error:  # a build without CUDA asserts
        print(
            f"note: using the CPU, since torch cannot use {device} ({explain(error)[:120]})", file=sys.stderr
        )
        return CPU
    return device
