"""A trained model: its physics, its networks and its calibration."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from bpinn.errors import InputError
from bpinn.models.tiling import Mosaic, Tile
from bpinn.thermography.restoring.settings import DEFAULT_SAMPLES, Settings
from bpinn.networks import Measurement, Network
from bpinn.networks.blind_measurement import BlindMeasurement, InferredMeasurement
from bpinn.networks.camera_estimate import CameraEstimate
from bpinn.networks.devices import CPU
from bpinn.networks.foreign import Foreign, network_of
from bpinn.networks.measurement import contrast_of
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.networks.precision import autocast
from bpinn.physics.camera import Camera
from bpinn.physics.focus import Focus
from bpinn.physics.psf_prior import PSFPrior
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
    """The frames' signal, the two parts of its raw variance, its skew, and g − Hx on the observed grid."""

    mean: Tensor
    weight_variance: Tensor
    measurement_variance: Tensor
    skew: Tensor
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
    #: The `commit`, the `seed` and the whole `config` of the run that made it.
    provenance: dict[str, Any] = field(default_factory=dict)
    #: Whether its networks are as a model file of format 3 or earlier holds them.
    is_legacy: bool = False
    #: The rules by which such a model weighs what it is told of the camera.
    legacy_rules: Callable[..., Any] | None = None

    @staticmethod
    def build(settings: dict[str, Any], network: Network | None = None) -> "Model":
        """An untrained model, from the `task`, `network` and `uq` sections of a config.

        A `network` takes the place of the one that its section describes.
        """
        settings = {section: settings[section] for section in ("task", "network", "uq")}
        task, method = Task.build(settings["task"]), UQMethod.build("uq", settings["uq"])

        def make_network() -> Network:
            made = network or network_of(settings["network"])
            if isinstance(made, Foreign):
                made.fit_to(task.scales, task.camera.operator.frames)
            return made

        method.attach(make_network)
        if task.blind:
            for member in method.members:
                member.make_blind(task.blind.told > 0, task.blind.focus_told > 0)
        for module in method.modules():
            if isinstance(module, torch.nn.Conv2d | torch.nn.ConvTranspose2d):
                module.weight.data = module.weight.data.contiguous(memory_format=torch.channels_last)
        return Model(settings, task, method)

    @property
    def device(self) -> torch.device:
        return next(self.method.parameters()).device

    @property
    def takes_psf_prior(self) -> bool:
        """Whether it weighs a given PSF against the frame."""
        return bool(self.task.blind and self.task.blind.told)

    @property
    def takes_focus(self) -> bool:
        return bool(self.task.blind and self.task.blind.focus_told)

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
        settings: Settings,
        noise: float | None = None,
        prior: PSFPrior | None = None,
    ) -> tuple[Prediction, CameraEstimate]:
        """Each tile infers its own camera, as far as `noise` and `prior` leave it open."""
        mosaic, cameras = Mosaic(observation.signal, scale, 0, True), []
        for tile in mosaic.tiles:
            measurement = self._measurement(observation, tile, scale, settings, noise, prior)
            moments = self._moments(measurement, settings.samples, settings.seed, settings.precision)
            inferred = self._inferred(measurement)
            cameras.append(camera := inferred.camera.in_signal(inferred.contrast))
            mosaic.add(tile, [*moments, inferred.residual(moments.mean), camera.stripes, camera.stripe_std])
        return Prediction(*mosaic.images[:-2]), CameraEstimate.joined(cameras, *mosaic.images[-2:])

    @torch.no_grad()
    def estimate_camera(
        self, observation: Observation, scale: int, settings: Settings, prior: PSFPrior | None = None
    ) -> CameraEstimate:
        """Without the cost of restoring."""
        mosaic, cameras = Mosaic(observation.signal, scale, 0, True), []
        for tile in mosaic.tiles:
            with autocast(self.device, settings.precision):
                inferred = self._inferred(self._measurement(observation, tile, scale, settings, None, prior))
            cameras.append(camera := inferred.camera.in_signal(inferred.contrast))
            mosaic.add(tile, [camera.stripes, camera.stripe_std])
        return CameraEstimate.joined(cameras, *mosaic.images)

    def _inferred(self, measurement: BlindMeasurement) -> InferredMeasurement:
        estimator = self.method.members[0].reader
        assert estimator is not None
        return measurement.read_by(estimator)

    def _measurement(
        self,
        observation: Observation,
        tile: Tile,
        scale: int,
        settings: Settings,
        noise: float | None,
        prior: PSFPrior | None,
    ) -> BlindMeasurement:
        view = tile.of(observation.signal).to(self.device)
        flaws = None if observation.flaws is None else tile.of(observation.flaws).to(view)
        level, prior = None if noise is None else view.new_tensor(noise), prior and prior.to(self.device)
        focus = torch.tensor([Focus[settings.focus.upper()]], device=self.device)
        return BlindMeasurement(
            view, scale, None, flaws, self.heeds_flaws, level, prior, not settings.keep_stripes, focus
        )

    def _moments(self, measurement: Measurement, samples: int, seed: int, precision: str) -> Moments:
        self.method.eval()
        with autocast(self.device, precision):
            return self.method.seeded_moments(measurement, samples, seed)
