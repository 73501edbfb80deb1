import numpy as np
import pytest
import torch
from helpers import dense, experiment, photograph, scene
from scipy import optimize
from skimage import metrics as reference

from bpinn.evaluation import baselines, metrics
from bpinn.networks import Measurement
from bpinn.physics import Blur, Identity
from bpinn.physics.camera import Camera
from bpinn.physics.noise import Noise


def test_accuracy_agrees_with_scikit_image():
    truth = scene(128)
    estimate, floor, span = photograph(truth), truth.min(), np.ptp(truth)
    found = metrics.accuracy(torch.tensor(estimate).float(), torch.tensor(truth).float())
    ssim = reference.structural_similarity(
        truth - floor, estimate - floor, data_range=span, gaussian_weights=True, use_sample_covariance=False
    )
    assert found["psnr_db"] == pytest.approx(
        reference.peak_signal_noise_ratio(truth, estimate, data_range=span), abs=1e-3
    )
    assert found["ssim"] == pytest.approx(ssim, abs=0.01)
    assert found["rmse_kelvin"] == pytest.approx(
        reference.mean_squared_error(truth, estimate) ** 0.5, rel=1e-4
    )


def test_peak_error_forgives_a_shift_of_one_pixel():
    truth, estimate = torch.zeros(2, 20, 20)
    truth[5, 5], estimate[6, 5], estimate[15, 15] = 10, 7, 30
    assert metrics.accuracy(estimate, truth)["peak_error_kelvin"] == 3


def test_interval_figures():
    truth = torch.zeros(10, 10)
    truth[4, 4] = 3
    found = metrics.interval_quality(truth, -torch.ones(10, 10), torch.ones(10, 10), 0.9)
    assert found == pytest.approx(
        {"coverage": 0.99, "edge_coverage": 0.9, "hot_spot_coverage": 0, "interval_score_kelvin": 2.4}
    )


def test_tv_reaches_the_minimum_that_scipy_finds(monkeypatch):
    monkeypatch.setattr(baselines, "TV_STEPS", 1500)
    camera = Camera(Blur("gaussian", 0.8, border="mirror"), Identity(), Noise(0.3))
    torch.manual_seed(0)
    observed = camera.operator(torch.randn(1, 1, 8, 7).cumsum(-1)) + 0.3 * torch.randn(1, 1, 8, 7)
    matrix, g = dense(camera.operator, (8, 7)), observed.flatten().numpy()
    scale = baselines.TV_SCALE * float(Measurement(observed, 0.3, camera.solver(observed)).contrast)

    def cost(x):
        image = x.reshape(8, 7)
        down, across = np.diff(image, axis=0, append=image[-1:]), np.diff(image, append=image[:, -1:])
        return np.sum((g - matrix @ x) ** 2) / 0.18 + np.sqrt(down**2 + across**2 + 1e-10).sum() / scale

    best = optimize.minimize(cost, g, method="BFGS").fun
    assert cost(baselines.total_variation(camera, observed).flatten().numpy()) < best * 1.001


def test_the_exact_posterior_is_at_no_distance_from_itself():
    from bpinn.bayes import GaussianPosterior
    from bpinn.evaluation.exact_posterior import distance_from_posterior
    from bpinn.models.posterior import Prediction
    from bpinn.uncertainty.calibration import Calibration

    built = experiment("data=gaussian_field", "task=sr", "data.source.test=20", "data.source.size=24")
    (batch,), operator = built.data.whole_frames("test"), built.model.task.camera.operator
    power = built.data.source.spectrum(operator.scene_shape((12, 12)))
    exact = GaussianPosterior(operator, batch.observed.double(), 0.01, 300, power)
    mean, variance = operator.frame_of(exact.mean()), operator.frame_of(exact.variance())
    assert float(((batch.label - mean) ** 2 / variance).mean()) == pytest.approx(1, abs=0.06)
    assert distance_from_posterior(built.model, [batch], built.data.source)["mean_gap_db"] > 0.2
    built.model.calibration = Calibration([], 1.0, 1, True)
    own = built.model.predict(batch.observed)
    own.prediction = Prediction(mean, 0 * mean, variance.expand_as(mean), 0 * mean, 0 * batch.observed)
    built.model.posterior = lambda *_, **__: own
    found = distance_from_posterior(built.model, [batch], built.data.source)
    assert (found["mean_gap_db"], found["std_error"]) == pytest.approx((0, 0), abs=0.015)


def test_scores_are_the_models_own_even_where_restoring_would_fall_back(tmp_path, cli):
    import tifffile
    from helpers import SMALL, read_json, scene

    (tmp_path / "flat.py").write_text(
        "import torch\n\n\nclass Flat(torch.nn.Module):\n"
        "    def __init__(self):\n        super().__init__()\n"
        "        self.level = torch.nn.Parameter(torch.tensor(0.5))\n\n"
        "    def forward(self, x):\n        return self.level.expand_as(x).repeat(1, 1, 2, 2)\n"
    )
    (tmp_path / "network").mkdir()
    (tmp_path / "network/flat.yaml").write_text("_target_: flat.Flat\n_range_: [0, 255]\n")
    (truths := tmp_path / "truths").mkdir()
    for seed in range(10):
        tifffile.imwrite(truths / f"{seed}.tif", (8 * (scene(64, seed) - 285)).clip(0, 255).astype("u1"))
    settings = (
        "task=bicubic",
        "data=folder",
        f"data.source.truths={truths}",
        "network=flat",
        "trainer.frozen=[network]",
    )
    plugin, run = tmp_path / "flat.py", tmp_path / "run"
    assert (
        cli("train", "--config-dir", tmp_path, *SMALL, *settings, f"plugins=[{plugin}]", f"out={run}")[0] == 0
    )
    assert (
        cli(
            "evaluate",
            truths,
            "--model",
            run,
            "--plugin",
            plugin,
            "--range=255",
            "--out",
            tmp_path / "s.json",
        )[0]
        == 0
    )
    errors = [np.mean((tifffile.imread(path) - 127.5) ** 2) for path in truths.iterdir()]
    own = np.mean(10 * np.log10(255**2 / np.array(errors)))
    assert read_json(tmp_path / "s.json")["model"]["psnr_db"] == pytest.approx(own, abs=0.05)
