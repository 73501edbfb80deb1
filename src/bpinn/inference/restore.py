"""Restore a file or an array."""

import os
from pathlib import Path

from numpy.typing import ArrayLike

from bpinn.errors import InputError
from bpinn.files.batch import choose_stems
from bpinn.files.read import frames_of_array, read_frames
from bpinn.inference.given import PathLike, given_physics
from bpinn.inference.intervals import DEFAULT_LEVEL
from bpinn.inference.model import DEFAULT_SAMPLES, Model
from bpinn.inference.restorer import Extras, Restorer
from bpinn.inference.results import Restoration


def restore(
    source: PathLike | ArrayLike,
    model: Model | PathLike | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    unit: str | None = None,
    out_unit: str | None = None,
    scale: int | None = None,
    psf_sigma: float | None = None,
    psf: PathLike | ArrayLike | None = None,
    noise: float | None = None,
    level: float = DEFAULT_LEVEL,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    emissivity: float | None = None,
    reflected_kelvin: float | None = None,
    distance_m: float | None = None,
    keep_defects: bool = False,
    draws: int = 0,
    page: bool = False,
) -> Restoration:
    """Deblur or super-resolve a thermal frame, with error bars. Bad input raises `InputError`.

    Args:
        source: A file, or an array in which NaN marks missing pixels.
        model: A run folder, a model file or a loaded model. By default, the shipped model.
        out: A folder in which to write what `bpinn restore` writes.
        unit: The source's unit: "K", "C", "F", "cK" or "counts". By default, its own or a guess.
        out_unit: "K", "C" or "F". By default, the source's.
        scale: The factor of super-resolution.
        psf_sigma: The σ of a Gaussian PSF in observed pixels. Or give `psf`, a file or an array.
        noise: The NETD in kelvin, or counts. Physics that is not given comes from the model if it
            was trained for one camera, and is otherwise inferred from the frame. The shipped model
            sets aside, with a warning, whatever is given that the frame rules out.
        level: The share of true pixels that the interval should hold.
        samples: The number of Monte Carlo samples, drawn from `seed`.
        emissivity: Replaces that setting of a FLIR file, as do `reflected_kelvin` and `distance_m`.
        keep_defects: Take every pixel for a measurement, even one that looks dead.
        draws: How many scenes to draw from the posterior, with `seed`.
        page: Also write a page to explore in a browser. This needs `out`.
    """
    given = given_physics(scale, psf_sigma, psf, noise)
    job = Restorer(model, given, level, samples, seed, out_unit, keep_defects)
    folder, extras = None if out is None else Path(out), Extras(draws, page)
    job.check(extras)
    if page and folder is None:
        raise InputError("page needs out, the folder in which to write it")
    if not isinstance(source, str | os.PathLike):
        return job.restore(frames_of_array(source, unit), "array", folder, "array", overwrite, extras)
    frames = read_frames(
        source, unit=unit, emissivity=emissivity, reflected_kelvin=reflected_kelvin, distance_m=distance_m
    )
    stem = choose_stems([Path(source)], folder or Path())[0]
    return job.restore(frames, str(source), folder, stem, overwrite, extras)
