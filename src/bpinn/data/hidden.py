"""Batches of a blind task: each image is seen through a camera of its own, drawn from the prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.data.batches import MIN_OBSERVED_CROP, Batch, Hidden, Record, cut, scaled, seeds_from
from bpinn.data.degradations import degrade
from bpinn.data.flaws import spoil
from bpinn.data.given_psfs import with_prior
from bpinn.physics import Blur, transfer
from bpinn.physics.camera import BLIND_MARGIN, Camera
from bpinn.physics.camera_prior import FINENESS
from bpinn.physics.focus import Focus
from bpinn.physics.operator import refit, trim
from bpinn.physics.psf_prior import Fit, PSFPrior
from bpinn.physics.task import Task

REVEALED_SHARE = 0.2  # of priors, whose fit is told, so that the network need not wait to learn its use
NOISE_TOLD_SHARE = 0.5
# So that a blind model knows small sensors too.
SMALL_VIEWS, SMALL_VIEW_SHARE = (16, 24, 32, 48, 64, 64, 80, 80), 0.14
NO_PRIOR = PSFPrior.of(torch.zeros((2 * transfer.RADIUS + 1,) * 2))._replace(weights=torch.zeros(1, len(Fit)))


class _Shot(NamedTuple):
    camera: Camera
    scene: Tensor
    label: Tensor | None
    view: Tensor
    flaws: Tensor
    errors: Tensor
    prior: PSFPrior
    fit: int
    noise: float
    focus: Focus
    level: float
    sigma: float
    probits: tuple[float, ...]


def view_shape(record: Record, task: Task, camera: Camera) -> tuple[int, ...]:
    """The largest view of a scene. Views are alike in size whether or not they are traced finely."""
    assert task.blind is not None
    fineness = FINENESS if task.blind.traced_finely and camera.operator.scale == 1 else 1
    return tuple(size // fineness for size in record.observed_shape(camera, BLIND_MARGIN))


def view_and_window(
    records: list[Record], task: Task, camera: Camera, crop: int | None, rng: np.random.Generator
) -> tuple[tuple[int, ...], tuple[slice, slice]]:
    """The camera is read from a view of twice the crop's side, since it is harder to find than to undo."""
    view = np.min([view_shape(record, task, camera) for record in records], axis=0)
    side = view.max()
    if crop is not None:
        side = max(crop // camera.operator.scale, MIN_OBSERVED_CROP)
        view = np.minimum(view, rng.choice(SMALL_VIEWS) if rng.random() < SMALL_VIEW_SHARE else 2 * crop)
    sides = np.minimum(view, side)
    starts = rng.integers(view - sides + 1)
    down, across = (slice(int(start), int(start + size)) for start, size in zip(starts, sides, strict=True))
    return tuple(view.tolist()), (down, across)


def cut_blind_batch(
    records: Sequence[Record],
    task: Task,
    camera: Camera,
    rngs: Sequence[np.random.Generator],
    shape: tuple[int, ...],
    window: tuple[slice, slice] | None = None,
    keeps_cameras: bool = True,
) -> Batch:
    """Observe a view of `shape` of each scene, at the scale of `camera`.

    A training batch names the `window` that it restores. It is cut anywhere, and may be flawed.
    """
    scale, augment = camera.operator.scale, window is not None
    shots = [
        _shoot(record, task, scale, rng, shape, augment) for record, rng in zip(records, rngs, strict=True)
    ]
    cameras, scenes, labels, views, flaws, errors, priors, *numbers = zip(*shots, strict=True)
    window = window or (slice(0, shape[0]), slice(0, shape[1]))
    label = None if labels[0] is None else torch.cat(labels)[..., *scaled(window, scale)]
    kernels, spreads, finest_noises, weights = (torch.cat([one[i] for one in priors]) for i in range(4))
    hidden = Hidden(
        list(cameras) if keeps_cameras else [],
        torch.cat(scenes),
        torch.cat(views),
        torch.cat(flaws),
        torch.cat(errors),
        window,
        PSFPrior(kernels, spreads, finest_noises, weights),
        *map(torch.tensor, numbers),
    )
    return Batch(camera, hidden.view[..., *window], label, seeds_from(rngs), hidden)


def _shoot(
    record: Record,
    task: Task,
    scale: int,
    rng: np.random.Generator,
    shape: tuple[int, ...],
    augment: bool,
) -> _Shot:
    blind = task.blind
    assert blind is not None

    def happens(share: float) -> bool:
        return bool(share) and rng.random() < share

    fit = None if (drawn := blind.draw_fit(rng)) is None else Fit(drawn)
    fineness = FINENESS if scale == 1 and happens(blind.traced_finely) else 1
    scene, label, _ = cut([record], (scale * fineness, BLIND_MARGIN), [rng], shape, augment)
    kind = blind.draw_optics(rng, fit is not None, record.is_soft)
    camera, prior = task.draw_hidden_camera(rng, kind, scale, fineness, fit is Fit.EXACT), NO_PRIOR

    def another() -> Camera:
        return task.draw_hidden_camera(rng, blind.draw_optics(rng, is_told=True), scale, fineness, True)

    if fit is not None:
        camera, prior = with_prior(camera, another, fit, rng)
        if augment and happens(REVEALED_SHARE):
            prior = prior._replace(weights=torch.eye(len(Fit))[None, fit])
    scene = camera.response.signal(scene)
    exposed = camera.expose(scene, BLIND_MARGIN)
    view, clean = camera.noise.corrupt(exposed, [rng]), camera.noise.expected(exposed)
    if happens(blind.degraded):
        degraded = degrade(torch.cat([view, clean], 1)[0].numpy(), camera.noise.level, rng)
        view, clean = torch.from_numpy(degraded)[None].split(1, 1)
    kernel = transfer.kernel(transfer.of_camera(camera.operator))
    if fineness > 1:  # from here on, all is on the grid of the result
        margin = BLIND_MARGIN // fineness
        scene = refit(functional.avg_pool2d(scene, fineness), BLIND_MARGIN - margin)
        label = camera.response.kelvin(trim(scene, BLIND_MARGIN))
        camera = replace(camera, operator=Blur(kernel))
    flaws, errors = torch.zeros_like(view), view - clean
    if augment and happens(blind.flawed):
        spoiled = spoil(view[0, 0].numpy(), camera.noise.level, rng)
        view, flaws = (torch.from_numpy(image).float()[None, None] for image in spoiled)
    noise = camera.noise.level if blind.told and happens(NOISE_TOLD_SHARE) else np.nan
    told = -1 if fit is None else fit, noise, blind.draw_focus(rng, kind)
    true = camera.noise.level, float(transfer.mtf_sigma(kernel)), camera.probits
    return _Shot(camera, scene, label, view, flaws, errors, prior, *told, *true)
