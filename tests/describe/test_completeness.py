import bambi
import numpy as np
import pandas as pd
import planting
import pyproj
import pytest
import xarray as xr
from scipy import optimize, special

import glmcube
from glmcube import GlmcubeWarning, InputError
from glmcube.cli import main
from glmcube.describe.completeness.regression import log_density

WINDOW = {"start": "2020-01-01", "end": "2021-01-01"}
ONLY = WINDOW | {"satellites": "G16"}
SECOND = pd.Timedelta(seconds=1)


def reported(events, nadir=-75.2):
    """Where each line of sight meets the WGS84 ellipsoid."""
    to_xyz = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
    eye = np.array(to_xyz.transform(nadir, 0, 35_786_023))[:, None]
    sight = np.array(to_xyz.transform(events["lon"], events["lat"], events["altitude"] * 1e3)) - eye
    axes = np.array([[6378137], [6378137], [6356752.3]])
    a, b, c = (
        np.sum(u * v / axes**2, axis=0) for u, v in ((sight, sight), (eye, sight), (eye, eye))
    )
    ground = eye + sight * (-b - np.sqrt(b**2 - a * (c - 1))) / a
    lon, lat, _ = to_xyz.transform(*ground, direction="INVERSE")
    return pd.DataFrame({"time": events["time"], "lat": lat, "lon": lon})


def seen_by_another(number, seed=0, hours=8700):
    rng = np.random.default_rng(seed)
    events = {
        "time": planting.times(rng, "2020-01-01", hours, number).sort_values(),
        "lat": rng.uniform(-42, 42, number),
        "lon": rng.uniform(-115, -35, number),
        "altitude": rng.uniform(25, 105, number),
        "energy": 10 ** rng.uniform(-1, 2, number),
    }
    return pd.DataFrame(events)


@pytest.fixture(scope="module")
def pair():
    reference = seen_by_another(800)
    chance = special.expit(-1 + 2 * np.log10(reference["energy"]))
    reference["truth"] = np.random.default_rng(1).uniform(size=len(chance)) < chance
    listed = reported(reference[reference["truth"]]).assign(satellite="G16")
    return reference, listed.assign(time=listed["time"] + 2 * SECOND)


def test_parallax_is_taken_out(pair):
    reference, listed = pair
    events = glmcube.completeness(reference, listed, **ONLY, km=15).events
    assert events["detected"].tolist() == reference["truth"].tolist()
    assert (events["offset"].dropna() == 2).all()
    assert events["energy"].tolist() == reference["energy"].tolist()
    raw = planting.SPHERE.inv(
        *reference.loc[listed.index, ["lon", "lat"]].T.values, listed["lon"], listed["lat"]
    )
    assert raw[2].max() > 150


def test_a_row_for_each_satellite_that_was_watching():
    reference = pd.DataFrame(
        [
            ("2020-03-21 18:00:07", 0.13, -105.17, "both"),
            ("2020-03-22 05:00:07", 0.0, -75.2, "nadir"),
            ("2020-03-23 05:00:07", 10.13, 60.17, "India"),
            ("2020-06-01 05:00:07", 0.13, -105.17, "G17 off"),
            ("2021-06-01 05:00:07", 0.13, -105.17, "late"),
        ],
        columns=["time", "lat", "lon", "name"],
    )
    listed = reference.loc[[0, 3], ["time", "lat", "lon"]].assign(satellite=["G17", "G16"])
    found = glmcube.completeness(
        reference, listed, **WINDOW, exclude="G17 from 2020-05-01 to 2020-07-01"
    )
    assert found.events[["name", "satellite", "detected", "daylight"]].values.tolist() == [
        ["both", "G16", False, True],
        ["both", "G17", True, True],
        ["nadir", "G16", False, False],
        ["G17 off", "G16", True, False],
    ]
    assert found.events["aoi"][2] == pytest.approx(0, abs=1e-6)
    assert "1 outside the window; 1 not in the view" in repr(found)


def test_a_detection_serves_one_event_and_rounding_is_allowed_for():
    reference = pd.DataFrame(
        {"time": ["2020-03-01 04:10", "2020-03-01 04:11"], "lat": 5, "lon": -60}
    )
    listed = pd.DataFrame([("2020-03-01 04:10:41", 5.45, -60.45, "G16")], columns=planting.COLUMNS)
    events = glmcube.completeness(reference, listed, **ONLY, km=10).events
    assert events["detected"].tolist() == [False, True]


@pytest.mark.filterwarnings("error::glmcube.GlmcubeWarning")
@pytest.mark.parametrize(("columns", "km"), [(["time"], 200), (["time", "lat", "lon"], 2500)])
def test_unrelated_catalogues_match_as_often_as_is_said(columns, km):
    reference, other = seen_by_another(3000, 1, 2000), seen_by_another(3000, 2, 2000)
    listed = other[columns].assign(satellite="G16")
    found = glmcube.completeness(reference, listed, satellites="G16", seconds=60, km=km)
    assert found.chance_matches > 20
    assert (
        abs(found.events["detected"].sum() - found.chance_matches) < 3 * found.chance_matches**0.5
    )


def test_one_satellite_is_the_others_reference():
    bolides = seen_by_another(60).assign(lon=lambda rows: -106 + (rows["lon"] + 75) / 4)
    east, west = reported(bolides).assign(satellite="G16"), reported(bolides[:45], -137.2)
    both = planting.joined(east, west.assign(satellite="G17"))
    one_way = glmcube.completeness("G16", both, **WINDOW, km=25).summary
    assert one_way[["events", "detected"]].T.to_dict("list") == {"G17": [60, 45]}
    assert glmcube.completeness(both, both, **WINDOW, km=25).summary["share"].tolist() == [1, 0.75]


def test_doubts_are_told(pair):
    reference, listed = pair
    with pytest.warns(GlmcubeWarning, match="no detection by G17"):
        glmcube.completeness(reference, listed, **WINDOW)
    with pytest.warns(GlmcubeWarning, match="agrees in time.*raise --km"):
        glmcube.completeness(reference, listed.assign(lat=listed["lat"] + 6), **ONLY)
    with pytest.warns(GlmcubeWarning, match="No event"):
        assert glmcube.completeness(reference.assign(lon=90.5), listed, **ONLY).summary.empty


def test_the_command_recovers_the_truth(pair, tmp_path, capsys):
    paths = [str(tmp_path / name) for name in ("reference.csv", "listed.csv")]
    for table, path in zip(pair, paths, strict=True):
        table.to_csv(path, index=False)
    options = ["--satellite", "G16", "--formula", "log10(energy) + aoi", "-o", str(tmp_path)]
    assert main(["completeness", *paths, *options]) == 0
    assert "log10(energy)" in capsys.readouterr().out and (tmp_path / "completeness.png").exists()
    fit = xr.load_dataset(tmp_path / "fit.nc")
    draws = fit["coefficient"].stack(sample=("chain", "draw"))
    assert (abs(draws.mean("sample") - [-1, 2, 0]) < 3 * draws.std("sample")).all()
    curve = fit.sel(variable="energy")
    assert abs(curve["curve"] - special.expit(-1 + 2 * np.log10(curve["value"]))).max() < 0.06


def test_the_density_is_bambis():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=30), "y": rng.integers(0, 2, 30)})
    frame["a"] -= frame["a"].mean()
    priors = {k: bambi.Prior("Normal", mu=0, sigma=sd) for k, sd in (("Intercept", 3), ("a", 2.5))}
    model = bambi.Model("y ~ a", frame, family="bernoulli", priors=priors, center_predictors=False)
    model.build()
    theirs = model.backend.model.compile_logp(mode="FAST_COMPILE")

    def ours(point):
        return log_density(np.array(point, float), frame[["a"]].to_numpy(), frame["y"].to_numpy())

    change = theirs({"Intercept": 0.7, "a": -1.9}) - theirs({"Intercept": 0.0, "a": 0.0})
    assert ours([0.7, -1.9])[0] - ours([0, 0])[0] == pytest.approx(change)
    assert optimize.check_grad(lambda x: ours(x)[0], lambda x: ours(x)[1], [0.7, -1.9]) < 1e-5


@pytest.mark.parametrize("detected", [False, True])
def test_all_or_none_detected_gives_a_bound(pair, detected):
    reference = pair[0][:200]
    listed = reported(reference if detected else seen_by_another(5, 3)).assign(satellite="G16")
    with pytest.warns(GlmcubeWarning, match="owe much to their priors"):
        fit = glmcube.completeness(reference, listed, **ONLY).fit("log10(energy) + aoi")
    # The rule of three bounds a share of 0 in 200 by 1.5%.
    assert 0.002 < abs(fit["mean_chance"] - detected).quantile(0.95) < 0.025
    assert np.isfinite(fit["curve_upper"]).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("enrgy", "Did you mean 'energy'"),
        ("offset", "has no 'offset'"),
        ("print(aoi)", "not allowed"),
        ("energy ~ aoi", "must be `detected`"),
        ("log(lat)", "not finite"),
        ("(1|satellite)", "plain term"),
        ("0 + aoi", "keep the intercept"),
        ("I(aoi > 99)", "the same for every event"),
    ],
)
def test_bad_formulas(pair, formula, message):
    with pytest.raises(InputError, match=message):
        glmcube.completeness(*pair, **ONLY).fit(formula)


def test_bad_input(pair):
    reference, listed = pair
    with pytest.raises(InputError, match="has no positions"):
        glmcube.completeness(reference[["time"]], listed)
    with pytest.raises(InputError, match="no times of day"):
        glmcube.completeness(reference, listed.drop(columns="time"), **WINDOW)
    with pytest.raises(InputError, match="km is -1"):
        glmcube.completeness(reference, listed, km=-1)


def test_the_real_references(shared):
    listed = glmcube.read_detections(shared / "detections/pipeline_times.csv")
    api, site = (
        glmcube.completeness(shared / "cneos" / name, listed).events
        for name in ("cneos_api_2026-05.json", "cneos_website_2025-10_9col.csv")
    )
    assert api["detected"].tolist() == site["detected"].tolist() and api["detected"].sum() > 10
    assert np.allclose(api["energy"], site["energy"], rtol=0.05)
    assert np.nanmax(abs(api["speed"] - site["speed"])) < 0.2
    meteors = glmcube.completeness(next((shared / "meteors").glob("traj*")), listed).events
    assert len(meteors) > 100 and not meteors["daylight"].any() and "magnitude" in meteors
