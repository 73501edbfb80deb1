"""Batches of a blind task: each image is seen through a camera of its own, drawn from the prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.data.batches import Batch, Hidden, Record, cut, scaled, seeds_from
from bpinn.data.flaws import spoil
from bpinn.physics import Blur, transfer
from bpinn.physics.camera import BLIND_MARGIN, Camera
from bpinn.physics.camera_prior import FINENESS
from bpinn.physics.hints import Fit, Hint, told_kernel
from bpinn.physics.operator import refit, trim
from bpinn.physics.task import Task

REVEALED_SHARE = 0.6  # of hints, whose fit the network is told instead of the reader's verdict
NOISE_TOLD_SHARE = 0.5


class _Shot(NamedTuple):
    camera: Camera
    scene: Tensor
    label: Tensor | None
    stored: Tensor
    view: Tensor
    flaws: Tensor
    kernel: Tensor
    trust: Tensor
    fit: int
    noise: float


def view_shape(record: Record, task: Task, camera: Camera) -> tuple[int, ...]:
    """The largest view of a scene. Views are alike in size whether or not they are traced finely."""
    assert task.blind is not None
    fineness = FINENESS if task.blind.traced_finely and camera.operator.scale == 1 else 1
    return tuple(size // fineness for size in record.observed_shape(camera, BLIND_MARGIN))


def cut_blind_batch(
    records: Sequence[Record],
    task: Task,
    camera: Camera,
    rngs: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    window: tuple[slice, slice] | None = None,
    flawed: bool = False,
) -> Batch:
    """Observe a view of `shape` of each scene, at the scale of `camera`.

    A training batch names the `window` of the view that it restores, and is cut at a random place.
    """
    scale, augment = camera.operator.scale, window is not None
    shots = [
        _shoot(record, task, scale, rng, shape, augment, flawed)
        for record, rng in zip(records, rngs, strict=True)
    ]
    cameras, scenes, labels, stored, views, flaws, kernels, trusts, fits, noises = zip(*shots, strict=True)
    window = window or (slice(0, shape[0]), slice(0, shape[1]))
    label = None if labels[0] is None else torch.cat(labels)[..., *scaled(window, scale)]
    hidden = Hidden(
        list(cameras),
        torch.cat(scenes),
        torch.cat(stored),
        torch.cat(views),
        torch.cat(flaws),
        window,
        Hint(torch.stack(kernels), torch.stack(trusts)),
        torch.tensor(fits),
        torch.tensor(noises),
    )
    return Batch(camera, hidden.view[..., *window], label, seeds_from(rngs), hidden)


def _shoot(
    record: Record,
    task: Task,
    scale: int,
    rng: np.random.Generator,
    shape: tuple[int, ...],
    augment: bool,
    flawed: bool,
) -> _Shot:
    prior = task.blind
    assert prior is not None

    def happens(share: float) -> bool:
        return bool(share) and rng.random() < share

    fit = Fit(rng.choice(len(Fit), p=prior.fits)) if happens(prior.told) else None
    fineness = FINENESS if scale == 1 and happens(prior.traced_finely) else 1
    scene, label = cut([record], (scale * fineness, BLIND_MARGIN), [rng], shape, augment)
    camera = task.draw_hidden_camera(rng, scale, fineness, is_one_psf=fit is Fit.EXACT)
    scene = camera.response.signal(scene)
    view = camera.noise.corrupt(camera.expose(scene, BLIND_MARGIN), [rng])
    kernel, trust = np.zeros((2 * transfer.RADIUS + 1,) * 2), torch.zeros(len(Fit))

    def another() -> transfer.Transfer:
        other = task.draw_hidden_camera(rng, scale, fineness, is_one_psf=True)
        return transfer.of_camera(other.operator, other.noise.firmware)

    if fit is not None:
        true = transfer.of_camera(camera.operator, camera.noise.firmware)
        kernel = told_kernel(true, another, fit, not camera.noise.is_white, rng)
        trust = torch.eye(len(Fit))[fit] if happens(REVEALED_SHARE) else trust + torch.nan
    if fineness > 1:  # from here on, all is on the grid of the result
        margin = BLIND_MARGIN // fineness
        scene = refit(functional.avg_pool2d(scene, fineness), BLIND_MARGIN - margin)
        label = camera.response.kelvin(trim(scene, BLIND_MARGIN))
        camera = replace(camera, operator=Blur(transfer.kernel(transfer.of_camera(camera.operator))))
    stored, flaws = view, torch.zeros_like(view)
    if flawed and happens(prior.flawed):
        spoiled = spoil(view[0, 0].numpy(), camera.noise.level, rng)
        stored, view, flaws = (torch.from_numpy(image).float()[None, None] for image in spoiled)
    noise = camera.noise.level if prior.told and happens(NOISE_TOLD_SHARE) else np.nan
    told = torch.from_numpy(kernel).float(), trust, -1 if fit is None else int(fit), noise
    return _Shot(camera, scene, label, stored, view, flaws, *told)
