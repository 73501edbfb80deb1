"""An observation whose camera is unknown, and the same once a reader has inferred that camera."""

from functools import cached_property, lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.networks.measurement import Measurement, contrast_of
from bpinn.networks.reader import STRIPE_DECAYS, TRUST_KNOTS, CameraReader, Places, Reading
from bpinn.physics.hints import Hint
from bpinn.physics.patchwork import Patchwork, patchwork_for

Window = tuple[slice, slice]
NOISE_LEEWAY = 2.0  # a factor either way; one frame of a recording may be unlike the rest
STRIPE_REACH = 24
MIN_WEIGHT = 1e-5  # an inferred PSF never deserves more trust than this


class BlindMeasurement(Measurement):
    """Networks cannot use this until `read_by` has turned it into an InferredMeasurement.

    Args:
        view: The signal, of which `window` is to be restored. The rest only shows the camera.
        flaws: Of each pixel of the view, as `physics.gaps` defines them.
        heeds_flaws: Whether the network has learned them. If not, only the reader passes them by.
        noise: For each image. Unless it is NaN, it replaces the noise that the reader finds,
            within NOISE_LEEWAY.
    """

    def __init__(
        self,
        view: Tensor,
        scale: int,
        window: Window | None = None,
        flaws: Tensor | None = None,
        heeds_flaws: bool = False,
        noise: Tensor | None = None,
        hint: Hint | None = None,
    ) -> None:
        self.scale, self.stated_noise, self.hint = scale, noise, hint
        self.window = window or (slice(0, view.shape[-2]), slice(0, view.shape[-1]))
        self.offset = view.mean((-2, -1), keepdim=True)
        # The floor is float32's own rounding, which also keeps a constant frame finite.
        self.contrast = contrast_of(view, 1e-9) + 1e-7 * self.offset.abs()
        self.view = (view - self.offset) / self.contrast
        self.observed = self.view[..., *self.window]
        self.measured = None if flaws is None or not flaws.any() else (flaws.abs() < 0.5).float()
        self.flaws = flaws[..., *self.window] if flaws is not None and heeds_flaws and flaws.any() else None
        self.patchwork = patchwork_for((self.observed.shape[-2], self.observed.shape[-1]), view.device)
        self._inferred: dict[CameraReader, InferredMeasurement] = {}

    def read_by(self, reader: CameraReader) -> "InferredMeasurement":
        """Each reader runs once, however many samples ask."""
        if reader not in self._inferred:
            down, across = (
                Places(part.start + (torch.arange(axis.count).to(self.view) + 0.5) * axis.step, axis.step)
                for part, axis in zip(self.window, (self.patchwork.down, self.patchwork.across), strict=True)
            )
            reading = reader(self.view, self.scale, (down, across), self.measured, self.hint)
            with torch.autocast(self.view.device.type, enabled=False):
                self._inferred[reader] = InferredMeasurement(self, reading)
        return self._inferred[reader]


class InferredMeasurement(Measurement):
    """Offers a network all that a known camera does, with the reading in the camera's place.

    Attributes:
        stripes: What was subtracted from `observed` as column and row offsets.
    """

    def __init__(self, blind: BlindMeasurement, reading: Reading) -> None:
        self.reading, self.patchwork = reading, blind.patchwork
        self.scale, self.offset, self.contrast = blind.scale, blind.offset, blind.contrast
        self.noise, self.code = reading.noise.detach(), reading.code
        if blind.stated_noise is not None:
            stated = blind.stated_noise.reshape(-1, 1, 1, 1) / self.contrast
            self.noise = self.noise.where(
                stated.isnan(), stated.clamp(self.noise / NOISE_LEEWAY, self.noise * NOISE_LEEWAY)
            )
        self._outer = 0
        columns = _stripes(blind.view, self.noise, reading.stripes[:, 0])
        rows = _stripes(blind.view.mT, self.noise, reading.stripes[:, 1]).mT
        self.stripes = columns[..., blind.window[1]] + rows[..., blind.window[0], :]
        self.observed = blind.observed - self.stripes
        self.start = self._enlarged(self.observed)
        self._spectra = self.patchwork.spectra(self.observed)
        self._transfer = self.patchwork.transfer(reading.kernels)
        self._gain = self._transfer.real.square() + self._transfer.imag.square()
        self._flaws, self._is_exacting = blind.flaws, blind.flaws is not None or blind.hint is not None
        if blind.hint is not None and any(blind.hint.shift):
            ramp = self.patchwork.shifting(blind.hint.shift)
            self._transfer = self._transfer * ramp
            self.start = self._enlarged(self.patchwork.frames(self._spectra * ramp.conj()))

    @property
    def sharpness(self) -> float:
        """That of a typical lens. The code and `correction` carry the inferred one."""
        return 0.08 / self.scale**2

    def correction(self, scene: Tensor, weight: Tensor) -> Tensor:
        """A Wiener filter of the residual, made more cautious at the frequencies that are in doubt."""
        with torch.autocast(scene.device.type, enabled=False):
            first = scene is self.start
            if self._is_exacting:  # the blocks' tapers do not quite commute with the blur
                residual = self.patchwork.spectra(self._misfit(scene, takes_fill=first))
            else:
                blurred = self._transfer * (self._spectra if first else self._spectra_of(scene))
                residual = self._spectra - blurred
            knots = self.reading.caution[..., 0 if first else 1, :]
            caution = torch.tensordot(knots, _knot_weights(self.patchwork), 1).clamp(-12, 12).exp()
            weight = torch.as_tensor(weight).reshape(-1, 1, 1, 1, 1) * (4 * self.scale**2)
            damping = (self._gain + weight * caution + MIN_WEIGHT).reciprocal()
            return self._enlarged(self.patchwork.frames(residual * (self._transfer.conj() * damping)))

    quick_correction = correction

    def residual(self, signal: Tensor) -> Tensor:
        """g − Hx under the inferred camera, in the units of the signal."""
        return self._misfit((signal - self.offset) / self.contrast, takes_fill=False) * self.contrast

    def _misfit(self, scene: Tensor, takes_fill: bool) -> Tensor:
        """The first step believes filled pixels, since a hole in its large residual would ring."""
        misfit = self.observed - self.patchwork.frames(self._transfer * self._spectra_of(scene))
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
        return self.patchwork.spectra(functional.avg_pool2d(scene, self.scale) if self.scale > 1 else scene)

    def _enlarged(self, images: Tensor) -> Tensor:
        if self.scale == 1:
            return images
        return functional.interpolate(images, scale_factor=self.scale, mode="bilinear")


def _stripes(frames: Tensor, noise: Tensor, strengths: Tensor) -> Tensor:
    """Each column's offset, from the mean step to its neighbours where the scene is calm."""
    steps = functional.pad(frames, (1, 1, 0, 0), "replicate").diff(dim=-1)
    busy = functional.pad(steps.square(), (0, 0, 1, 1), "replicate")
    busy = busy[..., :-2, :] + busy[..., 1:-1, :] + busy[..., 2:, :]
    weights = (busy / (40 * noise**2) + 1).reciprocal_().square_()
    mean_steps = (weights * steps).sum(-2) / (weights.sum(-2) + 0.05 * frames.shape[-2])
    decays = frames.new_tensor(STRIPE_DECAYS)[:, None] ** torch.arange(STRIPE_REACH).to(frames)
    taps = strengths @ decays
    near = functional.pad(mean_steps, (STRIPE_REACH - 1,) * 2).unfold(-1, 2 * STRIPE_REACH, 1)
    # A stripe is a step up from the left and a step down to the right. A slope cancels.
    return (near * torch.cat([taps.flip(-1), -taps], -1)[:, None, None]).sum(-1)[:, :, None]


@lru_cache(maxsize=8)
def _knot_weights(patchwork: Patchwork) -> Tensor:
    """Linear interpolation between the knots, which lie closer together at low frequencies."""
    down, across = patchwork.frequencies
    place = (torch.hypot(down[:, None], across) / 0.6).sqrt().clamp_max(1) * (TRUST_KNOTS - 1)
    return (1 - (place - torch.arange(TRUST_KNOTS).to(place)[:, None, None]).abs()).clamp_min(0)
