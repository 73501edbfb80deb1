import numpy as np
import pytest
import torch
from scipy import ndimage

from bpinn.physics import Blur, Chain, Downsample, Lens, Smear, psf, transfer
from bpinn.physics.noise import Firmware


@pytest.mark.parametrize("factor", [1, 2, 3])
@pytest.mark.parametrize("first", [Lens(defocus=2), Smear(2, 30)], ids=["lens", "smear"])
def test_the_kernel_does_to_coarse_detail_what_the_camera_does(first, factor):
    operator, firmware = Chain(first, Downsample(factor), Blur("gaussian", 0.6)), Firmware(0.4, 0.5)
    white = np.random.default_rng(0).normal(size=operator.scene_shape((60, 60)))
    scene = torch.from_numpy(ndimage.gaussian_filter(white, 1.3 * factor))[None, None]
    binned = Downsample(factor)(operator.frame_of(scene))[0, 0].numpy()
    expected = firmware.process(operator(scene))[0, 0].numpy()
    found = ndimage.convolve(binned, transfer.kernel(transfer.of_camera(operator, firmware)))
    assert np.abs(found - expected)[14:-14, 14:-14].max() < 0.03 * np.abs(binned - expected).max()


@pytest.mark.parametrize("sigma", [0.8, 2.5])
def test_the_width_of_a_gaussian(sigma):
    assert transfer.mtf_sigma(transfer.kernel(transfer.of_psf(psf.gaussian(sigma)))) == pytest.approx(
        sigma, rel=0.01
    )


@pytest.mark.parametrize("sigma", [0.3, 1.0, 2.5])
def test_skirts_hardly_widen_a_psf_where_its_contrast_halves(sigma):
    core, skirts = (transfer.kernel(transfer.of_psf(psf.gaussian(width))) for width in (sigma, 6))
    frequency = transfer.halving_frequency(core)
    assert frequency == pytest.approx(min(np.sqrt(2 * np.log(2)) / (2 * np.pi * sigma), 0.3), abs=0.011)
    if sigma == 1:
        veiled = 0.85 * core + 0.15 * skirts
        assert transfer.mtf_sigma(veiled, frequency) < 1.15 < 1.6 < transfer.mtf_sigma(veiled)
