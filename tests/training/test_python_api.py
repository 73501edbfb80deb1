"""Training and predicting from Python, with Lightning's own Trainer and callbacks."""

from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from helpers import NO_DRAWS, SMALL, experiment, photograph, read_json, scene, train
from torch import nn
from torch.utils.data import TensorDataset

import bpinn
from bpinn import BPINNModule, InputError, ThermalDataModule
from bpinn.bayes.priors import TotalVariation
from bpinn.files.run_folder import RunFolder
from bpinn.physics import Blur, Chain, Downsample, Heat, Operator

SIZES = {"size": 32, "train": 8, "validation": 2, "calibration": 4, "test": 2, "batch_size": 2, "crop": 32}
SR = {"downsample": {"factor": 2}, "blur": {"width": 0.7}}
TINY = {"name": "cnn", "channels": 4}
FRAMES = torch.from_numpy(np.float32([photograph(scene(24, seed)) for seed in range(2)]))[:, None]
CALLBACKS = "lightning.pytorch.callbacks"


class Own(nn.Module):
    def __init__(self, gain=1.0, inner=None):
        super().__init__()
        self.gain, self.layer = gain, inner or nn.Conv2d(1, 1, 3, padding=1)

    def forward(self, image):
        return image + self.gain * self.layer(image)


def make_own(gain):
    return Own(gain)


class Echo(Operator):
    def __init__(self, share):
        super().__init__()
        self.share = share

    def forward(self, scene):
        return scene.lerp(scene.roll(2, -1), self.share)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trainer(steps=4, **options):
    quiet = dict.fromkeys(
        ("logger", "enable_progress_bar", "enable_model_summary", "enable_checkpointing"), False
    )
    return lightning.Trainer(max_steps=steps, **quiet | options)


def fitted(data, *arguments, **options):
    trainer().fit(module := BPINNModule(data, *arguments, **options), data)
    return module


def test_python_and_hydra_train_the_same_model_and_give_the_same_scores(sr_run):
    data = ThermalDataModule(Chain(Downsample(2), Blur("gaussian", 0.7)), **SIZES)
    module = fitted(data, baselines=[])
    own, stored = module.calibrated(data, draw_steps=2), bpinn.load_model(sr_run, "cpu")
    torch.testing.assert_close(own.cpu().state_dict(), stored.state_dict())
    (scores,), expected = (
        trainer().test(module, data, verbose=False),
        read_json(sr_run / "metrics.json")["test"],
    )
    for section, key in (("model", "psnr_db"), ("uncertainty", "coverage"), ("regions", "mean_coverage")):
        assert scores[f"test/{section}/{key}"] == pytest.approx(expected[section][key], abs=1e-3)


@pytest.mark.parametrize(
    ("data", "module", "term"),
    [
        ({"operator": SR}, {"prior": [TotalVariation(2.0), "weights"]}, "prior_tv"),
        ({"operator": SR, "labelled_fraction": 0.5}, {"prior": {"name": "tv"}}, "unlabelled_divergence"),
        ({"operator": Blur("gaussian", 0.7), "before": Heat("glass", seconds=1.0)}, {}, "data"),
        ({"operator": Chain(Blur("gaussian", 0.7), Echo(0.2), Blur("disc", 1))}, {"uq": "none"}, "data"),
    ],
    ids=["priors", "unlabelled", "heat", "own operator"],
)
def test_it_does_what_a_config_does_and_its_model_opens_again(data, module, term):
    data = ThermalDataModule(**data, **SIZES)
    module, lightnings = BPINNModule(data, TINY, **module), trainer()
    assert "validation/psnr_db" in lightnings.validate(module, data, verbose=False)[0]
    lightnings.fit(module, data)
    assert f"loss/{term}" in lightnings.callback_metrics
    lightnings.save_checkpoint("a.ckpt")
    bpinn.save_model(module.calibrated(data, draw_steps=0), "a.safetensors")
    for again in (bpinn.load_model("a.safetensors"), BPINNModule.load_from_checkpoint("a.ckpt").model):
        torch.testing.assert_close(again.predict(FRAMES).mean, module.model.predict(FRAMES).mean)


@pytest.mark.parametrize("kind", ["truths", "celsius", "pairs", "observations"])
def test_frames_in_memory(kind):
    truths = np.float32([scene(48, seed) for seed in range(6)])
    seen = np.float32([photograph(truth, 0.7, scale=2) for truth in truths])
    given = {
        "truths": {"truths": truths},
        "celsius": {"truths": list(truths - 273.15), "unit": "C"},
        "pairs": {"truths": TensorDataset(torch.tensor(seen)[:, None], torch.tensor(truths)[:, None])},
        "observations": {"observations": torch.tensor(seen)},
    }[kind]
    data = ThermalDataModule(SR, batch_size=2, **given)
    estimate = fitted(data, TINY).calibrated(data, draw_steps=0).predict(torch.tensor(seen)[:, None]).mean
    assert np.abs(estimate[:, 0].numpy() - truths).mean() < 1
    with pytest.raises(InputError, match='unit="C"'):
        ThermalDataModule(SR, truths=truths - 273.15)


def test_a_network_is_saved_only_with_the_arguments_that_build_it():
    data = ThermalDataModule(SR, **SIZES)
    with pytest.raises(InputError, match="arguments="):
        bpinn.save_model(BPINNModule(data, Own(gain=0.02)).model, "a.safetensors")
    module = BPINNModule(data, Own(gain=0.02), arguments={"gain": 0.02})
    bpinn.save_model(module.model, "a.safetensors")
    torch.testing.assert_close(bpinn.load_model("a.safetensors", "cpu")(FRAMES), module.model(FRAMES))


def test_a_target_may_nest_and_be_a_function_that_the_user_trusts(monkeypatch):
    monkeypatch.setattr("bpinn.plugins._named", set())
    data, inner = ThermalDataModule(SR, **SIZES), {"_target_": "torch.nn.Conv2d", "_args_": [1, 1, 1]}
    nested = BPINNModule(data, {"_target_": f"{__name__}.Own", "inner": inner})
    assert nested.model.method.members[0].network.module.layer.kernel_size == (1, 1)
    with pytest.raises(InputError, match="name as a plugin"):
        BPINNModule(data, {"_target_": f"{__name__}.Own", "inner": {"_target_": "os.getcwd"}})
    settings = "~network", f"+network={{_target_:{__name__}.make_own,gain:0.1}}"
    operator = f"+task.operator.echo={{_target_:{__name__}.Echo,share:0.1}}"
    model = bpinn.train(*SMALL, *settings, operator, NO_DRAWS, out="run")
    assert model.metrics == read_json(Path("run/metrics.json"))
    monkeypatch.setattr("bpinn.plugins._named", set())
    with pytest.raises(InputError, match="name as a plugin"):
        bpinn.load_model("run")
    assert bpinn.load_model("run", plugins=[__name__]).predict(FRAMES).mean.shape == FRAMES.shape


def test_a_call_is_differentiable_and_predict_is_what_restore_gives(sr_run, monkeypatch):
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    model, frames = bpinn.load_model(sr_run, "cpu"), FRAMES.clone().requires_grad_()
    weights, step = torch.randn(2, 1, 48, 48), 0.05 * torch.randn_like(FRAMES)
    (model(frames) * weights).sum().backward()
    change = ((model(FRAMES + step) - model(FRAMES - step)) * weights).sum().item() / 2
    assert float((frames.grad * step).sum()) == pytest.approx(change, rel=0.05, abs=0.05)
    posterior, restored = model.predict(FRAMES), bpinn.restore(FRAMES[1, 0].numpy(), model, unit="K")
    ours = (
        posterior.mean,
        model(FRAMES).detach(),
        posterior.std,
        posterior.quantile(0.05),
        posterior.interval()[1],
    )
    theirs = restored.mean, restored.mean, restored.std, restored.lower, restored.upper
    np.testing.assert_allclose([image[1, 0] for image in ours], theirs, atol=2e-3)
    assert posterior.draws(3).shape == (3, 2, 1, 48, 48)
    with pytest.raises(InputError, match=r"shaped \(batch, 1, rows, columns\)"):
        model.predict(FRAMES[0, 0])


def test_an_operator_tells_a_blind_model_its_psf():
    model, blur = bpinn.load_model(), Blur("gaussian", 1.5)
    told, same = model.predict(FRAMES, blur, noise=0.1), model.predict(FRAMES, psf_sigma=1.5, noise=0.1)
    assert (told.mean - same.mean).std() < 0.3 * (model.predict(FRAMES).mean - same.mean).std()


def test_evaluate_gives_the_same_for_arrays_and_for_their_files(tmp_path, cli):
    truths = np.float32([scene(48, seed) for seed in range(2)])
    for number, truth in enumerate(truths):
        np.save(tmp_path / f"{number}.npy", truth)
    assert cli("evaluate", ".", "--psf-sigma=1.2", "--noise=0.1", "--out=scores.json")[0] == 0
    scores = bpinn.evaluate(truths, psf_sigma=1.2, noise=0.1, results={"biased": truths + 0.5})
    assert scores.pop("biased")["rmse_kelvin"] == pytest.approx(0.5, abs=1e-3)
    assert scores == read_json(tmp_path / "scores.json")


def callback(name, **keys):
    return [
        f"+callbacks.{name}.{key}={value}"
        for key, value in {"_target_": f"{CALLBACKS}.{name}", **keys}.items()
    ]


def test_lightnings_own_callbacks_see_each_validation(tmp_path):
    watched = {"monitor": "validation/error_db"}
    settings = [
        *callback("EarlyStopping", **watched, patience=2, min_delta=100),
        *callback("ModelCheckpoint", **watched, save_top_k=-1),
        *callback("LearningRateMonitor"),
    ]
    folder = RunFolder(train(tmp_path, "trainer.steps=20", "trainer.validate_every=2", NO_DRAWS, *settings))
    assert [row["step"] for row in folder.history()] == [2, 4, 6] and folder.record()["status"] == "finished"
    assert len(list(tmp_path.glob("checkpoints/*.ckpt"))) == 3


@pytest.mark.parametrize("keep_best", ["null", "true"])
def test_averaged_weights_are_those_that_were_validated(tmp_path, keep_best):
    settings = "trainer.validate_every=2", f"trainer.keep_best={keep_best}", NO_DRAWS
    run = train(tmp_path / "run", *settings, *callback("EMAWeightAveraging", decay=0.7))
    again = experiment(f"init={run}")
    (found,) = trainer().validate(again.module, again.data, verbose=False)
    assert found["validation/error_db"] == pytest.approx(
        read_json(run / "metrics.json")["validation_error_db"], abs=1e-3
    )


def test_a_run_that_reaches_its_time_limit_finishes(tmp_path):
    folder = RunFolder(train(tmp_path, "trainer.steps=100000", "+trainer.max_time=00:00:00:01", NO_DRAWS))
    assert folder.record()["status"] == "finished" and folder.metrics()["test"]["model"]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        (callback("EarlyStopping", monitor="val_loss"), "val_loss"),
        (callback("StochasticWeightAveraging", swa_lrs=0.01), "callback"),
        (["+trainer.strategy=fsdp"], "trainer.strategy"),
    ],
)
def test_what_lightning_cannot_do_gets_one_line(cli, settings, named):
    code, printed = cli("train", *SMALL, *settings, "out=run")
    assert code == 1 and named in printed and len(printed.splitlines()) == 1


def test_a_trainers_mixed_precision_reaches_neither_physics_nor_scores():
    data = ThermalDataModule(SR, **SIZES)
    module = BPINNModule(data, TINY, precision="fp32")
    plain, mixed = (
        trainer(precision=p).validate(module, data, verbose=False) for p in ("32-true", "bf16-mixed")
    )
    assert mixed == plain
