import numpy as np
import pytest
from helpers import scene
from scipy import ndimage

from bpinn.bayes.estimation import estimate_physics
from bpinn.bayes.sensor_noise import column_stripes, noise_in_calm_patches

WHITE = np.random.default_rng(0).normal(size=(192, 192))


@pytest.mark.parametrize(("sigma", "noise"), [(1.0, 0.04), (1.5, 0.1), (2.5, 0.1)])
def test_blur_and_noise_are_read_from_the_frame(sigma, noise):
    found = [
        estimate_physics(ndimage.gaussian_filter(scene(192, s), sigma) + noise * WHITE) for s in range(7)
    ]
    assert np.median(found, 0)[0] == pytest.approx(sigma, rel=0.15)
    assert np.median(found, 0)[1] == pytest.approx(noise, rel=0.04)


def test_an_error_in_the_blur_is_carried_to_the_pixels():
    import torch

    from bpinn.bayes.estimation import variance_from_blur_error

    restored, truth = (ndimage.gaussian_filter(scene(64), variance**0.5) for variance in (4.2, 4))
    predicted = variance_from_blur_error(torch.from_numpy(restored)[None], 0.2)[0].numpy() ** 0.5
    assert np.linalg.norm(predicted - np.abs(restored - truth)) < 0.1 * np.linalg.norm(predicted)


def test_edges_and_clipping_are_not_taken_for_noise():
    image = np.kron(np.random.default_rng(1).normal(0, 30, (8, 8)), np.ones((24, 24))) + 0.1 * WHITE
    assert noise_in_calm_patches(image.clip(-10)) == pytest.approx((0.1, 0.1), rel=0.1)


def test_filtered_noise_counts_as_stronger_than_its_floor():
    levels = noise_in_calm_patches(ndimage.gaussian_filter(WHITE, 0.6))
    assert levels.effective > 2 * levels.floor


def test_stripes_are_found_only_where_there_are_some():
    image = ndimage.gaussian_filter(scene(192), 1.5) + 0.1 * WHITE
    assert column_stripes(image, 0.1) is None
    stripes = 0.08 * np.random.default_rng(2).normal(size=192)
    left = stripes - column_stripes(image + stripes, 0.1)
    assert np.diff(left).std() < 0.4 * np.diff(stripes).std()
