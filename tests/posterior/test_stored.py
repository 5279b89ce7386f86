"""A posterior that is read is the one that was fitted: never another, a mixture or a part."""

import itertools
import signal

import bambi
import dask
import numpy as np
import pytest
import xarray as xr
from making import scattered, small_cube

import glmcube
from glmcube import InputError
from glmcube.formats.settings import validate
from glmcube.models import results
from glmcube.models.identity import posterior_key
from glmcube.models.options import FitOptions
from glmcube.models.planning import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
TINY = {"bias": "aoi", "rate": "lat", "chains": 2, "draws": 5, "tune": 20}


@pytest.fixture(scope="module")
def cube():
    return small_cube(seeds=6, polygons=12).compute()


@pytest.fixture(scope="module")
def posterior(cube):
    return glmcube.fit(cube, **TINY)


@pytest.fixture
def fitted(monkeypatch):
    """The seeds that are sampled. `fitted.before[seed]` is called first."""

    class Seeds(list):
        before = {}  # noqa: RUF012

    seeds, real = Seeds(), results.fit_seed

    def fit_seed(cells, **options):
        seeds.before.pop(int(cells["seed"]), lambda: None)()
        seeds.append(int(cells["seed"]))
        return real(cells, **options)

    monkeypatch.setattr("glmcube.models.seeds.fit_seed", fit_seed)
    return seeds


def raising(error):
    def call():
        raise error

    return call


def test_a_result_whose_store_was_replaced_gives_an_error_not_the_other_draws(cube, tmp_path):
    options = TINY | {"output": tmp_path / "p.zarr", "overwrite": True}
    first = glmcube.fit(cube.sel(seed=0), min_confidence=0.5, **options)
    glmcube.fit(cube.sel(seed=0), min_confidence=0.9, **options)
    with pytest.raises(InputError, match="p.zarr was replaced .* Open it again"):
        first["posterior"]["flux"].compute()


def test_a_cube_that_is_replaced_during_a_fit_stops_it(cube, fitted, tmp_path):
    glmcube.save_cube(cube, path := tmp_path / "c.zarr")
    other = small_cube(scattered(seed=1), seeds=6, polygons=12)
    fitted.before[1] = lambda: glmcube.save_cube(other, path, overwrite=True)
    with dask.config.set(num_workers=1), pytest.raises(InputError, match="c.zarr was replaced"):
        glmcube.fit(glmcube.open_cube(path), output=tmp_path / "p.zarr", **TINY)
    assert not (tmp_path / "p.zarr").exists()


def test_a_rerun_keeps_the_seeds_that_were_finished(cube, posterior, fitted, tmp_path):
    path, fitted.before[5] = tmp_path / "p.zarr", raising(MemoryError())
    with pytest.raises(MemoryError):
        glmcube.fit(cube, output=path, **TINY)
    assert sorted(fitted) == [0, 1, 2, 3, 4] and not path.exists()
    fitted.clear()
    xr.testing.assert_identical(glmcube.fit(cube, output=path, **TINY).compute(), posterior)
    assert fitted == [5]
    assert {each.name for each in tmp_path.iterdir()} <= {"p.zarr", ".p.zarr.lock"}


@pytest.mark.parametrize("change", ["mask", "option", "damage"])
def test_a_rerun_keeps_no_seed_that_would_now_be_another(cube, fitted, tmp_path, change):
    two, path = cube.sel(seed=[0, 1]), tmp_path / "p.zarr"
    fitted.before[1] = raising(MemoryError())
    with pytest.raises(MemoryError):
        glmcube.fit(two, output=path, **TINY)
    if change == "damage":
        next((tmp_path / ".p.zarr.seeds").iterdir()).write_bytes(b"PK\3\4")
        with pytest.raises(InputError, match="damaged. Run the fit again"):
            glmcube.fit(two, output=path, **TINY)
    fitted.clear()
    two = two.where(two["lat"] < 30) if change == "mask" else two
    glmcube.fit(two, output=path, **TINY, random_seed=int(change == "option"))
    assert 0 in fitted


def test_ctrl_c_under_the_synchronous_scheduler_stores_nothing(cube, tmp_path):
    # The timer counts CPU time, so it fires well into the sampling whatever the load.
    glmcube.fit(cube.sel(seed=0), **TINY)
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 1)
    try:
        with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt) as stop:
            long = TINY | {"draws": 300_000}
            glmcube.fit(cube.sel(seed=0), output=tmp_path / "p.zarr", **long)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)
    assert any(entry.path.name == "sampler.py" for entry in stop.traceback)
    assert {each.name for each in tmp_path.iterdir()} <= {".p.zarr.lock"}


def test_each_thing_that_determines_a_fit_changes_its_key_and_nothing_else_does(cube):
    def key(cube=cube, **options):
        return posterior_key(*make_plan(cube, validate(FitOptions, TINY | options, "fit")))

    keys = [
        key(),
        key(draws=6),
        key(rate="poly(lat, 2)"),
        key(min_confidence=0.9),
        key(pairs="once"),
        key(cube.sel(satellite="G16")),
        key(glmcube.recount(cube, where=cube["detection_duration"] > 0.5)),
        # Bambi prints both of these as 0.0.
        *(key(priors={"aoi": bambi.Prior("Normal", mu=mu, sigma=1)}) for mu in (1e-6, 2e-6)),
    ]
    assert [pair for pair in itertools.combinations(keys, 2) if pair[0] == pair[1]] == []
    assert {key(cube.sel(seed=[3])), key(cube.chunk()), key(random_seed=0)} == {keys[0]}


def test_plain_xarray_finds_every_variable_of_a_stored_posterior(posterior, tmp_path):
    glmcube.save_posterior(two := posterior.sel(seed=[4, 2]), path := tmp_path / "p.zarr")
    xr.testing.assert_identical(glmcube.open_posterior(path).compute(), two)
    stored = xr.open_zarr(path, group="posterior")
    assert set(two["posterior"].data_vars) - set(stored) == set()
    np.testing.assert_array_equal(stored["flux"], two["posterior"]["flux"])


def test_curves_that_were_cut_or_edited_are_stored_as_they_are(posterior, tmp_path):
    edited = posterior.sel(seed=[0, 1], latitude=slice(0, 20)).copy(deep=True)
    edited["posterior"]["efficiency"].values[0, 0, 1, 40] = 7
    glmcube.save_posterior(edited, tmp_path / "p.zarr")
    xr.testing.assert_identical(glmcube.open_posterior(tmp_path / "p.zarr").compute(), edited)


def test_to_netcdf_gives_a_file_that_opens_as_the_same_posterior(cube, posterior, tmp_path):
    posterior.to_netcdf(path := tmp_path / "p.nc")
    again = glmcube.open_posterior(path)
    xr.testing.assert_identical(again, posterior)
    for each in (again, posterior):
        assert each.attrs["model"] is None and each.attrs["catalogue"]["rows"] == 600
    assert len(glmcube.check.weights(cube, again)) == cube["count"].sel(seed=0).sum()
    assert "flux" in xr.open_dataset(path, group="posterior")
    glmcube.export(path, tmp_path / "summary.csv", what="summary")
    with pytest.raises(InputError, match="is a posterior. Give"):
        glmcube.open_cube(path)
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="nor a whole NetCDF file"):
        glmcube.open_posterior(tmp_path / "cut.nc")


@pytest.mark.filterwarnings("error::xarray.SerializationWarning")
def test_a_stored_posterior_goes_to_netcdf_without_a_warning(results, tmp_path):
    stored = results.posteriors["model1"]
    stored.to_netcdf(tmp_path / "p.nc")
    xr.testing.assert_identical(glmcube.open_posterior(tmp_path / "p.nc"), stored.compute())


def test_to_netcdf_is_unchanged_for_other_data(tmp_path):
    with pytest.raises(TypeError, match="Invalid value for attr"):
        xr.Dataset(attrs={"table": {}}).to_netcdf(tmp_path / "other.nc")


def test_weights_and_exports_take_only_the_cut_that_was_fitted(cube, tmp_path):
    one = cube.sel(seed=[0])
    cut = glmcube.recount(one, where=one["detection_duration"] > 0.5)
    fit = glmcube.fit(cut, **TINY)
    events = scattered().query("confidence >= 0.7 and duration > 0.5")
    assert len(glmcube.check.weights(cut, fit)) == len(events)
    with pytest.raises(InputError, match="`where=` cut"):
        glmcube.check.weights(one, fit)
    with pytest.raises(InputError, match="`where=` cut"):
        glmcube.export(fit, tmp_path / "r.csv", what="residuals", cube=one)


def test_a_detection_in_a_masked_cell_has_no_weight():
    cube = small_cube(scattered(3000), polygons=12, showers="LEO").compute()
    masked = cube.where((cube["source_period"] == "background") | (cube["lat"] > 0))
    table = glmcube.check.weights(masked, glmcube.fit(masked, **TINY))
    assert table["weight"].notna().sum() == masked["count"].sum() < len(table)
