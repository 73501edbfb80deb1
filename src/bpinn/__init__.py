"""Bayesian physics-informed neural networks that restore infrared images, with error bars."""

import importlib
from typing import TYPE_CHECKING, Any

from bpinn.errors import InputError
from bpinn.version import __version__ as __version__

if TYPE_CHECKING:
    from bpinn.files.read import read_frames
    from bpinn.inference.identifying.profile import Profile
    from bpinn.inference.models.file import load_model
    from bpinn.inference.restore import restore
    from bpinn.inference.results.restoration import Restoration
    from bpinn.measuring.measure import measure
    from bpinn.measuring.survey import Measurements
    from bpinn.profiling.profile import profile

__all__ = [
    "InputError",
    "Measurements",
    "Profile",
    "Restoration",
    "load_model",
    "measure",
    "profile",
    "read_frames",
    "restore",
]

# Loaded on first use, so that reading a file does not wait for torch.
_HOMES = {
    "Measurements": "measuring.survey",
    "Profile": "inference.identifying.profile",
    "Restoration": "inference.results.restoration",
    "load_model": "inference.models.file",
    "measure": "measuring.measure",
    "profile": "profiling.profile",
    "read_frames": "files.read",
    "restore": "inference.restore",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bpinn' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bpinn.{_HOMES[name]}"), name)
