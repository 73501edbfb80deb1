from itertools import islice

import numpy as np
import pytest
import torch
from scipy import ndimage, stats

from bpinn.training.peak_score import peak_score
from bpinn.uncertainty.description import highest
from bpinn.uncertainty.peaks import Peaks, peaks_of, random_z, stratified_z
from bpinn.uncertainty.sampler import Restored


@pytest.mark.parametrize("width", [1, 3, 5, 7, 11])
@pytest.mark.parametrize("shape", [(1, 1), (4, 19), (23, 12)])
def test_the_highest_within_a_square(shape, width):
    image = np.random.default_rng(width).normal(size=shape)
    found = highest(torch.from_numpy(image)[None, None], width)[0, 0]
    np.testing.assert_array_equal(found, ndimage.maximum_filter(image, width, mode="nearest"))


@pytest.mark.parametrize("radius", [1.5, 4.0])
def test_a_part_takes_the_learned_heights_and_keeps_most_of_its_light(radius):
    distance = np.hypot(*(np.indices((31, 31)) - 15))
    part = ndimage.gaussian_filter(10.0 * (distance < radius), 1)
    mean, std = (torch.from_numpy(image).float()[None, None] for image in (part, 0.02 + 0.15 * part))
    generator = torch.Generator().manual_seed(0)
    scenes = mean + std * torch.randn(1, 2000, 31, 31, generator=generator)
    slopes = torch.tensor([0.1, 0.2, 0.5, 1.5])[:, None, None].expand(1, 4, 16, 16)
    given = Peaks(peaks_of(mean), slopes * peaks_of(mean) / part.max()).give(
        scenes, std, random_z(scenes.shape, generator)
    )

    heights = given.amax((-2, -1))[0].numpy() - part.max()
    z = stats.norm.ppf(0.95)
    expected = [-0.2 - 0.1 * (z - 1), 0, 0.5 + 1.5 * (z - 1)]
    # A wide part has several peaks, whose heights differ a little, and the highest counts.
    assert np.quantile(heights, [0.05, 0.5, 0.95]) == pytest.approx(expected, abs=0.02 * radius, rel=0.15)
    moved = (given - scenes).abs().sum((-2, -1))
    assert (given - scenes).sum((-2, -1)).abs().mean() < 0.35 * moved.mean()


def test_forty_draws_span_each_peaks_quantiles_and_distant_peaks_stay_independent():
    z = torch.cat(list(islice(stratified_z(300, 301, torch.Generator().manual_seed(0)), 240)), 1)[0].numpy()
    ends = np.quantile(z[:40], [0.05, 0.5, 0.95], axis=0, method="weibull")
    assert np.abs(ends.T - stats.norm.ppf([0.05, 0.5, 0.95])).max() < 0.01
    assert (z[:40, :, 1:] * z[:40, :, :-1]).mean() > 0.8 and abs((z[:40, 20:] * z[:40, :-20]).mean()) < 0.03
    assert z[40:].std() == pytest.approx(1, abs=0.02)


def test_the_score_of_peaks_is_least_at_their_true_distribution():
    torch.manual_seed(0)
    flat, one = torch.zeros(8000, 1, 2, 2), torch.ones(8000, 1, 1, 1)
    truth, restored = flat + 1 + 2 * torch.randn_like(one), Restored(flat, flat + 1, flat, flat, one, one)

    def score(median, slopes):
        return peak_score(Peaks(median * one, torch.tensor(slopes)[:, None, None] * one), truth, restored)

    others = [(1.3, [2] * 4), (0.7, [2] * 4), (1, [1, 2, 2, 2]), (1, [2, 2, 2, 3]), (1, [2, 2, 1.6, 2])]
    assert all(score(1, [2] * 4) < score(*other) for other in others)
