"""What a blind model infers of a frame's camera."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpinn.physics.focus import DEFOCUS_SIGMAS, Defocus
from bpinn.physics.transfer import mtf_sigma

CLEAR_STRIPES = 0.2  # of the noise; weaker ones may be the scene's own
BARING_SIGMA = 0.9  # pixels
WIDEST_SPREAD = 0.6  # that is counted on, since the PSF is only inferred


@dataclass(frozen=True)
class CameraEstimate:
    """Each tensor starts with the batch's axis. Noise and stripes are in the units of the frames.

    Attributes:
        kernels: The PSF at each block, in observed pixels: (grid rows, grid columns, size, size).
        noise: The NETD: (1, 1, 1).
        own_kernels: With `own_noise`, what the frame shows by itself, whatever was given.
        stripes: The offsets of the columns and of the rows, as two images.
        stripe_std: Their standard deviations.
        fit_logits: With a PSF prior, those of each Fit.
        defocus_logits: Those of each Defocus, by the frame and the focus that was told.
        probits: Of a task's unknowns, the means and the standard deviations: (2, unknowns).
    """

    kernels: Tensor
    own_kernels: Tensor
    noise: Tensor
    own_noise: Tensor
    stripes: Tensor
    stripe_std: Tensor
    fit_logits: Tensor | None
    defocus_logits: Tensor | None
    probits: Tensor | None = None

    def without_stripes(self) -> "CameraEstimate":
        """For keeping: they are images, and all the rest is small."""
        return replace(self, stripes=torch.empty(0), stripe_std=torch.empty(0))

    def in_signal(self, contrast: Tensor) -> "CameraEstimate":
        """From the normalised scale, and on the CPU."""
        parts = {one.name: getattr(self, one.name) for one in fields(self)}
        parts |= {name: parts[name] * contrast for name in ("noise", "own_noise", "stripes", "stripe_std")}
        return replace(self, **{name: part.cpu() for name, part in parts.items() if part is not None})

    @staticmethod
    def joined(parts: Sequence["CameraEstimate"], stripes: Tensor, stripe_std: Tensor) -> "CameraEstimate":
        """From tiles or frames of one camera. They share a scene and so err alike: logits are averaged."""
        kernels, own_kernels = (
            torch.cat([getattr(part, name).flatten(1, 2) for part in parts], 1)[:, None]
            for name in ("kernels", "own_kernels")
        )
        noise, own_noise = (
            torch.stack([getattr(part, name) for part in parts]).quantile(0.5, 0)
            for name in ("noise", "own_noise")
        )
        names = "fit_logits", "defocus_logits", "probits"
        logits = (
            None if each[0] is None else torch.stack(each).mean(0)
            for each in ([getattr(part, name) for part in parts] for name in names)
        )
        return CameraEstimate(kernels, own_kernels, noise, own_noise, stripes, stripe_std, *logits)

    @property
    def sigmas(self) -> Tensor:
        return torch.from_numpy(mtf_sigma(self.kernels.numpy()))

    @property
    def sigma(self) -> float:
        return float(self.sigmas.median())

    @property
    def own_sigma(self) -> float:
        return float(np.median(mtf_sigma(self.own_kernels.numpy())))

    def is_likely(self, least: Defocus) -> bool:
        """Whether the blur is at least so wide, more likely than not. Older models do not say."""
        return (
            self.defocus_logits is not None and float(self.defocus_logits[0].softmax(0)[least:].sum()) > 0.5
        )

    @property
    def is_soft_subject(self) -> bool:
        """The frame is soft, but more likely in itself. The PSF is then only the widest that it allows."""
        is_soft = self.own_sigma > DEFOCUS_SIGMAS[0]
        return is_soft and self.defocus_logits is not None and not self.is_likely(Defocus.SOME)

    @property
    def leaves_noise_bare(self) -> bool:
        """Whether the PSF removes the scene from the highest frequencies."""
        return self.sigma >= BARING_SIGMA

    @property
    def stripes_left(self) -> float:
        """The share of the stripes' amplitude that is expected to remain."""
        left = float(
            (self.stripe_std[:, 0, 0].square().mean() + self.stripe_std[:, 1, :, 0].square().mean()).sqrt()
        )
        return left / (math.hypot(left, self.stripe_level) + 1e-30)

    @property
    def stripe_level(self) -> float:
        columns, rows = self.stripes[:, 0, 0], self.stripes[:, 1, :, 0]
        return float((columns.square().mean() + rows.square().mean()).sqrt())

    @property
    def is_striped(self) -> bool:
        return self.stripe_level > CLEAR_STRIPES * float(self.own_noise)

    @property
    def least_spread(self) -> float:
        """The share of a point source's peak that its four neighbours get, where the frame is sharpest."""
        middle = self.kernels.shape[-1] // 2
        near = self.kernels[..., middle - 1 : middle + 2, middle - 1 : middle + 2].reshape(-1, 9)
        return float((near[:, 1::2].mean(1) / near[:, 4].clamp_min(1e-3)).min().clamp(0, WIDEST_SPREAD))

    def describe(self) -> dict[str, Any]:
        return {
            "psf_sigma": round(self.sigma, 2),
            "psf_sigma_range": [round(float(sigma), 2) for sigma in self.sigmas.aminmax()],
            "noise": float(self.own_noise),
            "stripes": self.stripe_level,
        }
