import numpy as np
import pytest
import torch
from helpers import dense
from scipy import ndimage, signal, special
from skimage.transform import downscale_local_mean

from bpinn import InputError
from bpinn.physics import Blur, Chain, Downsample, Lens, Mask, Operator, Smear, VaryingBlur, dot_test, psf
from bpinn.physics.solvers import SeparableSolver, Solver, solver_for

CPU = torch.device("cpu")


def kernel(*shape):
    return np.random.default_rng(0).random(shape)


class ForwardOnly(Operator):
    def forward(self, scene):
        return torch.nn.functional.avg_pool2d(scene[..., 2:, :-2] + 0.5 * scene[..., 1:-1, 1:-1], 2)


OPERATORS = {
    **{name: Blur(name, 1.3, angle=30) for name in ("gaussian", "airy", "disc", "motion")},
    **{f"even {border}": Blur(kernel(4, 3), border=border) for border in ("open", "mirror", "periodic")},
    **{
        f"separable {b}": Blur(np.outer([1, 2, 5, 1], [3, 1]), border=b)
        for b in ("open", "mirror", "periodic")
    },
    **{f"downsample {factor}": Downsample(factor) for factor in (2, 3, 4)},
    "wider than the frame": Blur("gaussian", 3, border="mirror"),
    "lens": Lens(defocus=1.0, aberrations={"coma_down": 0.1}, radius=3),
    "smear": Smear(0.8, 200),
    **{
        f"varying {layout}": VaryingBlur([Blur(kernel(2, 3)), Smear(0.7, 60)], layout, 30, patch=6)
        for layout in ("tilt", "radial", "depth")
    },
    "mask": Mask(0.2),
    "sr": Chain(Downsample(3), Blur("gaussian", 0.7)),
    "everything": Chain(Blur("disc", 1), Downsample(2), Blur(kernel(3, 2)), Mask(0.1)),
    "forward only": ForwardOnly(),
}
each_operator = pytest.mark.parametrize("operator", OPERATORS.values(), ids=OPERATORS)


@each_operator
@pytest.mark.parametrize("shape", [(7, 10), (8, 5)])
def test_adjoint_is_the_transposed_matrix(operator, shape):
    observed = torch.from_numpy(kernel(1, 1, *shape))
    expected = dense(operator, shape).T @ observed.flatten().numpy()
    np.testing.assert_allclose(operator.adjoint(observed).flatten(), expected, atol=1e-12)
    assert dot_test(operator, shape) < 1e-6


def test_dot_test_catches_a_wrong_adjoint():
    class Wrong(Blur):
        def adjoint(self, observed):
            return self(observed)

    assert dot_test(Wrong(kernel(3, 3), border="periodic")) > 1e-3


@pytest.mark.parametrize("shape", [(3, 3), (4, 4), (2, 5), (6, 1)])
@pytest.mark.parametrize(
    ("border", "mode"), [("mirror", "reflect"), ("periodic", "wrap"), ("open", "constant")]
)
def test_blur_is_scipy_convolution(shape, border, mode):
    blur, image = Blur(kernel(*shape), border=border), kernel(15, 22)
    expected = ndimage.convolve(image, kernel(*shape) / kernel(*shape).sum(), mode=mode)
    np.testing.assert_allclose(blur(torch.from_numpy(image)), blur.frame_of(expected), atol=1e-12)


def test_open_gaussian_blur_takes_light_from_outside():
    blur, image = Blur("gaussian", 1.5), kernel(31, 40)
    np.testing.assert_allclose(blur(torch.from_numpy(image)), ndimage.gaussian_filter(image, 1.5)[6:-6, 6:-6])
    np.testing.assert_allclose(blur(torch.from_numpy(image)), signal.convolve2d(image, blur.psf, "valid"))


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_downsampling_is_the_block_mean(factor):
    image = kernel(12, 36)
    np.testing.assert_allclose(
        Downsample(factor)(torch.from_numpy(image)[None])[0], downscale_local_mean(image, factor)
    )


def test_psf_shapes():
    airy, distance = psf.airy(10.0), np.arange(1, 15)
    centre, phase = len(airy) // 2, special.jn_zeros(1, 1)[0] * distance / 10
    profile = airy[centre, centre + distance] / airy[centre, centre]
    np.testing.assert_allclose(profile, (2 * special.j1(phase) / phase) ** 2, atol=5e-3)
    assert psf.disc(6).max() == pytest.approx(1 / (np.pi * 36), rel=0.01)
    assert psf.motion(8, 0)[4].sum() == pytest.approx(1)
    assert psf.motion(8, 45)[2, 6] > 0 == psf.motion(8, 45)[2, 2]  # up and to the right
    assert psf.equivalent_sigma(psf.gaussian(2)) == pytest.approx(2, rel=0.01)


def test_dead_pixels_stay_put_on_any_frame():
    mask = Mask(0.1, dead=[[2, 3]])
    small, large = mask(torch.ones(20, 30)), mask(torch.ones(100, 100))
    assert torch.equal(small, large[:20, :30])
    assert small[2, 3] == 0
    assert float(large.mean()) == pytest.approx(0.9, abs=0.01)


@each_operator
def test_least_squares_step_matches_dense_algebra(operator):
    shape, rng = (9, 12), np.random.default_rng(1)
    matrix = dense(operator, shape)
    scene, observed = rng.normal(size=(2, 1, *operator.scene_shape(shape))), rng.normal(size=(2, 1, *shape))
    weights = np.array([0.3, 0.01])
    inputs = (torch.tensor(a, dtype=torch.float32) for a in (scene, observed, weights.reshape(2, 1, 1, 1)))
    found = solver_for(operator, shape, CPU).correction(*inputs)
    for x, g, weight, step in zip(scene, observed, weights, found, strict=True):
        normal = matrix.T @ matrix + weight * np.eye(matrix.shape[1])
        expected = np.linalg.solve(normal, matrix.T @ (g.ravel() - matrix @ x.ravel()))
        assert np.linalg.norm(step.flatten().numpy() - expected) < 5e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("name", ["gaussian", "even open", "lens", "smear", "sr"])
def test_the_step_by_fft_is_the_exact_one_away_from_the_border(name):
    operator, shape, weight = OPERATORS[name], (50, 57), torch.full((1, 1, 1, 1), 0.01)
    solver, residual = solver_for(operator, shape, CPU), torch.randn(1, 1, *shape)
    inner = slice(18 * operator.scale, -18 * operator.scale)
    quick, exact = (step(residual, weight)[..., inner, inner] for step in (solver.wiener, solver.step))
    assert (quick - exact).norm() < 0.02 * exact.norm()


def test_iterative_and_exact_solvers_have_the_same_gradients():
    operator, shape, gradients = OPERATORS["sr"], (8, 9), []
    exact = solver_for(operator, shape, CPU)
    assert isinstance(exact, SeparableSolver)
    for solver in (exact, Solver(operator, shape, CPU)):
        torch.manual_seed(0)
        scene = torch.randn(1, 1, *operator.scene_shape(shape), requires_grad=True)
        weight = torch.full((1, 1, 1, 1), 0.02, requires_grad=True)
        solver.correction(scene, torch.randn(1, 1, *shape), weight).square().sum().backward()
        gradients.append((scene.grad, weight.grad, solver.sharpness))
    torch.testing.assert_close(*gradients, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("name", ["gaussian", "sr", "separable periodic", "separable mirror", "downsample 4"])
def test_large_frames_take_a_quicker_matrix_product_with_the_same_result(name):
    operator, shape = OPERATORS[name], (70, 203)
    solver, scene = solver_for(operator, shape, CPU), torch.randn(1, 1, *operator.scene_shape(shape))
    arguments = scene, operator(scene.roll(1, -1)), torch.full((1, 1, 1, 1), 1e-3)
    with torch.no_grad():
        quick = solver.correction(*arguments)
        torch.testing.assert_close(solver.forward(scene), operator(scene))
    torch.testing.assert_close(quick, solver.correction(*arguments), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("arguments", [{"width": -1}, {"border": "zero"}, {"psf": [[0.0]]}, {"psf": [1, 2]}])
def test_impossible_blur_is_refused_by_name(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        Blur(**arguments)
