"""The notebooks and the two ways in run as they are written, with their trainings cut short."""

import os
import re
import shlex
import sys
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT, pdf_text
from nbclient import NotebookClient


@pytest.mark.parametrize(
    ("name", "last_words"),
    [("paper", "calibrated"), ("own_network", "Ahead of lanczos"), ("diffusivity", "diffusivity: 0.")],
)
def test_a_notebook(tmp_path, monkeypatch, name, last_words):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("BPINN_QUICK", "1")
    notebook = nbformat.read(ROOT / f"docs/notebooks/{name}.ipynb", 4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", ()))
    assert last_words in printed and "error:" not in printed


def follow(page, cli):
    """All but the commands that install, and the app, which tests/browser drives."""
    text = (ROOT / f"docs/{page}.md").read_text().replace("\\\n", "")
    for line in "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).splitlines():
        words = shlex.split(line.replace("python train.py", "bpinn train"), comments=True)
        if words[0] == "bpinn" and words[1] != "open":
            code, printed = cli(*words[1:], *["debug=smoke", "baselines=[]"] * (words[1] == "train"))
            assert code == 0, (line, printed)


def test_both_ways_in_from_one_folder(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    follow("researchers", cli)
    assert "model" in Path("table.tex").read_text() and "unet" in Path("report.html").read_text()
    follow("thermographers", cli)
    assert "board3.tif" in pdf_text("report.pdf")
