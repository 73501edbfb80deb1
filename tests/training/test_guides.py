"""A finer picture beside the frame."""

import numpy as np
import pytest
import tifffile
import torch
from helpers import NO_DRAWS, experiment, photograph, read_json, rmse, scene, train
from PIL import Image
from torch import nn

import bpinn
from bpinn.files.guides import read_guide


def photo(truth):
    return np.dstack([128 + 6 * (truth - 300), 128 - 4 * (truth - 300), 0 * truth]).clip(0, 255).astype("u1")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guided")
    for side in ("sharp", "small", "photos"):
        (folder / side).mkdir()
    for number in range(8):
        np.save(folder / f"sharp/IR_{number}.npy", truth := scene(96, number))
        np.save(folder / f"small/IR_{number}.npy", photograph(truth, 0.7, scale=4, seed=number))
        Image.fromarray(photo(truth)).resize((192, 192)).save(folder / f"photos/DC_{number:03d}.png")
    data = "data=folder", f"data.source.observations={folder}/small", f"data.source.guides={folder}/photos"
    train(folder / "run", "task=guided", *data, "loss=unsupervised", "network.channels=8")
    return folder


def test_a_guide_is_cut_and_turned_with_its_frame(folder):
    data = "data=folder", f"data.source.truths={folder}/sharp", f"data.source.guides={folder}/photos"
    built = experiment("task=guided", *data, "task.operator.downsample.factor=2")
    for index in range(6):
        ((batch,),) = built.data.step(index).batches
        assert np.corrcoef(batch.guide[:, 0].flatten(), batch.label.flatten())[0, 1] > 0.97


def test_a_true_guide_helps_and_an_unrelated_one_is_not_believed(folder):
    truth, model = scene(128, 20), bpinn.load_model(folder / "run")
    frame = photograph(truth, 0.7, scale=4)
    true, unrelated, blank = (
        rmse(bpinn.restore(frame, model, guide=guide).mean, truth)
        for guide in (photo(truth), photo(scene(128, 21)), np.zeros((128, 128)))
    )
    assert true < 0.85 * blank and unrelated < 1.1 * blank


def test_the_commands_pair_guides_by_their_numbers(folder, cli, tmp_path):
    words = "--model", folder / "run", "--guide", folder / "photos"
    assert cli("restore", folder / "small/IR_3.npy", *words, "--out", tmp_path)[0] == 0
    expected = bpinn.restore(folder / "small/IR_3.npy", folder / "run", guide=folder / "photos/DC_003.png")
    np.testing.assert_allclose(tifffile.imread(tmp_path / "IR_3_mean.tif"), expected.mean, atol=1e-4)
    assert cli("evaluate", folder / "sharp", "--observations", folder / "small", *words)[0] == 0
    assert "needs a guide" in cli("restore", folder / "small", *words[:2], "--out", tmp_path)[1]
    assert "takes no guide" in cli("restore", folder / "small", *words[2:], "--out", tmp_path)[1]
    with pytest.raises(bpinn.InputError, match="same view"):
        bpinn.restore(folder / "small/IR_3.npy", folder / "run", guide=np.zeros((96, 128)))


def test_tiles_get_their_own_part_of_the_guide(folder):
    truth = np.hstack([scene(96, seed) for seed in range(9)])
    frame, model = photograph(truth, 0.7, scale=4), bpinn.load_model(folder / "run")
    guided, blank = (bpinn.restore(frame, model, guide=guide).mean - truth for guide in (truth, 0 * truth))
    assert guided[:, -200:].std() < 0.85 * blank[:, -200:].std()


def test_a_guide_may_have_any_channels_and_gaps(tmp_path):
    bands = np.random.default_rng(0).integers(0, 9999, (5, 40, 48)).astype("i2")
    bands[:, :4] = -9999
    tifffile.imwrite(
        tmp_path / "a.tif", bands, photometric="minisblack", extratags=[(42113, "s", 0, "-9999")]
    )
    np.save(tmp_path / "b.npy", np.where(bands < 0, np.nan, bands).transpose(1, 2, 0))
    for name in ("a.tif", "b.npy"):
        guide = read_guide(tmp_path / name)
        np.testing.assert_array_equal(guide[:, 4:], bands[:, 4:])
        np.testing.assert_allclose(guide[:, 0, 0], bands[:, 4:].mean((1, 2)), rtol=1e-4)


class Joint(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Conv2d(4, 1, 1)

    def forward(self, image, guide):
        image = nn.functional.interpolate(image, scale_factor=4)
        return image + self.layer(torch.cat([image, guide], 1))


def test_a_users_module_gets_the_guide_as_its_second_argument(tmp_path):
    run = train(tmp_path, "task=guided", "~network", f"+network={{_target_:{__name__}.Joint}}", NO_DRAWS)
    frames, guide = 300 + torch.rand(1, 1, 16, 16), torch.rand(1, 3, 64, 64, requires_grad=True)
    bpinn.load_model(run)(frames, guide=guide).sum().backward()
    assert guide.grad.abs().min() > 0 and "psnr_db" in read_json(run / "metrics.json")["test"]["shift_guide"]


def test_observations_alone_teach_a_network_to_use_its_guide(folder, tmp_path):
    data = f"data.source.observations={folder}/small", f"data.source.guides={folder}/photos"
    run = train(tmp_path, "experiment=satellite", "uq=heteroscedastic", *data, "trainer.steps=30", NO_DRAWS)
    frame = photograph(truth := scene(128, 20), 0.5, scale=4)
    guided, blank = (bpinn.restore(frame, run, guide=guide) for guide in (photo(truth), 0 * truth))
    assert rmse(guided.mean, truth) < 0.8 * rmse(blank.mean, truth)
