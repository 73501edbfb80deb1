"""The model that a training starts from: a new one, a user's module, or one that was trained before."""

import os
from pathlib import Path
from typing import Any, cast

from torch import nn

from bpinn.errors import InputError, blame
from bpinn.models.file import load_model, new_model
from bpinn.models.model import Model
from bpinn.networks import Network
from bpinn.networks.foreign import WEIGHTS, Foreign
from bpinn.physics.task import Task
from bpinn.registry import as_settings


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
    model = new_model({"task": task, "network": settings, "uq": as_settings(uq)}, own)
    if own and model.method.member_count > 1:
        raise InputError("an ensemble builds its own members, so give the network as settings with _target_")
    if isinstance(own, Foreign):
        model.settings["network"] = own.checked(settings, model.task.camera.operator.frames)
    for member in model.method.members if settings.get(WEIGHTS) else ():
        cast(Foreign, member.network).load_weights(Path(settings[WEIGHTS]))
    return model


def _going_on(task: dict[str, Any], init: str | os.PathLike[str]) -> Model:
    start, is_blind = load_model(None if init == "shipped" else init, "cpu"), bool(Task.build(task).blind)
    if is_blind != bool(start.task.blind) and not start.takes_psf_prior:
        kinds = ("is told its camera", "is blind")
        raise InputError(
            f"{init}: this model {kinds[not is_blind]}, but the task needs one that {kinds[is_blind]}"
        )
    model = new_model({"task": task, "network": start.settings["network"], "uq": start.settings["uq"]})
    model.provenance = {"seen": start.provenance.get("seen", [])}
    # A kernel estimator, or a part of one, can be in one and not in the other.
    model.method.load_state_dict(start.method.state_dict(), strict=False)
    if start.task.blind and not is_blind:
        from bpinn.training.absorbing import absorb_kernel_estimator

        absorb_kernel_estimator(model, start)
    return model
