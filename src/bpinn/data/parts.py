"""What people measure: pads, wires and glows, hot or cold, and sharp however small they are."""

import math

import numpy as np
from scipy import ndimage

from bpinn.data.shapes import log_uniform

SUBPIXELS = 6  # a side, on which outlines are traced
DENSITY = (1.0, 14.0)  # parts in 128 × 128 pixels
WIDTHS, EXCESS_KELVIN = (0.6, 22.0), (1.5, 90.0)
SPECK_WIDTHS, SPECK_KELVIN = (0.6, 2.8), 4.0  # a speck must be this much hotter, or nobody would see it
PAD_WIDTHS, PAD_KELVIN, BURIED_SHARE = (0.7, 14.0), (3.0, 80.0), 0.25
#: Conduction rounds some. Without those, every dome would be read with confidence as a blurred flat top.
SOFT_SHARE, PAD_SOFTNESS = 0.35, (0.3, 1.2)
COLD_SHARE, COLDEST_KELVIN, GLOWING_HOT_SHARE = 0.15, 30.0, 0.04
GLOW_REACH = 6  # in lengths of decay


def add_parts(kelvin: np.ndarray, rng: np.random.Generator, specks: float = 0.0) -> None:
    """Scatter parts over a scene of temperature differences, in place.

    `specks` is the mean share of tiny ones. Some scenes have nothing else, since beside a large
    part a speck hardly counts in a squared error.
    """
    usual = log_uniform(rng, *EXCESS_KELVIN) * (rng.uniform(2, 5) if rng.random() < GLOWING_HOT_SHARE else 1)
    tiny_share = specks and rng.beta(specks, 1 - specks + 1e-6)
    for _ in range(1 + rng.poisson(log_uniform(rng, *DENSITY) * kelvin.size / 128**2)):
        excess = usual * math.exp(rng.uniform(-1.3, 0.8))
        if rng.random() < COLD_SHARE:
            excess = -min(excess, COLDEST_KELVIN * rng.uniform(0.3, 1))
        centre = rng.uniform(0, kelvin.shape)
        if tiny_share and rng.random() < tiny_share:
            _add_speck(kelvin, centre, excess + math.copysign(SPECK_KELVIN, excess), rng)
        else:
            (_add_glow if rng.random() < 0.25 else _add_solid)(kelvin, centre, excess, rng)


def add_pads(kelvin: np.ndarray, rng: np.random.Generator, density: float) -> None:
    """Hot discs of one temperature each, of which a buried one shows as a glow. `density` is as DENSITY."""
    for _ in range(rng.poisson(density * kelvin.size / 128**2)):
        radius, excess = log_uniform(rng, *PAD_WIDTHS) / 2, log_uniform(rng, *PAD_KELVIN)
        centre = rng.uniform(0, kelvin.shape)
        if rng.random() < BURIED_SHARE:
            _add_glow(kelvin, centre, excess, rng, longest=6)
            continue
        softness = rng.uniform(*PAD_SOFTNESS) * (rng.random() < SOFT_SHARE)
        window, along, across = _patch(kelvin.shape, centre, radius + 3 * softness, rng)
        cover = ndimage.gaussian_filter(_binned(along**2 + across**2 < radius**2, SUBPIXELS), softness)
        behind = kelvin[window]
        behind += cover * (behind.max() + excess - behind)


def add_point_sources(kelvin: np.ndarray, rng: np.random.Generator) -> None:
    """Hot or cold, and no larger than a pixel or two. Alone before a wall, they must not pass for noise."""
    usual = log_uniform(rng, *EXCESS_KELVIN)
    for _ in range(1 + rng.poisson(log_uniform(rng, *DENSITY) * kelvin.size / 128**2)):
        excess = usual * math.exp(rng.uniform(-0.5, 0.5))
        excess = -min(excess, COLDEST_KELVIN) if rng.random() < 2 * COLD_SHARE else excess
        if rng.random() < 0.3:
            kelvin[*rng.integers(kelvin.shape)] += excess
        else:
            _add_speck(kelvin, rng.uniform(0, kelvin.shape), excess, rng)


def _add_speck(kelvin: np.ndarray, centre: np.ndarray, excess: float, rng: np.random.Generator) -> None:
    radius = rng.uniform(*SPECK_WIDTHS) / 2
    window, along, across = _patch(kelvin.shape, centre, radius, rng)
    kelvin[window] += excess * _binned(along**2 + across**2 < radius**2, SUBPIXELS)


def _add_glow(
    kelvin: np.ndarray, centre: np.ndarray, excess: float, rng: np.random.Generator, longest: float = 12
) -> None:
    """Heat that spreads through a plate from a source beneath it, which rounds the cusp."""
    length = log_uniform(rng, 1, longest)
    core = length * log_uniform(rng, 0.12, 1.5)
    window, along, across = _patch(kelvin.shape, centre, GLOW_REACH * length + core, rng, subpixels=2)
    stretch = 1.0 if rng.random() < 0.6 else log_uniform(rng, 1, 4)
    glow = np.exp((core - np.sqrt(along**2 + (stretch * across) ** 2 + core**2)) / length)
    kelvin[window] += excess * _binned(np.maximum(glow - math.exp(-GLOW_REACH), 0), 2)


def _add_solid(kelvin: np.ndarray, centre: np.ndarray, excess: float, rng: np.random.Generator) -> None:
    """A disc, a pad, a wire or a row of pins. It hides what is behind it, and may warm what is beside it."""
    kind, width = rng.random(), log_uniform(rng, *WIDTHS)
    length = width * (1.0 if kind < 0.55 else log_uniform(rng, 1, 3))
    if kind > 0.8:
        width, length = log_uniform(rng, 0.3, 3), log_uniform(rng, 6, 50)
    spread = log_uniform(rng, 0.8, 5) if rng.random() < 0.25 else 0.0
    window, along, across = _patch(kelvin.shape, centre, math.hypot(length, width) / 2 + 3 * spread, rng)
    if kind < 0.45:
        inside = along**2 + across**2 < (width / 2) ** 2
    else:
        inside = (np.abs(along) < length / 2) & (np.abs(across) < width / 2)
    if kind > 0.92:
        inside &= along % (width * rng.uniform(1.8, 4)) < width
    cover, behind = _binned(inside, SUBPIXELS), kelvin[window]
    if not cover.any():
        return
    own = np.average(behind, weights=cover) + excess
    if rng.random() < 0.35:  # hotter in its middle, or at one end
        place = (along / length - rng.normal(0, 0.25)) ** 2 + (across / max(width, 2)) ** 2
        own = own - excess * rng.uniform(0, 1) * _binned(place.clip(0, 0.7), SUBPIXELS)
    if spread:
        behind += excess * rng.uniform(0.1, 1) * ndimage.gaussian_filter(cover, spread, truncate=3)
    behind += cover * (own - behind)


def _patch(
    shape: tuple[int, ...],
    centre: np.ndarray,
    reach: float,
    rng: np.random.Generator,
    subpixels: int = SUBPIXELS,
) -> tuple[tuple[slice, ...], np.ndarray, np.ndarray]:
    """The pixels within `reach`, and two turned coordinates of their subpixels from the centre."""
    window = tuple(
        slice(max(int(middle - reach), 0), min(int(middle + reach) + 1, size))
        for middle, size in zip(centre, shape, strict=True)
    )
    down, across = (
        ((np.arange(part.start * subpixels, part.stop * subpixels) + 0.5) / subpixels - middle).astype("f4")
        for part, middle in zip(window, centre, strict=True)
    )
    angle = rng.uniform(0, math.pi) if rng.random() < 0.6 else rng.integers(2) * math.pi / 2
    cos, sin = math.cos(angle), math.sin(angle)
    return window, cos * across + sin * down[:, None], cos * down[:, None] - sin * across


def _binned(fine: np.ndarray, factor: int) -> np.ndarray:
    rows = fine.astype(np.float32).reshape(-1, factor, fine.shape[1]).mean(1)
    return np.asarray(rows.reshape(len(rows), -1, factor).mean(2))
