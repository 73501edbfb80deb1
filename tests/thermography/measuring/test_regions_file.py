"""The regions file as people type it, and past its limits."""

from pathlib import Path

import numpy as np
import pytest
from helpers import read_json, switchgear

ALIASES = "".join(f"    - &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]\n" for n in range(8))


@pytest.fixture
def measured(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    for folder in ("one", "two"):
        Path(folder).mkdir()
        np.save(f"{folder}/a.npy", switchgear())

    def run(entry, inputs=("one",), file="one/regions.yaml"):
        Path(file).write_text("format: 1\nshots:\n  a.npy:\n" + entry)
        code, printed = cli("measure", *inputs, "--regions", file, "--no-restore", "--out=r.json")
        return printed if code else read_json(Path("r.json"))["rows"]

    return run


def test_padded_numbers_are_decimal_and_names_stay_text(measured):
    (row,) = measured("    hottest: 0\n    regions: [{name: 089, box: [045, 026, 008, 012]}]\n")
    assert (row["region"], row["place"]) == ("089", "box 45,26,8,12")


def test_an_entry_serves_one_file(measured):
    entry = "    regions: [{name: mine, spot: [1, 1]}]\n"
    assert "could be any of 2 inputs" in measured(entry, ("one", "two"), "regions.yaml")
    rows = measured(entry, ("one", "two"))
    assert [row["file"] for row in rows if row["region"] == "mine"] == [str(Path("one/a.npy"))]


@pytest.mark.parametrize(
    ("entry", "limit"),
    [
        ("    remark:\n    - &a0 [1, 1, 1]\n" + ALIASES, "1,000,000 values"),
        ("    remark: " + "[" * 30 + "]" * 30, "20 levels"),
        ("    remark: " + "[" * 3000, "20 levels"),
        ("    remark: " + "x" * 2**22, "4 MB"),
        ("    regions: [&r {name: a, spot: [1, 1]}" + ", *r" * 2000 + "]", "2000"),
        ("    regions: [{name: a, polygon: [" + "1, 2, " * 2001 + "]}]", "2000"),
    ],
    ids=["aliases", "nesting", "unclosed", "size", "regions", "corners"],
)
def test_past_a_limit_it_gets_one_short_line(measured, entry, limit):
    printed = measured(entry)
    assert limit in printed and len(printed) < 300
