"""A trained model: its physics, its networks and its calibration."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from bpinn.errors import InputError, check_range
from bpinn.migrations import OLD_LAYERS
from bpinn.models.posterior import DEFAULT_SAMPLES, Basis, Posterior, Prediction
from bpinn.models.tiling import Mosaic, Tile
from bpinn.networks import Measurement, Network
from bpinn.networks.blind_measurement import BlindMeasurement, Reading
from bpinn.networks.camera_estimate import CameraEstimate
from bpinn.networks.foreign import Foreign, network_of
from bpinn.networks.measurement import contrast_of
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.networks.precision import autocast
from bpinn.physics import Operator, Response
from bpinn.physics.camera import Camera
from bpinn.physics.focus import Focus
from bpinn.physics.given import GivenPhysics
from bpinn.physics.task import Task
from bpinn.uncertainty import UQMethod
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.sampler import Sampler


class Observation(NamedTuple):
    """Signals shaped (batch, frames, rows, columns), their Φ, and each pixel's flaw if any has one."""

    signal: Tensor
    response: Response
    flaws: Tensor | None = None


class Inference(NamedTuple):
    """What the kernel estimator makes of an observation, and of each of its tiles."""

    camera: CameraEstimate
    tiles: list[Reading]


class Model(nn.Module):
    """A network with its physics and its error bars, from `load_model`, `train` or `BPINNModule.calibrated`.

    Call it on frames for a differentiable estimate, or `predict` for the whole posterior. Neither fills gaps
    nor checks a result, as `bpinn.restore` does.

    Attributes
    ----------
    metrics : dict
        From `bpinn.train`, the content of the run's metrics.json.

    Examples
    --------
    >>> import torch, bpinn
    >>> model, frames = bpinn.load_model(device="cpu"), 295 + torch.rand(2, 1, 24, 32)
    >>> model(frames.requires_grad_(), scale=2).mean().backward()
    >>> lower, upper = model.predict(frames, psf_sigma=1.0).interval(0.9)
    >>> frames.grad.shape, upper.shape
    (torch.Size([2, 1, 24, 32]), torch.Size([2, 1, 24, 32]))
    """

    def __init__(self, settings: Mapping[str, Any], network: Network | None = None) -> None:
        # Untrained, from the sections of a config. A `network` replaces the one that its section describes.
        super().__init__()
        self.settings = {section: settings[section] for section in ("task", "network", "uq")}
        self.task, self.method = Task.build(settings["task"]), UQMethod.build("uq", settings["uq"])
        self.calibration: Calibration | None = None
        self.sampler: Sampler | None = None
        self.origin, self.metrics = "unsaved", dict[str, Any]()
        #: The `commit`, the `seed` and the whole `config` of the run that made it.
        self.provenance: dict[str, Any] = {}

        def make_network() -> Network:
            made = network or network_of(settings["network"])
            if isinstance(made, Foreign):
                made.fit_to(self.task.scales, self.task.camera.operator.frames)
            return made

        self.method.attach(make_network)
        if blind := self.task.blind:
            for member in self.method.members:
                member.make_blind(blind.told > 0, blind.focus_told > 0)
        if settings.get(OLD_LAYERS):
            self.use_old_layers()
        for module in self.modules():
            if isinstance(module, nn.Conv2d | nn.ConvTranspose2d):
                module.weight.data = module.weight.data.contiguous(memory_format=torch.channels_last)
        self.to(self.device)  # the heads join a network that is on a GPU already

    def forward(self, frames: Tensor, physics: Operator | None = None, **given: Any) -> Tensor:
        """The estimate alone, on the model's device. It takes what `predict` takes, and never tiles."""
        observation, known = self._posed(frames, physics, given)
        signal = observation.signal.to(self.device)
        if self.task.blind:
            mean = self.method.seeded_moments(self._blind(signal, None, known), DEFAULT_SAMPLES, 0).mean
            return observation.response.kelvin(mean)
        camera = known.camera(self.task, observation.response)
        measurement = self.measurement(camera, signal, camera.noise.level)
        mean = self.method.seeded_moments(measurement, DEFAULT_SAMPLES, 0).mean
        return observation.response.kelvin(camera.operator.frame_of(mean))

    def predict(
        self,
        frames: Tensor,
        physics: Operator | None = None,
        *,
        samples: int = DEFAULT_SAMPLES,
        seed: int = 0,
        **given: Any,
    ) -> Posterior:
        """The posterior of f in g = H Φ(f) + ε.

        Parameters
        ----------
        frames : Tensor
            Φ⁻¹(g), which is what a camera shows, in kelvin or counts: (batch, frames, rows, columns).
        physics : Operator, optional
            H. By default the model's own or, for a blind model, what each frame shows.
        samples, seed : int
            Of the Monte Carlo samples.
        given
            `scale`, `psf_sigma`, `psf`, `noise`, `camera` and `focus`, as for `bpinn.restore`.

        Returns
        -------
        Posterior
        """
        check_range("samples", samples, 2)
        return self.posterior(*self._posed(frames, physics, given), samples, seed)

    @torch.no_grad()
    def posterior(
        self,
        observation: Observation,
        physics: GivenPhysics,
        samples: int = DEFAULT_SAMPLES,
        seed: int = 0,
        precision: str = "auto",
        inference: Inference | None = None,
    ) -> Posterior:
        # `predict` on signals, which all scoring and restoring goes through. An `inference` may be at hand.
        def moments(measurement: Measurement) -> list[Tensor]:
            with autocast(self.device, precision):
                return list(self.method.seeded_moments(measurement, samples, seed))

        self.method.eval()
        signal, found = observation.signal, None
        stripe_std = torch.zeros(()).expand(len(signal), 2, *signal.shape[-2:])
        if self.task.blind:
            found, readings = inference or self.infer(observation, physics, precision)
            mosaic, reader = (
                Mosaic(signal, physics.scale_for(self.task), 0, True),
                self.method.members[0].reader,
            )
            assert reader is not None
            for tile, reading in zip(mosaic.tiles, readings, strict=True):
                blind = self._blind_tile(observation, tile, physics)
                blind.readings[reader] = reading
                parts = moments(blind)
                mosaic.add(tile, [*parts, blind.read_by(reader).residual(parts[0])])
            noise, stripe_std = physics.noise or float(found.own_noise.mean()), found.stripe_std
        else:
            camera = physics.camera(self.task, observation.response)
            operator, noise = camera.operator, camera.noise.level
            mosaic = Mosaic(signal[:, :1], *operator.geometry, operator.tileable)
            # Tiles share one contrast and one seed, so that they agree where they meet.
            contrast = None if len(mosaic.tiles) == 1 else contrast_of(signal, noise).to(self.device)
            for tile in mosaic.tiles:
                solver = camera.solver(part := tile.of(signal).to(self.device))
                parts = moments(measurement_of(part, noise, solver, contrast))
                residual = (part - camera.noise.expected(camera.expose(parts[0]))) * solver.alive
                mosaic.add(tile, [*map(operator.frame_of, parts), residual[:, :1]])
        prediction = Prediction(*mosaic.images)
        if self.calibration and self.calibration.hidden_grain:
            prediction.measurement_variance.add_((self.calibration.hidden_grain * noise) ** 2)
        basis = Basis(signal[:, :1].cpu(), prediction.residual, stripe_std)
        return Posterior(
            prediction, basis, observation.response, noise, self.calibration, self.sampler, found
        )

    @torch.no_grad()
    def infer(self, observation: Observation, physics: GivenPhysics, precision: str = "auto") -> Inference:
        # Each tile has a camera of its own, as far as `physics` leaves that open.
        mosaic = Mosaic(observation.signal, physics.scale_for(self.task), 0, True)
        reader, readings, cameras = self.method.members[0].reader, [], []
        assert reader is not None
        for tile in mosaic.tiles:
            blind = self._blind_tile(observation, tile, physics)
            with autocast(self.device, precision):
                readings.append(blind.reading(reader))
            cameras.append(camera := readings[-1].camera.in_signal(blind.contrast))
            mosaic.add(tile, [camera.stripes, camera.stripe_std])
        return Inference(CameraEstimate.joined(cameras, *mosaic.images), readings)

    def measurement(self, camera: Camera, observed: Tensor, noise: float) -> Measurement:
        if self.task.blind:
            return BlindMeasurement(observed, camera.operator.scale)
        return measurement_of(observed, noise, camera.solver(observed))

    def use_old_layers(self) -> None:
        from bpinn.networks.old_layers import use_old_layers

        use_old_layers(self.method.members)
        self.settings[OLD_LAYERS] = True

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @property
    def takes_psf_prior(self) -> bool:
        return bool(self.task.blind and self.task.blind.told)

    @property
    def heeds_flaws(self) -> bool:
        return bool(self.task.blind and self.task.blind.flawed)

    @property
    def has_plugins(self) -> bool:
        parts = *self.modules(), *self.task.camera.operator.modules(), self.task.camera.response
        return not all(type(part).__module__.startswith(("bpinn.", "torch.")) for part in parts)

    def check_can_draw(self) -> None:
        if self.calibration is None:
            raise InputError(f"{self.origin}: this model has no error bars, and so no draws")
        if self.sampler is None:
            raise InputError(
                f"{self.origin}: this model cannot give draws, since it was trained with "
                "trainer.draw_steps=0; train it again, for which init=MODEL keeps what it has learned"
            )

    def _posed(
        self, frames: Tensor, operator: Operator | None, given: dict[str, Any]
    ) -> tuple[Observation, GivenPhysics]:
        physics, response = GivenPhysics.of(**given), self.task.camera.response
        physics = physics.through(operator, self.task) if operator else physics
        physics.check(self.task)
        frames, count = torch.as_tensor(frames), (operator or self.task.camera.operator).frames
        if frames.ndim != 4 or frames.shape[1] != count or not frames.numel():
            raise InputError(
                f"frames must be shaped (batch, {count}, rows, columns), not {tuple(frames.shape)}"
            )
        if not frames.isfinite().all():
            raise InputError("frames must be finite; bpinn.restore fills missing pixels")
        if self.task.variation and not (physics.noise and (physics.has_blur or operator)):
            raise InputError("this model is told its camera, so give the PSF and the noise")
        if physics.has_blur and self.task.blind and not self.takes_psf_prior:
            raise InputError("this model infers the PSF from the frame, and takes none")
        return Observation(response.signal(frames.float()), response), physics

    def _blind_tile(self, observation: Observation, tile: Tile, physics: GivenPhysics) -> BlindMeasurement:
        view = tile.of(observation.signal).to(self.device)
        return self._blind(view, None if observation.flaws is None else tile.of(observation.flaws), physics)

    def _blind(self, view: Tensor, flaws: Tensor | None, physics: GivenPhysics) -> BlindMeasurement:
        prior = physics.psf_prior() if self.takes_psf_prior else None
        return BlindMeasurement(
            view,
            physics.scale_for(self.task),
            flaws=None if flaws is None else flaws.to(view),
            heeds_flaws=self.heeds_flaws,
            noise=None if physics.noise is None else view.new_tensor(physics.noise),
            prior=prior and prior.for_batch(view),
            destripes=not physics.keep_stripes,
            focus=torch.tensor([Focus[physics.focus.upper()]], device=view.device),
        )
