"""The regions file under several writers: tabs, apps and the user's editor."""

import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from bpinn import InputError
from bpinn.thermography.app.store import Store

BY_HAND = """\
# Board 7, as agreed with the client.
format: 1
every_shot:
  limit: 50  # from the data sheet
  regions:
    - {name: door, box: [0, 0, 9, 9]}
shots:
  a.npy:
    # Checked twice.
    remark: 'mine'
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "regions.yaml").write_text(BY_HAND)
    return tmp_path / "regions.yaml"


def change(file, before, after, name="a.npy"):
    return Store(file, file.parent).change_shot(name, before, after, lambda _: None)


def own(file, name="a.npy"):
    return yaml.safe_load(file.read_text())["shots"][name]


def spots(*names):
    return {"regions": [{"name": name, "spot": [1, 1]} for name in names]}


def test_an_edit_keeps_every_line_and_leaves_every_shot_in_charge(file):
    change(file, {}, {"ambient": 20})
    assert file.read_text() == BY_HAND + "    ambient: 20\n"
    change(file, {"limit": 50}, {"limit": 60})
    change(file, {"limit": 60}, {"limit": 50})
    assert own(file) == {"remark": "mine", "ambient": 20}


def test_stale_changes_merge_unless_they_clash(file):
    change(file, {}, spots("a", "b"), "b.npy")
    change(file, spots("a", "b"), spots("a", "b", "c1"), "b.npy")
    assert change(file, spots("a", "b"), spots("a", "b", "c1"), "b.npy") == {"c1": "c2"}
    change(file, spots("a", "b"), spots("renamed", "b"), "b.npy")
    assert {one["name"] for one in own(file, "b.npy")["regions"]} == {"door", "renamed", "b", "c1", "c2"}
    change(file, {"remark": "mine"}, {"remark": "first"})
    with pytest.raises(InputError, match="remark was changed elsewhere"):
        change(file, {"remark": "mine"}, {"remark": "second"})
    assert own(file)["remark"] == "first"


def test_two_apps_lose_no_save(file):
    def save(app):
        store = Store(file, file.parent)
        for n in range(15):
            store.change_shot("a.npy", {}, spots(f"{app} {n}"), lambda _: None)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(save, "xy"))
    assert len({one["name"] for one in own(file)["regions"]}) == 31


def test_any_text_comes_back_as_it_was_typed(file):
    rng, remark = random.Random(0), "mine"
    pieces = ["045", "no", "1e3", "null", "~", ": ", " #", "'", '"', "\n", " ", "é", "- ", "*a", "2024-01-01"]
    for _ in range(60):
        typed = "".join(rng.choices(pieces, k=rng.randint(1, 3)))
        change(file, {"remark": remark}, {"remark": (remark := typed)})
        assert Store(file, file.parent).file.entry("a.npy").remark == typed
    assert "# from the data sheet" in file.read_text()


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_stays_one(file, link):
    link(file, linked := file.with_name("linked.yaml"))
    change(linked, {}, {"ambient": 20})
    assert linked.samefile(file) and own(file)["ambient"] == 20


def test_a_read_only_file_is_left_alone(file):
    file.chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        change(file, {}, {"ambient": 20})
    assert file.read_text() == BY_HAND
