"""What is known of a camera when its frames are restored. A flag, a profile and a simulation each say so."""

import json
import os
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from bpinn.errors import InputError, check_choice, check_positive, check_range
from bpinn.physics import transfer
from bpinn.physics.camera import Camera
from bpinn.physics.focus import FOCUSES
from bpinn.physics.noise import FINEST_OF_WHITE
from bpinn.physics.operator import Chain, Operator
from bpinn.physics.psf import centred, equivalent_sigma, gaussian
from bpinn.physics.psf_prior import PSFPrior
from bpinn.physics.responses import Response
from bpinn.physics.task import Task

if TYPE_CHECKING:
    from bpinn.physics.profile import Profile

PathLike = str | os.PathLike[str]
LEAST_SHIFT = 0.01  # pixels; less is rounding
SAME_PSF = 0.01  # the share of the light by which two may differ
GUESSED_SPREAD = 0.12  # of the log of a σ that comes without its noise, and so was hardly measured


@dataclass(frozen=True)
class GivenPhysics:
    """PSFs are in observed pixels, and noise is in kelvin or counts.

    What it leaves open, a blind model infers from the frame, and any other takes from its task.

    Attributes:
        profile: Where `psf` came from, if it was measured.
        finest_noise: The profile's, if the frame is of that sensor.
        operator: All of H, in place of a PSF.
        prior: The PSF as a blind model takes it, if its spread or the weights of its mixture are settled.
    """

    scale: int | None = None
    psf_sigma: float | None = None
    psf: np.ndarray | None = None
    noise: float | None = None
    focus: str = "auto"
    keep_stripes: bool = False
    profile: "Profile | None" = None
    finest_noise: float | None = None
    operator: Operator | None = None
    prior: PSFPrior | None = None

    @staticmethod
    def of(
        scale: int | None = None,
        psf_sigma: float | None = None,
        psf: PathLike | ArrayLike | None = None,
        noise: float | None = None,
        camera: "Profile | PathLike | None" = None,
        focus: str = "auto",
    ) -> "GivenPhysics":
        """From the keywords of `bpinn.restore`. Training needs no file, so the readers load only here."""
        if isinstance(camera, str | os.PathLike):
            from bpinn.physics.profile import Profile

            camera = Profile.load(camera)
        if camera is not None and (psf is not None or psf_sigma is not None):
            raise InputError("a camera profile has its own PSF, so give no psf or psf_sigma with it")
        if isinstance(psf, str | os.PathLike):
            from bpinn.files.read import read_psf

            psf = read_psf(Path(psf))
        kernel = camera.kernel() if camera else None if psf is None else np.asarray(psf)
        return GivenPhysics(scale, psf_sigma, kernel, noise, focus, profile=camera)

    def check(self, task: Task) -> None:
        if self.psf is not None and self.psf_sigma is not None:
            raise InputError("give psf or psf_sigma, not both")
        if self.psf is not None:
            centred(self.psf)
        if self.psf_sigma is not None:
            check_range("psf_sigma", self.psf_sigma, 0.1, 16)
        if self.noise is not None:
            check_positive("noise", self.noise)
        if self.scale is not None:
            check_choice("with this model, scale", self.scale, task.scales)
        if self.has_blur and not task.blind and "blur" not in task.steps:
            raise InputError("this model's operator has no blur for a PSF to replace")
        check_choice("focus", self.focus, FOCUSES)
        if self.focus != "auto" and not (task.blind and task.blind.focus_told):
            raise InputError("this model was not trained to be told the focus, so leave that at auto")

    @property
    def has_blur(self) -> bool:
        return self.psf is not None or self.psf_sigma is not None

    @property
    def sigma(self) -> float | None:
        if self.psf is None:
            return self.psf_sigma
        # The faint rim of a measured PSF is mostly noise, which a second moment would heed.
        return float(transfer.mtf_sigma(self.psf)) if self.profile else equivalent_sigma(centred(self.psf))

    def through(self, operator: Operator, task: Task) -> "GivenPhysics":
        """A blind model takes an operator as its PSF."""
        if task.blind:
            return replace(self, scale=operator.scale, psf=transfer.kernel(transfer.of_camera(operator)))
        return replace(self, scale=operator.scale, operator=operator)

    def for_sensor(self, shape: tuple[int, ...], is_counts: bool) -> "GivenPhysics":
        """For frames as the profile's camera stores them, unlike fused or simulated ones."""
        if not (profile := self.profile):
            return self
        is_comparable = self.noise is None and is_counts == (profile.unit == "counts")
        physics = replace(self, finest_noise=profile.finest_noise if is_comparable else None)
        if profile.is_turned_in(shape):
            return replace(physics, profile=profile.turned(), psf=profile.turned().kernel())
        return physics

    def psf_prior(self) -> PSFPrior | None:
        """The PSF about its own centroid, with its spread."""
        if self.prior or not self.has_blur:
            return self.prior
        psf = centred(self.psf) if self.psf is not None else gaussian(self.psf_sigma or 0.1)
        offsets = np.arange(len(psf)) - len(psf) // 2
        shift = np.array([psf.sum(1) @ offsets, psf.sum(0) @ offsets])
        shift *= np.abs(shift).max() > LEAST_SHIFT and self.profile is None  # a profile is centred already
        down, across = np.exp(2j * np.pi * np.outer(shift, transfer.FREQUENCIES))
        kernel = transfer.kernel(lambda at: transfer.of_psf(psf)(at) * np.outer(down, across))
        is_guessed = self.psf is None and self.noise is None
        spread = self.profile.spread if self.profile else GUESSED_SPREAD * is_guessed
        finest = self.finest_noise and self.finest_noise / FINEST_OF_WHITE
        return PSFPrior.of(torch.from_numpy(kernel), spread, finest)._replace(shift=(shift[0], shift[1]))

    def refined(self, fineness: int, scale: int) -> "GivenPhysics":
        """For a fused burst, whose grid is this much finer. The sensor's pixel is then part of the blur."""
        fused = replace(self, scale=scale, noise=None, finest_noise=None, prior=None)
        if not self.has_blur or fineness == 1:
            return fused
        if self.profile is not None:
            lens = self.profile.transfer_on(fineness)
        elif self.psf is not None:
            lens = transfer.of_coarse_psf(centred(self.psf), fineness)
        else:
            lens = transfer.of_psf(gaussian(fineness * (self.psf_sigma or 0)))
        pixel = np.sinc(fineness * transfer.FREQUENCIES) / np.sinc(transfer.FREQUENCIES)
        return replace(
            fused, psf_sigma=None, psf=transfer.kernel(lambda at: lens(at) * np.outer(pixel, pixel))
        )

    def scale_for(self, task: Task) -> int:
        return self.scale or task.scales[0]

    def steps(self, task: Task) -> dict[str, Any]:
        """The settings of `task.operator`, with whatever is given put in their place."""
        steps = deepcopy(task.steps)
        if not task.is_one_camera and (self.scale or self.scale_for(task) > 1):
            steps = {"downsample": {"factor": int(self.scale_for(task))}, **steps}
        if self.psf is not None:
            steps["blur"] = steps.get("blur", {}) | {"psf": self.psf.tolist()}
        elif self.psf_sigma is not None:
            steps["blur"] = steps.get("blur", {}) | {"psf": "gaussian", "width": float(self.psf_sigma)}
        return steps

    def camera(self, task: Task, response: Response) -> Camera:
        """The task's camera, with whatever is given put in its place."""
        if (operator := self.operator) is None:
            optics = task.optics if self.is_own(task) else _built(json.dumps(self.steps(task)))
            operator = task.whole_operator(optics, response)
        noise = task.camera.noise
        return Camera(operator, response, replace(noise, level=self.noise or noise.level))

    def is_own(self, task: Task) -> bool:
        """Whether the operator is the one that a model of this task was trained for."""
        if task.is_one_camera and not self.has_blur:  # spares each frame a copy of the PSF
            return True
        own = task.steps.get("blur", {}).get("psf")
        if task.is_one_camera and self.profile and isinstance(own, list):  # training cut its faint rim
            kernels = [transfer.kernel(transfer.of_psf(centred(psf))) for psf in (own, self.profile.kernel())]
            return bool(np.abs(kernels[0] - kernels[1]).sum() < SAME_PSF)
        return self.steps(task) == task.steps


@lru_cache(maxsize=4)
def _built(steps: str) -> Operator:
    """Frames with the same physics share an operator, and so its eigendecompositions."""
    return Chain(*Operator.build_each("operator", json.loads(steps)).values())
