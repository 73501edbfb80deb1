import numpy as np
import pytest
import torch
from scipy import integrate, ndimage, special

from bpinn import InputError
from bpinn.physics import Blur, Lens, Smear, VaryingBlur

ONE_COLOUR = {"f_number": 2.0, "band_um": [10.0, 10.0]}


def mtf(kernel, frequencies, axis=0):
    offsets = np.arange(len(kernel)) - len(kernel) // 2
    return np.exp(-2j * np.pi * np.outer(frequencies, offsets)) @ kernel.sum(axis)


def round_pupil(share):
    """The MTF at a share of the cutoff."""
    share = np.minimum(share, 1)
    return 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))


@pytest.mark.parametrize("band", [[10.0, 10.0], [8.0, 14.0]])
def test_a_perfect_lens_has_the_mtf_of_a_round_pupil(band):
    frequencies = np.linspace(0.03, 0.5, 30)
    kernel = Lens(f_number=2.0, pitch_um=8.0, band_um=band, radius=60).psf
    optics = np.mean([round_pupil(frequencies * 2.0 * w / 8.0) for w in np.linspace(*band, 200)], 0)
    np.testing.assert_allclose(mtf(kernel, frequencies).real, optics * np.sinc(frequencies), atol=0.012)


def test_defocus_follows_hopkins():
    cutoff, radius = 0.45, 4.0
    waves = radius * cutoff / 4

    def overlap(frequency):
        shear = frequency / cutoff

        def strip(x):
            return np.sqrt(1 - (x + shear) ** 2) * np.cos(8 * np.pi * waves * shear * x)

        return 4 / np.pi * integrate.quad(strip, 0, 1 - shear)[0]

    frequencies = np.linspace(0.03, 0.44, 20)
    kernel = Lens(pitch_um=20 * cutoff, defocus=radius, radius=60, **ONE_COLOUR).psf
    expected = [overlap(frequency) * np.sinc(frequency) for frequency in frequencies]
    np.testing.assert_allclose(mtf(kernel, frequencies).real, expected, atol=0.012)


def test_a_large_defocus_tends_to_the_geometric_disc():
    frequencies = np.linspace(0.01, 0.12, 12)
    kernel, phase = Lens(pitch_um=80.0, defocus=8.0, radius=16, **ONE_COLOUR).psf, 16 * np.pi * frequencies
    np.testing.assert_allclose(mtf(kernel, frequencies).real, 2 * special.j1(phase) / phase, atol=0.03)


def test_aberrations_lower_the_peak_as_marechal_says_and_shift_nothing():
    sampled = {"pitch_um": 2.0, "radius": 60, **ONE_COLOUR}
    perfect = Lens(**sampled).psf.max()
    for name, rms in (("astigmatism", 6**-0.5), ("oblique_astigmatism", 6**-0.5), ("spherical", 5**-0.5)):
        strehl = Lens(aberrations={name: 0.1}, **sampled).psf.max() / perfect
        assert strehl == pytest.approx(np.exp(-((2 * np.pi * 0.1 * rms) ** 2)), abs=0.015)
    comet = Lens(aberrations={"coma_across": 0.2}, radius=30).psf
    assert ndimage.center_of_mass(comet) == pytest.approx((30, 30), abs=0.02)
    assert np.abs(comet - comet[:, ::-1]).max() > 0.01


def test_a_halo_takes_its_share_from_fine_detail():
    clear, hazy = (mtf(Lens(halo=share, halo_width=4.0, radius=20).psf, [0.25]).real for share in (0, 0.3))
    assert hazy == pytest.approx(0.7 * clear, rel=0.01)


@pytest.mark.parametrize(("angle", "axis", "sign"), [(0, 0, 1), (180, 0, -1), (90, 1, -1)])
def test_a_smear_is_a_first_order_lag(angle, axis, sign):
    length, frequencies = 4.0, np.linspace(0.02, 0.15, 9)
    kernel = Smear(length, angle).psf
    assert ndimage.center_of_mass(kernel) == pytest.approx((len(kernel) // 2,) * 2, abs=1e-9)
    turns = 2j * np.pi * frequencies * length * sign
    cut = np.exp(-4)  # the tail ends at four lengths
    lag = (1 - cut * np.exp(-4 * turns)) / (1 + turns) / (1 - cut) * np.exp(turns * (1 - 4 * cut / (1 - cut)))
    np.testing.assert_allclose(mtf(kernel, frequencies, axis), lag * np.sinc(frequencies) ** 2, atol=0.005)


def test_a_tilt_passes_from_one_blur_to_the_other():
    operator = VaryingBlur([{"name": "blur", "width": 0.5}, {"name": "blur", "width": 1.5}], angle=0)
    scene = np.random.default_rng(0).random((32, 42))
    first, last = (ndimage.gaussian_filter(scene, sigma)[6:-6, 6:-6] for sigma in (0.5, 1.5))
    ramp = np.linspace(0, 1, 30)
    np.testing.assert_allclose(
        operator(torch.from_numpy(scene)), (1 - ramp) * first + ramp * last, atol=1e-12
    )


def test_depth_jumps_between_patches():
    weights = VaryingBlur([Blur(), Blur(), Blur()], "depth", patch=40).weights(300, 300).numpy()
    np.testing.assert_allclose(weights.sum(0), 1)
    assert (weights.max(0) == 1).mean() > 0.6
    assert (weights == 1).mean((1, 2)).min() > 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Lens(aberrations={"trefoil": 0.1}), "aberrations must give numbers"),
        (lambda: Lens(band_um=[14, 8]), "band_um"),
        (lambda: Smear(0), "length"),
        (lambda: VaryingBlur([{"name": "blur"}]), "two or more"),
        (lambda: VaryingBlur([{"name": "blur"}, {"name": "downsample"}]), "two or more"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(InputError, match=message):
        build()
