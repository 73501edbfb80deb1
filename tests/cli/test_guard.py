"""No command replaces what is not its own, or leaves the results of two jobs side by side."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import FORMAT_3, photograph, scene
from PIL import Image


@pytest.fixture(autouse=True)
def shots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shots").mkdir()
    for seed, name in enumerate("ab"):
        tifffile.imwrite(f"shots/{name}.tif", photograph(scene(48, seed)).astype("f4"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("evaluate shots --out paper.tex", "exists already"),
        ("evaluate shots --out shots/table.csv --overwrite", "is an input"),
        ("export model.safetensors --frame-size 32x24 --out model.safetensors --overwrite", "is an input"),
        ("convert shots/a.tif --out link.tif --overwrite", "is an input"),
        ("measure shots --line 1,1,9,9 --out my.csv --overwrite", "my_profiles.csv: is in the way"),
    ],
)
def test_inputs_and_the_users_files_are_kept(cli, command, cause):
    Path("paper.tex").write_text("mine")
    Path("model.safetensors").write_bytes((FORMAT_3 / "model.safetensors").read_bytes())
    np.savetxt("shots/table.csv", scene(48), delimiter=",")
    os.link("shots/a.tif", "link.tif")
    Path("my_profiles.csv").write_text("mine")
    before = contents()
    code, printed = cli(*command.split())
    assert code == 1 and cause in printed and contents() == before


def test_a_plot_that_nobody_asked_for_replaces_no_picture(cli):
    Image.new("RGB", (4, 4)).save("photo.png")
    assert cli("measure", "shots", "--out=photo.csv", "--overwrite")[0] == 0
    assert Image.open("photo.png").size == (4, 4)


@pytest.mark.parametrize(
    ("command", "other", "result"),
    [
        ("restore", "--scale=2", "a_mean.tif"),
        ("restore", "--emissivity=0.9", "a_mean.tif"),
        ("convert", "--out-unit=F", "a.tif"),
    ],
)
def test_a_batch_goes_on_only_from_results_of_its_own_flags(cli, command, other, result):
    batch = command, "shots", "--out=out", "--skip-existing"
    assert cli(*batch)[0] == 0
    before, written = contents(), Path("out", result).stat().st_mtime_ns
    assert cli(*batch)[0] == 0 and Path("out", result).stat().st_mtime_ns == written
    code, printed = cli(*batch, other)
    assert code == 1 and "other flags" in printed and contents() == before
    assert cli(*batch, other, "--overwrite")[0] == 0
    assert Path("out", result).read_bytes() != before[Path("out", result)]


@pytest.mark.parametrize("command", ["restore shots --out out", "convert shots --out out"])
def test_a_full_disk_is_not_blamed_on_the_input(cli, monkeypatch, command):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents()
    monkeypatch.setattr(tifffile.TiffWriter, "write", full)
    code, printed = cli(*command.split())
    assert code == 1 and printed.count("the disk is full") == 1 and "shots" not in printed.splitlines()[-1]
    assert contents() == before
