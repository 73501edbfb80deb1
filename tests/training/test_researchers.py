"""Other people's networks, recipes and benchmarks."""

import csv
import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import NO_DRAWS, ROOT, experiment, photograph, read_json, scene, train
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import bpinn
from bpinn import InputError, functional
from bpinn.evaluation.columns import as_lines
from bpinn.files.run_folder import RunFolder
from bpinn.physics import Blur, Downsample, dot_test
from bpinn.physics.bicubic import resized

PAGE = (ROOT / "docs/own-network.md").read_text()
EDSR = ("~network", "+network={_target_:edsr.EDSR,width:4,depth:1}")


def picture(seed):
    return Image.fromarray(
        np.clip(128 + 15 * (photograph(scene(64, seed), 0.7) - 300), 0, 255).round().astype("u1")
    )


@pytest.fixture
def paper(tmp_path, monkeypatch):
    """The files that the page lists, and a benchmark."""
    files = dict(re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)```", PAGE, re.S | re.M))
    for name in ("my_conf/network", "train", "test/HR", "test/LR", "other"):
        (tmp_path / name).mkdir(parents=True)
    for name, content in (files | {"train/notes.txt": "taken on a Tuesday"}).items():
        (tmp_path / name).write_text(content)
    for number in range(5):
        picture(number).save(tmp_path / f"train/{number}.png")
    for number in range(2):
        (sharp := picture(9 + number)).save(tmp_path / f"test/HR/{number}.png")
        (small := sharp.resize((32, 32), Image.Resampling.BICUBIC)).save(tmp_path / f"test/LR/{number}x2.png")
        small.resize((64, 64), Image.Resampling.LANCZOS).save(tmp_path / f"other/{number}.png")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("edsr")
    sys.modules.pop("edsr", None)


def test_the_page_runs_from_a_network_to_a_table_that_scikit_image_agrees_with(paper, cli, tmp_path):
    first, second = (
        shlex.split(line)[1:] for line in re.search(r"```sh\n(.*?)```", PAGE, re.S)[1].splitlines()
    )
    assert cli(*first, "logger=csv")[0] == 0
    code, printed = cli(*second)
    assert code == 0 and "RMSE counts" in printed and "kelvin" not in printed
    with open("scores.csv") as table:
        rows = {(row["method"], os.path.basename(row["file"])): row for row in csv.DictReader(table)}
    assert 0 < float(rows["model", "1.png"]["crps"]) < float(rows["model", "1.png"]["rmse_counts"])
    assert {"model", "bicubic", "lanczos"} <= {method for method, _ in rows}
    truth, other = (np.array(Image.open(f"{side}/1.png"), float)[2:-2, 2:-2] for side in ("test/HR", "other"))
    wang = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
    expected = (
        peak_signal_noise_ratio(truth, other, data_range=255),
        structural_similarity(truth, other, **wang),
    )
    assert [float(rows["lanczos", "1.png"][key]) for key in ("psnr_db", "ssim")] == pytest.approx(
        expected, abs=1e-4
    )
    assert (
        "lanczos & " in (tmp_path / "table.tex").read_text()
        and (tmp_path / "figure.pdf").stat().st_size > 9999
    )
    assert [len(files) for files in read_json(tmp_path / "run/files.json").values()] == [3, 1, 1, 2]
    del sys.modules["edsr"]
    with pytest.raises(InputError, match=r"edsr\.EDSR is not loaded"):
        bpinn.load_model("run")
    assert "edsr" not in sys.modules


def test_the_python_example_trains_under_its_own_trainer(paper):
    exec(re.findall(r"```python\n(.*?)```", PAGE, re.S)[1], names := {})
    assert "validation/psnr_db" in names["trainer"].callback_metrics
    kept, saved = (
        bpinn.restore(photograph(scene(32)), model) for model in (names["model"], "edsr.safetensors")
    )
    np.testing.assert_array_equal(kept.upper, saved.upper)


@pytest.mark.parametrize("uq", ["mc_dropout", "heteroscedastic"])
def test_a_frozen_network_gives_just_what_it_gives_by_itself(paper, uq):
    torch.save((own := paper.EDSR(2, 4, 1)).state_dict(), "own.pth")
    settings = ("+network._weights_=own.pth", "+network._range_=[250,350]", "trainer.frozen=[network]")
    run = train(Path("run"), "task=bicubic", *EDSR, *settings, f"uq={uq}", NO_DRAWS)
    model, frame = bpinn.load_model(run), torch.from_numpy(scene(24)).float()[None, None]
    expected = 250 + 100 * own((frame - 250) / 100).detach()
    torch.testing.assert_close(model.predict(frame).mean, expected, atol=1e-3, rtol=0)
    assert model.calibration is not None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["+network.scale=3"], r"returns \(2, 1, 75, 81\) .* needs \(2, 1, 50, 54\) or \(2, 1, 25, 27\)"),
        (["+network.colour=3"], "refuses its settings"),
        (["network._target_=os.system"], "must be a subclass of Module"),
        (["+network._weights_=edsr.py"], r"_weights_: edsr\.py: does not fit"),
        (["+trainer.max_epochs=3"], r"use trainer\.steps"),
    ],
)
def test_what_is_wrong_with_a_network_or_a_trainer_is_named(paper, settings, message):
    with pytest.raises(InputError, match=message):
        experiment("task=sr", *EDSR, *settings)


@pytest.mark.parametrize("factor", [2, 3, 4, 8])
def test_bicubic_resizing_is_pillows_away_from_the_border(factor):
    image = np.random.default_rng(0).random((96, 120), np.float32)
    small = Downsample(factor, "bicubic")(torch.from_numpy(image)[None, None])[0, 0]
    np.testing.assert_allclose(
        small[2:-2, 2:-2], np.array(Image.fromarray(image).resize(small.shape[::-1]))[2:-2, 2:-2], atol=1e-5
    )
    large, inner = (
        np.array(Image.fromarray(small.numpy()).resize((120, 96))),
        (slice(2 * factor, -2 * factor),) * 2,
    )
    np.testing.assert_allclose(resized(small, 96, 120)[inner], large[inner], atol=1e-5)
    assert dot_test(Downsample(factor, "bicubic")) < 1e-6


def test_each_figure_is_printed_under_its_own_title():
    titles, row = as_lines(
        {"model": {"psnr_db": 30, "rmse_kelvin": 2, "ssim": 0.9, "peak_error_kelvin": 5}}, "K"
    ).splitlines()
    assert dict(zip(re.split(r"\s\s+", titles.strip()), row.split()[1:], strict=True))["SSIM"] == "0.900"


def test_runs_with_one_data_seed_are_compared_image_by_image(tmp_path, cli):
    runs = [
        train(tmp_path / f"{seed}", "data.seed=3", f"seed={seed}", f"trainer.steps={2 + seed}", NO_DRAWS)
        for seed in (0, 1)
    ]
    first, second = (RunFolder(run) for run in runs)
    assert first.image_scores("observation") == second.image_scores("observation")
    (table := tmp_path / "report.csv").write_text("mine")
    assert cli("report", *runs, "--out", tmp_path / "report.html")[0] == 1 and table.read_text() == "mine"
    for flags in (["--overwrite"], []):
        assert cli("report", *runs, "--out", tmp_path / "report.html", *flags)[0] == 0
    row = list(csv.DictReader(table.read_text().splitlines()))[1]
    differences = np.subtract(second.image_scores("model"), first.image_scores("model"))
    assert float(row["Paired difference dB"]) == pytest.approx(differences.mean())
    assert row["Paired difference dB spread"] == ""  # one seed says nothing of another


def test_lightnings_arguments_callbacks_and_tensorboard(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    settings = [
        "optimizer=sgd",
        "scheduler=constant",
        "trainer.learning_rate=1e-9",
        "trainer.gradient_clip_val=1e-30",
    ]
    settings += [
        "callbacks=early_stopping",
        "callbacks.early_stopping.patience=2",
        "trainer.validate_every=1",
    ]
    settings += ["trainer.accumulate_grad_batches=2", "trainer.steps=9", "logger=tensorboard", NO_DRAWS]
    folder = RunFolder(train(tmp_path, *settings))
    assert [row["step"] for row in folder.history()] == [1, 2, 3] and folder.record()["status"] == "finished"
    tags = EventAccumulator(str(tmp_path)).Reload().Tags()
    live = {"validation/psnr_db", "validation/ssim", "validation/coverage", "learning_rate", "gradient_norm"}
    assert live <= set(tags["scalars"]) and "validation" in tags["images"]


@pytest.mark.parametrize("pages", [1, 8])
def test_adapting_to_one_recording_hands_over_no_worse_model(tmp_path, sr_run, pages):
    (tmp_path / "clip").mkdir()
    np.save(tmp_path / "clip/a.npy", [photograph(scene(128)[:40], seed=seed) for seed in range(pages)])
    settings = [
        "data=folder",
        f"data.source.observations={tmp_path}/clip",
        "loss=unsupervised",
        f"init={sr_run}",
    ]
    run = train(tmp_path / "run", "task=sr", *settings, "trainer.learning_rate=0.2", NO_DRAWS)
    assert "has the weights of step 0" in read_json(run / "metrics.json")["warnings"][-1]
    before, after = (bpinn.restore(photograph(scene(24)), model).mean for model in (sr_run, run))
    np.testing.assert_array_equal(before, after)


def test_a_share_of_zero_is_no_file(paper):
    shares = [f"data.source.{role}=0" for role in ("validation", "calibration", "test")]
    run = train(Path("run"), "task=bicubic", "data=folder", "data.source.truths=train", *shares)
    assert [len(files) for files in read_json(run / "files.json").values()] == [5, 0, 0, 0]
    assert read_json(run / "metrics.json")["intervals"] == "none"


def test_an_exported_model_gives_what_restore_gives(sr_run, cli, tmp_path, monkeypatch):
    import onnxruntime

    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    assert cli("export", sr_run, "--frame-size", "40x24", "--out", tmp_path / "a.onnx")[0] == 0
    frame = photograph(scene(40))[:24].astype("f4")
    found = onnxruntime.InferenceSession(tmp_path / "a.onnx").run(None, {"frame": frame[None, None]})
    own = bpinn.restore(frame, sr_run)
    np.testing.assert_allclose(np.squeeze(found), [own.mean, own.std, own.lower, own.upper], atol=2e-3)
    code, printed = cli("export", ROOT / "src/bpinn/models/shipped.safetensors", "--frame-size", "40x24")
    assert code == 1 and "task=camera" in printed


def test_wiener_and_richardson_lucy_are_those_of_scikit_image():
    from skimage import restoration

    from bpinn.evaluation import baselines
    from bpinn.networks.measurement import contrast_of
    from bpinn.physics import Identity
    from bpinn.physics.camera import Camera
    from bpinn.physics.noise import Noise

    camera = Camera(blur := Blur("gaussian", 1.2, border="periodic"), Identity(), Noise(0.1))
    observed = blur(torch.from_numpy(scene(96)).float()[None, None] - 260)
    image, weight = observed[0, 0].double().numpy(), float((0.1 / contrast_of(observed, 0.1)) ** 2)
    residual = image - blur(observed)[0, 0].numpy()
    expected = image + restoration.wiener(residual, blur.psf, weight, np.ones((1, 1)), clip=False)
    np.testing.assert_allclose(baselines.wiener(camera, observed)[0, 0], expected, atol=0.02)
    expected = restoration.richardson_lucy(
        np.pad(image, 48, "wrap"), blur.psf, baselines.LUCY_STEPS, clip=False
    )
    assert np.std(baselines.richardson_lucy(camera, observed)[0, 0].numpy() - expected[48:-48, 48:-48]) < 0.02


def test_the_losses_and_the_calibration_work_on_plain_tensors():
    torch.manual_seed(0)
    clean, identity = torch.zeros(400, 1, 16, 16), lambda image: image
    noisy = clean + 0.3 * torch.randn_like(clean)
    assert functional.data_loss(clean, noisy, identity, 0.3) == pytest.approx(0.5, abs=0.01)
    # Halving noise of 1.25 times the variance leaves 1.25 / 4 of it, which no noisy target could show.
    gap = [
        functional.r2r_loss(lambda image, share=share: share * image, noisy, identity, 0.3)
        for share in (0.5, 0)
    ]
    assert gap[0] - gap[1] == pytest.approx(1.25 / 8, abs=0.04)
    assert functional.conformal_factor(noisy, clean + 0.1, clean) == pytest.approx(3 * 1.645, rel=0.02)
    assert (
        min((0.4, 0.49, 0.6), key=lambda width: functional.interval_loss(noisy, clean + width, clean)) == 0.49
    )


def test_a_first_file_that_cannot_be_read_is_named_with_its_key(paper):
    Path("train/0.png").write_bytes(b"\x89PNG")
    with pytest.raises(InputError, match=r"^data\.source\.truths: \S*train.0\.png: "):
        experiment("task=bicubic", "data=folder", "data.source.truths=train")
