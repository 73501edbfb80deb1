import numpy as np
import pytest
import tifffile
import torch
from helpers import experiment, photograph, read_json, same_weights, scene, train

from bpinn import InputError
from bpinn.training.launch import compose


def scenes(role, *overrides):
    return np.array([record.scene for record in experiment(*overrides).data.records[role]])


def test_defaults_are_the_papers_split():
    source = compose([])["data"]["source"]
    assert (source["size"], source["train"], source["test"]) == (128, 800, 200)


def test_scenes_follow_the_seed_and_roles_share_none():
    np.testing.assert_array_equal(scenes("train", "seed=0"), scenes("train", "seed=0"))
    np.testing.assert_array_equal(scenes("test"), scenes("test", "data.source.train=3"))
    every = [
        s
        for seed in (0, 1)
        for r in ("train", "validation", "calibration", "test")
        for s in scenes(r, f"seed={seed}")
    ]
    assert len({image.tobytes() for image in every}) == len(every)
    assert 200 < np.min(every) < np.max(every) <= 760


@pytest.mark.parametrize(("task", "sigma", "scale"), [("deconv", 1.5, 1), ("sr", 0.7, 2)])
def test_observations_follow_the_stated_physics(task, sigma, scale):
    data = experiment(f"task={task}", "data.source.size=96").data
    (batch,) = data.whole_frames("test")
    truth, camera = data.records["test"][0].scene.astype(float), batch.camera
    cut = camera.operator.margin // scale
    clean = torch.from_numpy(photograph(truth, sigma, 0, scale)[cut:-cut, cut:-cut])
    noise = batch.observed[0, 0] - camera.response.signal(clean)
    assert (float(noise.mean()), float(noise.std())) == pytest.approx((0, 0.1), abs=0.006)
    np.testing.assert_array_equal(batch.label[0, 0], camera.operator.frame_of(truth))


@pytest.mark.parametrize("task", ["deconv", "sr", "any_camera"])
def test_augmented_labels_stay_aligned_with_their_observations(task):
    data = experiment(f"task={task}", "data.source.size=128", "data.crop=120").data
    for index in range(6):
        (batch,) = data.step(index).batches[0]
        inner = batch.camera.expose(batch.camera.response.signal(batch.label))
        cut = (batch.observed.shape[-1] - inner.shape[-1]) // 2
        assert (batch.observed[..., cut:-cut, cut:-cut] - inner).std() < 1.3 * batch.camera.noise.level


def test_label_noise_has_the_given_variance_and_spares_the_test_set():
    records = experiment("data.label_variance=0.25").data.records
    assert np.var([r.label - r.scene for r in records["train"]]) == pytest.approx(0.25, rel=0.05)
    np.testing.assert_array_equal(records["test"][0].label, records["test"][0].scene)


def test_a_labelled_fraction_hides_the_other_truths():
    records = experiment("data.labelled_fraction=0.25").data.records
    assert (len(records["train"]), len(records["unlabelled"])) == (2, 6)
    assert all(r.scene is None and r.label is None for r in records["unlabelled"])


@pytest.fixture
def folders(tmp_path):
    for name in ("truths", "observations"):
        (tmp_path / name).mkdir()
    for index in range(6):
        truth = scene(64, index)[:, : 64 - 4 * index]
        tifffile.imwrite(tmp_path / "truths" / f"{index}.tif", truth)
        np.savetxt(
            tmp_path / "observations" / f"{index}.csv", photograph(truth, 0.7, scale=2) - 273.15, "%.3f"
        )
    return {name: f"data.source.{name}={tmp_path / name}" for name in ("truths", "observations")}


def train_on_folder(path, *overrides):
    from bpinn.training.run import run

    small = ["data=folder", "task=sr", "logger=csv", "debug=smoke", "baselines=[gaussian]"]
    run(compose([*small, *overrides]), path)
    return read_json(path / "metrics.json")


def test_folders_of_truths_pairs_and_observations(tmp_path, folders):
    for name, overrides in (("sharp", [folders["truths"]]), ("pairs", folders.values())):
        scores = train_on_folder(tmp_path / name, *overrides)["test"]
        assert scores["gaussian"]["psnr_db"] > scores["observation"]["psnr_db"]
    alone = train_on_folder(tmp_path / "alone", folders["observations"], "loss=unsupervised", "init=shipped")
    assert alone["intervals"] == "approximate"
    residual = alone["test"]["fit"]["residual_over_noise"]
    assert 0.5 < residual < 1.5


def test_folders_that_do_not_fit_are_refused(tmp_path, folders):
    with pytest.raises(InputError, match="loss=unsupervised"):
        train_on_folder(tmp_path / "run", folders["observations"])
    (tmp_path / "observations" / "3.csv").unlink()
    with pytest.raises(InputError, match=r"3\.tif: needs one partner"):
        train_on_folder(tmp_path / "run", *folders.values())


@pytest.mark.parametrize("loss", ["unsupervised", "unsupervised_paper"])
def test_spoiled_truths_give_the_same_unsupervised_model(tmp_path, monkeypatch, loss):
    """Each scene is overwritten with NaN as soon as the camera has seen it once."""
    from bpinn.data import module

    honest = train(tmp_path / "honest", f"loss={loss}")
    observe, spoiled_scenes = module.ThermalDataModule._observe_once, []

    def observe_then_spoil(self, records, role):
        for record in records:
            object.__setattr__(record, "label", np.full_like(record.scene, np.nan))
        observations = observe(self, records, role)
        for record in records:
            record.scene[:] = np.nan
        spoiled_scenes.extend(records)
        return observations

    monkeypatch.setattr(module.ThermalDataModule, "_observe_once", observe_then_spoil)
    spoiled = train(tmp_path / "spoiled", f"loss={loss}")
    assert len(spoiled_scenes) == 8 + 2 + 4  # training, validation and calibration
    assert same_weights(honest, spoiled)
    first, second = (read_json(run / "metrics.json") for run in (honest, spoiled))
    for key in ("validation_error_db", "test", "reliability"):
        assert first[key] == second[key]


def test_the_test_set_touches_neither_weights_nor_calibration(tmp_path):
    from bpinn import load_model

    few, many = (train(tmp_path / str(count), f"data.source.test={count}") for count in (1, 3))
    assert same_weights(few, many)
    assert load_model(few).calibration == load_model(many).calibration


@pytest.mark.parametrize("seed", range(5))
def test_parts_are_sharp_however_soft_the_scene_is(seed):
    from bpinn.data.parts import add_parts

    kelvin = np.zeros((200, 200))
    add_parts(kelvin, np.random.default_rng(seed))
    assert np.isfinite(kelvin).all() and np.abs(np.diff(kelvin)).max() > 0.25 * np.abs(kelvin).max() > 0


@pytest.mark.parametrize("seed", range(8))
def test_flaws_mark_exactly_the_pixels_that_were_spoiled(seed):
    from bpinn.data.flaws import spoil

    view = scene(40, seed)
    filled, flaws = spoil(view, 0.1, np.random.default_rng(seed))
    np.testing.assert_array_equal(filled[flaws == 0], view[flaws == 0])
    assert np.isfinite(filled).all() and flaws.any() and (filled != view)[flaws != 0].mean() > 0.9
