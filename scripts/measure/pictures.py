"""Run the thermographer's way in, and put its pictures and what it prints into the docs.

It needs Chromium, and Poppler's pdftoppm.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

from common import BPINN, ROOT, write_block
from PIL import Image
from playwright.sync_api import expect, sync_playwright

DOCS = ROOT / "docs"
REGIONS = """
format: 2
shots:
  board1.tif:
    asset: Controller 1
    load: Full
    ambient: 22
    hottest: 0
    limit: 70
    remark: R7 runs far hotter than the resistors beside it.
    regions:
      - {name: R7, box: [244, 112, 16, 16]}
      - {name: R3, box: [216, 145, 14, 26]}
      - {name: U2, ellipse: [152, 172, 16, 16]}
    differences: [[R7, R3]]
    findings: {U2: {dismissed: true, cause: It is rated for 85 °C}}
"""


def printed(work: Path, command: str) -> str:
    done = subprocess.run([BPINN, *command.split()], cwd=work, check=True, capture_output=True, text=True)
    return f"```text\n{done.stdout.strip()}\n```\n"


def keep(picture: Path, name: str) -> None:
    Image.open(picture).convert("RGB").save(DOCS / "images" / name, optimize=True)


def app(work: Path) -> None:
    command = [BPINN, "open", "inspection", "--no-browser"]
    with (
        subprocess.Popen(command, cwd=work, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as tools,
    ):
        try:
            page = tools.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.set_viewport_size({"width": 1400, "height": 800})
            page.goto(next(line.split()[1] for line in server.stdout if line.startswith("Open ")))
            expect(page.locator("#progress")).to_have_text("Worst first", timeout=60_000)
            page.fill("#split", "66")
            page.screenshot(path=work / "app.png")
        finally:
            server.terminate()
    keep(work / "app.png", "app.png")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        work, page = Path(name), DOCS / "thermographers.md"
        for kind in ("", "--inspection", "--flight"):
            printed(work, f"example {kind}")
        write_block(page, "restore", printed(work, "restore example.tif"))
        write_block(page, "measure", printed(work, "measure example.tif --box R7=244,112,16,16 --limit 70"))
        write_block(DOCS / "flights.md", "flatfield", printed(work, "flatfield flight --out flat"))
        keep(work / "restored/example.png", "restoration.png")
        keep(work / "flat/flatfield/flatfield.png", "flatfield.png")
        (work / "inspection/regions.yaml").write_text(REGIONS)
        app(work)
        printed(work, "measure inspection/board1.tif --regions inspection/regions.yaml --out report.pdf")
        subprocess.run(
            ["pdftoppm", "-r", "90", "-f", "2", "-singlefile", "-png", "report.pdf", "page"],
            cwd=work,
            check=True,
        )
        keep(work / "page.png", "inspection-report.png")


if __name__ == "__main__":
    main()
