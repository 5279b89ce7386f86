"""The recipes of docs/contributing.md, carried out through a fit, its checks and a prediction."""

import re
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from making import scattered, small_cube, world_map

import glmcube
from glmcube import InputError, check
from glmcube.formats import formulas
from glmcube.models import assembly, priors

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
PAGE = (Path(__file__).parents[2] / "docs" / "contributing.md").read_text()
QUICK = {"chains": 1, "tune": 200, "draws": 200}
GLINTS = 1500


@pytest.fixture
def follow():
    """Run the recipe that holds a word in its own file's namespace, until the test ends."""

    def run(word):
        recipes = re.findall(r"```py\n# (\S+)\.py\n(.*?)```", PAGE, re.DOTALL)
        assert len(recipes) == 4
        ((file, code),) = (each for each in recipes if word in each[1])
        exec(code, dict(vars(import_module(file.replace("/", ".")))))

    with (
        mock.patch.dict(formulas.FUNCTIONS),
        mock.patch.dict(priors.DISTRIBUTIONS),
        mock.patch.object(assembly, "PARTS", list(assembly.PARTS)),
    ):
        yield run


def cube_of(events, **options):
    """Of simulated rows, in the polygons that they fill."""
    cube = small_cube(events, polygons=150, min_confidence=0, **options).compute()
    return cube.where((abs(cube["lat"]) < 34) & (abs(cube["lon"] - cube["satellite_lon"]) < 34))


def agree(posterior, cube):
    """Assert that the checks and a prediction expect what was seen."""
    seen, residuals = cube["count"].sum().item(), check.residuals(posterior)
    assert residuals["expected"].sum().item() == pytest.approx(seen, abs=np.sqrt(seen))
    north = cube.where(cube["lat"] > 5)
    predicted = glmcube.predict(posterior, north)["expected"].mean(["chain", "draw"]).sum()
    own = residuals["expected"].where(north["lat"] > 5).sum()
    assert predicted.item() == pytest.approx(own.item(), rel=0.002)
    assert check.overdispersion(posterior)["dispersion"] < 1.4


def coefficient(posterior, term):
    return glmcube.summarize(posterior["posterior"]["coefficient"].sel(term=term), 0.999)


def test_a_function_for_formulas(follow):
    cube = cube_of(scattered(4000))
    with pytest.raises(InputError, match=r"beyond\(\) is not allowed"):
        glmcube.fit(cube, bias="beyond(aoi, 4)")
    follow("FUNCTIONS")
    posterior = glmcube.fit(cube, bias="beyond(aoi, 4)", rate="1", **QUICK)
    efficiency = posterior["posterior"]["efficiency"]
    assert (efficiency.sel(aoi=slice(0, 4)) == 1).all() and (efficiency.sel(aoi=5) != 1).all()
    agree(posterior, cube)


@pytest.mark.slow
def test_a_prior(follow):
    follow("DISTRIBUTIONS")
    cube, given = cube_of(scattered(4000)), {"dist": "Logistic", "mu": -0.05, "s": 0.001}
    posterior = glmcube.fit(cube, bias="land", rate="1", priors={"land": given}, **QUICK)
    draws = posterior["posterior"]["coefficient"].sel(term="land")
    assert draws.mean() == pytest.approx(-0.05, abs=0.001)
    assert draws.std() == pytest.approx(0.001 * np.pi / np.sqrt(3), rel=0.35)
    agree(posterior, cube)


@pytest.mark.parametrize("options", [{"rate": "1"}, {"sources": "slow,fast"}])
def test_a_source(follow, options):
    follow("_glints")
    extra = scattered(20_000, seed=1)
    extra = extra[(extra["lat"] > 12) & (extra["satellite"] == "G16") & (extra["lon"] > -75)]
    glint = world_map(lambda lat, lon: 1.0 * ((lat > 12) & (lon > -75)))
    cube = cube_of(pd.concat([scattered(4000), extra[:GLINTS]]), covariates={"glint": glint})
    planted = (cube["count"] - cube_of(scattered(4000))["count"]).sum().item()
    posterior = glmcube.fit(cube, bias="land", **options, **QUICK)
    data = posterior["constant_data"].isel(seed=0)
    assert data["source_kind"].sel(source="glints") == "artefacts"
    assert data["biased"].values.tolist() == [name != "glints" for name in data["source"].values]
    agree(posterior, cube)

    def total(cube, **window):
        result = glmcube.predict(posterior, cube, **window)["expected"]
        return result.mean(["chain", "draw"]).sum().item()

    assert total(cube) - total(cube.assign(glint=0 * cube["glint"])) == pytest.approx(
        planted, rel=0.15
    )
    assert total(None, region=(-75, 12, -50, 30)) > 3 * total(None, region=(-75, -30, -50, -12))
    assembly.PARTS.pop()
    with pytest.raises(InputError, match="glints"):
        glmcube.predict(posterior, cube)


@pytest.mark.slow
def test_columns_that_no_formula_gives(follow):
    follow("_ripple")
    events = scattered(12_000)
    chance = np.exp(0.6 * (np.sin(np.radians(6 * events["lon"])) - 1))
    cube = cube_of(events[events["duration"] < chance])
    posterior = glmcube.fit(cube, bias="1", rate="1", **QUICK)
    # A polygon's mean of the ripple is a little less than its value at the centroid.
    ripple = coefficient(posterior, "ripple")
    assert 0.4 < ripple["lower"] < 0.6 and ripple["upper"] < 0.7
    agree(posterior, cube)
