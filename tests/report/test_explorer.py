import io
import re
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import panel as pn
import pytest
from playwright.sync_api import expect
from showing import directional, worldwide

import glmcube
from glmcube.report.labels import facets
from glmcube.report.methods import methods

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
# The place on the screen of a point of the chart whose axis has this label.
PIXEL = """([label, x, y]) => {
    const view = [...Bokeh.index.all_views()].find(each => each.model.type == "Figure" &&
        [...each.model.below, ...each.model.left].some(axis => axis.axis_label == label))
    const box = view.el.getBoundingClientRect()
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
}"""


def text_of(explorer):
    return " ".join(str(pane.object) for pane in explorer.__panel__().select(pn.pane.HTML))


def downloaded(explorer, name):
    return explorer.widgets[name].callback().read().decode()


def run(script, **names):
    exec(script, names)
    return names


def drag(page, axis, start, end):
    page.mouse.move(*page.evaluate(PIXEL, [axis, *start]))
    page.mouse.down()
    page.mouse.move(*page.evaluate(PIXEL, [axis, *end]), steps=3)
    page.mouse.up()


@pytest.fixture
def address(study):
    command = [sys.executable, "-m", "glmcube", "explore", str(study), "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield next(m[0] for line in server.stderr if (m := re.search(r"http://\S+", line)))
        finally:
            server.terminate()


@pytest.mark.slow
def test_comparing_brushing_and_fitting_in_the_browser(address, results, page, colours):
    assert address.startswith("http://127.0.0.1:")
    page.goto(address)
    page.get_by_text("Difference from model1 (simulated)").wait_for()
    page.get_by_label("Compare").select_option("thresholds: model1, model7, model10")
    page.locator(".legend").get_by_text("model7: confidence ≥ 0.25").wait_for()
    page.wait_for_function("Bokeh.documents[0].is_idle")
    # The fifth chart, of shares, is hidden: none of these fits has any.
    assert min(colours(page)[:4]) > 50
    at = np.median(results.posteriors["model7"]["posterior"]["flux"].sel(latitude=50).values)
    page.mouse.move(*page.evaluate(PIXEL, ["Flux per unit area (equator = 1)", 50, at]))
    page.get_by_text(f"at 50°: {at:.3f} (").wait_for()
    with page.expect_download() as download:
        page.get_by_text("Download the data").click()
    assert "flux less model1" in pd.read_csv(download.value.path())["quantity"].values

    page.get_by_text("Map", exact=True).click()
    page.get_by_label("Satellite").select_option("G17")
    page.get_by_label("Least confidence").fill("0.9")
    page.keyboard.press("Enter")
    own = len(results.detections["machine"].query("satellite == 'G17' and confidence >= 0.9"))
    page.get_by_text(f"{own:,} of {own:,} detections in machine (simulated)").wait_for()
    drag(page, "Local solar time (h)", (3, 20), (9, 20))
    rows = glmcube.describe.detection_table(results.cubes["machine"], min_confidence=0.9)
    dawn = len(rows.query("satellite == 'G17' and 3 <= solar_hour <= 9"))
    page.get_by_text(f"{dawn:,} of {own:,} detections").wait_for()

    row = rows.query("satellite == 'G17' and 3 <= solar_hour <= 9 and lon < 0").iloc[0]
    page.mouse.move(*page.evaluate(PIXEL, ["Latitude (°N)", row["lon"] % 360, row["lat"]]))
    page.get_by_text(f"{row['time']:%Y-%m-%d %H:%M}").wait_for()

    button = page.get_by_role("button", name="Fit this slice")
    page.get_by_text("the hour cannot be fitted").wait_for()
    expect(button).to_be_disabled()
    page.mouse.dblclick(*page.evaluate(PIXEL, ["Local solar time (h)", 15, 20]))
    page.get_by_text(f"{own:,} of {own:,} detections in machine (simulated)").wait_for()
    expect(button).to_be_enabled()
    page.get_by_label("Least confidence").fill("0.7")
    page.keyboard.press("Enter")
    rows = results.detections["machine"].query("satellite == 'G17' and confidence >= 0.7")
    page.get_by_text(f"{len(rows):,} of {len(rows):,} detections").wait_for()

    # From the very top of the map, and across the date line.
    top = rows["lat"].max()
    drag(page, "Latitude (°N)", (170, top), (240, -40))
    inside = (rows["lon"] % 360).between(170, 240) & rows["lat"].between(-40, round(top))
    page.get_by_text(f"{inside.sum():,} of {len(rows):,} detections").wait_for()
    button.click()
    page.locator(".legend").get_by_text("slice1 (short run)").first.wait_for()
    label = r"slice1: .* polygons, at latitudes -3\d° to \d+° and longitudes 17\d° to -12\d°"
    page.locator(".legend").get_by_text(re.compile(label)).wait_for()
    page.get_by_text("Fitted slice1 in").wait_for()
    expect(page.locator("p.lead")).to_contain_text("regions")
    expect(page.get_by_text("short run")).to_have_count(0)
    page.set_viewport_size({"width": 390, "height": 844})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")


@pytest.mark.slow
def test_a_script_sets_the_released_widgets(study, results):
    explorer = glmcube.explore(folder=study)
    widgets = explorer.widgets
    assert widgets["posteriors"].options == list(results.posteriors)
    values = {"cube": "human", "satellite": "G17", "source_period": "LEO", "seed": 1}
    values |= {"variable": "aoi", "view": "satellite", "outlines": True, "tab": "Polygons"}
    for name, value in values.items():
        widgets[name].value = value
    own = results.cubes["human"]["count"].sel(satellite="G17", source_period="LEO", seed=1)
    assert f"<td>{int(own.sum()):,}</td>" in text_of(explorer)
    assert widgets["threshold"].disabled
    for tab, part in (("One fit", "raw counts"), ("Audit", "The audit of human finds")):
        widgets["tab"].value = tab
        assert part in text_of(explorer)
    widgets["tab"].value, widgets["posteriors"].value = "Compare", []
    assert "Pick one or more" in text_of(explorer)


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.slow
def test_the_downloaded_python_gives_the_downloaded_numbers(results, folded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    explorer = glmcube.explore({"paper": results.posteriors["model1"], "mine": directional()[2]})
    explorer.widgets["folded"].value = explorer.widgets["theory"].value = folded
    table = pd.read_csv(io.StringIO(downloaded(explorer, "comparison_table")))
    shown = table[table["quantity"] == "flux less paper"]
    made = run(downloaded(explorer, "comparison_script"), explorer=explorer)["table"]
    np.testing.assert_allclose(shown["at"].astype(float), made["latitude"])
    # The two pair the draws differently. A tenth of the interval is four Monte Carlo errors.
    error = abs(shown["median"].to_numpy() - made["median"])
    assert (error <= 0.1 * (made["upper"] - made["lower"]) + 1e-6).all()
    assert table.groupby("series")["simulated"].all().sum() == 2
    assert (tmp_path / "comparison.html").exists()


def test_the_map_names_each_detections_likely_source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, cube, fit = directional()
    explorer = glmcube.explore([cube, fit])
    widgets = explorer.widgets
    widgets["tab"].value, widgets["colour"].value = "Map", "likely_source"
    rows = pd.read_csv(io.StringIO(downloaded(explorer, "detections_table")))
    # The fit starts in March, and so numbers the detections otherwise than the cube.
    assert (rows["likely_source"].isna() == (rows["time"] < "2020-03-01")).all()
    by_source = rows.groupby("likely_source")
    assert by_source["solar_longitude"].median()["LEO"] == pytest.approx(235.3, abs=1.5)
    assert by_source["solar_hour"].median()["fast"] == pytest.approx(6, abs=1)

    widgets["east"].value, widgets["solar_hour"].value = (170, 230), (0, 12)
    widgets["dates"].value = pd.Timestamp("2020-06-01").date(), widgets["dates"].end
    rows = pd.read_csv(io.StringIO(downloaded(explorer, "detections_table")))
    made = run(downloaded(explorer, "detections_script"), explorer=explorer)["rows"]
    assert rows["lon"].max() > 170 and sorted(rows["lat"]) == pytest.approx(sorted(made["lat"]))


def test_a_cube_alone_is_fitted_from_the_page_or_refused_beforehand():
    explorer = glmcube.explore(worldwide()[0])
    widgets = explorer.widgets
    widgets["model"].value = "showers apart, as in Model 6"
    assert widgets["fit_slice"].disabled and "This model has showers" in text_of(explorer)
    widgets["fit_slice"].clicks += 1
    assert "The fit failed. This model has showers" in text_of(explorer)
    widgets["model"].value = widgets["model"].options[0]
    assert not widgets["fit_slice"].disabled
    first = {}

    def download(_):
        first.update({k: downloaded(explorer, f"comparison_{k}") for k in ("table", "script")})

    explorer.__panel__().select(pn.Tabs)[0].param.watch(download, "active")
    widgets["fit_slice"].clicks += 1
    assert "slice1 (short run)" in first["table"]
    assert re.search(r"'slice1 \(short run\)': .*chains=1, draws=100", first["script"])
    sizes = explorer.posteriors["slice1"]["posterior"].sizes
    assert (sizes["chain"], sizes["draw"]) == (4, 1000)
    assert widgets["posteriors"].value == list(explorer.posteriors) == ["slice1"]
    assert widgets["tab"].value == "Compare" and "GLM" not in text_of(explorer)
    assert "glmcube.fit(explorer.cubes['cube'].sel(seed=[0]))" in downloaded(
        explorer, "comparison_script"
    )


def test_a_port_in_use_and_a_wrong_folder_get_a_remedy(study, tmp_path):
    with pytest.raises(glmcube.InputError, match="holds no study"):
        glmcube.explore(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(glmcube.InputError, match=f"port {port}"):
            glmcube.explore(study / "posteriors/model1.zarr").serve(port, browser=False)


def test_the_fit_button_fits_the_ranges_of_the_map_or_says_why_not(results):
    explorer = glmcube.explore(results.cubes["machine"].isel(seed=[0]))
    widgets = explorer.widgets
    for name, value, reason in (
        ("solar_hour", (3, 9), "cannot be fitted"),
        ("lat", (80, 90), "no detections"),
        ("east", (-80, -77), "cannot identify"),
    ):
        before, widgets[name].value = widgets[name].value, value
        assert widgets["fit_slice"].disabled and reason in text_of(explorer)
        widgets[name].value = before
        assert not widgets["fit_slice"].disabled and reason not in text_of(explorer)
    widgets["lat"].value = (-10, 60)
    widgets["fit_slice"].clicks += 1
    cube, fitted = explorer.cubes["cube"].compute(), explorer.posteriors["slice1"]
    for group, name in (("observed_data", "count"), ("constant_data", "exposure")):
        wanted = float(cube[name].where(cube["lat"] >= -10).sum())
        assert float(fitted[group][name].sum()) == pytest.approx(wanted)
    lat = cube["lat"].values[cube["lat"].values >= -10]
    kept = f"{len(lat)} of 400 polygons, at latitudes {lat.min():.0f}° to {lat.max():.0f}°"
    assert kept in methods(explorer._inputs.fits["slice1"]).blocks[0]["text"]
    code = explorer._inputs.code["slice1"].removeprefix("glmcube.fit")
    assert eval(code)["count"].sum() == fitted["observed_data"]["count"].sum()


@pytest.mark.parametrize(
    "options",
    [
        {"model": 6, "bias": "aoi + land", "exclude": "within 900 km of 10N 70W"},
        {"sources": "slow,fast", "entry_exponent": 1.5, "where": "confidence < 0.999"},
    ],
)
@pytest.mark.slow
def test_a_slice_differs_from_its_reference_in_its_region_alone(results, options):
    cube = results.cubes["machine"].isel(seed=[0])
    mine = glmcube.fit(cube, chains=1, draws=50, tune=50, **options)
    explorer = glmcube.explore({"cube": cube, "mine": mine})
    explorer.widgets["east"].value = (200, 300)
    explorer.widgets["fit_slice"].clicks += 1
    whole, part = (facets(explorer._inputs.fits[name]) for name in ("mine", "slice1"))
    assert {name for name in whole if whole[name] != part[name]} == {"region"}
