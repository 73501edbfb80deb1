"""Synthetic infrared scenes in kelvin. This generator is the prior that the networks learn.

A scene is a few layers of overlapping objects, seen through the optics and electronics of a
*sharp* camera: the best thermograms are still slightly soft or sharpened, and carry grain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from bpinn.data.conduction import conducted_pattern
from bpinn.data.lattices import add_lines, lattice
from bpinn.data.parts import add_pads, add_parts, add_point_sources
from bpinn.data.plain_objects import add_plain_objects
from bpinn.data.shapes import draw_outlines, log_uniform
from bpinn.data.surfaces import built_pattern
from bpinn.data.textures import shuffled, texture
from bpinn.errors import check_bounds, check_range

SUPERSAMPLING = 3
INK_PER_UNIT = 80
KELVIN_RANGE = (215.0, 750.0)
# From back to front: the typical number of objects in 128 × 128 pixels, and their lengths.
LAYERS = ((8, (30, 160)), (14, (6, 60)), (12, (1.5, 16)))
SHARES = (
    "soft_layers",
    "glaring",
    "rounded",
    "built",
    "parts",
    "specks",
    "edgeless",
    "regular",
    "conducted",
    "lines",
    "skies",
    "plain",
    "hazy",
    "textured",
    "soft_subjects",
)
POINT_SOURCE_SHARE, FAINT_LINE_SHARE = 0.2, 0.14  # of plain scenes
FAINT_KELVIN = 2.0  # up to which a line can pass for a stripe
SKY_KELVIN = (195.0, 255.0)
HAZE_WIDTHS, HAZE_GRAIN_KELVIN = (0.35, 1.0), (0.015, 0.12)


@dataclass(frozen=True)
class Look:
    """What counts as sharp. A blind model takes all softness beyond this for the camera's.

    Attributes:
        grain_kelvin: The range of the grain. It is detail that blur hides, so it sets the narrowest
            intervals. The default is the noise of uncooled cameras.
        softness: The range of the σ, in pixels, of the whole scene's own blur.
        soft_layers: The chance that a layer of objects is softer still.
        glaring: The share of scenes with a few small objects that are far hotter than the rest.
        rounded: The share of scenes whose edges are sharp but have wide shoulders, as conduction and
            curved surfaces give them.
        clutter: The range of the factor on the number of objects.
        built: The share of scenes that show walls, roofs or machines behind the smaller objects.
        parts: The share of scenes with small hot and cold parts, which `softness` leaves sharp.
        specks: The share of those parts that are under 3 pixels wide, beyond the few that always are.
        edgeless: The share of scenes that are only a plain wall with warm patches.
        pads: How many plain hot discs and glows a scene with parts also has, in 128 × 128 pixels.
        regular: The share of scenes that a regular structure fills.
        conducted: The share of scenes that have no sharp edge, since conduction has shaped them.
        lines: The share of scenes that thin lines cross from side to side.
        skies: The share of scenes that stand against a clear sky, which is 30 to 95 K colder.
        plain: The share of scenes that are only a few objects, each of one temperature, before a bare wall.
        hazy: The share of scenes that are a little soft all over, small parts too, and with wide skirts.
        textured: The share of scenes that are fine natural texture throughout, as grass or land from orbit.
        soft_subjects: The share of a source's scenes that are soft in themselves; see `soft_subjects.py`.
    """

    grain_kelvin: Sequence[float] = (0.035, 0.25)
    softness: Sequence[float] = (0.22, 0.92)
    soft_layers: float = 0.3
    glaring: float = 0.0
    rounded: float = 0.0
    clutter: Sequence[float] = (0.4, 3.0)
    built: float = 0.0
    parts: float = 0.0
    specks: float = 0.0
    edgeless: float = 0.0
    pads: float = 0.0
    regular: float = 0.0
    conducted: float = 0.0
    lines: float = 0.0
    skies: float = 0.0
    plain: float = 0.0
    hazy: float = 0.0
    textured: float = 0.0
    soft_subjects: float = 0.0

    def __post_init__(self) -> None:
        check_bounds("grain_kelvin", self.grain_kelvin)
        check_bounds("softness", self.softness)
        check_bounds("clutter", self.clutter)
        check_range("clutter", self.clutter[1], 0, 100)
        check_range("pads", self.pads, 0, 100)
        for share in SHARES:
            check_range(share, getattr(self, share), 0, 1)


def synthetic_scene(size: int, rng: np.random.Generator, look: Look | None = None) -> np.ndarray:
    """Draw one square scene of temperatures in kelvin."""
    look = look or Look()

    def happens(share: float) -> bool:
        return bool(share) and rng.random() < share

    if happens(look.regular):
        kelvin = _as_photographed(_regular(size, rng, look), rng, look, _photographic_share(rng))
    elif happens(look.conducted):
        kelvin = log_uniform(rng, 0.15, 8) * conducted_pattern(size, rng) + _backdrop(size, rng)
        kelvin = _as_photographed(kelvin, rng, look, _photographic_share(rng))
    elif happens(look.plain):
        kelvin = bare_wall(size, rng)
        if happens(POINT_SOURCE_SHARE):
            add_point_sources(kelvin, rng)
            return at_ambient(kelvin, rng)
        if happens(FAINT_LINE_SHARE):
            add_lines(kelvin, rng, FAINT_KELVIN)
            return at_ambient(kelvin, rng)
        add_plain_objects(kelvin, rng)
    elif happens(look.textured):
        kelvin = _as_photographed(log_uniform(rng, 0.4, 5) * _natural(size, rng), rng, look)
    else:
        kelvin = _plain_wall(size, rng) if happens(look.edgeless) else objects(size, rng, look)
        if happens(look.skies):
            return _against_the_sky(kelvin, rng, look)
        kelvin = _as_photographed(kelvin, rng, look)
    if happens(look.lines):
        add_lines(kelvin, rng)
    if happens(look.parts):
        add_parts(kelvin, rng, look.specks)
        if look.pads:
            add_pads(kelvin, rng, look.pads)
    if happens(look.hazy):
        kelvin = _hazy(kelvin, rng)
    return at_ambient(kelvin, rng)


def at_ambient(kelvin: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From temperature differences to temperatures."""
    coldest, hottest = KELVIN_RANGE
    ambient = max(rng.uniform(260, 315), coldest - kelvin.min())
    return np.asarray(np.minimum(ambient + kelvin, hottest), np.float32)


def _regular(size: int, rng: np.random.Generator, look: Look) -> np.ndarray:
    """Some have a coarser one over them, as modules have cells, or other things behind and before them."""
    contrast = rng.choice([-1, 1]).item() * log_uniform(rng, 0.2, 25)
    kelvin = contrast * lattice(size, rng) + _backdrop(size, rng)
    if rng.random() < 0.15:
        kelvin += contrast * rng.normal() * lattice(size, rng)
    if rng.random() < 0.25:
        others = objects(size, rng, look)
        others *= abs(contrast) * log_uniform(rng, 0.1, 1.5) / others.std()
        kelvin = others + kelvin * (1 if rng.random() < 0.5 else _silhouette(size, rng))
    return np.asarray(kelvin)


def _backdrop(size: int, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(log_uniform(rng, 0.02, 2) * texture(size, rng, slope=rng.uniform(4.5, 7)))


def bare_wall(size: int, rng: np.random.Generator) -> np.ndarray:
    """In kelvin about its mean. Its grain may be far below any camera's noise."""
    grain = ndimage.gaussian_filter(rng.standard_normal((size, size), np.float32), rng.uniform(0, 1.6))
    return np.asarray(_backdrop(size, rng) + log_uniform(rng, 0.005, 0.12) * grain / grain.std())


def _natural(size: int, rng: np.random.Generator) -> np.ndarray:
    """Rough down to the pixel, as noise is, but more so in some places than in others, and in clumps."""
    pattern = texture(size, rng, slope=rng.uniform(1.2, 3))
    pattern = ndimage.gaussian_filter(pattern, log_uniform(rng, 0.3, 2))
    pattern = np.sinh(rng.uniform(0.1, 0.9) * (pattern / pattern.std() + rng.normal(0, 0.7)))
    pattern *= np.exp(rng.uniform(0.1, 0.6) * texture(size, rng, slope=rng.uniform(3, 5))) / pattern.std()
    for _ in range(rng.poisson(1)):
        pattern += log_uniform(rng, 0.7, 4) * _foliage(size, rng)
    return np.asarray(pattern + log_uniform(rng, 0.2, 3) * texture(size, rng, slope=rng.uniform(3, 4.5)))


def _photographic_share(rng: np.random.Generator) -> float:
    """Glass and plaster have next to no grain, and a joint in them is sharp."""
    return 1.0 if rng.random() < 0.4 else log_uniform(rng, 0.1, 0.8)


def _silhouette(size: int, rng: np.random.Generator) -> np.ndarray:
    """How much of each pixel it covers: ragged, as trees are, or straight, as roofs and masts are."""
    if rng.random() < 0.5:
        field = texture(size, rng, slope=rng.uniform(2.4, 4.5))
        return np.asarray((rng.uniform(4, 20) * (field - rng.normal(0, 0.5)) + 0.5).clip(0, 1))
    sharp = Look(soft_layers=0)
    large, small = (layer(size, rng, 3 * count // 2, sizes, 0.0, sharp)[0] for count, sizes in LAYERS[:2])
    return np.asarray(np.maximum(large, small))


def _against_the_sky(kelvin: np.ndarray, rng: np.random.Generator, look: Look) -> np.ndarray:
    """In kelvin. A sky sends so little light that ringing of a few percent would read as 100 K."""
    sky = rng.uniform(*SKY_KELVIN) + _backdrop(len(kelvin), rng)
    ground = rng.uniform(275, 300) + kelvin.clip(-25, 150)
    scene = _as_photographed(sky + _silhouette(len(kelvin), rng) * (ground - sky), rng, look)
    return np.asarray(np.maximum(scene, sky.min()), np.float32)


def _plain_wall(size: int, rng: np.random.Generator) -> np.ndarray:
    """Nothing in it shows a camera's blur, so nothing in it may be sharpened."""
    kelvin = log_uniform(rng, 0.02, 2) * texture(size, rng, slope=7)
    for _ in range(rng.poisson(2 * (size / 128) ** 2)):
        offsets = np.arange(size) - rng.uniform(0, size, (2, 1))
        widths = log_uniform(rng, 3, 30) * rng.uniform(0.7, 1.4, (2, 1))
        kelvin += log_uniform(rng, 1, 40) * np.outer(*np.exp(-0.5 * (offsets / widths) ** 2))
    return np.asarray(kelvin)


def objects(size: int, rng: np.random.Generator, look: Look) -> np.ndarray:
    """In kelvin above the ambient temperature."""
    rough = texture(size, rng, slope=rng.uniform(1.6, 3.4))
    swell = texture(size, rng, slope=4.5)
    roughness = log_uniform(rng, 0.004, 0.25)
    pattern = rng.uniform(0, 0.4) * swell + roughness * rough
    # Objects of one scene tend to line up, as walls and roads do.
    heading = rng.choice([0.0, rng.normal(0, 0.08), rng.uniform(0, np.pi)])
    clutter = log_uniform(rng, *look.clutter) * (size / 128) ** 2
    layers = list(LAYERS)
    if look.built and rng.random() < look.built:
        swell, layers, clutter = texture(size, rng, slope=7), layers[1:], clutter / 2
        pattern = built_pattern(size, rng, heading)
    elif rng.random() < 0.3:
        pattern += _foliage(size, rng)
    for count, sizes in layers:
        cover, level, grain = layer(size, rng, rng.poisson(count * clutter), sizes, heading, look)
        shading = 1 + rng.uniform(0, 0.35) * shuffled(swell, rng)
        pattern = (1 - cover * (1.0 if rng.random() < 2 / 3 else 0.3)) * pattern + level * shading
        pattern += grain * roughness * shuffled(rough, rng)
    if rng.random() < 0.5:  # real scenes are busy in one place and calm in another
        pattern *= np.exp(rng.uniform(0.2, 0.8) * shuffled(swell, rng))
    if look.rounded and rng.random() < look.rounded:
        pattern = _rounded(pattern, swell, rng)
    pattern = (pattern - pattern.mean()) / pattern.std()
    if rng.random() < 0.5:  # heat and stray light leak into the surroundings of an object
        pattern += rng.uniform(0.1, 0.8) * ndimage.gaussian_filter(pattern, rng.uniform(1.2, 4))
    pattern += _hot_spots(size, rng)
    spread_kelvin = log_uniform(rng, 0.5, 14) if rng.random() < 0.92 else log_uniform(rng, 0.15, 50)
    kelvin = spread_kelvin * pattern
    if look.glaring and rng.random() < look.glaring:
        kelvin = kelvin * log_uniform(rng, 0.05, 1) + _glare(size, rng, heading)
    return np.asarray(kelvin)


def layer(
    size: int, rng: np.random.Generator, count: int, sizes: tuple[float, float], heading: float, look: Look
) -> np.ndarray:
    """Paint objects over each other: their coverage, temperature and texture strength."""
    # One canvas of four 8-bit inks is several times quicker than three of floats.
    canvas = Image.new("CMYK", (size * SUPERSAMPLING,) * 2)
    pen = ImageDraw.Draw(canvas)
    for _ in range(count):
        level, grain = rng.laplace(0, 0.7) + 0.15, int(INK_PER_UNIT * rng.exponential())
        variety = (0.0, 0.15, 0.6)[int(3 * rng.random())]  # among the parts of one object
        outlines = SUPERSAMPLING * draw_outlines(rng, size, log_uniform(rng, *sizes), heading)
        for corners in outlines.reshape(len(outlines), -1).tolist():
            warmth = int(INK_PER_UNIT * level * (1 + variety * rng.normal()))
            pen.polygon(corners, fill=(255, warmth, -warmth, grain))  # inks clip to 0..255
    cover, warm, cold, rough = np.asarray(canvas.reduce(SUPERSAMPLING), np.float32).transpose(2, 0, 1)
    contrast = log_uniform(rng, 0.2, 1.2)
    painted = np.stack([cover / 255, (warm - cold) * (contrast / INK_PER_UNIT), rough / INK_PER_UNIT])
    if rng.random() < look.soft_layers:  # out of focus, or softened by conduction
        softness = log_uniform(rng, 0.5, 3)
        painted = ndimage.gaussian_filter(painted, (0, softness, softness), truncate=3)
    return painted


def _foliage(size: int, rng: np.random.Generator) -> np.ndarray:
    """Ragged patches, as of leaves against the sky."""
    field = texture(size, rng, slope=rng.uniform(2.0, 3.2))
    return np.asarray(rng.normal(0, 0.6) * np.tanh(rng.uniform(1, 5) * (field - rng.uniform(0, 1.5))))


def _hot_spots(size: int, rng: np.random.Generator) -> np.ndarray:
    spots = np.zeros((size, size), np.float32)
    for _ in range(rng.poisson(1)):
        offsets = np.arange(size) - rng.uniform(0, size, (2, 1))
        widths = log_uniform(rng, 0.5, 5) * rng.uniform(0.7, 1.4, (2, 1))
        spots += log_uniform(rng, 0.4, 6) * np.outer(*np.exp(-0.5 * (offsets / widths) ** 2))
    return spots


def _rounded(pattern: np.ndarray, swell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    near, far = (
        ndimage.gaussian_filter(pattern, log_uniform(rng, *widths)) for widths in ((1.5, 5), (5, 14))
    )
    pattern = pattern + rng.uniform(0, 1.2) * near + rng.uniform(0, 4) * far
    return np.asarray(pattern + rng.uniform(0, 1.5) * pattern.std() * shuffled(swell, rng))


def _glare(size: int, rng: np.random.Generator, heading: float) -> np.ndarray:
    """Electronics, lamps or people, in kelvin above their surroundings, with the glow of their heat."""
    count = 1 + rng.poisson(3 * (size / 128) ** 2)
    cover, level, _ = layer(size, rng, count, (1, 30), heading, Look(soft_layers=0))
    heat = log_uniform(rng, 3, 60) * (0.5 * cover + np.abs(level))
    return np.asarray(heat + rng.uniform(0, 1) ** 2 * ndimage.gaussian_filter(heat, log_uniform(rng, 2, 10)))


def _hazy(kelvin: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """If a scene's own softness were always Gaussian, a model would take any other for the camera's."""
    width, in_skirts = rng.uniform(*HAZE_WIDTHS), rng.uniform(0, 0.3)
    core, skirts = (ndimage.gaussian_filter(kelvin, width * factor) for factor in (1, rng.uniform(2, 4)))
    grain = log_uniform(rng, *HAZE_GRAIN_KELVIN) * rng.standard_normal(kelvin.shape, np.float32)
    return np.asarray(core + in_skirts * (skirts - core) + grain)


def _as_photographed(
    kelvin: np.ndarray, rng: np.random.Generator, look: Look, share: float = 1.0
) -> np.ndarray:
    """Add the softness, grain, stripes and sharpening of a good camera, or a `share` of the first three."""
    kelvin = ndimage.gaussian_filter(kelvin, share * rng.uniform(look.softness[0], look.softness[1]))
    grain = rng.standard_normal(kelvin.shape, np.float32)
    grain += rng.exponential(0.15) * rng.standard_normal(len(kelvin), np.float32)
    if rng.random() < 0.3:
        grain = ndimage.gaussian_filter(grain, rng.uniform(0.3, 0.8))
    kelvin += share * log_uniform(rng, *look.grain_kelvin) * grain
    if rng.random() < 0.35:
        detail = kelvin - ndimage.gaussian_filter(kelvin, rng.uniform(0.8, 2))
        kelvin += rng.uniform(0.2, 1.2) * detail
    return kelvin
