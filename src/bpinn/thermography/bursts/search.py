"""Each frame's shift to a whole pixel, by phase correlation, from which its alignment starts."""

import torch
from torch import Tensor
from torch.nn import functional

from bpinn.physics.periodogram import narrow_peaks, periodogram
from bpinn.thermography.bursts.grids import Interpolant, blurred, boxed, inside, places_of

LEAST_PERIOD, VALLEY = 3, 0.2  # pixels, and the most correlation at half a period
RIVAL_HEIGHT = 0.6  # of the best correlation; a peak above it may be the true shift
CLEAR_LEAD = 2.0  # standard deviations, by which all that does not repeat must favour one of those


def best_shifts(frames: Tensor, reference: Tensor) -> Tensor:
    """Shaped (frames, 2). It is 0 where no shift fits as well."""
    # Stripes and grain stay with the sensor, and would vote for no motion.
    own, others = (boxed(images) - blurred(images, 6.0) for images in (reference, frames))
    shifts = _shifts(frames)[_correlation(_cross_spectra(own, others), frames).argmax(1)]
    places = places_of(shifts[..., None, None].expand(-1, -1, *frames.shape[-2:]))
    moved, still = (
        ((image - others).abs() * inside(places)).mean((1, 2, 3))
        for image in (Interpolant(own, density=1).at(places), own)
    )
    return shifts * (moved < still)[:, None]


def repeats(reference: Tensor) -> bool:
    """Whether a regular pattern fills it, so that shifts a period apart fit nearly as well."""
    detail = boxed(reference) - boxed(boxed(boxed(reference)))
    surface = _correlation(_cross_spectra(detail, detail), reference, whitening=0.0).view(
        reference.shape[-2:]
    )
    alike = _shifts(reference)[(surface > RIVAL_HEIGHT * surface[0, 0]).flatten()]
    # Along a straight edge every shift fits. Half of a pattern's period does not.
    halves = (alike[alike.norm(dim=1) >= LEAST_PERIOD] / 2).round().long()
    return bool((surface[*halves.T] < VALLEY * surface[0, 0]).any())


def shifts_of_a_pattern(frames: Tensor, reference: Tensor) -> tuple[Tensor, bool]:
    """The pattern gives the shifts that may be true, and the rest of the scene chooses among them.

    Where it cannot, the one nearest to the last frame's is taken, and the flag is set.
    """
    cross, shifts = _cross_spectra(*(x - blurred(x, 12.0) for x in (reference, frames))), _shifts(frames)
    surfaces = _correlation(cross, frames, whitening=0.0)
    wrapped = functional.pad(surfaces.view_as(frames), (1, 1, 1, 1), "circular")
    rivals = (surfaces == functional.max_pool2d(wrapped, 3, 1).flatten(1)) & (
        surfaces > RIVAL_HEIGHT * surfaces.amax(1, keepdim=True)
    )
    pattern = functional.max_pool2d(narrow_peaks(periodogram(reference)[0, 0]).float()[None], 3, 1, 1)
    rest = _correlation(cross * (1 - pattern), frames)
    chosen, is_ambiguous = [torch.zeros(2)], False
    for support, candidates in zip(rest / rest.std(1, keepdim=True), rivals, strict=True):
        candidates = candidates if candidates.any() else support == support.max()
        best = support[candidates].max()
        close = shifts[candidates & (support > best - CLEAR_LEAD - (1 - RIVAL_HEIGHT) * best.abs())]
        is_ambiguous |= len(close) > 1
        chosen.append(close[(close - chosen[-1]).norm(dim=1).argmin()] if len(close) else chosen[-1])
    return torch.stack(chosen[1:]), is_ambiguous


def _cross_spectra(reference: Tensor, frames: Tensor) -> Tensor:
    window = torch.outer(*(torch.hann_window(size + 2, False)[1:-1].sqrt() for size in frames.shape[-2:]))
    cross: Tensor = torch.fft.rfft2(reference * window) * torch.fft.rfft2(frames * window).conj()
    return cross


def _correlation(cross: Tensor, like: Tensor, whitening: float = 0.5) -> Tensor:
    surfaces: Tensor = torch.fft.irfft2(cross / (cross.abs() ** whitening + 1e-20), like.shape[-2:])
    return surfaces.flatten(1)


def _shifts(like: Tensor) -> Tensor:
    """That of each entry of a correlation."""
    return torch.cartesian_prod(*(torch.fft.fftfreq(size, 1 / size).round() for size in like.shape[-2:]))
