"""What the user says of the camera."""

import json
import os
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from bpinn.errors import InputError, check_choice, check_positive, check_range
from bpinn.files.frame import Frame
from bpinn.files.read import read_psf
from bpinn.physics.profile import Profile
from bpinn.models.model import Model
from bpinn.networks.local_spectra import FINEST_OF_WHITE
from bpinn.physics import Chain, Operator, Response, transfer
from bpinn.physics.psf import centred, equivalent_sigma, gaussian
from bpinn.physics.psf_prior import PSFPrior

PathLike = str | os.PathLike[str]
LEAST_SHIFT = 0.01  # pixels; less is rounding
SAME_PSF = 0.01  # the share of the light by which two may differ
GUESSED_SPREAD = 0.12  # of the log of a σ that comes without its noise, and so was hardly measured


@dataclass(frozen=True)
class GivenPhysics:
    """PSFs are in observed pixels, and noise is in kelvin or counts."""

    scale: int | None = None
    psf_sigma: float | None = None
    psf: np.ndarray | None = None
    noise: float | None = None
    #: Where `psf` came from, if it was measured.
    profile: Profile | None = None
    #: Fused and simulated frames have another noise, which says nothing of the profile's firmware.
    has_sensor_noise: bool = True
    #: That of a simulated frame, whose spread is known.
    prior: PSFPrior | None = None

    def check(self, model: Model) -> None:
        if self.psf is not None and self.psf_sigma is not None:
            raise InputError("give psf or psf_sigma, not both")
        if self.psf is not None:
            centred(self.psf)
        if self.psf_sigma is not None:
            check_range("psf_sigma", self.psf_sigma, 0.1, 16)
        if self.noise is not None:
            check_positive("noise", self.noise)
        if self.scale is not None:
            check_choice("with this model, scale", self.scale, model.task.scales)
        if self.has_blur and not model.task.blind and "blur" not in model.settings["task"]["operator"]:
            raise InputError("this model's operator has no blur for a PSF to replace")

    @property
    def has_blur(self) -> bool:
        return self.psf is not None or self.psf_sigma is not None

    @property
    def sigma(self) -> float | None:
        if self.psf is None:
            return self.psf_sigma
        # The faint rim of a measured PSF is mostly noise, which a second moment would heed.
        return float(transfer.mtf_sigma(self.psf)) if self.profile else equivalent_sigma(centred(self.psf))

    def turned_for(self, frame: Frame) -> "GivenPhysics":
        if not (self.profile and self.has_sensor_noise and self.profile.is_turned_in(frame)):
            return self
        return replace(self, profile=self.profile.turned(), psf=self.profile.turned().kernel())

    def psf_prior(self, frame: Frame) -> PSFPrior:
        """The PSF about its own centroid, with its spread."""
        if self.prior:
            return self.prior
        psf = centred(self.psf) if self.psf is not None else gaussian(self.psf_sigma or 0.1)
        offsets = np.arange(len(psf)) - len(psf) // 2
        shift = np.array([psf.sum(1) @ offsets, psf.sum(0) @ offsets])
        shift *= np.abs(shift).max() > LEAST_SHIFT and self.profile is None  # a profile is centred already
        down, across = np.exp(2j * np.pi * np.outer(shift, transfer.FREQUENCIES))
        kernel = transfer.kernel(lambda at: transfer.of_psf(psf)(at) * np.outer(down, across))
        spread, finest = GUESSED_SPREAD * (self.psf is None and self.noise is None), None
        if self.profile:
            spread = self.profile.spread
            if self.has_sensor_noise and self.noise is None and self.profile.shares_unit(frame):
                finest = self.profile.finest_noise and self.profile.finest_noise / FINEST_OF_WHITE
        return PSFPrior.of(torch.from_numpy(kernel), spread, finest)._replace(shift=(shift[0], shift[1]))

    def refined(self, fineness: int, scale: int) -> "GivenPhysics":
        """For a fused burst, whose grid is this much finer. The sensor's pixel is then part of the blur."""
        if not self.has_blur or fineness == 1:
            return replace(self, scale=scale, noise=None)
        if self.profile is not None:
            lens = self.profile.transfer_on(fineness)
        elif self.psf is not None:
            lens = transfer.of_coarse_psf(centred(self.psf), fineness)
        else:
            lens = transfer.of_psf(gaussian(fineness * (self.psf_sigma or 0)))
        pixel = np.sinc(fineness * transfer.FREQUENCIES) / np.sinc(transfer.FREQUENCIES)
        psf = transfer.kernel(lambda at: lens(at) * np.outer(pixel, pixel))
        return replace(self, scale=scale, psf_sigma=None, psf=psf, noise=None, has_sensor_noise=False)

    def scale_for(self, model: Model) -> int:
        return self.scale or model.task.scales[0]

    def steps(self, model: Model) -> dict[str, Any]:
        """The model's `task.operator` settings, with whatever is given put in their place."""
        steps: dict[str, Any] = deepcopy(model.settings["task"]["operator"])
        if not model.task.is_one_camera and (self.scale or self.scale_for(model) > 1):
            steps = {"downsample": {"factor": int(self.scale_for(model))}, **steps}
        if self.psf is not None:
            steps["blur"] = steps.get("blur", {}) | {"psf": self.psf.tolist()}
        elif self.psf_sigma is not None:
            steps["blur"] = steps.get("blur", {}) | {"psf": "gaussian", "width": float(self.psf_sigma)}
        return steps

    def operator(self, model: Model, response: Response | None = None) -> Operator:
        """`response` is the frame's, if that is not the model's."""
        task = model.task
        optics = task.optics if self.is_own(model) else _built(json.dumps(self.steps(model)))
        return task.whole_operator(optics, response or task.camera.response)

    def is_own(self, model: Model) -> bool:
        """Whether the operator is the one that the model was trained for."""
        if model.task.is_one_camera and not self.has_blur:  # spares each frame a copy of the PSF
            return True
        own = model.settings["task"]["operator"].get("blur", {}).get("psf")
        if model.task.is_one_camera and self.profile and isinstance(own, list):  # training cut its faint rim
            kernels = [transfer.kernel(transfer.of_psf(centred(psf))) for psf in (own, self.profile.kernel())]
            return bool(np.abs(kernels[0] - kernels[1]).sum() < SAME_PSF)
        return bool(self.steps(model) == model.settings["task"]["operator"])


def given_physics(
    scale: int | None,
    psf_sigma: float | None,
    psf: PathLike | ArrayLike | None,
    noise: float | None,
    camera: Profile | PathLike | None = None,
) -> GivenPhysics:
    if camera is not None:
        if psf is not None or psf_sigma is not None:
            raise InputError("a camera profile has its own PSF, so give no psf or psf_sigma with it")
        profile = camera if isinstance(camera, Profile) else Profile.load(camera)
        return GivenPhysics(scale, None, profile.kernel(), noise, profile)
    kernel = read_psf(Path(psf)) if isinstance(psf, str | os.PathLike) else psf
    return GivenPhysics(scale, psf_sigma, None if kernel is None else np.asarray(kernel), noise)


@lru_cache(maxsize=4)
def _built(steps: str) -> Operator:
    """Frames with the same physics share an operator, and so its eigendecompositions."""
    return Chain(*Operator.build_each("operator", json.loads(steps)).values())
