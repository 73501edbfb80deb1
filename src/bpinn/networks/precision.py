"""Convolutions run in bfloat16 where the hardware has it. Physics and losses never do."""

import os
from functools import cache

import torch

from bpinn.errors import check_choice

PRECISIONS = ("auto", "bf16", "fp32")


def default_device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def uses_bf16(device: torch.device, precision: str = "auto") -> bool:
    """With "auto", the variable BPINN_PRECISION decides, and then the hardware."""
    if precision == "auto":
        precision = os.environ.get("BPINN_PRECISION", "auto")
        check_choice("BPINN_PRECISION", precision, PRECISIONS)
    return _has_bf16(device.type) if precision == "auto" else precision == "bf16"


def autocast(device: torch.device, precision: str = "auto") -> torch.autocast:
    return torch.autocast(device.type, torch.bfloat16, enabled=uses_bf16(device, precision))


@cache
def _has_bf16(device_type: str) -> bool:
    if device_type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    # oneDNN also emulates bfloat16 on older CPUs, many times slower, so ask for the instructions.
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))
