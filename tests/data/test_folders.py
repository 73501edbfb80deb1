import re

import numpy as np
import pytest
from helpers import experiment, photograph, read_json, scene, train

from bpinn import InputError
from bpinn.data.source import ROLES

SCENES = [scene(64, seed) for seed in range(8)]


def save(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, values)


def pairs(folder, truth="HR/{:04}.npy", observation="LR/{:04}x2.npy", spoil=lambda frames: frames):
    frames = spoil([photograph(sharp, 0.7, scale=2, seed=seed) for seed, sharp in enumerate(SCENES)])
    for number, (sharp, frame) in enumerate(zip(SCENES, frames, strict=True)):
        save(folder / truth.format(number, number % 4, number // 4), sharp)
        save(folder / observation.format(number, number % 4, number // 4), frame)
    return (
        "task=sr",
        "data=folder",
        f"data.source.truths={folder}/HR",
        f"data.source.observations={folder}/LR",
    )


def first(change):
    return lambda frames: [change(frames[0]), *frames[1:]]


@pytest.mark.parametrize(
    "names",
    [
        ("HR/{:04}.npy", "LR/{:04}x2.npy"),
        ("HR/gt_{}0.npy", "LR/X2/in_{}0_lr.npy"),
        ("HR/day{1}/{2}.npy", "LR/X2/day{1}/{2}x2.npy"),
    ],
)
def test_good_pairs_are_found_and_raise_no_warning(tmp_path, names):
    found = experiment(*pairs(tmp_path, *names))
    assert found.warnings == [] and sum(len(found.data.records[role]) for role in ROLES) == 8


def test_patterns_choose_both_sides_from_one_folder_and_each_is_read_in_its_own_way(tmp_path):
    in_counts = lambda frames: [np.rint((frame - 200) / 0.01).astype("u2") for frame in frames]  # noqa: E731
    overrides = pairs(tmp_path, "{}_gt.npy", "{}_in.npy", in_counts)[:2]
    options = {"truths": tmp_path, "observations": tmp_path, "truth_pattern": "'*_gt*'", "unit": "K"}
    options |= {"observation_pattern": "'*_in*'", "observation_reading": "{gain:0.01,offset:200}"}
    assert (
        experiment(*overrides, *(f"data.source.{key}={value}" for key, value in options.items())).warnings
        == []
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (first(lambda frame: np.roll(frame, 1, 1)), ["shifted", r"\+2\.0 across"]),
        (first(np.flipud), ["flipped top to bottom"]),
        (first(np.transpose), ["transposed"]),
        (first(lambda frame: 1.8 * frame + 32), ["another unit", "1.80 times"]),
        (first(lambda frame: frame + 10), ["another unit", r"\+10"]),
        (lambda frames: [frames[5], *frames[1:]], ["another scene", "like", "0005.npy"]),
    ],
)
def test_a_wrong_pair_is_named_with_its_fault(tmp_path, spoil, words):
    (warning,) = experiment(*pairs(tmp_path, spoil=spoil), "data.source.unit=K").warnings
    assert all(re.search(word, warning) for word in ["1 of 8", "0000x2.npy", "0000.npy", *words]), warning


def test_the_warning_reaches_the_console_and_the_metrics(tmp_path, capsys):
    run = train(tmp_path / "run", *pairs(tmp_path, spoil=first(np.fliplr)))
    (warning,) = read_json(run / "metrics.json")["warnings"]
    assert f"warning: {warning}" in capsys.readouterr().err


def test_a_file_without_a_partner_is_named(tmp_path):
    overrides = pairs(tmp_path)
    (tmp_path / "LR/0003x2.npy").unlink()
    with pytest.raises(InputError, match=r"0003\.npy: needs one partner"):
        experiment(*overrides)


def test_the_frames_of_a_subfolder_stay_in_one_split(tmp_path):
    for number in range(15):
        save(tmp_path / f"clip{number % 5}/{number}.npy", SCENES[0] + number % 5)
    records = experiment("data=folder", f"data.source.truths={tmp_path}").data.records
    clips = [{round(float(one.scene.mean())) for one in records[role]} for role in ROLES]
    assert sum(map(len, clips)) == 5 and all(clips)
