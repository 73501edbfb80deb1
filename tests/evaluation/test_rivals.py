"""Other methods' results as they are published, and tests that would flatter a model."""

import csv
import warnings

import numpy as np
import pytest
import tifffile
from helpers import NO_DRAWS, photograph, read_json, scene, train
from PIL import Image
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio

import bpinn

TRUTHS = np.stack([np.clip(128 + 12 * (scene(48, seed) - 300), 0, 255).round() for seed in range(2)])
RESULTS = TRUTHS + np.random.default_rng(0).normal(0, 1, TRUTHS.shape)
BYTES = RESULTS.clip(0, 255).round()


def saved(folder, images, suffix):
    folder.mkdir()
    for number, image in enumerate(images):
        if suffix == ".png":
            Image.fromarray(image).save(folder / f"{number}.png")
        else:
            tifffile.imwrite(folder / f"{number}.tif", image, photometric="minisblack")
    return folder


def psnr(truths, results):
    return np.mean(
        [peak_signal_noise_ratio(*pair, data_range=255) for pair in zip(truths, results, strict=True)]
    )


def test_a_result_scores_the_same_in_every_depth_and_tint(tmp_path):
    tinted = np.stack([BYTES] * 3, -1)
    tinted[:, ::2, :, 2] = (tinted[:, ::2, :, 2] - 1).clip(0)
    forms = {
        "bytes": (BYTES.astype("u1"), ".png"),
        "floats": (RESULTS.astype("f4"), ".tif"),
        "shares": ((RESULTS / 255).astype("f4"), ".tif"),
        "words": ((BYTES * 257).astype("u2"), ".png"),
        "tinted": (tinted.astype("u1"), ".png"),
    }
    results = {name: saved(tmp_path / name, *form) for name, form in forms.items()}
    truths = saved(tmp_path / "truths", TRUTHS.astype("u1"), ".png")
    with pytest.warns(bpinn.ResultWarning) as said:
        scores = bpinn.evaluate(truths, results=results, value_range=255)
    assert [scores[name]["psnr_db"] for name in forms] == pytest.approx([psnr(TRUTHS, BYTES)] * 5, abs=0.01)
    assert {name for name in forms for warning in said if name in str(warning.message)} == {"shares", "words"}
    assert "rmse_counts" in scores["model"]

    by_y = bpinn.evaluate(truths, results={"bytes": results["bytes"]}, value_range=255, by_y=True)
    lumas = (rgb2ycbcr(np.stack([side] * 3, -1).astype("u1"))[..., 0] for side in (TRUTHS, BYTES))
    assert by_y["bytes"]["psnr_db"] == pytest.approx(psnr(*lumas), abs=0.01)


def test_the_pages_of_a_result_are_samples(tmp_path, cli):
    rng, truths = np.random.default_rng(1), np.float32([scene(48, seed) for seed in range(2)])
    samples = (truths + rng.normal(0, 0.5, truths.shape))[:, None] + rng.normal(0, 0.5, (2, 39, 48, 48))
    folders = (
        saved(tmp_path / "truths", truths, ".tif"),
        saved(tmp_path / "rival", np.float32(samples), ".tif"),
    )
    outs = [flag for kind in ("csv", "tex") for flag in ("--out", tmp_path / f"scores.{kind}")]
    code, printed = cli("evaluate", folders[0], "--results", f"rival={folders[1]}", "--psf-sigma", 1, *outs)
    assert code == 0 and "The model is told the PSF" in printed
    with (tmp_path / "scores.csv").open() as table:
        row = next(row for row in csv.DictReader(table) if row["method"] == "rival")
    assert (float(row["coverage"]), float(row["crps"])) == pytest.approx((0.9, 0.5 / np.pi**0.5), abs=0.025)
    assert "CRPS" in (tmp_path / "scores.tex").read_text()


def test_a_model_that_is_not_told_of_a_wider_blur_covers_less(tmp_path, cli):
    truths = saved(tmp_path / "truths", np.float32([scene(64, seed) for seed in range(6)]), ".tif")
    outs = ("--out", tmp_path / "curve.json", "--out", tmp_path / "curve.pdf")
    assert cli("evaluate", truths, "--psf-sigma", 1, "--noise", 0.1, "--true-psf-sigma", "1,2", *outs)[0] == 0
    right, wrong = read_json(tmp_path / "curve.json")["conditions"]
    told = bpinn.evaluate(truths, psf_sigma=2, noise=0.1)["model"]
    assert wrong["true_psf_sigma"] == 2 and (tmp_path / "curve.pdf").stat().st_size > 5000
    assert max(wrong["model"]["coverage"] + 0.03, 0.8) < min(right["model"]["coverage"], told["coverage"])


def test_scores_that_flatter_are_called_so(tmp_path):
    frames = np.float32([scene(48, seed) for seed in range(8)])
    truths = saved(tmp_path / "truths", frames, ".tif")
    run = train(tmp_path / "run", "data=folder", f"data.source.truths={truths}", "network=cnn", NO_DRAWS)
    with pytest.warns(bpinn.ResultWarning, match="trained, validated or calibrated on [67] of these 8"):
        bpinn.evaluate(truths, run)
    with warnings.catch_warnings():
        warnings.simplefilter("error", bpinn.ResultWarning)
        bpinn.evaluate(np.float32([scene(48, 20)]), run)
    with pytest.raises(bpinn.InputError, match="itself"):
        bpinn.evaluate(truths, observations=truths)


def test_pairs_aligned_at_their_corners_are_noticed():
    truths = np.float32([scene(96, seed) for seed in range(2)])
    corners = np.float32([photograph(truth, 1.5, 0.02)[::4, ::4] for truth in truths])
    with pytest.warns(bpinn.ResultWarning, match=r"shifted.*1\.[3-7]"):
        bpinn.evaluate(truths, observations=corners)


def test_a_lone_pair_with_a_suffix_and_a_spare_row_is_scored(tmp_path):
    truth = Image.fromarray(np.clip(128 + 12 * (scene(100) - 300), 0, 255).astype("u1"))
    for side, name, image in (("HR", "a", truth), ("LR", "ax3", truth.crop((0, 0, 99, 99)).resize((33, 33)))):
        (tmp_path / side).mkdir()
        image.save(tmp_path / side / f"{name}.png")
    enlarged = np.array(image.resize((99, 99)))[None, 6:-6, 6:-6]
    scores = bpinn.evaluate(tmp_path / "HR", observations=tmp_path / "LR", value_range=255, border=6)
    assert scores["bicubic"]["psnr_db"] == pytest.approx(
        psnr(np.array(truth)[None, 6:93, 6:93], enlarged), abs=0.05
    )
