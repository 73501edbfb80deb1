"""The scenes, the spoiled frames and the given PSFs that a blind model learns from."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from bpinn.data import plain_objects
from bpinn.data.conduction import conducted_pattern
from bpinn.data.degradations import CHANCES
from bpinn.data.given_psfs import with_prior
from bpinn.data.lattices import lattice
from bpinn.data.plain_objects import add_plain_objects
from bpinn.data.scenes import Look, synthetic_scene
from bpinn.physics import Blur, Planck, transfer
from bpinn.physics.camera import Camera
from bpinn.physics.noise import Noise
from bpinn.physics.psf_prior import Fit


@pytest.mark.parametrize("kind", ["regular", "conducted", "lines", "skies", "plain", "hazy"])
@pytest.mark.parametrize("seed", range(3))
def test_each_kind_of_scene_is_seeded_and_in_range(kind, seed):
    one, again, plain = (
        synthetic_scene(64, np.random.default_rng(seed), Look(**{kind: share})) for share in (1, 1, 0)
    )
    np.testing.assert_array_equal(one, again)
    assert one.shape == (64, 64) and one.dtype == np.float32 and not np.allclose(one, plain)
    assert (180 if kind == "skies" else 214.99) <= one.min() < one.max() <= 750


def test_some_lattices_lie_exactly_along_the_pixels_and_others_do_not():
    patterns = [lattice(64, np.random.default_rng(seed)) for seed in range(60)]
    as_stripes = np.mean([pattern.mean(0).std() > 0.999 * pattern.std() for pattern in patterns])
    assert 0.03 < as_stripes < 0.3


@pytest.mark.parametrize("seed", range(12))
def test_conduction_leaves_no_edge_that_would_show_a_blur(seed):
    pattern = conducted_pattern(96, np.random.default_rng(seed))
    assert (pattern - ndimage.gaussian_filter(pattern, 0.5)).std() < 0.1


def test_plain_objects_are_few_and_flat():
    shares = []
    for seed in range(20):
        add_plain_objects(kelvin := np.zeros((128, 128), np.float32), np.random.default_rng(seed))
        shares.append(np.mean(ndimage.morphological_gradient(kelvin, 3) > 1e-3))
    assert 0.01 < np.median(shares) < 0.2


@pytest.mark.parametrize("seed", range(4))
def test_puddles_are_flat_and_their_rims_are_a_pixel_wide(seed, monkeypatch):
    monkeypatch.setattr(plain_objects, "PUDDLE_SHARE", 1)
    cover = plain_objects._cover(128, np.random.default_rng(seed))
    rim = ndimage.morphological_gradient((cover > 0.5).astype(int), 3) > 0
    assert rim.any() and np.isin(cover[~rim], (0, 1)).mean() > 0.999


@pytest.mark.parametrize("degradation", CHANCES)
@pytest.mark.parametrize("shape", [(16, 16), (45, 70)])
def test_a_degradation_changes_the_frame_and_keeps_its_level_and_place(degradation, shape):
    rng, (down, across) = np.random.default_rng(3), np.indices(shape)
    clean = (60 + 5 * np.sin(down / 9) + across / 4).astype(np.float32)
    frame = clean + rng.normal(0, 0.05, shape).astype(np.float32)
    spoiled, twin = degradation(np.stack([frame, clean]), 0.05, rng)
    assert spoiled.shape == twin.shape == shape and not np.array_equal(spoiled, frame)
    assert abs((spoiled - clean).mean()) < 0.1 and (spoiled - clean).std() < 0.2 * clean.std()


def test_a_given_psf_errs_by_its_spread_if_it_fits_and_by_more_if_not():
    rng, camera = np.random.default_rng(0), Camera(Blur("gaussian", 1.5), Planck(), Noise(0.1))
    other, errors = replace(camera, operator=Blur("gaussian", 2.6)), {}
    for fit in Fit:
        pairs = [with_prior(camera, lambda: other, fit, rng) for _ in range(150)]
        truths = [transfer.kernel(transfer.of_camera(now.operator, now.noise.firmware)) for now, _ in pairs]
        widths = [transfer.mtf_sigma(np.array(side)) for side in (truths, [p.kernels[0] for _, p in pairs])]
        errors[fit] = np.abs(np.log(widths[1] / widths[0])), np.array([float(p.spread) for _, p in pairs])
    error, spread = errors[Fit.EXACT]
    assert error[spread == 0].max() < 1e-3 and 0.5 < np.median(error[spread > 0] / spread[spread > 0]) < 1.5
    assert np.median(errors[Fit.ROUGH][0]) > 0.2 and np.median(errors[Fit.UNRELATED][0]) > 0.4
