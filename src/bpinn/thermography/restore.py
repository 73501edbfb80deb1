"""Restore a file or an array."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from bpinn.errors import InputError, warn_of
from bpinn.files.batch import choose_stems
from bpinn.files.footage import Footage
from bpinn.files.frame import Frame
from bpinn.files.given_frames import GivenFrames
from bpinn.files.guides import as_guide, guide_for, guides_in, read_guide
from bpinn.files.read import array_recording
from bpinn.files.request import Request
from bpinn.files.shots import open_footage
from bpinn.models.file import model_of
from bpinn.models.model import Model
from bpinn.models.posterior import DEFAULT_LEVEL, DEFAULT_SAMPLES
from bpinn.physics.flat import Flat
from bpinn.physics.given import GivenPhysics, PathLike
from bpinn.physics.profile import Profile, load_camera
from bpinn.physics.shading import Shading
from bpinn.registry import picking
from bpinn.thermography.restoring.bursting import Bursting
from bpinn.thermography.restoring.pipeline import Pipeline
from bpinn.thermography.restoring.settings import Settings
from bpinn.thermography.results.outputs import Outputs, restore_recording
from bpinn.thermography.results.restoration import Restoration

Source = PathLike | Sequence[PathLike] | Frame | Sequence[Frame] | ArrayLike


class Flatfield(Protocol):
    """What `bpinn.flatfield` returns."""

    def shading_of(self, frame: Frame) -> Shading: ...


class Origin(NamedTuple):
    """How a result was made. Its posterior is large, so `measure` makes that again."""

    pipeline: Pipeline
    request: Request
    open: Callable[[], AbstractContextManager[Footage]]


def restore(
    source: Source,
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
    camera: Profile | Flat | PathLike | None = None,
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
    file_reflected_kelvin: float | None = None,
    wavelength_um: float | None = None,
    burst: bool = False,
    reference: int | None = None,
    sliding: int | None = None,
    keep_stripes: bool = False,
    video: bool = False,
    flatfield: Flatfield | None = None,
    focus: str = "auto",
    air_kelvin: float | None = None,
    skip_bytes: int | tuple[int, int] | None = None,
    guide: PathLike | ArrayLike | None = None,
) -> Restoration:
    """Deblur or super-resolve a thermal frame, with error bars.

    It gives the posterior of the temperatures f in g = H Φ(f) + ε, where Φ is Planck's law, H the blur
    and the downsampling, and ε the noise. What is not given of the camera is inferred from the frame.

    Parameters
    ----------
    source : path, array, Frame or list of Frame
        A file, frames from `read_frames`, or an array in which NaN marks missing pixels. With `burst`, also
        a list of files.
    model : model or path, optional
        A run folder, a model file or a loaded model. By default, the shipped model.
    out : path, optional
        A folder in which to write what `bpinn restore` writes.
    overwrite : bool
        Replace earlier results there.
    unit : str, optional
        The source's unit: "K", "C", "F", "cK" or "counts". By default, its own or a guess.
    out_unit : str, optional
        "K", "C" or "F". By default, the source's.
    scale : int, optional
        The factor of super-resolution, from 1 to 4.
    focus : str
        "sharp" if the shot is in focus, so that what looks soft is soft, or "blurred" if it is not. With
        "auto" it is refocused only as far as the frame itself shows, and the interval holds both.
    psf_sigma : float, optional
        The σ of a Gaussian PSF, in observed pixels.
    psf : path or array, optional
        Any PSF, in observed pixels.
    noise : float, optional
        The NETD in kelvin, or counts. The shipped model weighs a given PSF and noise against the frame, and
        warns if they disagree.
    camera : Profile or path, optional
        A profile of the camera, or its file, in place of a PSF.
    level : float
        The share of true pixels that the interval should hold.
    samples, seed : int
        The number of Monte Carlo samples, and the seed of those and of the draws.
    keep_defects : bool
        Take every pixel for a measurement, even one that looks dead.
    keep_stripes : bool
        Subtract no offsets of columns and rows, as when thin lines run exactly along them.
    draws : int
        How many samples of the posterior to return.
    page, video : bool
        Also write a page to explore in a browser, or an MP4. These need `out`.
    format : str
        Of the images in `out`: "tif" or "csv".
    metadata : bool
        Whether TIFF files keep the source's position, time and camera tags.
    burst : bool
        Fuse the frames into one result.
    reference : int, optional
        With `burst`, the frame on which the result lies, from 1.
    sliding : int, optional
        With `burst`, restore every frame, each from this many round it.
    guide : path or array, optional
        For a guided model, a finer picture of the same view, or a folder with one of the source's name.
    flatfield : Flatfield, optional
        The result of `bpinn.flatfield`, whose shading and drift are removed.
    emissivity, reflected_kelvin, distance_m, humidity, window_transmission, gain, offset : float, optional
        As for `read_frames`, and so are the remaining keywords.

    Returns
    -------
    Restoration

    Raises
    ------
    InputError
        If the source or a setting cannot be used. The message names it.

    Warns
    -----
    ResultWarning
        For each reason to doubt the result, such as a saturated pixel.

    References
    ----------
    A. Mohammad-Djafari, "Bayesian PINNs for uncertainty-aware inverse problems (BPINN-IP)",
    arXiv:2602.04459.

    Examples
    --------
    >>> import numpy as np, bpinn
    >>> frame = np.random.default_rng(0).normal(21.0, 0.1, (60, 80))
    >>> result = bpinn.restore(frame, unit="C", scale=2)
    >>> result.mean.shape, result.unit
    ((120, 160), 'C')
    """
    keywords = dict(locals())
    pipeline, outputs = pipeline_of(keywords), Outputs(draws, page, format, video)
    outputs.check(pipeline.model)
    if (page or video) and out is None:
        raise InputError(f"{'page' if page else 'video'} needs out, the folder in which to write it")
    request = picking(Request, keywords)
    paths = paths_of(source) or [Path(frame.file) for frame in _frames(source)[:1] if frame.file]
    stem = choose_stems(paths[:1], Path(out or ""), paths)[0] if paths else "array"
    images: dict[str, np.ndarray] = {}
    with opened(source, request) as recording:
        target = None if out is None else Path(out) / stem
        record = restore_recording(pipeline, recording, outputs, target, overwrite, kept=images)
    warn_of(record["input"], record["warnings"])
    result = Restoration(record["unit"], record, **images)
    source = source.copy() if isinstance(source, np.ndarray) else source
    vars(result)["_origin"] = Origin(pipeline, request, partial(opened, source, request))
    return result


def origin_of(result: Restoration) -> Origin:
    if "_origin" not in vars(result):
        raise InputError("a result that was copied or unpickled has lost its model; measure its frames")
    return cast(Origin, vars(result)["_origin"])


def pipeline_of(keywords: Mapping[str, Any], device: str = "auto") -> Pipeline:
    """From those of `restore`. A flight's own shading takes the place of a profile's."""
    settings, bursting = picking(Settings, keywords), picking(Bursting.of, keywords)
    model, camera, flatfield, guide = map(keywords.get, ("model", "camera", "flatfield", "guide"))
    camera = load_camera(camera) if isinstance(camera, str | os.PathLike) else camera
    flat, profile = (camera, None) if isinstance(camera, Flat) else (camera and camera.flat, camera)
    given = picking(GivenPhysics.of, {**keywords, "camera": profile})
    if flatfield is not None and not hasattr(flatfield, "shading_of"):
        raise InputError(f"flatfield must be the result of bpinn.flatfield, not {flatfield!r}")
    shading_of = flatfield.shading_of if flatfield else partial(_of_wall, flat) if flat else None
    return Pipeline(model_of(model, device), given, settings, bursting, shading_of, _guiding(guide))


def _guiding(guide: PathLike | ArrayLike | None) -> Callable[[Frame], np.ndarray] | None:
    if guide is None:
        return None
    if isinstance(guide, str | os.PathLike) and not Path(guide).is_file():
        guides, read = guides_in(Path(guide)), lru_cache(1)(read_guide)
        return lambda frame: read(guide_for(Path(frame.file or ""), guides))
    only = read_guide(Path(guide)) if isinstance(guide, str | os.PathLike) else as_guide(guide)
    return lambda _: only


def _of_wall(flat: Flat, frame: Frame) -> Shading:
    return flat.shading(frame.shape, frame.unit == "counts", frame.time)


def opened(source: Source, request: Request) -> AbstractContextManager[Footage]:
    paths = paths_of(source)
    if len(paths) > 1 and not request.burst:
        raise InputError("several files need burst=True; to restore each by itself, give one at a time")
    if paths:
        return open_footage(paths, request)
    if frames := _frames(source):
        return nullcontext(GivenFrames(frames, request))
    return nullcontext(array_recording(cast(ArrayLike, source), request))


def _frames(source: Source) -> list[Frame]:
    parts = source if isinstance(source, list | tuple) else [source]
    return [part for part in parts if isinstance(part, Frame)]


def paths_of(source: Source) -> list[Path]:
    """None for an array."""
    parts = source if isinstance(source, list | tuple) else [source]
    return [Path(part) for part in parts if isinstance(part, str | os.PathLike)]
