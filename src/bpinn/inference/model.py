"""A trained model: its physics, its networks and its calibration."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bpinn.inference.tiling import spans
from bpinn.networks import Measurement, Network
from bpinn.networks.measurement import contrast_of
from bpinn.networks.memory import keep_freed_memory
from bpinn.networks.precision import autocast
from bpinn.physics.camera import Camera, Task
from bpinn.uncertainty import UQMethod
from bpinn.uncertainty.calibration import Calibration

DEFAULT_SAMPLES = 8


class Prediction(NamedTuple):
    """The frames' signal and the two parts of its raw variance, and g − Hx on the observed grid."""

    mean: Tensor
    weight_variance: Tensor
    measurement_variance: Tensor
    residual: Tensor

    def raw_std(self) -> Tensor:
        return (self.weight_variance + self.measurement_variance).sqrt_().clamp_min_(1e-6)


@dataclass
class Model:
    """Get one from `bpinn.load_model` and pass it to `bpinn.restore`. Its insides are private."""

    settings: dict[str, Any]
    task: Task
    method: UQMethod
    calibration: Calibration | None = None
    origin: str = "unsaved"

    @staticmethod
    def build(settings: dict[str, Any]) -> "Model":
        """An untrained model, from the `task`, `network` and `uq` sections of a config."""
        keep_freed_memory()
        settings = {section: settings[section] for section in ("task", "network", "uq")}
        task, method = Task.build(settings["task"]), UQMethod.build("uq", settings["uq"])
        method.attach(lambda: Network.build("network", settings["network"]))
        for module in method.modules():
            if isinstance(module, torch.nn.Conv2d):
                module.weight.data = module.weight.data.contiguous(memory_format=torch.channels_last)
        return Model(settings, task, method)

    @property
    def device(self) -> torch.device:
        return next(self.method.parameters()).device

    def to(self, device: torch.device) -> "Model":
        self.method.to(device)
        return self

    @torch.no_grad()
    def predict(
        self,
        camera: Camera,
        observed: Tensor,
        samples: int = DEFAULT_SAMPLES,
        seed: int = 0,
        precision: str = "auto",
    ) -> Prediction:
        """Restore signals shaped (batch, 1, rows, columns), in tiles if they are large."""
        self.method.eval()
        operator, (rows, columns) = camera.operator, observed.shape[-2:]
        scale, margin = operator.geometry
        tiles = list(product(*(spans(size, scale, margin, operator.tileable) for size in (rows, columns))))
        # Tiles share one contrast and one seed, so that they agree where they meet.
        contrast = None if len(tiles) == 1 else contrast_of(observed, camera.noise).to(self.device)
        frames = [observed.new_empty(len(observed), 1, rows * scale, columns * scale) for _ in range(3)]
        residual = torch.empty_like(observed)
        for down, across in tiles:
            tile = observed[..., down.read, across.read].to(self.device)
            measurement = Measurement(tile, camera.noise, camera.solver(tile), contrast)
            with torch.random.fork_rng([self.device] if self.device.type == "cuda" else []):
                torch.manual_seed(seed)
                with autocast(self.device, precision):
                    moments = self.method.moments(measurement, samples)
            for frame, scene in zip(frames, moments, strict=True):
                kept = operator.frame_of(scene)[..., down.in_tile(scale), across.in_tile(scale)]
                frame[..., down.in_frame(scale), across.in_frame(scale)] = kept
            misfit = (tile - camera.expose(moments.mean)) * measurement.solver.alive
            residual[..., down.kept, across.kept] = misfit[..., down.in_tile(1), across.in_tile(1)]
        if self.calibration and self.calibration.hidden_grain:
            frames[2] += (self.calibration.hidden_grain * camera.noise) ** 2
        return Prediction(frames[0], frames[1], frames[2], residual)
