"""Ordinary xarray and formula moves give the right numbers, or say why not."""

import pickle
import subprocess
import sys
import warnings

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from making import assembled, scattered, small_cube

import glmcube
from glmcube import GlmcubeWarning, InputError, check, recount
from glmcube.cube.selection import of_cube
from glmcube.cube.soundness import FAULT

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
TERMS = {"bias": "aoi", "rate": "lat"}
MIDDLE = "2020-05-01"
TINY = TERMS | {"chains": 2, "tune": 60, "draws": 100}


@pytest.fixture(scope="module")
def events():
    return scattered(900)


@pytest.fixture(scope="module")
def cube(events):
    return small_cube(events, polygons=150, seeds=2, min_confidence=0.3).compute()


@pytest.fixture(scope="module")
def posterior(cube):
    return glmcube.fit(cube, **TINY)


def chain(cube, rng):
    """Random moves, with what they mean: a test of each detection, and whether any was unsound."""
    rows = pd.DataFrame({k: cube[f"detection_{k}"] for k in ("time", "confidence", "satellite")})
    rows["polygon"] = cube["detection_polygon"].sel(seed=1)
    at = rows["satellite"].to_numpy(), rows["polygon"].to_numpy()
    keep, threshold, unsound = np.ones(len(rows), bool), 0.3, False
    whole = cube.sel(seed=1)
    for move in rng.choice(9, 3, replace=False):
        if move == 0:
            cube, keep = cube.sel(satellite=["G17"]), keep & (rows["satellite"] == 1)
        elif move == 1:
            cube, keep = cube.query(polygon="polygon % 5 > 0"), keep & (rows["polygon"] % 5 > 0)
        elif move == 2:
            cube, keep = cube.where(cube["lat"] > -20), keep & (whole["lat"].values[at] > -20)
        elif move == 3:
            cube, threshold = recount(cube, 0.5), 0.5
        elif move == 4:
            cube, keep = glmcube.narrow(cube, start=MIDDLE), keep & (rows["time"] >= MIDDLE)
        elif move == 5:
            cube = cube.assign(wet=1 - cube["land"])
        elif move == 6:
            strict = recount(cube, 0.8).isel(seed=[1])
            cube = xr.concat(
                [cube.isel(seed=[0]), strict],
                "seed",
                data_vars="minimal",
                compat="override",
                coords="minimal",
            )
            unsound = True
        elif move == 7:
            sure = (cube["detection_confidence"] > 0.6).values
            cube, keep = cube.isel(detection=sure), keep & (rows["confidence"] > 0.6)
            unsound = True
        else:
            cube = cube.isel(polygon=slice(None, None, -1))
    return cube, rows[keep & (rows["confidence"] >= threshold)], unsound


@pytest.mark.parametrize("seed", range(40))
def test_a_chain_of_moves_is_refused_or_has_the_rows_that_counting_gives(cube, seed):
    sliced, rows, unsound = chain(cube, np.random.default_rng(seed))
    try:
        fitted = assembled(sliced.sel(seed=[1]), **TERMS).cells["count"].sum("source_period")
    except InputError:
        assert unsound
        return
    counted = rows.groupby(["satellite", "polygon"]).size().rename({0: "G16", 1: "G17"}, level=0)
    found = fitted.to_series()
    assert found[found > 0].to_dict() == counted.to_dict()


MASKS = {
    "no empty cells": lambda c: c.where(c["count"] > 0),
    "no full cells": lambda c: c.where(c["count"] < 2),
    "with a covariate": lambda c: c.where((c["count"] > 0) & (c["lat"] > -30)),
    "by rate": lambda c: c.where(c["count"] / c["exposure"] < (c["count"] / c["exposure"]).mean()),
    "dropped": lambda c: (one := c.sel(satellite="G16")).isel(
        polygon=(one["count"].sum("source_period") > 0).values.ravel()
    ),
    "exposure zeroed": lambda c: c.assign(exposure=c["exposure"] * (c["count"] > 0)),
}


@pytest.mark.parametrize("mask", MASKS)
def test_a_mask_that_depends_on_the_counts_is_refused(events, mask):
    cube = small_cube(events, polygons=600, min_confidence=0.3).compute()
    with pytest.raises(InputError, match="chosen by their counts"):
        glmcube.fit(MASKS[mask](cube.isel(seed=[0])), **TINY)


def test_a_hot_spot_can_be_masked_and_counts_can_be_assigned(cube):
    one = cube.isel(seed=[0])
    assembled(one.where(one["count"] < one["count"].max()), **TERMS)
    drawn = one["count"].copy(data=np.random.default_rng(0).poisson(1.5, one["count"].shape))
    assert assembled(one.assign(count=drawn), **TERMS).model.count.sum() == drawn.sum()


def test_a_cut_of_a_region_warns_and_one_of_durations_does_not(cube):
    box = (abs(cube["detection_lat"] - 10) < 15) & (abs(cube["detection_lon"] + 100) < 20)
    for where in (box, ~box):
        with pytest.warns(GlmcubeWarning, match="whole regions"):
            recount(cube, where=where)
    with warnings.catch_warnings(action="error"):
        recount(cube, where=cube["detection_duration"] > 0.3)


@pytest.mark.parametrize(
    "terms", ["lat + lat**2", "lat*lat", "lat:land:lat", "(lat)**3", "abs(lat)**2"]
)
def test_a_power_outside_i_is_refused(cube, terms):
    with pytest.raises(InputError, match=r"Write I\((abs\()?lat\)?\*\*2\)"):
        glmcube.fit(cube, rate=terms)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": "cos(2 * lat)"}, r"cos\(radians\(lat\)\)"),
        ({"rate": "tropical"}, "tropical follows lat, but flux"),
        ({"bias": "square"}, "square follows aoi, but efficiency"),
    ],
)
def test_a_formula_that_may_mislead_warns(cube, options, message):
    own = cube.assign(tropical=abs(cube["lat"]) < 23.4, square=cube["aoi"] ** 2)
    with pytest.warns(GlmcubeWarning, match=message):
        assembled(own, **TERMS | options)


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("I(aoi*(1-land)) + I(aoi*1-land)", 2),
        ("poly(log1p(aoi), 2) + poly(land, 2)", 4),
        ("bs(aoi, knots=[3, 6.5])", 5),
        ("log(area) + (land + aoi)**2", 4),
        ("cos(radians(lon)) + sin(lon * 0.01745)", 2),
    ],
)
def test_these_formulas_have_all_their_columns(cube, terms, columns):
    assembly = assembled(cube, bias=terms, rate="1")
    assert len(assembly.model.spatial_columns["bias"]) == columns
    assert "radians," not in str(assembly.cells.attrs["notes"])


def test_convergence_is_that_of_the_draws_at_hand(posterior):
    whole, late = (check.convergence(p) for p in (posterior, posterior.isel(draw=slice(80, None))))
    assert late["ess_bulk"] < whole["ess_bulk"] / 2
    assert len(glmcube.summarize(posterior.sel(chain=0))) == len(glmcube.summarize(posterior))


def test_results_plot_and_slice_as_plain_xarray(cube, posterior):
    import hvplot.xarray  # noqa: F401

    summary = glmcube.summarize(posterior["posterior"]["flux"]).squeeze()
    band = summary.hvplot.area(x="latitude", y="lower", y2="upper")
    assert (band.dimension_values(2) > band.dimension_values(1)).sum() == 110
    one = cube.sel(satellite="G16", seed=0).swap_dims(polygon="lat").sortby("lat")
    assert one["lat"].sel(lat=slice(0, 10)).size == ((one["lat"] >= 0) & (one["lat"] <= 10)).sum()
    lined = glmcube.compare([glmcube.fit(cube, k, **TINY) for k in (7, 1, 10)])
    table = lined["rate"].to_dataframe().reset_index()
    assert table.groupby("model")["threshold"].first().to_dict() == {7: 0.25, 1: 0.7, 10: 0.9}
    curves = (
        glmcube.summarize(lined["flux"])
        .squeeze()
        .hvplot(x="latitude", y="median", groupby="threshold")
    )
    assert isinstance(curves[0.7], hv.Curve)


def test_what_xarray_opened_or_pickle_carried_still_works(cube, posterior, tmp_path):
    cube.to_netcdf(tmp_path / "cube.nc")
    posterior.to_netcdf(tmp_path / "fit.nc")
    glmcube.save_posterior(posterior, tmp_path / "fit.zarr")
    with xr.open_dataset(tmp_path / "cube.nc") as plain:
        again = glmcube.fit(plain, **TINY)
    assert {"efficiency", "flux_folded"} <= set(
        xr.open_zarr(tmp_path / "fit.zarr", group="posterior")
    )
    opened = (
        xr.open_datatree(tmp_path / "fit.zarr", engine="zarr"),
        xr.load_datatree(tmp_path / "fit.nc"),
    )
    stored = pickle.loads(pickle.dumps(glmcube.open_posterior(tmp_path / "fit.zarr")))
    for each in (again, *opened, stored):
        pd.testing.assert_frame_equal(glmcube.summarize(each), glmcube.summarize(posterior))
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(posterior))
    code = "import pickle; pickle.load(open('fit.pickle', 'rb')).to_netcdf('again.nc')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_what_is_no_cube_any_more_gets_one_message(cube):
    with pytest.raises(InputError, match="it was stacked"):
        glmcube.fit(cube.stack(cell=["satellite", "polygon"]))
    with pytest.raises(InputError, match="no satellite .*east"):
        glmcube.fit(cube.assign_coords(satellite=["east", "west"]))


def test_a_real_file_that_denies_being_simulated_is_real(events, tmp_path):
    events.to_csv(tmp_path / "real_not_simulated.csv", index=False)
    assert not small_cube(tmp_path / "real_not_simulated.csv").attrs["simulated"]


def even_catalogue(number, seed):
    """Simulated, and even over the view of G16 but for a flux that falls away from the equator."""
    rng = np.random.default_rng(seed)
    events = scattered(number, seed).assign(satellite="G16", confidence=1.0)
    events["lat"] = np.degrees(np.arcsin(rng.uniform(-0.85, 0.85, number)))
    events["lon"] = rng.uniform(-140, -10, number)
    return events[rng.random(number) < 1 - 0.27 * (events["lat"] / 30) ** 2]


@pytest.mark.parametrize("polygons", [60, 150, 400])
def test_what_exclude_made_is_never_refused(polygons):
    circle = {"exclude": "within 2000 km of 10N 70W", "satellites": "G16", "iterations": 5}
    cube = small_cube(even_catalogue(12_000, 0), polygons=polygons, seeds=6, **circle).compute()
    assert (cube["exposure"] == 0).any() or polygons < 100
    for sliced in (cube, cube.where(cube["exposure"] > 0), cube.where(cube["lat"] > -20)):
        assert not of_cube(sliced).cells[FAULT].any()


@pytest.mark.parametrize("seed", range(4))
def test_a_mask_of_counts_is_seen_inside_a_box_and_the_box_alone_is_not(seed):
    cube = small_cube(even_catalogue(13_000, seed), polygons=150, seeds=[seed], satellites="G16")
    cube = cube.compute()
    box = cube.where((abs(cube["lat"]) < 32) & (abs(cube["lon"] + 75) < 35))
    assembled(box, **TERMS)
    middle = box["count"].median()
    for mask in (box["count"] > middle, box["count"] < middle):
        with pytest.raises(InputError, match="chosen by their counts"):
            assembled(box.where(mask), **TERMS)


@pytest.mark.filterwarnings("ignore:In a future version of xarray")
@pytest.mark.parametrize("joining", [{}, {"data_vars": "minimal"}])
@pytest.mark.parametrize("change", [{"min_confidence": 0.9}, {"where": "duration > 0.5"}])
def test_seeds_that_were_counted_differently_are_refused_however_they_are_joined(
    cube, joining, change
):
    box = cube.where(abs(cube["lat"]) < 30)
    whole = xr.concat([box.isel(seed=[0]), box.isel(seed=[1])], "seed", **joining)
    assert glmcube.fit(whole, **TINY)["posterior"].sizes["seed"] == 2
    mixed = xr.concat(
        [box.isel(seed=[0]), recount(box, **change).isel(seed=[1])], "seed", **joining
    )
    with pytest.raises(InputError, match="another threshold or cut|different cuts"):
        glmcube.fit(mixed, **TINY)


@pytest.mark.parametrize("dim", ["polygon", "satellite", "source_period"])
def test_a_cell_that_is_taken_twice_is_refused(cube, dim):
    with pytest.raises(InputError, match=f"a {dim} more than once"):
        glmcube.fit(cube.isel({dim: np.arange(cube.sizes[dim]).repeat(2)}), min_confidence=0.5)
