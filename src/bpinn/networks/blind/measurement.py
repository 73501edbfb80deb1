"""An observation whose camera is unknown, and the same once a kernel estimator has inferred that camera."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.networks.blind.camera_estimate import CameraEstimate
from bpinn.networks.blind.kernel_estimator import REGULARISATION_KNOTS, Evidence, KernelEstimator, Places
from bpinn.networks.measurement import Measurement, contrast_of
from bpinn.physics.overlap_add import OverlapAdd, overlap_add_for
from bpinn.physics.psf_prior import PSFPrior

Window = tuple[slice, slice]
MIN_WEIGHT = 1e-5  # an inferred PSF never deserves more trust than this


class Reading(NamedTuple):
    """What a kernel estimator gives: the camera, and a code that describes each block."""

    camera: CameraEstimate
    code: Tensor


class Inference(NamedTuple):
    """What the kernel estimator makes of an observation, and of each of its tiles."""

    camera: CameraEstimate
    tiles: list[Evidence]


class BlindMeasurement(Measurement):
    """Networks cannot use this until `read_by` has turned it into an InferredMeasurement.

    Args:
        view: The signal, of which `window` is to be restored. The rest only shows the camera.
        flaws: Of each pixel of the view, as `physics.gaps` defines them.
        heeds_flaws: Whether the network has learned them. If not, only the kernel estimator passes them by.
        noise: For each image. Unless it is NaN, it replaces the inferred noise, as far as the frame allows.
        destripes: Whether to subtract the stripes.
        focus: Each image's Focus.
    """

    def __init__(
        self,
        view: Tensor,
        scale: int,
        window: Window | None = None,
        flaws: Tensor | None = None,
        heeds_flaws: bool = False,
        noise: Tensor | None = None,
        prior: PSFPrior | None = None,
        destripes: bool = True,
        focus: Tensor | None = None,
    ) -> None:
        self.scale, self.destripes, self.focus = scale, destripes, focus
        self.window = window or (slice(0, view.shape[-2]), slice(0, view.shape[-1]))
        self.offset = view.mean((-2, -1), keepdim=True)
        # The floor is float32's own rounding, which also keeps a constant frame finite.
        self.contrast = contrast_of(view, 1e-9) + 1e-7 * self.offset.abs()
        self.view = (view - self.offset) / self.contrast
        self.given_noise = None if noise is None else noise.reshape(-1, 1, 1, 1) / self.contrast
        self.prior = prior and prior._replace(finest_noise=prior.finest_noise / self.contrast.flatten())
        self.observed = self.view[..., *self.window]
        self.measured = None if flaws is None or not flaws.any() else (flaws.abs() < 0.5).float()
        self.flaws = flaws[..., *self.window] if flaws is not None and heeds_flaws and flaws.any() else None
        self.overlap_add = overlap_add_for((self.observed.shape[-2], self.observed.shape[-1]), view.device)
        self.evidence: dict[KernelEstimator, Evidence] = {}
        self._inferred: dict[KernelEstimator, InferredMeasurement] = {}

    def reading(self, reader: KernelEstimator) -> Reading:
        if reader not in self.evidence:
            axes = zip(self.window, (self.overlap_add.down, self.overlap_add.across), strict=True)
            down, across = (
                Places(part.start + (torch.arange(axis.count).to(self.view) + 0.5) * axis.step, axis.step)
                for part, axis in axes
            )
            self.evidence[reader] = reader.evidence(self.view, self.scale, (down, across), self.measured)
        camera, code = reader(self.view, self.evidence[reader], self.prior, self.given_noise, self.focus)
        if reader.unknowns:
            camera = replace(camera, probits=reader.unknowns(code, camera.own_noise, self.contrast))
        if not self.destripes:
            none = torch.zeros_like(camera.stripes)
            camera = replace(camera, stripes=none, stripe_std=none)
        return Reading(camera, code)

    def read_by(self, reader: KernelEstimator) -> "InferredMeasurement":
        """Each estimator runs once, however many samples ask."""
        if reader not in self._inferred:
            camera, code = self.reading(reader)
            with torch.autocast(self.view.device.type, enabled=False):
                regularisation = reader.regularisation(code.movedim(1, -1)).unflatten(-1, (2, -1))
                self._inferred[reader] = InferredMeasurement(self, camera, code, regularisation)
        return self._inferred[reader]


class InferredMeasurement(Measurement):
    """Offers a network all that a known camera does, with the estimate in the camera's place.

    Args:
        regularisation: The log of a factor on the weight of a least-squares step, for the first step and
            for later ones: (batch, grid rows, grid columns, 2, knots of frequency).
    """

    def __init__(
        self, blind: BlindMeasurement, camera: CameraEstimate, code: Tensor, regularisation: Tensor
    ) -> None:
        self.camera, self.code, self.regularisation = camera, code, regularisation
        self.scale, self.offset, self.contrast = blind.scale, blind.offset, blind.contrast
        self.noise = camera.noise
        self.overlap_add = blind.overlap_add
        self._window = blind.window
        self._outer = 0
        self.observed = blind.observed - camera.stripes[..., *blind.window].sum(1, keepdim=True)
        self.start = self._enlarged(self.observed)
        self._spectra = self.overlap_add.spectra(self.observed)
        self._transfer = self.overlap_add.transfer(camera.kernels)
        self._gain = self._transfer.real.square() + self._transfer.imag.square()
        self._flaws, self._is_exacting = blind.flaws, blind.flaws is not None or blind.prior is not None
        if blind.prior is not None and any(blind.prior.shift):
            ramp = self.overlap_add.shifting(blind.prior.shift)
            self._transfer = self._transfer * ramp
            self.start = self._enlarged(self.overlap_add.frames(self._spectra * ramp.conj()))

    @property
    def sharpness(self) -> float:
        """That of a typical lens. The code and `correction` carry the inferred one."""
        return 0.08 / self.scale**2

    def stripe_variance(self) -> Tensor:
        variance = self.camera.stripe_std[..., *self._window].square().sum(1, keepdim=True)
        return functional.interpolate(variance, scale_factor=self.scale) if self.scale > 1 else variance

    def correction(self, scene: Tensor, weight: Tensor) -> Tensor:
        """A Wiener filter of the residual, regularised more at the frequencies where the PSF is uncertain."""
        with torch.autocast(scene.device.type, enabled=False):
            first = scene is self.start
            if self._is_exacting:  # the blocks' tapers do not quite commute with the blur
                residual = self.overlap_add.spectra(self._misfit(scene, takes_fill=first))
            else:
                blurred = self._transfer * (self._spectra if first else self._spectra_of(scene))
                residual = self._spectra - blurred
            knots = self.regularisation[..., 0 if first else 1, :]
            factors = torch.tensordot(knots, _knot_weights(self.overlap_add), 1).clamp(-12, 12).exp()
            weight = torch.as_tensor(weight).reshape(-1, 1, 1, 1, 1) * (4 * self.scale**2)
            damping = (self._gain + weight * factors + MIN_WEIGHT).reciprocal()
            return self._enlarged(self.overlap_add.frames(residual * (self._transfer.conj() * damping)))

    quick_correction = correction

    def residual(self, signal: Tensor) -> Tensor:
        """g − Hx under the inferred camera, in the units of the signal."""
        return self._misfit((signal - self.offset) / self.contrast, takes_fill=False) * self.contrast

    def _misfit(self, scene: Tensor, takes_fill: bool) -> Tensor:
        """The first step believes filled pixels, since a hole in its large residual would ring."""
        misfit = self.observed - self.overlap_add.frames(self._transfer * self._spectra_of(scene))
        return misfit if self._flaws is None or takes_fill else misfit * (self._flaws.abs() < 1)

    def _conditions(self, stride: int) -> Tensor:
        """All in proportion to the signal: a constant would swamp the calm parts of a bright frame."""
        conditions = self.noise * self.noise.new_tensor([1.5, 0.75, 0, 0.3 * self.scale])[:, None, None]
        if self._flaws is None:
            return conditions
        marks = functional.avg_pool2d(self._marks, stride, ceil_mode=True)
        return conditions + marks * marks.new_tensor([0, 0, 1, 0])[:, None, None]

    @cached_property
    def _marks(self) -> Tensor:
        """The flaws on the scene's grid, as strong as the slopes round them."""
        assert self._flaws is not None
        padded = functional.pad(self.observed.detach(), (1, 0, 1, 0), "replicate")
        slopes = padded[..., 1:].diff(dim=-2).abs() + padded[..., 1:, :].diff(dim=-1).abs()
        marks = self._flaws * (functional.avg_pool2d(slopes, 5, 1, 2) + 3 * self.noise)
        return functional.interpolate(marks, scale_factor=self.scale)

    def _spectra_of(self, scene: Tensor) -> Tensor:
        return self.overlap_add.spectra(functional.avg_pool2d(scene, self.scale) if self.scale > 1 else scene)

    def _enlarged(self, images: Tensor) -> Tensor:
        if self.scale == 1:
            return images
        return functional.interpolate(images, scale_factor=self.scale, mode="bilinear")


@lru_cache(maxsize=8)
def _knot_weights(overlap_add: OverlapAdd) -> Tensor:
    """Linear interpolation between the knots, which lie closer together at low frequencies."""
    down, across = overlap_add.frequencies
    place = (torch.hypot(down[:, None], across) / 0.6).sqrt().clamp_max(1) * (REGULARISATION_KNOTS - 1)
    return (1 - (place - torch.arange(REGULARISATION_KNOTS).to(place)[:, None, None]).abs()).clamp_min(0)
