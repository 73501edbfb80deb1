"""p(θ): the cameras that a blind model learns to expect."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bpinn.errors import InputError, check_bounds, check_choice, check_range
from bpinn.physics.blur import Blur
from bpinn.physics.camera import Camera, between
from bpinn.physics.camera_family import CameraFamily
from bpinn.physics.downsample import Downsample
from bpinn.physics.focus import Focus
from bpinn.physics.lens import ABERRATIONS, MAX_DEFOCUS, Lens
from bpinn.physics.noise import Correlated, Firmware, Noise, NoiseEffect, Stripes
from bpinn.physics.operator import Chain, Operator
from bpinn.physics.psf import MAX_SIZE
from bpinn.physics.smear import Smear
from bpinn.physics.varying_blur import VaryingBlur

OPTICS = ("in_focus", "soft", "defocused", "gaussian", "motion", "fused", "far_out")
SHARES = (
    "changing_focus",
    "fine_blur",
    "lens_above_scale_1",
    "told",
    "traced_finely",
    "flawed",
    "degraded",
    "quiet",
    "focus_told",
)
QUIETER = 10.0
FARTHEST_DEFOCUS = 20.0  # pixels
SLOW_LENS_SHARE = 0.15  # of the soft lenses, whose owners call them sharp since they are focused
FINENESS = 2  # pixels of a finely traced scene along one of the sensor's
FOCUSED_CUTOFF, FOCUSED_DEFOCUS = 1.2, 0.5  # the least and the most of a lens that is in focus
WAVELENGTH_UM = 10.5  # the middle of a Lens's default band
F_NUMBER = 2.4  # only the cutoff matters, and with this every cutoff has a pitch that a Lens accepts
#: The shares of these kinds that come from a simulator, and so have white noise and no firmware.
SIMULATED_SHARES = {"gaussian": 0.5, "in_focus": 0.25}
#: A fused burst is seen through pixels twice as wide as its own. These taps make up the difference.
WIDE_PIXEL = np.sinc(np.arange(-3, 4) - 0.5) + np.sinc(np.arange(-3, 4) + 0.5)


@dataclass(frozen=True)
class CameraPrior(CameraFamily):
    """The `task.blind` section. Ranges are [low, high], and lengths are in observed pixels.

    Attributes:
        scales: Drawn with equal chances, once for each batch.
        optics: The relative chance of each kind in OPTICS.
        cutoff: Where a lens's MTF ends, pitch / (λ × f-number), in cycles a pixel.
        defocus: The radius of the circle of confusion. Soft lenses lie below it.
        changing_focus: The share of lenses whose focus changes across the frame.
        fine_blur: At scales above 1, the share of lenses and smears whose size is in pixels of the
            result instead. Super-resolution pays with a sharp lens.
        lens_above_scale_1: The share of `in_focus` cameras that get a soft lens at those scales,
            where no real lens is sharp to a pixel of the result.
        told: The share of images that come with a PSF, which may be exact, rough or unrelated.
        fits: The chances of those three.
        traced_finely: At scale 1, the share whose light is traced on a grid finer than the sensor's,
            so that they are aliased as real frames are.
        flawed: The share of training images with missing, saturated or noisier pixels.
        degraded: The share of images that are compressed, enlarged, coarsely rounded, unevenly noisy,
            banded or denoised.
        quiet: The share of cameras that have ten times less noise, as cooled ones and averages have.
        told_optics: As `optics`, for the images that come with a PSF. By default, the same.
        soft_subject_optics: Likewise, for other images whose scene is soft in itself.
        focus_told: The share of images that come with the word "sharp" or "blurred".
    """

    scales: list[int]
    optics: dict[str, float]
    cutoff: list[float]
    defocus: list[float]
    gaussian_sigma: list[float]
    smear: list[float]
    changing_focus: float
    noise_kelvin: list[float]
    fine_blur: float = 0.6
    lens_above_scale_1: float = 0.0
    told: float = 0.0
    fits: list[float] = field(default_factory=lambda: [0.56, 0.29, 0.15])
    traced_finely: float = 0.0
    flawed: float = 0.0
    degraded: float = 0.0
    quiet: float = 0.0
    told_optics: dict[str, float] | None = None
    soft_subject_optics: dict[str, float] | None = None
    focus_told: float = 0.0

    def __post_init__(self) -> None:
        for scale in self.scales or [0]:
            check_choice("scales", scale, (1, 2, 3, 4))
        for name in ("optics", "told_optics", "soft_subject_optics"):
            if getattr(self, name) is not None:
                _check_optics(name, getattr(self, name))
        are_chances = all(type(chance) in (int, float) and chance >= 0 for chance in self.fits)
        if len(self.fits) != 3 or not are_chances or not math.isclose(sum(self.fits), 1):
            raise InputError(f"fits must be three chances that sum to 1, not {self.fits}")
        limits = {"cutoff": (0.4, 3), "defocus": (0.1, 8), "gaussian_sigma": (0.4, 4), "smear": (0.2, 5)}
        for name, limit in (limits | {"noise_kelvin": (1e-4, 100)}).items():
            check_bounds(name, getattr(self, name))
            for bound in getattr(self, name):
                check_range(name, bound, *limit)
        for name in SHARES:
            check_range(name, getattr(self, name), 0, 1)

    def plain(self, scale: int, noise: float | None) -> Self:
        shares: dict[str, Any] = dict.fromkeys(("told", "traced_finely", "degraded", "quiet"), 0.0)
        return replace(
            self, scales=[scale], noise_kelvin=[noise] * 2 if noise else self.noise_kelvin, **shares
        )

    def draw_fit(self, rng: np.random.Generator) -> int | None:
        return (
            int(rng.choice(len(self.fits), p=self.fits)) if self.told and rng.random() < self.told else None
        )

    def draw_optics(self, rng: np.random.Generator, is_told: bool = False, is_soft: bool = False) -> str:
        """One of OPTICS."""
        optics = (
            self.told_optics if is_told else self.soft_subject_optics if is_soft else None
        ) or self.optics
        chances = np.array(list(optics.values()), float)
        return list(optics)[int(rng.choice(len(chances), p=chances / chances.sum()))]

    def draw_focus(self, rng: np.random.Generator, kind: str) -> Focus:
        """What a user says of a shot through this kind of optics."""
        if not (self.focus_told and rng.random() < self.focus_told):
            return Focus.AUTO
        is_sharp = kind == "in_focus" or (kind in ("soft", "fused") and rng.random() < SLOW_LENS_SHARE)
        return Focus.SHARP if is_sharp else Focus.BLURRED

    def draw(
        self, like: Camera, rng: np.random.Generator, kind: str, scale: int, fineness: int, is_one_psf: bool
    ) -> Camera:
        """A task's noise other than white replaces the prior's."""
        simulated = kind in SIMULATED_SHARES and rng.random() < SIMULATED_SHARES[kind]
        level = between(self.noise_kelvin, rng.random())
        if self.quiet and rng.random() < self.quiet:
            level /= QUIETER
        noise = Noise(level, [] if simulated else _noise_effects(rng, may_enlarge=not is_one_psf))
        prior = replace(self, changing_focus=0.0) if is_one_psf else self
        noise = noise if like.noise.is_white else replace(like.noise, level=level)
        return Camera(prior._operator(kind, rng, scale, fineness), like.response, noise)

    def _operator(self, kind: str, rng: np.random.Generator, scale: int, fineness: int) -> Operator:
        binning = Downsample(scale * fineness)
        if kind == "in_focus" and fineness > 1:  # no real lens is sharp to a fraction of a pixel
            focused = replace(self, cutoff=[min(FOCUSED_CUTOFF, self.cutoff[1]), self.cutoff[1]])
            return Chain(focused._lens(rng, rng.uniform(0, FOCUSED_DEFOCUS), fineness), binning)
        if kind == "in_focus" and scale > 1 and self.lens_above_scale_1:
            kind = "soft" if rng.random() < self.lens_above_scale_1 else kind
        if kind == "in_focus":
            return Chain(binning)
        if kind == "gaussian":  # as in `task=sr`, on the coarse grid and more often narrow
            sigma = between(self.gaussian_sigma, rng.random() ** min(scale, 2))
            return Chain(binning, Blur("gaussian", sigma))
        zoom = fineness * (1.0 if rng.random() < self.fine_blur else rng.uniform(1, scale))
        if kind == "motion":
            return Chain(*self._motion(rng, zoom), binning)
        if kind == "defocused":  # a small error of focus is the commoner one
            return Chain(self._lens(rng, between(self.defocus, rng.random()), zoom), binning)
        if kind == "far_out":  # too wide to undo, and so wide that diffraction only softens its rim
            radius = between([self.defocus[1], FARTHEST_DEFOCUS], rng.random())
            return Chain(binning, Blur("disc", radius), Blur("gaussian", rng.uniform(0.2, 1)))
        defocus = rng.uniform(0, self.defocus[0])
        if kind == "fused":
            pixel = Blur(np.outer(WIDE_PIXEL, WIDE_PIXEL))
            return Chain(self._lens(rng, defocus / 2, 2 * zoom), binning, pixel)
        return Chain(self._lens(rng, defocus, zoom), binning)

    def _lens(self, rng: np.random.Generator, defocus: float, zoom: float) -> Operator:
        # The lens that is out of focus is more often a fast one, with a high cutoff.
        cutoff = between(self.cutoff, rng.random() ** (0.6 if defocus > self.defocus[0] else 1)) / zoom
        aberrations = dict(zip(ABERRATIONS, rng.normal(0, rng.uniform(0.02, 0.1), 5).tolist(), strict=True))
        halo, halo_width = rng.uniform(0, 0.2) * (rng.random() < 0.2), rng.uniform(2, 4.5)

        def focused(radius: float) -> Lens:
            return Lens(
                f_number=F_NUMBER,
                pitch_um=cutoff * F_NUMBER * WAVELENGTH_UM,
                defocus=min(radius * zoom, MAX_DEFOCUS),
                aberrations=aberrations,
                halo=halo,
                halo_width=halo_width,
                radius=min(math.ceil(max(10, (radius + 4) * zoom)), MAX_SIZE // 2),
            )

        if rng.random() >= self.changing_focus:
            return focused(defocus)
        if rng.random() < 0.3:  # objects at two depths, of which one may be in focus
            other = rng.uniform(0, 1) if defocus > self.defocus[0] else _uniform(rng, self.defocus) * 0.7
            patch = between([24, 120], rng.random()) * zoom
            return VaryingBlur(
                [focused(defocus), focused(other)], "depth", 0, patch, int(rng.integers(2**31))
            )
        change = rng.uniform(0, 0.35)
        planes = [focused(defocus * (1 + change * side)) for side in (-1, 1)]
        return VaryingBlur(planes, "tilt" if rng.random() < 0.8 else "radial", rng.uniform(0, 360))

    def _motion(self, rng: np.random.Generator, zoom: float) -> list[Operator]:
        length, angle = zoom * _uniform(rng, self.smear), rng.uniform(0, 360)
        # A cooled camera integrates for a fixed time, and so draws an even line.
        smear = Smear(length, angle) if rng.random() < 0.85 else Blur("motion", 2.5 * length, angle)
        return [smear] if rng.random() < 0.6 else [Blur("gaussian", zoom * rng.uniform(0.4, 1)), smear]


def _check_optics(key: str, optics: dict[str, float]) -> None:
    for kind, chance in optics.items():
        check_choice(key, kind, OPTICS)
        if type(chance) not in (int, float) or not 0 <= chance < math.inf:
            raise InputError(f"{key}.{kind} must be a chance of at least 0, not {chance!r}")
    if not sum(optics.values()):
        raise InputError(f"{key} must give some kind a chance above 0")


def _uniform(rng: np.random.Generator, bounds: list[float]) -> float:
    return rng.uniform(bounds[0], bounds[1])


def _noise_effects(rng: np.random.Generator, may_enlarge: bool) -> list[NoiseEffect]:
    effects: list[NoiseEffect] = []
    if rng.random() < 0.8:
        strength = 1.0 if rng.random() < 0.85 else 2.5
        along, across = strength * rng.uniform(0, 0.9), strength * rng.uniform(0, 0.45)
        effects.append(Stripes(along, across) if rng.random() < 0.85 else Stripes(across, along))
    if rng.random() < 0.15:
        effects.append(Correlated(between([0.2, 3], rng.random()), between([0.6, 3], rng.random())))
    return [*effects, _firmware(rng, may_enlarge)]


def _firmware(rng: np.random.Generator, may_enlarge: bool) -> Firmware:
    rounding = rng.uniform(0, 0.5) if rng.random() < 0.8 else rng.uniform(0.5, 4)
    kind = rng.random()
    if kind < 0.22:
        return Firmware(smoothing=0.35 + 0.65 * rng.random() ** 2, rounding=rounding)
    if kind < 0.44:
        amount, width = between([0.1, 1], rng.random()), between([0.7, 1.6], rng.random())
        return Firmware(sharpening=amount, sharpening_width=width, rounding=rounding)
    if kind < 0.5 and may_enlarge:
        return Firmware(enlarging=between([1.3, 4], rng.random()), rounding=rounding / 2)
    return Firmware(rounding=rounding)
