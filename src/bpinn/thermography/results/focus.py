"""Whether a shot is in focus, in plain words."""

import numpy as np

from bpinn.physics.focus import Defocus
from bpinn.thermography.restoring.posterior import FramePosterior

#: Up to this σ of the PSF, in pixels. Diffraction alone gives an uncooled camera 0.4 to 0.9.
WORDS = ((1.0, "in focus"), (1.6, "a little soft"), (np.inf, "out of focus or shaken"))
LEAST_EDGE = 8.0  # times the noise, between pixels that are 4 apart
ADVICE = "it looks blurred, and was refocused only as far as it shows; if it is, --focus blurred goes further"
FAR_OUT = "it looks too far out of focus to undo, so small parts may be much hotter or colder; shoot it again"


def looks_blurred(posterior: FramePosterior) -> bool:
    """And no PSF was given."""
    return _looks(posterior, Defocus.SOME) and not posterior.camera.physics.has_blur


def looks_far_out(posterior: FramePosterior) -> bool:
    return _looks(posterior, Defocus.FAR_OUT)


def _looks(posterior: FramePosterior, defocus: Defocus) -> bool:
    return posterior.found is not None and posterior.found.is_likely(defocus) and _has_edges(posterior)


def focus_of(posterior: FramePosterior) -> str | None:
    """None if the blur was not inferred from the frame."""
    if posterior.found is None:
        return None
    if not _has_edges(posterior):
        return "too plain to judge its focus"
    if posterior.found.is_soft_subject:
        return "soft, but probably in focus"
    return next(words for widest, words in WORDS if posterior.found.sigma <= widest)


def _has_edges(posterior: FramePosterior) -> bool:
    frame = posterior.signal.filled[::4, ::4]
    steps = (np.abs(np.diff(frame, axis=axis)).max(initial=0) for axis in (0, 1))
    return bool(max(steps) >= LEAST_EDGE * posterior.noise)
