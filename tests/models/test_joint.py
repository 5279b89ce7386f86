"""Stereo pairs as evidence, and distinct bolides, against simulated truths and plain counts."""

import numpy as np
import pandas as pd
import pytest
from making import assembled

import glmcube
from glmcube import InputError, check
from glmcube.cube.selection import of_cube
from glmcube.models.sources.pairs import Split, with_overlap
from glmcube.report import tables
from glmcube.report.fits import Fit
from glmcube.report.methods import methods
from glmcube.report.page import Section

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
TRUTH = {"sources": {"slow": 1, "fast": 2}, "showers": {}, "storms": 0.2, "false_positives": 0}
MODEL = {"sources": "slow,fast", "bias": "I(aoi**2) + I(aoi**4) + flash + cloud + land"}
MODEL |= {"artefacts": "log1p(flash) + daylight", "chains": 1, "tune": 150, "draws": 300}
BOTH_WATCH, ONE_WATCHES = (-118, -25, -95, 25), (-65, -25, -40, 25)


@pytest.fixture(scope="module")
def simulation():
    return glmcube.simulate(TRUTH, seed=3)


@pytest.fixture(scope="module")
def cube(simulation):
    options = {"polygons": 120, "covariates": simulation.rasters, "min_confidence": 0}
    return glmcube.build_cube(simulation.machine, **options).compute()


@pytest.fixture(scope="module")
def fits(cube):
    return {pairs: glmcube.fit(cube, pairs=pairs, **MODEL) for pairs in ("joint", "once")}


def twins(events):
    """Whether another satellite has a row within 2 s and 10° of each, by brute force."""
    time = pd.to_datetime(events["time"], utc=True)
    seconds = (time - time.min()).dt.total_seconds().to_numpy()
    places, satellite = events[["lat", "lon"]].to_numpy(), events["satellite"].to_numpy()
    near = (
        (abs(seconds - time) <= 2) & (abs(places - place) < 10).all(axis=1)
        for time, place in zip(seconds, places, strict=True)
    )
    return np.array([(satellite[k] != own).any() for k, own in zip(near, satellite, strict=True)])


def test_the_overlap_is_one_area_from_either_side_and_none_outside_it(cube):
    cells = with_overlap(cube.isel(seed=0), of_cube(cube))
    shared = (cells["overlap"] * cells["exposure"]).sum(["polygon", "source_period"])
    assert shared.sel(satellite="G16") == pytest.approx(
        shared.sel(satellite="G17").item(), rel=0.01
    )
    assert cells["overlap"].where(cells["lon"] > -60).sel(satellite="G16").max() == 0
    assert (
        cells["overlap"].where((abs(cells["lon"] + 106) < 8) & (abs(cells["lat"]) < 20)).min()
        > 0.99
    )


def test_pairs_find_the_slow_share_and_the_chance_of_pairing(simulation, cube, fits):
    slow = {
        k: glmcube.summarize(v["posterior"]["share"].sel(source="slow"), 0.99)
        for k, v in fits.items()
    }
    assert (
        slow["joint"]["lower"]
        < simulation.truth["share"].sel(source="slow")
        < slow["joint"]["upper"]
    )
    rows = of_cube(cube).frame
    paired, chances = twins(rows), check.membership(cube, fits["joint"])
    # One row lies beside a pair by chance.
    assert paired.sum() > 500 and np.sum(chances["artefacts"][paired] > 0) == paired.sum() % 2
    assert check.membership(cube, fits["once"])["artefacts"][paired].mean() > 0.02
    # Unpaired rows are suspect only where a second satellite could have seen them.
    inside = of_cube(cube).in_two_views(rows)
    real = (1 - chances["artefacts"])[inside].sum()
    assert np.median(fits["joint"]["posterior"]["pair_chance"]) == pytest.approx(
        paired.sum() / real, rel=0.05
    )


def test_the_verdict_asks_for_pairs_where_they_are_not_used(fits):
    once, joint = (check.verdict(fits[k]).loc["evidence of pairs"] for k in ("once", "joint"))
    assert joint["passes"] and not once["passes"] and "pairs='joint'" in once["remedy"]


@pytest.mark.parametrize("pairs", ["joint", "once"])
@pytest.mark.parametrize("box", [None, BOTH_WATCH, ONE_WATCHES])
def test_distinct_bolides_agree_with_a_plain_count(cube, fits, pairs, box):
    result = glmcube.predict(fits[pairs], cube, box, draws=300).sum("source_period")
    rows, (west, south, east, north) = of_cube(cube).frame, box or (-180, -90, 180, 90)
    rows = rows[rows["lon"].between(west, east) & rows["lat"].between(south, north)]
    plain = len(rows) - twins(rows).sum() / 2
    assert result["observed_distinct"] == pytest.approx(plain, abs=2)
    assert abs(result["distinct"].mean() - plain) < 3 * result["distinct"].std()
    assert result["distinct"].std() < 0.06 * plain
    noise = (result["count"] - result["expected"]).stack(sample=["chain", "draw", "seed"])
    if box == BOTH_WATCH:
        # Without `joint`, a fit knows only the share of the whole overlap.
        record = of_cube(cube)
        measured = rows if pairs == "joint" else record.frame[record.in_two_views(record.frame)]
        assert np.corrcoef(noise)[0, 1] == pytest.approx(twins(measured).mean(), abs=0.15)
    if box == ONE_WATCHES:
        assert (result["distinct"] == result["count"].sum("satellite")).all()


def test_what_joint_needs_is_named(cube):
    for options, message in (
        ({"model": 2}, "sources"),
        ({"sources": "slow,fast", "satellites": "G16"}, "pair"),
        ({"sources": "slow,fast", "family": "negativebinomial"}, "Poisson"),
    ):
        with pytest.raises(InputError, match=message):
            glmcube.fit(cube, pairs="joint", **options)


def test_a_pair_weighs_as_one_bolide_and_no_artefact_is_in_one(cube):
    model = Split(assembled(cube, pairs="joint", **MODEL).model).model
    rows = of_cube(cube).frame
    assert model.weight @ model.count[:, 0] == pytest.approx(
        len(rows) - twins(rows).sum() / 2, abs=2
    )
    (artefacts,) = (source for source in model.sources if not source.biased)
    assert not artefacts.maps[:, model.weight < 1].any() and artefacts.maps.any()


def test_the_report_gives_the_chance_of_a_pair_and_the_method(fits):
    fit = Fit("joint", fits["joint"], None, None)
    blocks = tables.numbers({"joint": fit}, Section("Tables")).blocks
    assert any("chance of a pair" in block.get("table", ()) for block in blocks)
    assert "never to be paired" in methods(fit).blocks[0]["text"]
