"""Put the numbers of a PSF file or a profile into the config, so that a model needs neither file."""

from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError, blame
from bpinn.files.read import read_psf
from bpinn.physics.profile import Profile
from bpinn.physics.blur import PSF_NAMES

FROM_PROFILE = "profile"
LIGHT_CUT = 0.003  # the share of a measured PSF that may be cut from its rim, since a margin costs time


def read_camera_files(task: dict[str, Any]) -> None:
    blur = task["operator"].get("blur") if isinstance(task.get("operator"), dict) else None
    if not (isinstance(blur, dict) and isinstance(blur.get("psf"), str)) or blur["psf"] in PSF_NAMES:
        return
    if blur["psf"] != FROM_PROFILE:
        with blame(f"task.operator.blur.psf must be {', '.join(PSF_NAMES)} or a file: "):
            blur["psf"] = read_psf(Path(blur["psf"])).tolist()
        return
    if not isinstance(task.get("profile"), str):
        raise InputError("task.profile must name a file from `bpinn profile`")
    with blame("task.profile: "):
        profile = Profile.load(task["profile"])
    blur["psf"] = _without_rim(profile.kernel()).round(7).tolist()
    # Noise in counts is the signal's only if the response leaves counts alone.
    if (
        profile.noise
        and profile.noise["temporal"]
        and (profile.unit == "K" or task["response"]["name"] == "identity")
    ):
        task["noise_kelvin"] = level = float(
            np.hypot(profile.noise["temporal"], profile.noise["fixed_pattern"])
        )
        stripes = {part: profile.noise[part] / level for part in ("columns", "rows")}
        task["noise"] = {"stripes": stripes} | (task.get("noise") or {})


def _without_rim(kernel: np.ndarray) -> np.ndarray:
    inner = [kernel[cut : len(kernel) - cut, cut : len(kernel) - cut] for cut in range(len(kernel) // 2)]
    return [part for part in inner if np.abs(kernel).sum() - np.abs(part).sum() <= LIGHT_CUT][-1]
