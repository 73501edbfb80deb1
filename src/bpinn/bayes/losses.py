"""The losses, as named terms of −ln posterior for each pixel of the frame.

A term is a mean over pixels, so its weight does not depend on batch size, crop or devices.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bpinn.bayes.pinball import SCALE_MISS_RATE, log_pinball
from bpinn.bayes.priors import per_image
from bpinn.bayes.pseudo_labels import shrunk_as_labels
from bpinn.data.batches import Batch, seeded_noise
from bpinn.errors import check_choice, check_positive, check_range
from bpinn.networks.estimator import Estimate
from bpinn.physics.camera import Camera
from bpinn.physics.noise import Noise
from bpinn.registry import Component

Terms = dict[str, Tensor]
#: Restores a batch whose noise has this standard deviation.
Restorer = Callable[[Batch, float], Estimate]

#: With exact labels v_f is this share of the image's own squared error. Being small, it keeps the
#: data term from pulling towards the noise; being relative, it keeps bright scenes from dominating.
LABEL_VARIANCE_SHARE = 0.01
#: Of the error in missing and saturated pixels, which would otherwise drown that of their neighbours.
UNSEEN_WEIGHT = 0.05
MOST_WEIGHT = 50.0  # of one pixel's interval over the average one's
SHRINK_FACTORS = (0.5, 0.75)
PIXEL_LOSSES: dict[str, Callable[[Tensor], Tensor]] = {
    "l1": torch.abs,
    "l2": torch.square,
    "charbonnier": lambda error: (error.square() + 1e-6).sqrt(),
}
_RECORRUPTING, _REOBSERVING = range(2)


class Loss(Component):
    """Returns the terms for a batch, and the estimated frames in kelvin for the image priors."""

    uses_labels = False
    uses_unlabelled = True
    has_data_term = True

    def __call__(self, restore: Restorer, batch: Batch) -> tuple[Terms, Tensor]:
        raise NotImplementedError

    def caveats(self, noise: Noise, some_unlabelled: bool) -> list[str]:
        """What this loss assumes that the noise breaks."""
        if noise.has_covariance or not self.has_data_term:
            return []
        return ["the data term takes errors as independent, but with noise.firmware.enlarging they are not"]


class UnsupervisedPaper(Loss, name="unsupervised_paper"):
    """‖g − HΦ(f)‖² / 2v_ε alone. Without a strong prior it learns to fit the noise."""

    def __call__(self, restore: Restorer, batch: Batch) -> tuple[Terms, Tensor]:
        camera = batch.camera
        estimate = restore(batch, camera.noise.level)
        terms = {"data": data_term(batch, estimate.scene)}
        if estimate.scale is not None:  # the error head needs examples; the mean gets none
            pseudo = pseudo_labelled(batch, camera.operator.frame_of(estimate.scene))
            terms |= scale_term(pseudo, restore(pseudo, camera.noise.level))
        return terms, kelvin_frames(camera, estimate.scene)


class Unsupervised(Loss, name="unsupervised"):
    """The data term, a divergence term that stops it fitting noise, and scale equivariance.

    The network sees g + αε′, with fresh noise ε′. The first two terms then sum to an unbiased
    estimate of its error against the noiseless HΦ(f), up to a constant: the one-pass equivalent of
    SURE called Recorrupted-to-Recorrupted. What H removes is learned from shrunken restorations,
    whose detail is finer than the camera could see.
    """

    def __init__(self, recorruption: float = 0.5, equivariance: float = 1.0) -> None:
        check_range("recorruption", recorruption, 0.01, 4)
        check_range("equivariance", equivariance, 0)
        self.recorruption, self.equivariance = recorruption, equivariance

    def __call__(self, restore: Restorer, batch: Batch) -> tuple[Terms, Tensor]:
        camera = batch.camera
        terms, scene = risk_terms(restore, batch, self.recorruption)
        pseudo = pseudo_labelled(batch, camera.operator.frame_of(scene))
        estimate = restore(pseudo, camera.noise.level)
        terms["equivariance"] = self.equivariance * squared_error(pseudo, estimate.scene).log().mean() / 2
        return terms | scale_term(pseudo, estimate), kelvin_frames(camera, scene)

    def caveats(self, noise: Noise, some_unlabelled: bool) -> list[str]:
        caveats = super().caveats(noise, some_unlabelled)
        if not noise.is_white:
            caveats.append(
                "without labels, the divergence term is unbiased only for noise=white; with this noise "
                "the model may learn stripes or blotches as scene, and its intervals may be too narrow"
            )
        return caveats


class Shrunk(Loss, name="shrunk"):
    """The observations are the labels of a coarser problem, as in Wald's protocol.

    It never fits them, so it suits errors that have no likelihood, but it needs scenes that are self-similar.
    """

    has_data_term = False

    def __call__(self, restore: Restorer, batch: Batch) -> tuple[Terms, Tensor]:
        pseudo = shrunk_as_labels(batch, (_REOBSERVING,), for_training=True)
        estimate = restore(pseudo, batch.camera.noise.level)
        terms = {"shrunk": squared_error(pseudo, estimate.scene).log().mean() / 2}
        return terms | scale_term(pseudo, estimate), kelvin_frames(batch.camera, estimate.scene)


class Supervised(Loss, name="supervised"):
    """‖f_T − f‖² / 2v_f + ‖g − HΦ(f)‖² / 2v_ε. Images without labels get the unsupervised terms.

    Args:
        label_variance: v_f in K², or null for a share of each image's own squared error.
        physics: False leaves out the data term, and the images without labels.
        data_term: With `unlabelled`, each of those two by itself.
        pixel: "l1", "l2" or "charbonnier": that mean error in kelvin or counts, in place of the first term.
    """

    uses_labels = True

    def __init__(
        self,
        label_variance: float | None = None,
        physics: bool = True,
        recorruption: float = 0.5,
        equivariance: float = 1.0,
        pixel: str | None = None,
        data_term: bool | None = None,
        unlabelled: bool | None = None,
    ) -> None:
        if pixel is not None:
            check_choice("pixel", pixel, tuple(PIXEL_LOSSES))
        self.pixel = pixel
        self.unlabelled = Unsupervised(recorruption, equivariance)
        if label_variance is not None:
            check_positive("label_variance", label_variance)
        self.label_variance = label_variance
        self.has_data_term = physics if data_term is None else data_term
        self.uses_unlabelled = physics if unlabelled is None else unlabelled

    def __call__(self, restore: Restorer, batch: Batch) -> tuple[Terms, Tensor]:
        if batch.label is None:
            terms, kelvin = self.unlabelled(restore, batch)
            return {f"unlabelled_{name}": term for name, term in terms.items()}, kelvin
        return self.of_estimate(batch, restore(batch, batch.camera.noise.level))

    def caveats(self, noise: Noise, some_unlabelled: bool) -> list[str]:
        if some_unlabelled and self.uses_unlabelled:
            return self.unlabelled.caveats(noise, some_unlabelled)
        return super().caveats(noise, some_unlabelled)

    def of_estimate(self, batch: Batch, estimate: Estimate) -> tuple[Terms, Tensor]:
        error = squared_error(batch, estimate.scene)
        if self.pixel:
            assert batch.label is not None
            difference = kelvin_frames(batch.camera, estimate.scene) - batch.label
            terms = {"label": PIXEL_LOSSES[self.pixel](difference).mean()}
        elif self.label_variance is None:  # the gradient is that of error / 2v_f, with v_f held still
            terms = {"label": error.log().mean() / (2 * LABEL_VARIANCE_SHARE)}
        else:
            terms = {"label": error.mean() / (2 * self.label_variance)}
        if self.has_data_term and not batch.hidden:
            terms["data"] = data_term(batch, estimate.scene)
        return terms | scale_term(batch, estimate), kelvin_frames(batch.camera, estimate.scene)


def data_term(batch: Batch, scene: Tensor) -> Tensor:
    misfit = batch.camera.misfit(batch.observed, scene)
    return misfit.square().mean() / (2 * _area(batch.camera))


def risk_terms(restore: Restorer, batch: Batch, recorruption: float) -> tuple[Terms, Tensor]:
    """Restore observations with more noise added. Returns the two terms and the scenes."""
    camera, probe = batch.camera, seeded_noise(batch.observed, batch.seeds, _RECORRUPTING)
    noisier = batch.observed + recorruption * camera.noise.level * probe
    scene = restore(replace(batch, observed=noisier), camera.noise.level * math.hypot(1, recorruption)).scene
    residual = (batch.observed - camera.noise.expected(camera.expose(scene))) / camera.noise.level
    area = _area(camera)
    divergence = -(probe * residual).mean() / (recorruption * area)
    return {"data": residual.square().mean() / (2 * area), "divergence": divergence}, scene


def scale_term(batch: Batch, estimate: Estimate) -> Terms:
    """Trains only the scale head: the pinball loss of each 90% bound, on a log scale.

    A likelihood would fit the mean |error|. That is too narrow wherever the size of the error is
    itself uncertain, as on a flat wall whose grain the blur has hidden.

    Half of the weight goes by the interval's width in kelvin. The few pixels at a hot edge set a region's
    extremes, and would otherwise be lost among the calm ones and get bounds that are far too wide.
    """
    if estimate.scale is None or batch.label is None:
        return {}
    scene, scale = map(batch.camera.operator.frame_of, (estimate.scene.detach(), estimate.scale))
    error = batch.camera.response.signal(batch.label) - scene
    bound = -math.log(SCALE_MISS_RATE) * scale
    skew = torch.zeros_like(bound) if estimate.skew is None else batch.camera.operator.frame_of(estimate.skew)
    with torch.no_grad():
        lower, upper = (
            batch.camera.response.kelvin(scene + sign * bound * (sign * skew).exp()) for sign in (-1, 1)
        )
        width = (upper - lower).nan_to_num().clamp_min(1e-6)
        weights = 1 + (width / width.mean((-2, -1), keepdim=True)).clamp_max(MOST_WEIGHT)
    # The two bounds have the same product whatever the skew, and each is passed half as often.
    return {"scale": log_pinball(error * (-error.sign() * skew).exp(), bound, weights / 2)}


def pseudo_labelled(batch: Batch, frames: Tensor) -> Batch:
    """Shrink the signal of restored frames, call it the truth, and observe it again. No gradient passes.

    With a guide the observations themselves serve. Restorations would show no more of the guide's detail
    than the network already gives them, and so could never teach it to give more.
    """
    if batch.guide is not None:
        return shrunk_as_labels(batch, (_REOBSERVING,), for_training=True)
    camera, (scale, margin) = batch.camera, batch.camera.operator.geometry
    factor = SHRINK_FACTORS[int(torch.randint(len(SHRINK_FACTORS), ()))]
    shape = [max(int(factor * size - 2 * margin) // scale, 4) for size in frames.shape[-2:]]
    truth = functional.interpolate(frames.detach(), camera.operator.scene_shape(shape), mode="bicubic")
    rngs = [np.random.default_rng((seed, _REOBSERVING)) for seed in batch.seeds]
    observed = camera.noise.corrupt(camera.expose(truth), rngs)
    return Batch(camera, observed, kelvin_frames(camera, truth), batch.seeds)


def squared_error(batch: Batch, scene: Tensor) -> Tensor:
    """Each image's mean squared error against its label, in K²."""
    assert batch.label is not None
    squares = (kelvin_frames(batch.camera, scene) - batch.label).square()
    if batch.hidden and (unseen := batch.hidden.flaws[..., *batch.hidden.window].abs() == 1).any():
        squares = squares * functional.interpolate(torch.where(unseen, UNSEEN_WEIGHT, 1), squares.shape[-2:])
    return per_image(squares) + 1e-8


def _area(camera: Camera) -> float:
    """Pixels of the frame for each one that is observed."""
    return camera.operator.scale**2 / camera.operator.frames


def kelvin_frames(camera: Camera, scene: Tensor) -> Tensor:
    return camera.response.kelvin(camera.operator.frame_of(scene))
