import sys

import camera_files
import numpy as np
import pytest
import tifffile
from helpers import photograph, read_json, run_process, scene, train

from bpinn import read_frames, restore

OBSERVED = photograph(scene(48)).astype(np.float32)
ENDINGS = ("_mean.tif", "_std.tif", "_lower.tif", "_upper.tif", ".png", ".json")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_camera_file_needs_no_flags(tmp_path, cli):
    (tmp_path / "FLIR0042.jpg").write_bytes(camera_files.flir_jpeg())
    code, printed = cli("restore", "FLIR0042.jpg")
    assert code == 0
    assert "(estimated)" in printed
    assert {path.name for path in (tmp_path / "restored").iterdir()} == {f"FLIR0042{end}" for end in ENDINGS}
    mean = tifffile.imread("restored/FLIR0042_mean.tif")
    assert mean.dtype == np.float32
    np.testing.assert_array_equal(mean, restore("FLIR0042.jpg").mean)
    record = read_json(tmp_path / "restored/FLIR0042.json")
    assert (record["unit"], record["physics"]["response"]["b_kelvin"]) == ("C", camera_files.B)
    assert record["model"].startswith("shipped")


def test_the_example_needs_no_camera(tmp_path, cli):
    from PIL import Image

    assert cli("example", "--truth", "truth.tif")[0] == 0
    assert "exists already" in cli("example")[1]
    assert cli("restore", "example.tif")[0] == 0
    truth, observed, mean = map(tifffile.imread, ("truth.tif", "example.tif", "restored/example_mean.tif"))
    assert (mean - truth).std() < 0.7 * (observed - truth).std()
    assert Image.open("restored/example.png").height > 2 * 480  # the frames above their details


def test_a_batch_goes_past_a_bad_file_and_overwrites_only_on_request(tmp_path, cli):
    folder = tmp_path / "a,b=[é]"
    folder.mkdir()
    np.save(folder / "a.npy", OBSERVED)
    np.savetxt(folder / "a.csv", OBSERVED - 273.15)
    (folder / "0.tif").write_bytes(b"II*\0broken")
    (folder / "c.png").write_bytes(picture := camera_files.picture(OBSERVED.astype(np.uint16), "PNG"))
    code, printed = cli("restore", folder, "--out", folder)
    assert code == 1
    assert "1 of 4 files failed" in printed
    assert "0.tif: " in printed
    assert (folder / "c.png").read_bytes() == picture
    kelvin, celsius = (tifffile.imread(folder / f"a_{kind}_mean.tif") for kind in ("npy", "csv"))
    np.testing.assert_allclose(kelvin - 273.15, celsius, atol=0.1)
    (folder / "0.tif").unlink()
    assert cli("restore", folder, "--out", folder)[1].count("--overwrite") == 3
    assert cli("restore", folder, "--out", folder, "--overwrite")[0] == 0
    assert len(list(folder.iterdir())) == 3 + 3 * len(ENDINGS)


def test_pages_stay_pages_and_a_model_without_uq_writes_no_intervals(tmp_path, cli):
    tifffile.imwrite("a.tif", np.stack([OBSERVED, OBSERVED + 5]))
    assert cli("restore", "a.tif", "--scale", 2)[0] == 0
    assert tifffile.imread("restored/a_upper.tif").shape == (2, 96, 96)
    assert cli("restore", "a.tif", "--overwrite", "--model", train(tmp_path / "run", "uq=none"))[0] == 0
    assert {path.name for path in (tmp_path / "restored").iterdir()} == {"a_mean.tif", "a.png", "a.json"}


def test_convert_writes_nan_and_labels_its_unit(cli):
    holed = OBSERVED.copy()
    holed[3, 4] = 0
    np.save("a.npy", holed)
    assert cli("convert", "a.npy", "--out", "a.tif", "--out-unit", "F")[0] == 0
    holed[3, 4] = np.nan
    np.testing.assert_allclose(tifffile.imread("a.tif"), holed * 1.8 - 459.67, atol=1e-3)
    np.testing.assert_allclose(read_frames("a.tif")[0].values, holed, atol=1e-3)
    assert cli("convert", "a.tif", "--out", "a.tif", "--overwrite")[0] == 1


def test_evaluate_scores_beside_the_baselines(tmp_path, cli):
    (tmp_path / "sharp").mkdir()
    np.save("sharp/a.npy", scene(81)[:, :70])
    assert cli("evaluate", "sharp", "--scale", 2, "--psf-sigma", 0.7, "--out", "scores.json")[0] == 0
    psnr = {name: row.get("psnr_db") for name, row in read_json(tmp_path / "scores.json").items()}
    assert psnr["model"] > max(psnr["gaussian"], psnr["tv"]) > psnr["observation"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("restore absent.jpg", "absent.jpg: no such file"),
        ("restore a.npy --model absent", "absent: no such model"),
        ("restore a.npy --model a.npy", "a.npy: is damaged"),
        ("restore a.npy --level 90", "level"),
        ("restore a.npy --samples 0", "samples"),
        ("restore a.npy --noise nan", "noise"),
        ("restore a.npy --psf absent.csv", "absent.csv"),
        ("restore a.npy --out a.npy", "a.npy"),
        ("restore a.npy --out a.npy/below", "a.npy"),
        ("convert a.npy --out a.tif --unit cK", "a.npy: has no pixel"),
        ("evaluate absent", "absent"),
        ("report .", "holds no runs"),
        ("resume absent", "absent"),
        ("search --out study trainer.stps=1", "trainer.stps"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, cli, arguments, named):
    np.save("a.npy", OBSERVED)
    code, printed = cli(*arguments.split())
    assert code == 1
    assert named in printed
    assert len(printed.splitlines()) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    ("command", "heavy"), [("convert", "torch scipy"), ("restore", "lightning hydra wandb matplotlib scipy")]
)
def test_commands_import_only_what_they_need(command, heavy):
    np.save("a.npy", OBSERVED)
    code = "import sys; from bpinn.cli.main import main; main(); print(*sys.modules)"
    loaded = set(run_process([sys.executable, "-c", code, command, "a.npy", "--out", "b.tif"]).split())
    assert "tifffile" in loaded
    assert not loaded & set(heavy.split())
