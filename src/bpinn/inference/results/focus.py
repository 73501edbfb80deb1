"""Whether a shot is in focus, in plain words."""

import numpy as np

from bpinn.inference.estimating.posterior import Posterior

#: Up to this σ of the PSF, in pixels. Diffraction alone gives an uncooled camera 0.4 to 0.9.
WORDS = ((1.0, "in focus"), (1.6, "a little soft"), (np.inf, "out of focus or shaken"))
LEAST_EDGE = 8.0  # times the noise, between pixels that are 4 apart
BLURRED_SIGMA = 1.2  # pixels, which no lens in focus reaches
ADVICE = "it looks blurred, and was refocused only as far as it shows; if it is, --focus blurred goes further"


def looks_blurred(posterior: Posterior) -> bool:
    """And the model could be told so."""
    if posterior.found is None or not posterior.model.takes_focus or posterior.camera.physics.has_blur:
        return False
    return posterior.found.sigma > BLURRED_SIGMA and _has_edges(posterior)


def focus_of(posterior: Posterior) -> str | None:
    """None if the blur was not inferred from the frame."""
    if posterior.found is None:
        return None
    if not _has_edges(posterior):
        return "too plain to judge its focus"
    return next(words for widest, words in WORDS if posterior.found.sigma <= widest)


def _has_edges(posterior: Posterior) -> bool:
    frame = posterior.signal.filled[::4, ::4]
    steps = (np.abs(np.diff(frame, axis=axis)).max(initial=0) for axis in (0, 1))
    return bool(max(steps) >= LEAST_EDGE * posterior.noise)
