import numpy as np
import pytest
import torch
from scipy import ndimage

from bpinn.physics.overlap_add import OverlapAdd

CPU = torch.device("cpu")


@pytest.mark.parametrize("shape", [(1, 1), (5, 20), (64, 64), (157, 330), (261, 100)])
def test_one_kernel_everywhere_is_a_convolution(shape):
    rng, overlap_add = np.random.default_rng(0), OverlapAdd(shape, CPU)
    frame, kernel = rng.random(shape, np.float32), rng.random((3, 3), np.float32)
    transfer = overlap_add.transfer(torch.from_numpy(kernel).expand(1, *overlap_add.grid, 3, 3))
    filtered = overlap_add.frames(transfer * overlap_add.spectra(torch.from_numpy(frame)[None, None]))
    np.testing.assert_allclose(filtered[0, 0], ndimage.convolve(frame, kernel), atol=2e-4)


def test_each_block_gets_its_own_filter_and_they_blend():
    overlap_add = OverlapAdd((40, 208), CPU)
    gains = torch.tensor([1.0, 3.0]).reshape(1, 1, 2, 1, 1)
    row = overlap_add.frames(gains * overlap_add.spectra(torch.ones(1, 1, 40, 208)))[0, 0, 20]
    np.testing.assert_allclose(row, np.interp(np.arange(208) + 0.5, [96, 112], [1, 3]), atol=1e-5)
