"""The model that a training starts from: a new one, a user's module, or one that was trained before."""

import os
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch import nn

from bpinn.data.batches import Record, cut_batch
from bpinn.data.scenes import synthetic_scene
from bpinn.errors import InputError, blame
from bpinn.models.file import load_model
from bpinn.models.model import Model
from bpinn.networks import Network
from bpinn.networks.blind_measurement import BlindMeasurement
from bpinn.networks.foreign import WEIGHTS, Foreign
from bpinn.networks.refocus import Refocus
from bpinn.registry import as_settings

SCENES, SIDE = 6, 64  # observed pixels


def starting_model(
    task: dict[str, Any],
    network: nn.Module | dict[str, Any] | str,
    uq: dict[str, Any] | str,
    init: str | os.PathLike[str] | None,
    arguments: dict[str, Any] | None,
    value_range: list[float] | None,
) -> Model:
    if init is not None:
        with blame("init: "):
            return _going_on(task, init)
    own = network if isinstance(network, Network) else None
    if isinstance(network, nn.Module) and own is None:
        own = Foreign(network, value_range)
    settings = own.settings(arguments or {}) if isinstance(own, Foreign) else as_settings(network)
    model = Model({"task": task, "network": settings, "uq": as_settings(uq)}, own)
    if own and model.method.member_count > 1:
        raise InputError("an ensemble builds its own members, so give the network as settings with _target_")
    if isinstance(own, Foreign):
        model.settings["network"] = own.checked(settings, model.task.camera.operator.frames)
    for member in model.method.members if settings.get(WEIGHTS) else ():
        cast(Foreign, member.network).load_weights(Path(settings[WEIGHTS]))
    return model


def _going_on(task: dict[str, Any], init: str | os.PathLike[str]) -> Model:
    start, is_blind = load_model(None if init == "shipped" else init, "cpu"), task.get("blind") is not None
    if is_blind != bool(start.task.blind) and not start.takes_psf_prior:
        kinds = ("is told its camera", "is blind")
        raise InputError(
            f"{init}: this model {kinds[not is_blind]}, but the task needs one that {kinds[is_blind]}"
        )
    model = Model({"task": task, "network": start.settings["network"], "uq": start.settings["uq"]})
    # A kernel estimator, or a part of one, can be in one and not in the other.
    model.method.load_state_dict(start.method.state_dict(), strict=False)
    if start.task.blind and not is_blind:
        _absorb_kernel_estimator(model, start)
    return model


@torch.no_grad()
def _absorb_kernel_estimator(model: Model, blind: Model) -> None:
    """`model` has the blind one's weights. They get what its kernel estimator says of this camera."""
    camera, rngs = model.task.camera, [np.random.default_rng((2**41, index)) for index in range(SCENES)]
    scale, margin = camera.operator.geometry
    scenes = [Record(synthetic_scene(SIDE * scale + 2 * margin, rng)) for rng in rngs]
    observed = cut_batch(scenes, camera, rngs, (SIDE, SIDE)).observed[:, :1].to(blind.device)
    for member, source in zip(model.method.members, blind.method.members, strict=True):
        if isinstance(member.network, Refocus) and source.reader is not None:
            inferred = BlindMeasurement(observed, scale).read_by(source.reader)
            assert inferred.code is not None
            member.network.absorb(inferred.code.cpu(), inferred.regularisation.cpu(), scale)
