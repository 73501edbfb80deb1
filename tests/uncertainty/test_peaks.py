import numpy as np
import pytest
import torch
from scipy import ndimage, stats

from bpinn.training.draw_scores import peak_score
from bpinn.uncertainty.description import highest
from bpinn.uncertainty.peaks import Peaks, give_peaks, peaks_of


@pytest.mark.parametrize("width", [1, 3, 5, 7, 11])
@pytest.mark.parametrize("shape", [(1, 1), (4, 19), (23, 12)])
def test_the_highest_within_a_square(shape, width):
    image = np.random.default_rng(width).normal(size=shape)
    found = highest(torch.from_numpy(image)[None, None], width)[0, 0]
    np.testing.assert_array_equal(found, ndimage.maximum_filter(image, width, mode="nearest"))


@pytest.mark.parametrize(("radius", "windows"), [(1.5, 1), (4.0, 4)])
def test_a_part_takes_the_learned_heights_and_keeps_most_of_its_light(radius, windows):
    distance = np.hypot(*(np.indices((31, 31)) - 15))
    part = ndimage.gaussian_filter(10.0 * (distance < radius), 1)
    mean, std = (torch.from_numpy(image).float()[None, None] for image in (part, 0.02 + 0.15 * part))
    generator = torch.Generator().manual_seed(0)
    scenes = mean + std * torch.randn(1, 2000, 31, 31, generator=generator)
    slopes = torch.tensor([0.1, 0.2, 0.5, 1.5])[:, None, None].expand(1, 4, 16, 16)
    peaks = Peaks(peaks_of(mean), slopes * peaks_of(mean) / part.max())
    given = give_peaks(scenes, std, peaks.heights(scenes, torch.arange(1, 2001) / 2001))

    heights = given.amax((-2, -1))[0].numpy() - part.max()
    # A wide part spans several windows, so its peak lies between that of one and the highest of them all.
    shares = np.array([0.05, 0.5, 0.95])
    least, most = (
        np.interp(stats.norm.ppf(shares ** (1 / count)), [-3, -1, 0, 1, 3], [-0.4, -0.2, 0, 0.5, 3.5])
        for count in (1, windows)
    )
    found = np.quantile(heights, shares)
    assert found == pytest.approx(found.clip(least, most), abs=0.03, rel=0.15)
    moved = (given - scenes).abs().sum((-2, -1))
    assert (given - scenes).sum((-2, -1)).abs().mean() < 0.35 * moved.mean()


def test_peaks_that_are_right_already_stay_nearly_as_they_are():
    scenes = torch.randn(1, 200, 24, 24, generator=torch.Generator().manual_seed(0))
    quantile = stats.norm.ppf(stats.norm.cdf([-2, -1, 0, 1, 2]) ** (1 / 36))  # of the highest of 36 pixels
    slopes = torch.from_numpy(np.diff(quantile)).float()[:, None, None].expand(1, 4, 12, 12)
    heights = Peaks(torch.full((1, 1, 12, 12), quantile[2]), slopes).heights(
        scenes, torch.arange(1, 201) / 201
    )
    change = (give_peaks(scenes, torch.ones(1, 1, 24, 24), heights) - scenes)[..., 4:-4, 4:-4]
    assert change.std() < 0.03


def test_the_score_of_peaks_is_least_at_their_true_distribution():
    torch.manual_seed(0)
    flat, one = torch.zeros(8000, 1, 2, 2), torch.ones(8000, 1, 1, 1)
    truth = flat + 1 + 2 * torch.randn_like(one)

    def score(median, slopes):
        return peak_score(
            Peaks(median * one, torch.tensor(slopes)[:, None, None] * one), truth, flat, flat + 1
        )

    others = [(1.3, [2] * 4), (0.7, [2] * 4), (1, [1, 2, 2, 2]), (1, [2, 2, 2, 3]), (1, [2, 2, 1.6, 2])]
    assert all(score(1, [2] * 4) < score(*other) for other in others)
