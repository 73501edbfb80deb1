"""A model that infers its camera from each frame."""

from collections.abc import Callable

import torch
from torch import Tensor

from bpinn.models.model import Model, Moments, Observation
from bpinn.models.posterior import Prediction
from bpinn.models.tiling import Mosaic, Tile
from bpinn.networks import Measurement
from bpinn.networks.blind.camera_estimate import CameraEstimate
from bpinn.networks.blind.kernel_estimator import KernelEstimator
from bpinn.networks.blind.measurement import BlindMeasurement, Inference
from bpinn.networks.blind.scale_head import BlindScaleHead
from bpinn.networks.blind.unknowns_head import UnknownsHead
from bpinn.networks.precision import autocast
from bpinn.physics.camera import Camera
from bpinn.physics.camera_family import UnknownNumbers
from bpinn.physics.focus import Focus
from bpinn.physics.given import GivenPhysics
from bpinn.physics.unknowns import NODES, Summary


class BlindModel(Model):
    @torch.no_grad()
    def infer(self, observation: Observation, physics: GivenPhysics, precision: str = "auto") -> Inference:
        """Each tile has a camera of its own, as far as `physics` leaves that open."""
        mosaic = Mosaic(observation.signal, physics.scale_for(self.task), 0, self.is_local)
        readings, cameras = [], []
        for tile in mosaic.tiles:
            blind = self._blind_tile(observation, tile, physics)
            with autocast(self.device, precision):
                readings.append(blind.reading(self._reader))
            cameras.append(camera := readings[-1].camera.in_signal(blind.contrast))
            mosaic.add(tile, [camera.stripes, camera.stripe_std])
        return Inference(CameraEstimate.joined(cameras, *mosaic.images), readings)

    def unknowns_in(self, found: CameraEstimate | None) -> dict[str, Summary]:
        if not (
            isinstance(family := self.task.blind, UnknownNumbers) and found and found.probits is not None
        ):
            return self.unknowns
        each = zip(family.unknowns.items(), found.probits[0].T.tolist(), strict=True)
        return self.unknowns | {name: one.summary(mean + std * NODES) for (name, one), (mean, std) in each}

    def measurement(
        self, camera: Camera, observed: Tensor, noise: float, guide: Tensor | None = None
    ) -> Measurement:
        return BlindMeasurement(observed, camera.operator.scale)

    @property
    def _reader(self) -> KernelEstimator:
        """The first member's camera stands for all."""
        assert self.method.members[0].reader is not None
        return self.method.members[0].reader

    def _add_parts(self) -> None:
        assert self.task.blind is not None
        for member in self.method.members:
            member.reader = KernelEstimator(self.takes_psf_prior, self.task.blind.focus_told > 0)
            if isinstance(self.task.blind, UnknownNumbers):
                member.reader.unknowns = UnknownsHead(len(self.task.blind.unknowns))
            member.scale_head = member.scale_head and BlindScaleHead(member.network)

    def _whole(
        self, observation: Observation, physics: GivenPhysics
    ) -> tuple[Measurement, Callable[[Tensor], Tensor]]:
        return self._blind(observation.signal.to(self.device), None, physics), lambda scene: scene

    def _predicted(
        self,
        observation: Observation,
        physics: GivenPhysics,
        moments: Moments,
        precision: str,
        inference: Inference | None,
    ) -> tuple[Prediction, float, CameraEstimate]:
        found, readings = inference or self.infer(observation, physics, precision)
        mosaic = Mosaic(observation.signal, physics.scale_for(self.task), 0, self.is_local)
        for tile, reading in zip(mosaic.tiles, readings, strict=True):
            blind = self._blind_tile(observation, tile, physics)
            blind.readings[self._reader] = reading
            parts = moments(blind)
            mosaic.add(tile, [*parts, blind.read_by(self._reader).residual(parts[0])])
        return Prediction(*mosaic.images), physics.noise or float(found.own_noise.mean()), found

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
