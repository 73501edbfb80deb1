"""A trained model: its physics, its networks and its calibration."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from bpinn.errors import InputError
from bpinn.inference.models.findings import Findings
from bpinn.inference.models.tiling import Mosaic, Tile
from bpinn.inference.settings import DEFAULT_SAMPLES
from bpinn.networks import Measurement, Network
from bpinn.networks.blind_measurement import BlindMeasurement
from bpinn.networks.devices import CPU
from bpinn.networks.measurement import contrast_of
from bpinn.networks.memory import keep_freed_memory
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.networks.precision import autocast
from bpinn.physics.camera import Camera
from bpinn.physics.hints import Hint
from bpinn.physics.solvers import solver_for
from bpinn.physics.task import Task
from bpinn.uncertainty import UQMethod
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.method import Moments
from bpinn.uncertainty.sampler import Sampler


class Observation(NamedTuple):
    """Signals shaped (batch, frames, rows, columns), and each pixel's flaw if any has one."""

    signal: Tensor
    flaws: Tensor | None = None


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
    sampler: Sampler | None = None
    #: A model that takes over from a blind one when a given PSF is judged exact.
    specialist: "Model | None" = None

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

    @property
    def listens(self) -> bool:
        """Whether it weighs a given PSF against the frame."""
        return bool(self.task.blind and self.task.blind.told)

    @property
    def heeds_flaws(self) -> bool:
        return bool(self.task.blind and self.task.blind.flawed)

    @property
    def has_plugins(self) -> bool:
        parts = *self.method.modules(), *self.task.camera.operator.modules(), self.task.camera.response
        return not all(type(part).__module__.startswith(("bpinn.", "torch.")) for part in parts)

    def unread_pixels(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """Those that its own operator takes for dead, if there are any."""
        operator = self.task.camera.operator
        if operator.keeps_level or (alive := solver_for(operator, shape, CPU).alive[:, :1]).all():
            return None
        return np.asarray(alive[0, 0] == 0)

    def check_can_draw(self) -> None:
        if self.calibration is None:
            raise InputError(f"{self.origin}: this model has no error bars, and so no draws")
        if self.sampler is None:
            raise InputError(
                f"{self.origin}: this model cannot give draws, since it is of format 1 or was trained with "
                "trainer.draw_steps=0; train it again, for which init=MODEL keeps what it has learned"
            )

    def to(self, device: torch.device) -> "Model":
        self.method.to(device)
        if self.specialist:
            self.specialist.to(device)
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
        """Restore signals shaped (batch, 1, rows, columns), of a known camera."""
        operator, noise = camera.operator, camera.noise.level
        mosaic = Mosaic(observed[:, :1], *operator.geometry, operator.tileable)
        # Tiles share one contrast and one seed, so that they agree where they meet.
        contrast = None if len(mosaic.tiles) == 1 else contrast_of(observed, noise).to(self.device)
        for tile in mosaic.tiles:
            part = tile.of(observed).to(self.device)
            measurement = measurement_of(part, noise, camera.solver(part), contrast)
            moments = self._moments(measurement, samples, seed, precision)
            residual = (part - camera.noise.expected(camera.expose(moments.mean))) * measurement.solver.alive
            mosaic.add(tile, [*map(operator.frame_of, moments), residual[:, :1]])
        prediction = Prediction(*mosaic.images)
        if self.calibration and self.calibration.hidden_grain:
            prediction.measurement_variance.add_((self.calibration.hidden_grain * noise) ** 2)
        return prediction

    @torch.no_grad()
    def predict_blind(
        self,
        observation: Observation,
        scale: int,
        samples: int = DEFAULT_SAMPLES,
        seed: int = 0,
        precision: str = "auto",
        noise: float | None = None,
        hint: Hint | None = None,
    ) -> tuple[Prediction, Findings]:
        """Each tile reads its own camera, as far as `noise` and `hint` leave it open."""
        mosaic, found, reader = Mosaic(observation.signal, scale, 0, True), [], self.method.members[0].reader
        assert reader is not None
        for tile in mosaic.tiles:
            measurement = self._measurement(observation, tile, scale, noise, hint)
            moments = self._moments(measurement, samples, seed, precision)
            inferred = measurement.read_by(reader)
            found.append(Findings.of(inferred))
            mosaic.add(
                tile, [*moments, inferred.residual(moments.mean), inferred.stripes * inferred.contrast]
            )
        *images, stripes = mosaic.images
        return Prediction(*images), Findings.joined(found, stripes[0, 0])

    @torch.no_grad()
    def read_camera(
        self, observation: Observation, scale: int, hint: Hint | None, precision: str
    ) -> Findings:
        """Without the cost of restoring. A hint that has no trust yet is only judged."""
        mosaic, found, reader = Mosaic(observation.signal, scale, 0, True), [], self.method.members[0].reader
        assert reader is not None
        for tile in mosaic.tiles:
            with autocast(self.device, precision):
                inferred = self._measurement(observation, tile, scale, None, hint).read_by(reader)
            found.append(Findings.of(inferred))
            mosaic.add(tile, [inferred.stripes * inferred.contrast])
        return Findings.joined(found, mosaic.images[0][0, 0])

    def _measurement(
        self, observation: Observation, tile: Tile, scale: int, noise: float | None, hint: Hint | None
    ) -> BlindMeasurement:
        view = tile.of(observation.signal).to(self.device)
        flaws = None if observation.flaws is None else tile.of(observation.flaws).to(view)
        level = None if noise is None else view.new_tensor(noise)
        return BlindMeasurement(
            view, scale, None, flaws, self.heeds_flaws, level, hint and hint.to(self.device)
        )

    def _moments(self, measurement: Measurement, samples: int, seed: int, precision: str) -> Moments:
        self.method.eval()
        with autocast(self.device, precision):
            return self.method.seeded_moments(measurement, samples, seed)
