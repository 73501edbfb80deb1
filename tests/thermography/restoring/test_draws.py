import numpy as np
import pytest
import tifffile
from helpers import photograph, scene

from bpinn import restore
from bpinn.models import tiling

OBSERVED = photograph(scene(96)).astype(np.float32)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("physics", [{}, {"scale": 2}, {"psf_sigma": 1.5, "noise": 0.1}])
@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_draws_agree_with_the_pixel_intervals(physics, level):
    result = restore(OBSERVED, draws=40, level=level, out_unit="F", **physics)
    inside = (result.lower <= result.draws) & (result.draws <= result.upper)
    assert inside.mean() == pytest.approx(level, abs=0.2 * (1 - level) + 0.02)


def test_draws_are_seeded():
    few, more, other = (restore(OBSERVED, draws=n, seed=seed).draws for n, seed in ((2, 1), (4, 1), (2, 2)))
    np.testing.assert_array_equal(few, more[:2])
    assert (few != other).mean() > 0.9
    assert restore(OBSERVED).draws is None


def test_draws_run_on_across_tiles(monkeypatch):
    def links():
        result = restore(photograph(scene(420)[:, :64]), draws=20)
        errors = result.draws - result.mean
        return np.sign(errors[:, 1:] * errors[:, :-1]).mean((0, 2))  # of each row with the next

    whole = links()
    monkeypatch.setattr(tiling, "WHOLE_UP_TO", 200)
    monkeypatch.setattr(tiling, "TILE", 210)
    seam = tiling.spans(420, 1, 0, True)[0].kept.stop
    assert links()[seam - 1] == pytest.approx(whole[seam - 1], abs=0.1) and whole[seam - 1] > 0.2


def test_the_errors_in_a_gap_do_not_average_away():
    holed = OBSERVED.copy()
    holed[40:52, 40:52] = np.nan
    result = restore(holed, draws=40)
    assert result.draws[:, 42:50, 42:50].mean((1, 2)).std() > 0.5 * result.std[42:50, 42:50].mean()


def test_files_hold_the_draws_and_stale_ones_go(tmp_path, cli):
    tifffile.imwrite("a.tif", np.stack([OBSERVED, OBSERVED]))
    assert cli("restore", "a.tif", "--draws", 3, "--page", "--out", ".")[0] == 0
    draws = tifffile.imread("a_draws.tif")
    np.testing.assert_array_equal(draws, restore("a.tif", draws=3).draws)
    assert draws.shape == (2, 3, 96, 96) and (draws[0] != draws[1]).mean() > 0.9
    assert cli("restore", ".", "--out", ".", "--overwrite")[0] == 0
    assert not [*tmp_path.glob("*draws*"), *tmp_path.glob("*.html")]
    (tmp_path / "a.html").write_text("the user's own")
    assert cli("restore", "a.tif", "--out", ".", "--overwrite")[0] == 0
    assert (tmp_path / "a.html").read_text() == "the user's own"


def test_a_page_of_640_by_512_is_under_15_megabytes(tmp_path):
    restore(photograph(scene(640)[:512]), out=tmp_path, page=True)
    assert (tmp_path / "array.html").stat().st_size < 15e6
