import re
import shutil

import fsspec
import numpy as np
import pandas as pd
import pytest

import glmcube
from glmcube import plots
from glmcube.cli import main

# What would run, or end its element early, if it were not kept as text.
SENSOR = "<img src=x onerror=alert(1)> $$a$$"
NAME = "</script>{{ 1 }}" + SENSOR


def test_a_full_report_in_the_browser(study, results, tmp_path, page, colours):
    folder = shutil.copytree(study, tmp_path / "a study")
    assert main(["report", str(folder)]) == 0
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.wait_for_function("Bokeh.documents.every(each => each.is_idle)")
    drawn = colours(page)
    assert len(drawn) == page.locator(".panel").count() > 30 and min(drawn) > 50
    titles = page.evaluate("Bokeh.documents.map(each => each.roots()[0].title.text)")
    captions = page.locator("caption").all_inner_texts()
    assert all(text.endswith("(simulated)") for text in titles + captions)
    assert all(
        any(re.match(rf"{name}\b", title) for title in titles) for name in results.posteriors
    )
    assert page.locator(".omitted").count() == 0

    text = page.inner_text("body")
    assert "bias toward fast objects is not removed" in text and "nutpie" in text
    low = (results.detections["machine"]["confidence"] < 0.7).sum()
    assert f"{low:,} confidence below 0.7" in text
    draws = results.posteriors["model2"]["posterior"]["multiplier"].sel(covariate="stereo").values
    row = page.locator("table", has_text="multiplier of stereo").locator("tr", has_text="model2")
    shown = [float(x) for x in re.findall(r"\d\.\d+", row.locator("td").last.inner_text())]
    assert shown == pytest.approx(np.quantile(draws, [0.5, 0.05, 0.95]), abs=0.005)


def test_what_the_data_cannot_support_is_left_out_and_names_stay_text(tmp_path, page):
    rows = pd.DataFrame({"lat": [0, 10, 0.5], "lon": -100.0, "satellite": ["G16", "G17", SENSOR]})
    rows.to_csv(tmp_path / "<b>&.csv", index=False)
    (tmp_path / "study.toml").write_text(
        f"name = '{NAME}'\ndescription = '{NAME}'\n"
        "[cube]\nstart = 2020-01-01\nend = 2021-01-01\npolygons = 10\n"
        "[catalogues]\nplaces = '<b>&.csv'\nraw = { path = '<b>&.csv', cube = false }\n"
        "[fits]\nshowers = { model = 5 }\n"
    )
    with pytest.warns(glmcube.GlmcubeWarning):
        done = glmcube.run_study(tmp_path / "study.toml", f"memory://{tmp_path.name}")
    with fsspec.open(f"{done.folder}/report.html") as file:
        (tmp_path / "report.html").write_bytes(file.read())
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert page.title() == page.inner_text("h1") == NAME
    assert page.locator("img, b").count() == 0
    text = page.inner_text("body")
    assert f"1 unknown satellite {SENSOR}" in text
    assert "Left out: places by solar longitude. <b>&.csv has no times" in text
    assert "The fit showers failed: This model has showers" in text
    assert "simulated" not in text.lower()


def test_a_saved_figure_draws_on_its_own(results, tmp_path, page, colours):
    both = plots.tessellation(results.cubes["human"]) + plots.radiants()
    plots.save(both, tmp_path / "figure.html")
    page.goto((tmp_path / "figure.html").as_uri())
    page.wait_for_function("Bokeh.documents[0]?.is_idle")
    assert [count > 200 for count in colours(page)] == [True, True]
