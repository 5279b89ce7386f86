import html
import re
import shutil
from dataclasses import replace
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
from showing import directional, worldwide

import glmcube
from glmcube import plots
from glmcube.cli import main

# What would run, or end its element early, if it were not kept as text.
SENSOR = "<img src=x onerror=alert(1)> $$a$$"
NAME = "</script>{{ 1 }}" + SENSOR
EDGES = "Object.values(Bokeh.index).map(view => view.el.getBoundingClientRect().toJSON())"


def opened(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.wait_for_function("Bokeh.documents.every(each => each.is_idle)")
    return page.inner_text("body")


def words(path):
    """A report's text, without its scripts."""
    page = re.sub(r"(?s)<(script|style).*?</\1>", "", Path(path).read_text("utf-8"))
    return html.unescape(re.sub(r"\s*<.*?>\s*", " ", page))


@pytest.mark.slow
def test_a_full_report_in_the_browser(study, results, tmp_path, page, colours):
    folder = shutil.copytree(study, tmp_path / "a study")
    assert main(["report", str(folder)]) == 0
    page.set_viewport_size({"width": 390, "height": 844})
    text = opened(page, folder / "report.html")
    drawn = colours(page)
    assert len(drawn) == page.locator(".chart").count() > 15 and min(drawn) > 50
    assert all(title.endswith("(simulated)") for title in page.locator("h3").all_inner_texts())
    assert page.locator(".omitted").count() == 0
    for width, height in ((390, 844), (1280, 800)):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(f"{EDGES}.every(box => box.right <= {width} && box.width > 300)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(EDGES)[0]["bottom"] < height
    legends = " ".join(page.locator(".legend").all_inner_texts())
    assert all(f"{name}:" in legends for name in results.posteriors)
    first = page.locator("#answer").inner_text()
    for part in (
        "raw counts",
        "debiased flux",
        "simulated truth",
        "≥ 65 km/s",
        "with the showers left in (model1)",
    ):
        assert part in first
    assert "Models 1 to 12 do not remove" in first and "nutpie" in text
    assert page.locator("h2").last.inner_text() == "Methods"

    low = (results.detections["machine"]["confidence"] < 0.7).sum()
    assert f"{low:,} confidence below 0.7" in text
    draws = results.posteriors["model2"]["posterior"]["multiplier"].sel(covariate="stereo").values
    row = page.locator("table", has_text="multiplier of stereo").locator("tr", has_text="model2")
    shown = [float(x) for x in re.findall(r"\d\.\d+", row.locator("td").last.inner_text())]
    assert shown == pytest.approx(np.quantile(draws, [0.5, 0.05, 0.95]), abs=0.005)


def test_a_stored_posterior_alone_gets_a_report(study, tmp_path):
    command = ["report", f"{study}/posteriors/model1.zarr", "-o", f"{tmp_path}/fit.html"]
    assert main(command) == 0
    text = words(tmp_path / "fit.html")
    assert "raw counts" in text and "simulated truth" in text and "needs the fitted cube" in text
    assert main(command) == 2


def test_directional_sources_in_memory_with_their_truth(tmp_path):
    simulation, cube, fit = directional()
    given = {"mine": fit, "events": cube}
    text = words(glmcube.write_report(given, tmp_path / "a.html", truth=simulation.truth))
    share = float(re.search(r"(\d+)% fast", text)[1]) / 100
    fast = fit["posterior"]["share"].sel(source="fast")
    assert share == pytest.approx(fast.median().item(), abs=0.005)
    for part in ("conditional on the list", "odds of reaching 50", "slow, fitted freely"):
        assert part in text
    for part in ("Shower profiles", "Seen and expected", "simulated truth", "The audit of events"):
        assert part in text
    assert "Left out" not in text


def test_a_sensor_of_the_whole_globe_gets_no_word_of_glm(tmp_path):
    text = words(glmcube.write_report(worldwide(), tmp_path / "a.html"))
    assert "fitted flux" in text and "Residuals of USG" in text
    assert not re.findall(r"GLM|G16|nadir|[Ee]fficiency|incidence|debiased|Left out", text)


@pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
def test_a_fit_that_misses_the_counts_says_so_above_its_first_section(tmp_path):
    cube, sound = worldwide()
    clumped = cube.assign(count=cube["count"] * 4)
    poor = glmcube.fit(clumped, rate="poly(lat, 2)", chains=2)
    texts = [
        words(glmcube.write_report(v, tmp_path / f"{k}.html")) for k, v in enumerate([sound, poor])
    ]
    assert "too narrow" not in texts[0]
    assert texts[1].index("too narrow") < texts[1].index("Can the fits be trusted?")


def test_what_is_out_of_date_is_named_at_the_top(results, tmp_path):
    fits = {"model1": results.posteriors["model1"]}
    stale = replace(results, cubes={}, detections={}, posteriors=fits, out_of_date=["model9"])
    text = words(glmcube.write_report(stale, tmp_path / "a.html"))
    assert text.index("Out of date, and so not shown: model9") < text.index("raw counts")


def test_what_cannot_be_shown_gets_a_remedy(study, results, tmp_path):
    fit = results.posteriors["model1"]
    for given, options, message in (
        (tmp_path / "nothing.zarr", {}, "holds no study, cube or posterior"),
        ([study, fit], {}, "Give it alone"),
        ([], {}, "nothing to show"),
        (glmcube.compare({"a": fit}), {}, "A comparison cannot be shown"),
        (results.detections["human"], {}, "A DataFrame cannot be shown"),
        (fit, {"output": "a.pdf"}, "must end in .html"),
        (fit, {"truth": study / "study.toml"}, "simulated_truth.nc"),
    ):
        with pytest.raises(glmcube.InputError, match=message):
            glmcube.write_report(given, **options)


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
    text = opened(page, tmp_path / "report.html")
    assert page.title() == page.inner_text("h1") == NAME
    assert page.locator("img, b").count() == 0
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
