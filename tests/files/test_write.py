import errno

import pytest

from bpinn.files.batch import choose_stems
from bpinn.files.writers.atomic import atomically


def test_a_failed_write_changes_nothing(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    old.write_text("kept")
    with pytest.raises(OSError, match="the disk is full"), atomically(old, new) as drafts:
        drafts[0].write_text("lost")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "kept"


def test_results_replace_neither_inputs_nor_each_other(tmp_path):
    names = ["a.jpg", "A.csv", "b.png", "c.npy", "x/d.tif", "y/d.tif", "e.npy", "e_mean.tif"]
    stems = choose_stems([tmp_path / name for name in names], tmp_path)
    assert stems == ["a_jpg", "A_csv", "b_png", "c", "d_tif", "d_tif_2", "e_npy", "e_mean"]
