"""A trained model: its physics, its networks and its calibration."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bpinn.inference.models.findings import Findings
from bpinn.inference.models.tiling import Mosaic
from bpinn.networks import Measurement, Network
from bpinn.networks.blind_measurement import BlindMeasurement
from bpinn.networks.measurement import contrast_of
from bpinn.networks.memory import keep_freed_memory
from bpinn.networks.precision import autocast
from bpinn.physics.camera import Camera
from bpinn.physics.task import Task
from bpinn.uncertainty import UQMethod
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.draws import DrawHead
from bpinn.uncertainty.method import Moments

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
    #: The package's own pair of models work together. See `inference/evidence.py`.
    is_shipped: bool = False
    #: Makes draws, on the CPU. With it comes a calibration for the "mean" and the "peak" of regions.
    draw_head: DrawHead | None = None
    regions: dict[str, Calibration] = field(default_factory=dict)

    @staticmethod
    def build(settings: dict[str, Any]) -> "Model":
        """An untrained model, from the `task`, `network` and `uq` sections of a config."""
        keep_freed_memory()
        settings = {section: settings[section] for section in ("task", "network", "uq")}
        task, method = Task.build(settings["task"]), UQMethod.build("uq", settings["uq"])
        method.attach(lambda: Network.build("network", settings["network"]))
        if task.blind:
            for member in method.members:
                member.make_blind(listens=task.blind.told > 0)
        for module in method.modules():
            if isinstance(module, torch.nn.Conv2d | torch.nn.ConvTranspose2d):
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
        """Restore signals shaped (batch, 1, rows, columns). A blind model is told only the scale."""
        operator, noise = camera.operator, camera.noise.level
        if self.task.blind:
            return self.predict_blind(observed, operator.scale, samples, seed, precision)[0]
        mosaic = Mosaic(observed, *operator.geometry, operator.tileable)
        # Tiles share one contrast and one seed, so that they agree where they meet.
        contrast = None if len(mosaic.tiles) == 1 else contrast_of(observed, noise).to(self.device)
        for tile in mosaic.tiles:
            part = tile.of(observed).to(self.device)
            measurement = Measurement(part, noise, camera.solver(part), contrast)
            moments = self._moments(measurement, samples, seed, precision)
            residual = (part - camera.noise.expected(camera.expose(moments.mean))) * measurement.solver.alive
            mosaic.add(tile, [*map(operator.frame_of, moments), residual])
        prediction = Prediction(*mosaic.images)
        if self.calibration and self.calibration.hidden_grain:
            prediction.measurement_variance.add_((self.calibration.hidden_grain * noise) ** 2)
        return prediction

    @torch.no_grad()
    def predict_blind(
        self,
        observed: Tensor,
        scale: int,
        samples: int = DEFAULT_SAMPLES,
        seed: int = 0,
        precision: str = "auto",
        measured: Tensor | None = None,
        stated_noise: float | None = None,
    ) -> tuple[Prediction, Findings]:
        """Each tile infers its own camera. The last two arguments are those of BlindMeasurement."""
        mosaic, found, reader = Mosaic(observed, scale, 0, True), [], self.method.members[0].reader
        assert reader is not None
        for tile in mosaic.tiles:
            known = None if measured is None else tile.of(measured).to(self.device)
            part = tile.of(observed).to(self.device)
            measurement = BlindMeasurement(
                part,
                scale,
                flaws=None if known is None else 1 - known,
                heeds_flaws=self.task.blind.flawed > 0,
                noise=None if stated_noise is None else torch.tensor(stated_noise),
            )
            moments = self._moments(measurement, samples, seed, precision)
            inferred = measurement.read_by(reader)
            found.append(Findings.of(inferred))
            mosaic.add(
                tile, [*moments, inferred.residual(moments.mean), inferred.stripes * inferred.contrast]
            )
        *images, stripes = mosaic.images
        return Prediction(*images), Findings.joined(found, stripes[0, 0])

    @torch.no_grad()
    def read_camera(self, observed: Tensor, scale: int) -> Tensor:
        """The PSF of each block, without the cost of restoring."""
        reader, kernels = self.method.members[0].reader, []
        assert reader is not None
        for tile in Mosaic(observed, scale, 0, True).tiles:
            with autocast(self.device):
                inferred = BlindMeasurement(tile.of(observed).to(self.device), scale).read_by(reader)
            kernels.append(inferred.reading.kernels.flatten(0, 2).cpu())
        return torch.cat(kernels)

    def _moments(self, measurement: Measurement, samples: int, seed: int, precision: str) -> Moments:
        self.method.eval()
        with autocast(self.device, precision):
            return self.method.seeded_moments(measurement, samples, seed)
