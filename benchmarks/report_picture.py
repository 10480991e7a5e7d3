"""Remakes docs/images/report.png from what `make demo` gives. It needs Playwright and Chromium.

python benchmarks/report_picture.py [REPORT]

With no report it runs `tieline demo` first.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from tieline.study.demo.parties import TIELINE

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "report.png"
WIDTH = 1280
LAST_CARD = "Prices"


def photograph(report: Path) -> None:
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": WIDTH, "height": 800}, color_scheme="light"
        )
        page.goto(report.resolve().as_uri())
        last = page.get_by_role("region", name=LAST_CARD, exact=True).bounding_box()
        assert last is not None
        height = last["y"] + last["height"] + 10
        page.screenshot(path=PICTURE, full_page=True, clip={"x": 0, "y": 0, "width": WIDTH, "height": height})


def main() -> None:
    if len(sys.argv) > 1:
        return photograph(Path(sys.argv[1]))
    with TemporaryDirectory() as out:
        subprocess.run([*TIELINE, "demo", "--out", out], check=True)
        photograph(Path(out, "report.html"))


if __name__ == "__main__":
    main()
