"""The settings of a task as plain numbers, so that a model needs no object, PSF file or profile."""

from copy import deepcopy
from typing import Any

import numpy as np
import torch

from bpinn.errors import InputError, blame
from bpinn.physics import Chain, Operator
from bpinn.physics.blur import PSF_NAMES
from bpinn.physics.given import GivenPhysics
from bpinn.registry import as_entries, as_settings

FROM_PROFILE = "profile"
LIGHT_CUT = 0.003  # the share of a measured PSF that may be cut from its rim, since a margin costs time
ROUNDING_NOISE = {"counts": 0.29, "K": 0.01}


def task_settings(
    operator: object, noise_kelvin: float, response: object, before: object, more: dict[str, Any], unit: str
) -> dict[str, Any]:
    task = {
        "name": "own",
        "operator": _steps(operator),
        "response": as_settings(response),
        "noise_kelvin": noise_kelvin,
    }
    task = deepcopy(task | ({"before": _steps(before)} if before else {}) | more)
    if task["noise_kelvin"] is None:
        task["noise_kelvin"] = ROUNDING_NOISE[unit]
    _read_camera_files(task)
    return task


def _steps(operator: object) -> dict[str, Any]:
    if not isinstance(operator, Operator):
        return as_entries(operator)
    steps = as_entries(_unchained(operator))
    probe = 290 + 20 * torch.rand(1, 1, *operator.scene_shape((24, 24)), generator=torch.Generator())
    own, rebuilt = operator(probe), Chain(*Operator.build_each("operator", steps).values())(probe)
    if own.shape != rebuilt.shape or not torch.allclose(own, rebuilt, atol=1e-3):
        raise InputError("the operator is not what its arguments build, and a model keeps only those")
    return steps


def _unchained(operator: Operator) -> list[Operator]:
    return (
        [part for step in operator.steps for part in _unchained(step)]
        if isinstance(operator, Chain)
        else [operator]
    )


def _read_camera_files(task: dict[str, Any]) -> None:
    blur = task["operator"].get("blur") if isinstance(task.get("operator"), dict) else None
    if not (isinstance(blur, dict) and isinstance(blur.get("psf"), str)) or blur["psf"] in PSF_NAMES:
        return
    if blur["psf"] != FROM_PROFILE:
        with blame(f"task.operator.blur.psf must be {', '.join(PSF_NAMES)} or a file: "):
            blur["psf"] = np.asarray(GivenPhysics.of(psf=blur["psf"]).psf).tolist()
        return
    if not isinstance(task.get("profile"), str):
        raise InputError("task.profile must name a file from `bpinn profile`")
    with blame("task.profile: "):
        profile = GivenPhysics.of(camera=task["profile"]).profile
    assert profile is not None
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
