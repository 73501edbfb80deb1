import signal
import subprocess
import sys
import time
import tracemalloc

import camera_files as made
import numpy as np
import pytest
import tifffile
from helpers import BPINN, read_json, thermogram

from bpinn import InputError, read_frames

WRITERS = {
    "seq": lambda path, stack: path.write_bytes(b"".join(made.fff(kelvin=frame) for frame in stack)),
    "tif": lambda path, stack: tifffile.imwrite(path, stack, compression="zlib", photometric="minisblack"),
    "npy": np.save,
    "npz": np.savez,
}


def stack_of(count, rows=96, columns=128):
    return np.array([thermogram(rows, columns, seed) + 273.15 for seed in range(count)], np.float32)


@pytest.mark.parametrize(("command", "kind"), [*(("convert", kind) for kind in WRITERS), ("restore", "seq")])
def test_memory_does_not_grow_with_the_frames(cli, tmp_path, command, kind):
    peaks = []
    for count in (2, 16, 80):  # the first one only imports
        WRITERS[kind](tmp_path / f"a.{kind}", stack_of(count))
        tracemalloc.start()
        code, _ = cli(command, tmp_path / f"a.{kind}", "--frames", "all", "--out", tmp_path / f"{count}.tif")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert code == 0
    assert peaks[2] - peaks[1] < 0.15 * stack_of(64).nbytes


def test_the_size_limit_is_of_a_frame_unless_all_are_held(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("bpinn.files.limits.MAX_PIXELS", 2000)
    np.save(tmp_path / "a.npy", stack_of(5, 24, 32))
    assert cli("restore", tmp_path / "a.npy", "--draws", 3, "--out", tmp_path)[0] == 0
    assert tifffile.imread(tmp_path / "a_draws.tif").shape == (5, 3, 24, 32)
    with pytest.raises(InputError, match="over the limit"):
        read_frames(tmp_path / "a.npy")


def test_a_recordings_frames_keep_their_numbers_and_times(cli, tmp_path):
    (tmp_path / "a.seq").write_bytes(b"".join(made.recording(5)))
    assert cli("restore", tmp_path / "a.seq", "--frames", "2-3", "--out", tmp_path)[0] == 0
    frames = [{"number": n, "time": f"2023-11-14T23:13:20.0{4 * (n - 1)}0000+01:00"} for n in (2, 3)]
    assert read_json(tmp_path / "a.json")["frames"] == frames
    assert (
        cli("measure", tmp_path / "a.seq", "--frames", "2-3", "--spot", "5,5", "--out", tmp_path / "m.json")[
            0
        ]
        == 0
    )
    rows = read_json(tmp_path / "m.json")["rows"]
    assert [{"number": row["frame"], "time": row["time"]} for row in rows] == frames
    assert rows[1]["mean_camera"] - rows[0]["mean_camera"] == pytest.approx(1, abs=0.05)


def test_a_bad_frame_late_in_a_stack_is_named_and_nothing_is_left(cli, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", stack_of(40, 24, 32), compression="zlib")
    with tifffile.TiffFile(path) as stack, path.open("r+b") as file:
        file.seek(stack.pages[19].dataoffsets[0])
        file.write(bytes(40))
    code, printed = cli("restore", path, "--out", tmp_path / "out")
    assert code == 1 and printed.count("a.tif: frame 20") == 1
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(("command", "ending"), [("restore", "_mean.tif"), ("convert", ".tif")])
def test_subfolders_are_mirrored_and_a_batch_continues(cli, tmp_path, command, ending):
    for name in ("a", "day 1/a", "day 1/late/b", ".hidden/c"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(tmp_path / name, stack_of(1, 24, 32))
    out = tmp_path / "out"
    assert cli(command, tmp_path, "--out", out)[0] == 0
    done = (out / f"a{ending}").stat().st_mtime_ns
    (out / "day 1").mkdir()
    (out / "day 1" / f".a{ending}.123.partial").touch()
    assert cli(command, tmp_path, "--out", out, "--recursive", "--skip-existing")[0] == 0
    results = {path.relative_to(out).as_posix() for path in out.rglob(f"*{ending}*")}
    assert results == {f"{name}{ending}" for name in ("a", "day 1/a", "day 1/late/b")}
    assert (out / f"a{ending}").stat().st_mtime_ns == done
    assert cli(command, tmp_path, "--out", out, "--recursive", "--skip-existing")[1].count("already") == 3


def test_skipping_redoes_what_is_incomplete_but_replaces_no_other_files_results(cli, tmp_path):
    for name in ("a.npy", "a.npz"):
        WRITERS[name[2:]](tmp_path / name, stack_of(1, 24, 32))
    flags = "--out", tmp_path / "out", "--skip-existing"
    for lost in ("a.json", "a_upper.tif"):
        cli("restore", tmp_path / "a.npy", *flags)
        (tmp_path / "out" / lost).unlink()
        assert cli("restore", tmp_path / "a.npy", *flags)[0] == 0
        assert (tmp_path / "out" / lost).exists()
    assert "exists already" in cli("restore", tmp_path / "a.npz", *flags)[1]


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught there")
def test_a_long_job_shows_progress_and_leaves_nothing_when_stopped(tmp_path):
    np.save(tmp_path / "a.npy", stack_of(3000, 24, 32))
    job = subprocess.Popen([*BPINN, "restore", "a.npy"], cwd=tmp_path, stderr=subprocess.PIPE)
    shown, deadline = b"", time.monotonic() + 60
    while b"/3000" not in shown and job.poll() is None and time.monotonic() < deadline:
        shown += job.stderr.read1()
    job.send_signal(signal.SIGTERM)
    assert b"/3000" in shown and b"Traceback" not in job.communicate()[1]
    assert job.returncode == 143
    assert not list((tmp_path / "restored").iterdir())
