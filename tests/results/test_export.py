import json
import shutil
import subprocess

import fsspec
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from making import scattered, small_cube

import glmcube
from glmcube import InputError, describe
from glmcube.cli import main


@pytest.mark.parametrize("suffix", ["geojson", "parquet"])
def test_polygons_are_right_on_the_ground_and_at_the_date_line(results, tmp_path, suffix):
    cube, file = results.cubes["machine"], tmp_path / f"polygons.{suffix}"
    glmcube.export(cube, file, seed=1)
    read = geopandas.read_file(file) if suffix == "geojson" else geopandas.read_parquet(file)
    assert read.crs.equals("OGC:CRS84", ignore_axis_order=True)
    assert len(read) == 400 and read.is_valid.all() and read["simulated"].all()
    west, _, east, _ = read.explode().bounds.to_numpy().T
    assert (west.min(), east.max()) == (-180, 180) and (east - west).max() < 30
    # The sign of a geodesic area also checks that rings run anticlockwise.
    areas = [pyproj.Geod(ellps="WGS84").geometry_area_perimeter(g)[0] / 1e6 for g in read.geometry]
    np.testing.assert_allclose(areas, read["area"], rtol=5e-4)

    rows = results.detections["machine"].query("confidence >= 0.7 and satellite == 'G17'")
    own = read[read["satellite"] == "G17"]
    inside = [shapely.contains_xy(g, rows["lon"], rows["lat"]).sum() for g in own.geometry]
    assert (rows["lon"] > 170).any()
    assert inside == own["count"].tolist()
    assert (own["count_background"] + own["count_LEO"] + own["count_PER"] == own["count"]).all()


def test_geojson_is_strict_json_with_null_for_what_is_missing(results, tmp_path):
    cube = results.cubes["human"].sel(satellite="G16", source_period="LEO").isel(polygon=[3, 4])
    glmcube.export(cube.assign(mine=cube["lat"] * [[np.nan], [np.inf]]), tmp_path / "a.geojson")
    read = json.loads((tmp_path / "a.geojson").read_text(), parse_constant=pytest.fail)
    assert [each["properties"]["mine"] for each in read["features"]] == [None, None]
    assert [each["properties"]["polygon"] for each in read["features"]] == [3, 4]


def test_curves_equal_numpys_quantiles_in_csv_and_netcdf(results, tmp_path):
    posterior = results.posteriors["model5"]
    draws = posterior["posterior"]["flux"].sel(source="LEO", latitude=-30).values
    expected = np.quantile(draws, [0.5, 0.25, 0.75])
    table = pd.read_csv(glmcube.export(posterior, tmp_path / "a.csv", prob=0.5))
    row = table.query("quantity == 'flux' and source == 'LEO' and latitude == -30")
    np.testing.assert_allclose(row[["median", "lower", "upper"]], [expected])
    arrays = xr.load_dataset(glmcube.export(posterior, tmp_path / "a.nc", prob=0.5))
    np.testing.assert_allclose(arrays["flux"].sel(source="LEO", latitude=-30)[:3], expected)
    assert (arrays.attrs["simulated"], arrays["rate"].attrs["units"]) == (1, "km-2 h-1")


def test_the_command_finds_a_studys_cube(study, results, tmp_path):
    store = str(study / "posteriors/model3.zarr")
    for what in ("summary", "weights", "residuals"):
        for suffix in ("csv", "nc", "parquet"):
            assert main(["export", store, "--what", what, "-o", f"{tmp_path}/{what}.{suffix}"]) == 0
    counted = len(results.detections["machine"].query("confidence >= 0.7 and satellite == 'G16'"))
    assert len(pd.read_csv(tmp_path / "weights.csv")["weight"].dropna()) == counted
    residuals = geopandas.read_parquet(tmp_path / "residuals.parquet")
    assert residuals["observed"].sum() == counted
    assert shapely.contains_xy(residuals.geometry, residuals["lon"], residuals["lat"]).all()
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="quantity")
    land = results.posteriors["model3"]["posterior"]["multiplier"].sel(covariate="land").values
    assert summary.loc["multiplier of land", "median"] == pytest.approx(np.median(land))
    assert summary.loc["multiplier of land", "p_above_1"] == pytest.approx(np.mean(land > 1))


def test_a_cube_is_recounted_and_replaced_only_when_asked(study, results, tmp_path, capsys):
    file = tmp_path / "a.csv"
    file.write_text("mine")
    command = ["export", str(study / "cubes/machine.zarr"), "-o", str(file), "--min-confidence=0.9"]
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err
    assert file.read_text() == "mine"
    assert main([*command, "--overwrite"]) == 0
    assert (
        pd.read_csv(file)["count"].sum() == (results.detections["machine"].confidence >= 0.9).sum()
    )


def test_text_that_a_spreadsheet_would_run_stays_text():
    table = pd.DataFrame({"=name": ["=1+1", "-x", "@a", "+b", "fine"], "lat": -1.5})
    glmcube.export(table, "memory://exports/text.csv", overwrite=True)
    with fsspec.open("memory://exports/text.csv", "rt") as file:
        assert file.read().split() == [
            *("'=name,lat", "'=1+1,-1.5", "'-x,-1.5", "'@a,-1.5", "'+b,-1.5", "fine,-1.5")
        ]


def test_analyses_survive_netcdf_and_csv(results, tmp_path):
    machine, human = results.cubes["machine"], results.cubes["human"]
    match, hours = describe.cross_match(machine, human), describe.solar_hour_histogram(human)
    for name, result, rows in (("match", match, match.sizes["detection"]), ("hours", hours, 120)):
        xr.testing.assert_equal(
            xr.load_dataset(glmcube.export(result, tmp_path / f"{name}.nc")), result
        )
        table = pd.read_csv(glmcube.export(result, tmp_path / f"{name}.csv"))
        assert len(table) == rows and table["simulated"].all()


def test_bad_requests_get_a_remedy(study, results, tmp_path):
    cube, posterior = results.cubes["human"], results.posteriors["model1"]
    for source, name, options, message in (
        (study, "a.csv", {}, "cubes/machine.zarr"),
        (cube, "a.shp", {}, "must end in .geojson"),
        (cube, "a.csv", {"what": "curves"}, "Available: polygons"),
        (cube, "a.csv", {"seed": 7}, "no seed 7"),
        (posterior, "a.geojson", {}, "must end in .csv"),
        (posterior, "a.csv", {"seed": 1}, "no effect"),
        (posterior, "a.csv", {"what": "weights"}, "--cube"),
        (posterior, "a.csv", {"what": "residuals", "cube": cube}, "another cube"),
    ):
        with pytest.raises(InputError, match=message):
            glmcube.export(source, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
def test_a_whole_globes_polygons_cover_it_once(tmp_path):
    cube = small_cube(scattered().assign(satellite="USG").drop(columns="confidence"))
    glmcube.export(cube, tmp_path / "globe.geojson")
    shapes = geopandas.read_file(tmp_path / "globe.geojson").geometry.to_numpy()
    assert shapely.is_valid(shapes).all()
    for area in (shapely.area(shapes).sum(), shapely.union_all(shapes).area):
        assert area == pytest.approx(360 * 180, rel=1e-4)


def test_a_latex_table_is_plain_ascii_with_its_specials_escaped(results, tmp_path):
    posterior = results.posteriors["model1"]
    glmcube.export(posterior, tmp_path / "fit.tex")
    text = (tmp_path / "fit.tex").read_text("ascii")
    row = next(line for line in text.splitlines() if line.startswith(r"flux at 50$^\circ$ N"))
    median = glmcube.summarize(posterior).loc["flux at 50° N", "median"]
    assert float(row.split()[5]) == pytest.approx(median, abs=0.006)
    assert r"(simulated data) & Median (90\% interval) \\" in text
    glmcube.export(pd.DataFrame({"a_b": ["[1] & #2"], "x": [0.5]}), tmp_path / "own.tex")
    lines = (tmp_path / "own.tex").read_text().splitlines()
    assert lines[2:5] == [r"a\_b & x \\", r"\hline", r"{[}1] \& \#2 & 0.5 \\"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on the PATH")
def test_latex_tables_compile(results, tmp_path):
    awkward = pd.DataFrame({"τ_1 ≤ 10⁻⁴": ["[é] & #2 \\ {", "* 50% <Δ> log₁₀ √χ² ~ ^"]})
    glmcube.export(awkward, tmp_path / "awkward.tex")
    glmcube.export(results.posteriors["model5"], tmp_path / "fit.tex")
    paper = r"\documentclass{article}\begin{document}\input{fit}\input{awkward}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "nc", "parquet"])
@pytest.mark.parametrize("form", ["column", "index", "mixed zones"])
def test_times_with_a_zone_keep_their_instant(tmp_path, suffix, form):
    times = [pd.Timestamp("2021-05-06 06:00+06:00"), pd.Timestamp("2021-05-07 09:30+06:00")]
    if form == "mixed zones":
        times[1] = times[1].tz_convert("America/Chicago")
    frame = pd.DataFrame({"time": times, "satellite": "G16"})
    frame = frame.set_index("time") if form == "index" else frame
    before = frame.copy()
    path = glmcube.export(frame, tmp_path / f"a.{suffix}")
    written = xr.load_dataset(path) if suffix == "nc" else glmcube.read_detections(path)
    expected = np.array(["2021-05-06T00:00", "2021-05-07T03:30"], "M8[ns]")
    np.testing.assert_array_equal(written["time"], expected)
    pd.testing.assert_frame_equal(frame, before)
