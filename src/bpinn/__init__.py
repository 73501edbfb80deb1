"""Bayesian physics-informed neural networks that restore infrared images, with error bars."""

import importlib
from typing import TYPE_CHECKING, Any

from bpinn.errors import InputError, ResultWarning
from bpinn.version import __version__ as __version__

if TYPE_CHECKING:
    from bpinn.files.frame import Frame
    from bpinn.files.read import read_frames
    from bpinn.thermography.flights.flatfield import Flatfield
    from bpinn.thermography.flights.flight import flatfield
    from bpinn.physics.profile import Profile
    from bpinn.models.file import load_model, save_model
    from bpinn.thermography.restore import restore
    from bpinn.thermography.results.restoration import Restoration
    from bpinn.thermography.measuring.measure import Measurements, measure
    from bpinn.thermography.profiling.profile import profile
    from bpinn.training.api import BPINNModule, ThermalDataModule

__all__ = [
    "BPINNModule",
    "Flatfield",
    "Frame",
    "InputError",
    "Measurements",
    "Profile",
    "Restoration",
    "ResultWarning",
    "ThermalDataModule",
    "flatfield",
    "load_model",
    "measure",
    "profile",
    "read_frames",
    "restore",
    "save_model",
]

# Loaded on first use, so that reading a file does not wait for torch.
_HOMES = {
    "BPINNModule": "training.api",
    "ThermalDataModule": "training.api",
    "save_model": "inference.models.file",
    "Flatfield": "flights.flatfield",
    "flatfield": "flights.flight",
    "Frame": "files.frame",
    "Measurements": "measuring.measure",
    "Profile": "inference.identifying.profile",
    "Restoration": "inference.results.restoration",
    "load_model": "inference.models.file",
    "measure": "measuring.measure",
    "profile": "profiling.profile",
    "read_frames": "files.read",
    "restore": "inference.restore",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bpinn' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bpinn.{_HOMES[name]}"), name)
