"""Draw docs/images.

python tools/figures.py [../shared/data]    the figures of real data
python tools/figures.py --pages DEMO        the report and the explorer, from `glmcube demo -o DEMO`
"""

import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import holoviews as hv
from PIL import Image
from playwright.sync_api import Page, sync_playwright

import glmcube
from glmcube import describe, plots

ROOT = Path(__file__).resolve().parents[1]


def write(plot: hv.core.Dimensioned, name: str, credit: str) -> None:
    figure = plots.to_matplotlib(plot)
    figure.supxlabel(credit, fontsize=8, color="#555555")
    figure.savefig(ROOT / "docs" / "images" / name, dpi=130, bbox_inches="tight")


def main(data: Path) -> None:
    year = describe.solar_longitude_histogram(data / "detections" / "pipeline_times.csv")
    write(
        plots.solar_longitude(year, rate=True),
        "solar_longitude.png",
        "Unvetted candidates of the GLM bolide pipeline (NASA Ames and the SETI Institute)",
    )
    fireballs = data / "cneos" / "cneos_api_2026-05.json"
    hours = {"US Government": describe.solar_hour_histogram(fireballs, width=2)}
    altitudes = {"US Government": describe.solar_altitude_histogram(fireballs)}
    write(
        plots.solar_hour(hours, satellite=None) + plots.solar_altitude(altitudes, satellite=None),
        "cneos.png",
        "Fireballs from NASA/JPL CNEOS, with 68% intervals; theory for the whole globe",
    )


def photograph(page: Page, name: str) -> None:
    page.wait_for_function("Bokeh.documents[0].is_idle")
    image = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(
        ROOT / "docs" / "images" / name, optimize=True
    )


def pages(demo: str) -> None:
    command = [sys.executable, "-m", "glmcube", "explore", demo, "--no-browser"]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 720})
        page.set_default_timeout(300_000)
        page.goto(Path(glmcube.write_report(demo, f"{folder}/report.html")).as_uri())
        page.wait_for_selector("#answer canvas")
        photograph(page, "report.png")
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                lines = server.stderr or ()
                page.set_viewport_size({"width": 1280, "height": 960})
                page.goto(next(m[0] for line in lines if (m := re.search(r"http://\S+", line))))
                page.get_by_label("Compare").select_option("thresholds: 7 fits like model1")
                page.locator(".legend").get_by_text("confidence ≥ 0.99").wait_for()
                page.wait_for_timeout(5000)
                photograph(page, "explorer.png")
            finally:
                server.terminate()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--pages"]:
        pages(sys.argv[2])
    else:
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT.parent / "shared" / "data")
