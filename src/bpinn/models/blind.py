"""A model that infers its camera from each frame."""

from collections.abc import Callable
from contextlib import closing

import torch
from torch import Tensor

from bpinn.allocator import return_freed_memory
from bpinn.models.model import Model, Moments, Observation
from bpinn.models.posterior import Prediction
from bpinn.models.tiling import Mosaic, Tile
from bpinn.networks import Measurement
from bpinn.networks.blind.camera_estimate import CameraEstimate
from bpinn.networks.blind.kernel_estimator import Evidence, KernelEstimator
from bpinn.networks.blind.measurement import BlindMeasurement, Inference
from bpinn.networks.blind.scale_head import BlindScaleHead
from bpinn.networks.blind.unknowns_head import UnknownsHead
from bpinn.networks.precision import autocast
from bpinn.parallel import side_by_side
from bpinn.physics.camera import Camera
from bpinn.physics.camera_family import UnknownNumbers
from bpinn.physics.focus import Focus
from bpinn.physics.given import GivenPhysics
from bpinn.physics.unknowns import NODES, Summary

MANY_TILES = 4  # from which cores do better with a tile each, and the most that are in memory at once


class BlindModel(Model):
    @torch.no_grad()
    def infer(self, observation: Observation, physics: GivenPhysics, precision: str = "auto") -> Inference:
        """Each tile has a camera of its own, as far as `physics` leaves that open."""
        return self._tile_by_tile(observation, physics, None, precision, None)[1]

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
        images, (found, _) = self._tile_by_tile(observation, physics, moments, precision, inference)
        return Prediction(*images), physics.noise or float(found.own_noise.mean()), found

    def _tile_by_tile(
        self,
        observation: Observation,
        physics: GivenPhysics,
        moments: Moments | None,
        precision: str,
        earlier: Inference | None,
    ) -> tuple[list[Tensor], Inference]:
        """With `moments`, also the images of a Prediction."""
        mosaic = Mosaic(observation.signal, physics.scale_for(self.task), 0, self.is_local)

        @torch.no_grad()
        def worked(number: int) -> tuple[CameraEstimate, Evidence, list[Tensor]]:
            blind = self._blind_tile(observation, mosaic.tiles[number], physics)
            blind.evidence |= {self._reader: earlier.tiles[number]} if earlier else {}
            with autocast(self.device, precision):
                camera = blind.read_by(self._reader).camera if moments else blind.reading(self._reader).camera
            parts = moments(blind) if moments else []
            parts += [blind.read_by(self._reader).residual(parts[0])] if moments else []
            return camera.in_signal(blind.contrast), blind.evidence[self._reader], parts

        cameras, evidence = [], []
        is_shared = self.device.type == "cpu" and len(mosaic.tiles) >= MANY_TILES and not self.has_plugins
        each = side_by_side(
            worked, range(len(mosaic.tiles)), min(torch.get_num_threads(), MANY_TILES) if is_shared else 1
        )
        with closing(each):
            for tile, (camera, shown, parts) in zip(mosaic.tiles, each, strict=True):
                mosaic.add(tile, [camera.stripes, camera.stripe_std, *parts])
                cameras.append(camera.without_stripes())
                evidence.append(shown)
        if is_shared:
            return_freed_memory()
        return mosaic.images[2:], Inference(CameraEstimate.joined(cameras, *mosaic.images[:2]), evidence)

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
