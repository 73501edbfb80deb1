import csv
import shutil

import numpy as np
import pytest
import yaml
from helpers import pdf_text, read_json, train

HOSTILE = '=1+1<img src=x onerror="window.ran=1">$\\oops$'


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    for network in ("cnn", "unrolled"):
        for seed in (0, 1):
            train(folder / f"{network}{seed}", f"network={network}", f"seed={seed}", "baselines=[tv]")
    odd = shutil.copytree(folder / "cnn0", folder / HOSTILE)
    config = yaml.safe_load((odd / "config.yaml").read_text())
    config["task"]["name"] = HOSTILE
    (odd / "config.yaml").write_text(yaml.safe_dump(config))
    (shutil.copytree(folder / "cnn0", folder / "<b>damaged") / "metrics.json").write_text("{")
    return folder


def test_table_holds_mean_and_spread_over_seeds(sweep, cli, tmp_path):
    assert cli("report", sweep, "--out", tmp_path / "report.html")[0] == 0
    with (tmp_path / "report.csv").open(encoding="utf-8") as table:
        rows = {row["Settings"]: row for row in csv.DictReader(table)}
    psnr = [read_json(sweep / f"unrolled{seed}/metrics.json")["test"]["model"]["psnr_db"] for seed in (0, 1)]
    row = rows["network=unrolled task=deconv"]
    assert (float(row["PSNR dB"]), float(row["PSNR dB spread"])) == pytest.approx(
        (np.mean(psnr), np.std(psnr, ddof=1))
    )
    assert float(row["TV PSNR dB"]) > 0
    assert 0 <= float(row["Peak coverage"]) <= 1


def test_a_name_cannot_become_a_formula(sweep, cli, tmp_path):
    cli("report", sweep / HOSTILE, "--out", tmp_path / "report.html")
    with (tmp_path / "report.csv").open(encoding="utf-8") as table:
        assert next(csv.DictReader(table))["Settings"] == "'" + HOSTILE


def test_page_in_a_browser(sweep, cli, tmp_path, browser):
    cli("report", sweep, "--out", tmp_path / "report.html")
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 7
    assert page.evaluate("window.ran") is None
    assert HOSTILE in page.inner_text("tbody")
    assert "<b>damaged" in page.inner_text("ul")
    for descending in (False, True):
        page.get_by_role("button", name="RMSE K").click()
        column = page.locator("th").all_inner_texts().index("RMSE K") + 1
        values = [
            float(text.split()[0]) for text in page.locator(f"td:nth-child({column})").all_inner_texts()
        ]
        assert values == sorted(values, reverse=descending)
        assert values[0] != values[-1]


def test_a_sweep_becomes_a_figure_and_a_latex_table(sweep, cli, tmp_path):
    runs = [sweep / f"{network}{seed}" for network in ("cnn", "unrolled") for seed in (0, 1)]
    outs = ("--out", tmp_path / "figure.pdf", "--out", tmp_path / "table.tex")
    assert cli("report", *runs, "--x", "network", "--y", "crps", *outs)[0] == 0
    crps = np.reshape(
        [read_json(run / "metrics.json")["test"]["uncertainty"]["crps"] for run in runs], (2, 2)
    )
    best = crps[crps.mean(1).argmin()]
    assert (
        rf"\textbf{{{best.mean():.3f}}} $\pm$ {best.std(ddof=1):.3f}" in (tmp_path / "table.tex").read_text()
    )
    assert {"CRPS", "cnn", "unrolled"} <= set(pdf_text(tmp_path / "figure.pdf").split())
    code, printed = cli("report", *runs, "--x", "netwerk", *outs)
    assert code == 1 and "the nearest is network" in printed
