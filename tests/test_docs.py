import re
import shlex

import numpy as np
import pytest
import yaml
from helpers import BPINN, ROOT, photograph, run_process, scene, train


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


@pytest.fixture
def examples(tmp_path):
    """The files that docs/extending.md lists."""
    listed = re.findall(
        r"^`(\S+)`:\n\n```\w+\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.S | re.M
    )
    assert len(listed) == 6
    for name, content in listed:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    return tmp_path


def test_own_components_train_and_load_only_with_their_code(examples):
    np.save(examples / "frame.npy", photograph(scene(40)))
    for line in blocks("docs/extending.md", "sh")[0].splitlines():
        run_process([*BPINN, *shlex.split(line)[1:]], cwd=examples)
    assert (examples / "restored/frame_upper.tif").exists()
    assert b"class Ghost" not in (examples / "ghost_run/model.safetensors").read_bytes()
    refusal = run_process([*BPINN, "restore", "frame.npy", "--model", "ghost_run"], expect=1, cwd=examples)
    assert "'radiating' is not one of" in refusal


@pytest.mark.parametrize("network", ["cnn", "unet", "unrolled"])
def test_a_forward_map_alone_trains_with_every_network(examples, network):
    from bpinn import restore

    exec((examples / "my_operator.py").read_text(), {"__name__": "my_operator"})
    run = train(examples / "run", f"network={network}", "+task.operator.ghost.strength=0.1")
    assert np.isfinite(restore(photograph(scene(40)), run).upper).all()


def test_the_python_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/restoring.md", "python")[0], {})
    assert capsys.readouterr().out.startswith("(240, 320) C 0.")
    assert (tmp_path / "restored/array_mean.tif").exists()


def test_the_python_example_of_measuring(capsys):
    exec(blocks("docs/measuring.md", "python")[0], {})
    assert [line[:6] for line in capsys.readouterr().out.splitlines()] in (
        ["L1 21.", f"pin 2{n}"] for n in "01"
    )


def test_the_readmes_links_lead_somewhere():
    """Those of docs/ are checked when the site is built."""
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', (ROOT / "README.md").read_text())
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []


def test_the_yaml_of_the_inspecting_page_is_what_bpinn_reads(tmp_path):
    from bpinn.thermography.measuring.regions_file import RegionsFile
    from bpinn.thermography.measuring.severity import SeverityTable
    from bpinn.thermography.measuring.survey import Survey

    regions, severity = map(yaml.safe_load, blocks("docs/inspecting.md", "yaml"))
    survey = RegionsFile(tmp_path / "regions.yaml", regions).survey("FLIR0042.jpg", Survey([]))
    assert (survey.regions[0].emissivity, survey.request.emissivity, survey.limit) == (0.6, 0.95, 60)
    assert SeverityTable.of(severity).classes == SeverityTable.load().classes
