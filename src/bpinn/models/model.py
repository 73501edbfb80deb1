"""A trained model: its physics, its networks and its calibration."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor, nn

from bpinn.errors import InputError, check_range
from bpinn.migrations import OLD_LAYERS
from bpinn.models.posterior import DEFAULT_SAMPLES, Basis, Posterior, Prediction
from bpinn.models.tiling import Mosaic
from bpinn.networks import Measurement, Network
from bpinn.networks.foreign import Foreign, network_of
from bpinn.networks.guidance import Guidance
from bpinn.networks.measurement import contrast_of
from bpinn.networks.nonlinear_measurement import measurement_of
from bpinn.networks.precision import autocast
from bpinn.physics import Operator, Response
from bpinn.physics.camera import Camera
from bpinn.physics.given import GivenPhysics
from bpinn.physics.task import Task
from bpinn.physics.unknowns import Summary
from bpinn.uncertainty import UQMethod
from bpinn.uncertainty.calibration import Calibration
from bpinn.uncertainty.sampler import Sampler

if TYPE_CHECKING:
    from bpinn.networks.blind.camera_estimate import CameraEstimate
    from bpinn.networks.blind.measurement import Inference


#: Runs the networks on a tile.
Moments = Callable[[Measurement], list[Tensor]]


class Observation(NamedTuple):
    """Signals shaped (batch, frames, rows, columns), their Φ, and perhaps each pixel's flaw and a guide."""

    signal: Tensor
    response: Response
    flaws: Tensor | None = None
    guide: Tensor | None = None


class Model(nn.Module):
    """A network with its physics and its error bars, from `load_model`, `train` or `BPINNModule.calibrated`.

    Call it on frames for a differentiable estimate, or `predict` for the whole posterior. Neither fills gaps
    nor checks a result, as `bpinn.restore` does.

    Attributes
    ----------
    metrics : dict
        From `bpinn.train`, the content of the run's metrics.json.
    unknowns : dict
        The `mean`, `lower` and `upper` of each unknown of its data set.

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
        super().__init__()
        self.settings = {section: settings[section] for section in ("task", "network", "uq")}
        self.task, self.method = Task.build(settings["task"]), UQMethod.build("uq", settings["uq"])
        self.calibration: Calibration | None = None
        self.sampler: Sampler | None = None
        self.origin, self.metrics = "unsaved", dict[str, Any]()
        #: The `commit`, the `seed` and the whole `config` of the run that made it, and the images `seen`.
        self.provenance: dict[str, Any] = {}
        self.unknowns: dict[str, Summary] = {}

        def make_network() -> Network:
            made = network or network_of(settings["network"])
            if isinstance(made, Foreign):
                made.fit_to(self.task.scales, self.task.camera.operator.frames, self.task.guide_channels)
            return made

        self.method.attach(make_network)
        self._add_parts()
        if settings.get(OLD_LAYERS):
            self.use_old_layers()
        theirs = {part for one in self.modules() if isinstance(one, Foreign) for part in one.modules()}
        for module in set(self.modules()) - theirs:
            if isinstance(module, nn.Conv2d | nn.ConvTranspose2d):
                module.weight.data = module.weight.data.contiguous(memory_format=torch.channels_last)
        self.to(self.device)  # the heads join a network that is on a GPU already

    def forward(self, frames: Tensor, physics: Operator | None = None, **given: Any) -> Tensor:
        """The estimate alone, on the model's device. It takes what `predict` takes, and never tiles."""
        observation, known = self._posed(frames, physics, given)
        measurement, frame_of = self._whole(observation, known)
        return observation.response.kelvin(
            frame_of(self.method.seeded_moments(measurement, DEFAULT_SAMPLES, 0).mean)
        )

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
            `scale`, `psf_sigma`, `psf`, `noise`, `camera` and `focus`, as for `bpinn.restore`. A `guide` is
            a tensor (batch, channels, rows, columns) of the result's size.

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
        inference: "Inference | None" = None,
    ) -> Posterior:
        # `predict` on signals, which all scoring and restoring goes through. An `inference` may be at hand.
        def moments(measurement: Measurement) -> list[Tensor]:
            with autocast(self.device, precision):
                return list(self.method.seeded_moments(measurement, samples, seed))

        self.method.eval()
        signal = observation.signal
        prediction, noise, found = self._predicted(observation, physics, moments, precision, inference)
        stripe_std = found.stripe_std if found else torch.zeros(()).expand(len(signal), 2, *signal.shape[-2:])
        if self.calibration and self.calibration.hidden_grain:
            prediction.measurement_variance.add_((self.calibration.hidden_grain * noise) ** 2)
        basis = Basis(signal[:, :1].cpu(), prediction.residual, stripe_std)
        return Posterior(
            prediction, basis, observation.response, noise, self.calibration, self.sampler, found
        )

    def measurement(
        self, camera: Camera, observed: Tensor, noise: float, guide: Tensor | None = None
    ) -> Measurement:
        measurement = measurement_of(observed, noise, camera.solver(observed))
        measurement.guide = None if guide is None else guide.to(observed)
        return measurement

    def unknowns_in(self, found: "CameraEstimate | None") -> dict[str, Summary]:
        # Those of the data set, and those of the image in which this was `found`.
        return self.unknowns

    def check_guide(self, is_given: bool) -> None:
        if is_given != bool(self.task.guide_channels):
            raise InputError(
                "this model takes no guide; train one with task=guided"
                if is_given
                else "this model needs a guide"
            )

    def use_old_layers(self) -> None:
        from bpinn.networks.old_layers import use_old_layers

        use_old_layers(self.method.members)
        self.settings[OLD_LAYERS] = True

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @property
    def is_local(self) -> bool:
        return self.method.members[0].network.is_local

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

    def _add_parts(self) -> None:
        """Those that a task needs beside the network and its heads."""
        for member in self.method.members if self.task.guide_channels else ():
            member.guidance = None if isinstance(member.network, Foreign) else Guidance()

    def _whole(
        self, observation: Observation, physics: GivenPhysics
    ) -> tuple[Measurement, Callable[[Tensor], Tensor]]:
        """With what cuts the frame from a scene."""
        camera = physics.camera(self.task, self.task.camera.response)
        signal = observation.signal.to(self.device)
        return self.measurement(
            camera, signal, camera.noise.level, observation.guide
        ), camera.operator.frame_of

    def _predicted(
        self,
        observation: Observation,
        physics: GivenPhysics,
        moments: Moments,
        precision: str,
        inference: "Inference | None",
    ) -> tuple[Prediction, float, "CameraEstimate | None"]:
        """With the noise, and the camera if that was inferred."""
        signal, camera = observation.signal, physics.camera(self.task, observation.response)
        operator, noise = camera.operator, camera.noise.level
        mosaic = Mosaic(signal[:, :1], *operator.geometry, operator.tileable and self.is_local)
        # Tiles share one contrast and one seed, so that they agree where they meet.
        contrast = None if len(mosaic.tiles) == 1 else contrast_of(signal, noise).to(self.device)
        for tile in mosaic.tiles:
            solver = camera.solver(part := tile.of(signal).to(self.device))
            measurement = measurement_of(part, noise, solver, contrast)
            if observation.guide is not None:
                measurement.guide = tile.of(observation.guide, operator.scale).to(part)
            parts = moments(measurement)
            residual = (part - camera.noise.expected(camera.expose(parts[0]))) * solver.alive
            mosaic.add(tile, [*map(operator.frame_of, parts), residual[:, :1]])
        return Prediction(*mosaic.images), noise, None

    def _posed(
        self, frames: Tensor, operator: Operator | None, given: dict[str, Any]
    ) -> tuple[Observation, GivenPhysics]:
        self.check_guide((guide := given.pop("guide", None)) is not None)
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
        shape = len(frames), *(physics.scale_for(self.task) * size for size in frames.shape[2:])
        if guide is not None and (len(guide := torch.as_tensor(guide)), *guide.shape[2:]) != shape:
            raise InputError("the guide must be shaped ({}, channels, {}, {})".format(*shape))
        return Observation(response.signal(frames.float()), response, guide=guide), physics
