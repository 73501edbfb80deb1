"""Measure a camera from shots of a warm thing with a sharp outline."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpinn.errors import InputError, blame
from bpinn.files.frame import Frame
from bpinn.files.request import Request
from bpinn.files.writers.atomic import write_all
from bpinn.files.writers.guard import guard, guard_companions
from bpinn.physics.flat import Flat
from bpinn.physics.given import PathLike
from bpinn.physics.profile import Profile
from bpinn.physics.transfer import RADIUS
from bpinn.thermography.profiling import figures
from bpinn.thermography.profiling.blur_fit import FINENESS, BlurFit, fit_blur, width_scatter
from bpinn.thermography.profiling.edges import Stretch
from bpinn.thermography.profiling.shots import Shot
from bpinn.thermography.profiling.wall import flat_of
from bpinn.thermography.restore import opened

#: Edges further than this factor from the usual width are at another depth, or soft in themselves.
WIDTH_TOLERANCE = 1.4
USUAL_STRAYS = 3.0  # times the median distance from that width, which is two standard deviations
#: Of the widths of edges that face different ways. No lens that is worth measuring is so astigmatic.
MOST_SMEAR = 1.8
WALL_FRAMES = 64
SPOT_SHARES, DRAWS = (90, 95), 60
CENTRING_WIDTH = 4.0  # pixels; further out, the PSF is too faint to say where its centre is


def profile(
    sources: PathLike | ArrayLike | Sequence[PathLike],
    *,
    flat: PathLike | ArrayLike | Sequence[PathLike] | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Profile:
    """Measure a camera's blur and noise, for `camera=` in `restore` and `measure`.

    The PSF is fitted to the edges in the shots, as in the slanted-edge method of ISO 12233.

    Parameters
    ----------
    sources : path, array, or list of either
        Shots or still recordings of a warm thing with a sharp outline.
    flat : path, array, or list of either, optional
        Shots of a plain wall, from which the shading is measured too.
    out : path, optional
        A YAML file in which to save it. A picture of it goes beside that, as PNG.
    overwrite : bool
        Replace those files.
    **reading
        The keywords of `read_frames`. A FLIR recording is read whole.

    Returns
    -------
    Profile

    Raises
    ------
    InputError
        If a shot will not do. The message says what to shoot instead.

    Examples
    --------
    >>> import numpy as np, bpinn
    >>> from scipy import ndimage
    >>> mug = 20 + 25 * (30.5 - np.hypot(*np.ogrid[-48:48, -48:48])).clip(0, 1)
    >>> shot = ndimage.gaussian_filter(mug, 1.2) + np.random.default_rng(0).normal(0, 0.05, mug.shape)
    >>> round(bpinn.profile(shot, unit="C").mtf50, 2)
    0.15
    """
    listed, walls = _listed(sources), [] if flat is None else _listed(flat)
    paths = [] if out is None else output_paths(Path(out), listed + walls, overwrite)
    reading["frames"] = reading.get("frames") or "all"
    shots, request = [], Request(**reading)
    shading = wall_of(walls, request) if walls else None
    for source in listed:
        with opened(source, request) as recording, blame(f"{recording.name}: "):
            shots.append(Shot.of(recording))
            if shots[-1].picture.shape != shots[0].picture.shape or (shots[-1].unit == "counts") != (
                shots[0].unit == "counts"
            ):
                raise InputError(
                    f"differs from {shots[0].name} in its size or its unit, so it is another camera's"
                )
            _check_not_smeared(shots[-1].stretches)
    if not shots:
        raise InputError("sources must name at least one shot")
    every = [stretch for shot in shots for stretch in shot.stretches]
    used = _typical(every)
    fit, angles = fit_blur(used), np.array([stretch.angle for stretch in used])
    draws = np.random.default_rng(0).multivariate_normal(
        fit.mean, fit.covariance, DRAWS, method="eigh", check_valid="ignore"
    )
    curves = figures.mtf(fit.transfer, angles)
    drawn = np.array(
        [figures.mtf(partial(fit.transfer, coefficients=draw), angles).mean(0) for draw in draws]
    )
    found = _described(fit, shots, every, curves.mean(0), drawn)
    found = replace(found, flat=shading)
    if paths:
        from bpinn.thermography.profiling.chart import draw_chart  # matplotlib is slow to import

        contents = found.as_yaml().encode(), draw_chart(found, shots, used, curves, drawn)
        write_all(dict(zip(paths, contents, strict=True)), overwrite)
    return found


def wall_of(sources: Sequence[Any], request: Request) -> Flat:
    frames: list[Frame] = []
    for source in sources:
        with opened(source, replace(request, frames=request.frames or "all")) as recording:
            frames += recording.spread(max(WALL_FRAMES // len(sources), 1))
    return flat_of(frames)


def _listed(sources: Any) -> list[Any]:
    kinds = (str, os.PathLike, np.ndarray, Frame)
    is_list = isinstance(sources, list | tuple) and all(isinstance(one, kinds) for one in sources)
    return list(sources) if is_list else [sources]


def _typical(stretches: list[Stretch]) -> list[Stretch]:
    """A lens that softens towards the corners scatters all its edges, and is then averaged over them."""
    widths = np.log([stretch.width for stretch in stretches])
    strays = np.abs(widths - np.quantile(widths, 0.5, method="lower"))
    tolerance = max(np.log(WIDTH_TOLERANCE), USUAL_STRAYS * np.median(strays))
    return [stretch for stretch, stray in zip(stretches, strays, strict=True) if stray < tolerance]


def output_paths(out: Path, sources: list[Any], overwrite: bool, has_picture: bool = True) -> list[Path]:
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{out}: must end in .yaml")
    paths = [out, *[out.with_suffix(".png")] * has_picture]
    guard(paths, overwrite, [source for source in sources if isinstance(source, str | os.PathLike)])
    guard_companions(paths[1:], lambda _: out.is_file())
    return paths


def _check_not_smeared(stretches: list[Stretch]) -> None:
    """Motion softens opposite edges alike. One soft side is the target's own."""
    sectors = np.rint(np.array([stretch.angle for stretch in stretches]) / (np.pi / 4)) % 8
    widths = np.array([stretch.width for stretch in stretches])
    usual = {sector: float(np.median(widths[sectors == sector])) for sector in set(sectors)}
    pairs = [(usual[sector], usual[sector + 4]) for sector in usual if sector + 4 in usual]
    if pairs and (ratio := max(map(min, pairs)) / min(map(max, pairs))) > MOST_SMEAR:
        raise InputError(
            f"is shaken: its edges are {ratio:.1f} times as soft one way as the other; "
            "stand the camera and the target on something firm"
        )


def _described(
    fit: BlurFit, shots: list[Shot], stretches: list[Stretch], curve: np.ndarray, drawn: np.ndarray
) -> Profile:
    recordings = [shot for shot in shots if shot.noise and shot.dead is not None]
    noises = [shot.noise for shot in recordings if shot.noise]
    # A speck on the target moves from shot to shot, and a bad pixel does not.
    marks = [shot.dead for shot in recordings if shot.dead is not None]
    dead = np.argwhere(np.all(marks, 0)).tolist() if marks else []
    finest = [shot.finest_noise for shot in shots if shot.finest_noise]
    return Profile(
        mtf50=figures.mtf50(curve),
        mtf50_std=float(np.std([figures.mtf50(one) for one in drawn])),
        smallest_spot={share: figures.smallest_spot(fit.transfer, share / 100) for share in SPOT_SHARES},
        unit="counts" if shots[0].unit == "counts" else "K",
        noise={key: float(np.median([one[key] for one in noises])) for key in noises[0]} if noises else None,
        frame_size=shots[0].picture.shape[::-1],
        dead_pixels=dead,
        lens=fit.lens,
        sources=[shot.name for shot in shots],
        mtf_doubt=float(np.sqrt(drawn.var(0)[figures.FREQUENCIES <= 0.5].mean())),
        width_scatter=width_scatter(stretches),
        fineness=FINENESS,
        psf=_sampled(fit),
        finest_noise=float(np.median(finest)) if finest else None,
    )


def _sampled(fit: BlurFit) -> np.ndarray:
    """On the fine grid and about its own centre, since no edge can show a shift."""
    offsets = np.arange(-RADIUS * FINENESS, RADIUS * FINENESS + 1) / FINENESS
    down, across = np.meshgrid(*[np.fft.fftfreq(len(offsets), 1 / FINENESS)] * 2, indexing="ij")
    window = np.exp(-0.5 * (offsets[:, None] ** 2 + offsets**2) / CENTRING_WIDTH**2)
    transfer = fit.transfer(down, across)
    for _ in range(4):
        psf = np.fft.fftshift(np.fft.ifft2(transfer).real)
        weights = psf * window / (psf * window).sum()
        transfer = transfer * np.exp(
            2j * np.pi * (down * (weights.sum(1) @ offsets) + across * (weights.sum(0) @ offsets))
        )
    return psf
