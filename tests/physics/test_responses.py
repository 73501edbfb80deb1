import numpy as np
import pytest
import torch
from scipy import constants

from bpinn.physics import Identity, Planck, StefanBoltzmann
from bpinn.physics.gaps import fill_gaps

KELVIN = torch.linspace(200, 1200, 50, dtype=torch.float64)


@pytest.mark.parametrize("response", [Identity(), StefanBoltzmann(), Planck(), Planck(8, 0.6, 310, 1.4)])
def test_inverse(response):
    torch.testing.assert_close(response.kelvin(response.signal(KELVIN)), KELVIN)
    assert response.kelvin(torch.tensor(-5.0)).isfinite()


@pytest.mark.parametrize("response", [Identity(), StefanBoltzmann(), Planck(), Planck(4, band_factor=1.5)])
def test_noise_in_signal_is_netd_at_300_kelvin(response):
    step = response.signal(torch.tensor([299.99, 300.01], dtype=torch.float64)).diff()
    assert float(step) == pytest.approx(0.02, rel=1e-5)


def test_planck_follows_the_physical_constants():
    def radiance(kelvin):
        return 1 / np.expm1(constants.h * constants.c / (10e-6 * constants.k * kelvin))

    expected = 0.8 * radiance(KELVIN.numpy()) + 0.2 * radiance(280)
    found = Planck(10, 0.8, 280).signal(KELVIN).numpy()
    np.testing.assert_allclose(found / found[0], expected / expected[0], rtol=3e-4)


def test_gaps_in_a_smooth_image_are_filled_exactly():
    rows, columns = np.indices((30, 30), np.float32)
    image = 0.02 * rows * columns + 0.01 * rows**2
    holed = image.copy()
    holed[10:13, 10:14] = holed[20, 5] = np.nan
    np.testing.assert_allclose(fill_gaps(holed), image, atol=0.01)
