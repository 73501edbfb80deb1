"""Convolutions run in bfloat16 where the hardware has it. Physics and losses never do."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch

from bpinn.errors import check_choice

PRECISIONS = ("auto", "bf16", "fp32")


def uses_bf16(device: torch.device, precision: str = "auto") -> bool:
    """With "auto", the variable BPINN_PRECISION decides, and then the hardware."""
    precision = _resolved(precision)
    return _has_bf16(device.type) if precision == "auto" else precision == "bf16"


@contextmanager
def autocast(device: torch.device, precision: str = "auto") -> Iterator[None]:
    with torch.autocast(device.type, torch.bfloat16, enabled=uses_bf16(device, precision)), tf32(precision):
        yield


@contextmanager
def tf32(precision: str) -> Iterator[None]:
    """Recent GPUs round float32's inputs to 10 bits unless told not to, which "fp32" does."""
    is_full = _resolved(precision) == "fp32"
    if is_full:
        _FULL_FLOAT.enter()
    try:
        yield
    finally:
        if is_full:
            _FULL_FLOAT.leave()


class _FullFloat:
    """The setting is the process's. So the first thread in changes it, and the last one out puts it back."""

    def __init__(self) -> None:
        self.lock, self.users, self.earlier = threading.Lock(), 0, list[str]()
        # Not `allow_tf32`, which cannot say all that a caller may have set.
        self.backends: list[Any] = [torch.backends.cudnn.conv, torch.backends.cuda.matmul]  # type: ignore[attr-defined]

    def enter(self) -> None:
        with self.lock:
            if not self.users:
                self.earlier = [backend.fp32_precision for backend in self.backends]
                self._set(["ieee"] * len(self.backends))
            self.users += 1

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self._set(self.earlier)

    def _set(self, precisions: list[str]) -> None:
        for backend, precision in zip(self.backends, precisions, strict=True):
            backend.fp32_precision = precision


_FULL_FLOAT = _FullFloat()


def _resolved(precision: str) -> str:
    if precision == "auto":
        precision = os.environ.get("BPINN_PRECISION", "auto")
        check_choice("BPINN_PRECISION", precision, PRECISIONS)
    return precision


@cache
def _has_bf16(device_type: str) -> bool:
    if device_type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    # oneDNN also emulates bfloat16 on older CPUs, many times slower, so ask for the instructions.
    capabilities = torch.cpu.get_capabilities()
    return device_type == "cpu" and bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))
