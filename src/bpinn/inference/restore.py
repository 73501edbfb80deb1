"""Restore a file or an array."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bpinn.errors import InputError
from bpinn.files.batch import choose_stems
from bpinn.files.read import array_recording, open_recording
from bpinn.files.recording import Recording
from bpinn.files.request import Request
from bpinn.inference.identifying.given import PathLike, given_physics
from bpinn.inference.identifying.profile import Profile
from bpinn.inference.models.file import load_model
from bpinn.inference.models.model import Model
from bpinn.inference.pipeline import Pipeline
from bpinn.inference.results.outputs import Outputs, restore_recording
from bpinn.inference.results.restoration import Restoration
from bpinn.inference.settings import DEFAULT_LEVEL, DEFAULT_SAMPLES, Settings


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
    camera: Profile | PathLike | None = None,
    level: float = DEFAULT_LEVEL,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    emissivity: float | None = None,
    reflected_kelvin: float | None = None,
    distance_m: float | None = None,
    keep_defects: bool = False,
    draws: int = 0,
    page: bool = False,
    format: str = "tif",
    metadata: bool = True,
    window_transmission: float | None = None,
    gain: float | None = None,
    offset: float | None = None,
    band: int | str | None = None,
    frames: int | str | None = None,
    frame_size: tuple[int, int] | None = None,
    time_axis: str | None = None,
    trim_rows: tuple[int, int] | None = None,
    dtype: str | None = None,
    dji_sdk: PathLike | None = None,
    humidity: float | None = None,
    file_emissivity: float | None = None,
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
        camera: A profile of the camera, or its file, in place of a PSF.
        level: The share of true pixels that the interval should hold.
        samples: The number of Monte Carlo samples, drawn from `seed`.
        emissivity: With `reflected_kelvin` and `distance_m`, as for `read_frames`.
        keep_defects: Take every pixel for a measurement, even one that looks dead.
        draws: How many scenes to draw from the posterior, with `seed`.
        page: Also write a page to explore in a browser. This needs `out`.
        format: Of the images in `out`: "tif" or "csv".
        metadata: Whether TIFF files keep the source's position, time and camera tags.
        window_transmission: This and the rest are those of `read_frames`.
    """
    given = given_physics(scale, psf_sigma, psf, noise, camera)
    settings = Settings(level, samples, seed, out_unit, keep_defects)
    pipeline = Pipeline(as_model(model), given, settings)
    outputs = Outputs(draws, page, format)
    outputs.check(pipeline.model)
    if page and out is None:
        raise InputError("page needs out, the folder in which to write it")
    request = Request(
        unit,
        gain,
        offset,
        band,
        frames,
        frame_size,
        time_axis,
        trim_rows,
        emissivity,
        reflected_kelvin,
        distance_m,
        window_transmission,
        metadata,
        dtype=dtype,
        dji_sdk=dji_sdk,
        humidity=humidity,
        file_emissivity=file_emissivity,
    )
    stem = (
        choose_stems([Path(source)], Path(out or ""))[0] if isinstance(source, str | os.PathLike) else "array"
    )
    images: dict[str, np.ndarray] = {}
    with opened(source, request) as recording:
        target = None if out is None else Path(out) / stem
        record = restore_recording(pipeline, recording, outputs, target, overwrite, kept=images)
    return Restoration(record["unit"], record, **images)


def as_model(model: Model | PathLike | None) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def opened(source: PathLike | ArrayLike, request: Request) -> AbstractContextManager[Recording]:
    if isinstance(source, str | os.PathLike):
        return open_recording(Path(source), request)
    return nullcontext(array_recording(source, request))
