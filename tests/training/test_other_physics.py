import numpy as np
import pytest
from helpers import read_json, rmse, scene, train
from scipy import ndimage, stats

import bpinn
from bpinn.evaluation.metrics import auroc


@pytest.mark.parametrize(
    "overrides",
    [
        ("task=burst", "loss=unsupervised", "uq=laplace"),
        ("task=burst", "uq=ensemble", "uq.members=2", "noise=stripes"),
        ("task=heat", "loss=unsupervised", "uq=variational"),
    ],
)
def test_they_train_and_are_tested_under_shift(tmp_path, overrides):
    scores = read_json(train(tmp_path, *overrides) / "metrics.json")["test"]
    for shift in ("scenes", "psf", "noise"):
        assert {"psnr_db", "coverage", "auroc", "weight_auroc"} <= scores[f"shift_{shift}"].keys()
    assert all(np.isfinite(list(section.values())).all() for section in scores.values())
    assert scores["shift_noise"]["rmse_kelvin"] > scores["shift_none"]["rmse_kelvin"]


def test_a_heat_model_takes_a_file_back_in_time(tmp_path):
    run = train(tmp_path, "task=heat", "task.before.heat.cooling_seconds=20", "trainer.steps=12")
    earlier = scene(64) + 10
    later = 295 + np.exp(-4 / 20) * ndimage.gaussian_filter(earlier - 295, np.hypot(2, 0.7))
    result = bpinn.restore(later + np.random.default_rng(0).normal(0, 0.05, later.shape), run, unit="K")
    assert abs((result.mean - earlier).mean()) < 0.1
    assert rmse(result.mean, earlier) < 0.8 * np.std(later - earlier)
    with pytest.raises(bpinn.InputError, match="acts on temperatures"):
        bpinn.restore(later, run, unit="counts")


def test_auroc_is_the_mann_whitney_statistic():
    familiar, shifted = np.random.default_rng(0).integers([[0], [2]], 9, (2, 20)).astype(float)
    assert auroc(familiar.tolist(), shifted.tolist()) == pytest.approx(
        stats.mannwhitneyu(shifted, familiar)[0] / 400
    )
