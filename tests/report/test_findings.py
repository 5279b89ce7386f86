"""The numbers and sentences of the pages, against closed forms and planted answers."""

import re
import tracemalloc
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from showing import directional

import glmcube
from glmcube.posterior.statistics import Estimate, disagreement
from glmcube.posterior.summary import posterior_summary
from glmcube.report import agreement, labels, sentences
from glmcube.report import results as sections
from glmcube.report.fits import Fit
from glmcube.report.inputs import Inputs
from glmcube.report.methods import methods
from glmcube.report.words import in_words

LATITUDE = np.arange(-55.0, 56)


def curve(slope, bend, spread, seed):
    """A flux whose log is quadratic, with Gaussian coefficients."""
    a, b = np.random.default_rng(seed).normal([slope, bend], spread, (4000, 2)).T[..., None]
    flux = np.exp(a * LATITUDE / 50 + b * (LATITUDE / 50) ** 2)
    return xr.DataArray(flux, {"latitude": LATITUDE}, ("draw", "latitude"))


def with_flux(results, name, slope, **changes):
    """A fit of the study, with a planted curve in place of its own."""
    posterior = results.posteriors[name].isel(seed=[0]).copy()
    flux = posterior["posterior"]["flux"]
    planted = (
        curve(slope, 0, 0.02, len(name) + int(name[-1])).values[:2000].reshape(2, 1000, 1, 1, -1)
    )
    posterior["posterior"]["flux"] = flux.copy(data=np.broadcast_to(planted, flux.shape))
    return Fit(name, posterior, None, None)


def test_a_difference_has_the_gaussian_interval_even_if_the_draws_move_together():
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(4000, 1)), dims=("draw", "at"))
    first, second = Estimate.of(noise + 1, seed=1), Estimate.of(noise, seed=2)
    np.testing.assert_allclose(np.ravel(first[1:4]), np.quantile(noise + 1, [0.5, 0.05, 0.95]))
    gap, exact = first.minus(second), stats.norm(1, np.sqrt(2))
    np.testing.assert_allclose(np.ravel(gap[1:4]), exact.ppf([0.5, 0.05, 0.95]), atol=0.1)
    assert gap.above.item() == pytest.approx(exact.sf(0), abs=0.02)


def test_curves_of_one_truth_disagree_one_time_in_twenty():
    rng = np.random.default_rng(0)
    first, second = (Estimate.of(curve(0, 0, 0.1, seed), seed=seed) for seed in (1, 2))
    first, second = (each.at(*range(-50, 51, 10)) for each in (first, second))
    p_values = []
    for slope, bend in rng.normal(0, 0.1 * np.sqrt(2), (400, 2)):
        error = np.exp(slope * first.x / 50 + bend * (first.x / 50) ** 2)[:, None]
        p_values.append(disagreement(first._replace(draws=first.draws * error), second)[0])
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert disagreement(Estimate.of(curve(0.4, 0.4, 0.1, 3), seed=3).at(*first.x), second) == (
        pytest.approx(0, abs=0.002),
        50,
    )


@pytest.mark.parametrize(
    ("left", "verdict"),
    [(0, "explain the difference: no"), (0.1, "about 50%"), (0.19, "explain little")],
)
def test_the_showers_get_the_credit_that_they_earn(results, left, verdict):
    whole, apart = with_flux(results, "model1", 0.2), with_flux(results, "model6", left)
    assert verdict in sentences.hemispheres(whole, [whole, apart])
    assert verdict in sentences.hemispheres(apart, [whole, apart])
    assert "no fit here takes them out" in sentences.hemispheres(whole, [whole])


def test_satellites_are_held_against_each_other_and_not_their_sum(results):
    both, east = with_flux(results, "model1", 0.5), with_flux(results, "model3", 0)
    same, other = with_flux(results, "model4", 0), with_flux(results, "model4", 0.2)
    assert "G16 and G17 show no clear difference in flux" in agreement.verdict(
        "satellites", [both, east, same]
    )
    assert "curves differ" in agreement.verdict("satellites", [both, east, other])


def test_fits_are_grouped_and_labelled_by_what_differs(results):
    fits = Inputs(results).fits
    groups = {kind: [fit.name for fit in each] for kind, each in labels.groups(fits.values())}
    assert groups == {
        "satellites": ["model1", "model3", "model4"],
        "thresholds": ["model1", "model7", "model10"],
        "models": ["model1", "model5", "model6"],
    }
    shown = labels.series([fits[name] for name in groups["thresholds"]])
    assert [each.look.label for each in shown] == [
        "model7: confidence ≥ 0.25",
        "model1: confidence ≥ 0.7",
        "model10: confidence ≥ 0.9",
    ]
    assert (
        labels.labels(list(fits.values()))["model2"] == "model2: human; any confidence; with stereo"
    )


def test_raw_flux_is_counts_over_exposure(results):
    cube = results.cubes["machine"].isel(seed=0).compute()

    def rate(low, high):
        band = cube[["count", "exposure"]].where((cube["lat"] >= low) & (cube["lat"] < high))
        return float(band["count"].sum() / band["exposure"].sum())

    raw = Inputs(results).fits["model1"].raw
    assert raw.median[[0, 5, 8]] == pytest.approx(
        np.array([rate(-55, -45), rate(-5, 5), rate(25, 35)]) / rate(-5, 5)
    )


def test_a_truth_is_taken_only_from_beside_its_own_catalogue(study, tmp_path, monkeypatch):
    fit = glmcube.open_posterior(study / "posteriors/model6.zarr")
    monkeypatch.chdir(study)
    true = Inputs(fit).fits["model6"].true("flux")
    np.testing.assert_allclose(true.median, np.exp(-0.45 * (true.x / 50) ** 2))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "simulated_truth.nc").write_bytes((study / "simulated_truth.nc").read_bytes())
    (tmp_path / "simulated_machine.csv").write_text("another simulation")
    assert Inputs(fit).fits["model6"].true("flux") is None


def test_a_fit_of_many_seeds_is_read_in_bounded_memory(results, monkeypatch):
    monkeypatch.setattr("glmcube.posterior.draws.MOST_DRAWS", 4000)
    groups = results.posteriors["model1"].isel(seed=[0]).compute().to_dict()
    draws = groups.pop("/posterior")[["flux", "efficiency", "multiplier", "rate"]]
    many = {
        name: (
            each.dims,
            da.concatenate(
                [da.from_array(each.values).map_blocks(np.roll, k, 1) for k in range(100)], 2
            ),
        )
        for name, each in draws.items()
    }
    groups["/posterior"] = xr.Dataset(many, draws.drop_vars("seed").coords)
    tracemalloc.start()
    median = Fit("many", xr.DataTree.from_dict(groups), None, None).flux().median
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < groups["/posterior"].nbytes / 4
    np.testing.assert_allclose(median, draws["flux"].median(["chain", "draw"]).squeeze(), rtol=0.1)


def failing(fit):
    posterior = fit.posterior.copy()
    posterior["diagnostics"]["scatter"] = posterior["diagnostics"]["scatter"] + 1
    return Fit(fit.name, posterior, None, None)


def test_a_fit_that_fails_its_check_says_so_first_and_claims_nothing(results):
    bad, good = failing(with_flux(results, "model1", 0.5)), with_flux(results, "model6", 0)
    assert sections.lead([bad, good]) is good
    blocks = sections.answer(Inputs({"fit": bad.posterior}), bad).blocks
    text = " ".join(block.get("text", "") for block in blocks)
    assert blocks[0]["kind"] == "warning" and "field=True" in blocks[0]["text"]
    assert "cannot show that to be real" in text
    assert "biases taken out" not in text and "theory" not in text
    apart = [with_flux(results, "model3", 0), failing(with_flux(results, "model4", 0.2))]
    text = agreement.verdict("satellites", apart)
    assert "curves differ" not in text
    assert "curves lie apart, most clearly" in text and "differ (" not in text


def test_a_table_for_a_paper_warns_of_a_failed_check(results, tmp_path):
    with pytest.warns(glmcube.GlmcubeWarning, match="fails its check.*field=True"):
        glmcube.export(failing(with_flux(results, "model1", 0)).posterior, tmp_path / "fit.tex")


def test_a_masked_fit_is_not_taken_for_another_threshold_of_the_whole(results):
    fits = Inputs(results).fits
    posterior = fits["model10"].posterior.copy()
    lat = posterior["constant_data"]["lat"]
    posterior["constant_data"]["lat"] = lat.where(lat > 0)
    north = Fit("north", posterior, None, None)
    assert labels.kind_of([fits["model1"], north]) is None
    assert "of 400 polygons" in labels.labels([fits["model1"], north])["north"]


def test_the_better_model_of_the_same_counts_leads(results):
    fits = Inputs(results).fits
    ranked = glmcube.loo({name: results.posteriors[name] for name in ("model1", "model6")})
    assert ranked.index[0] == "model6" and ranked["elpd_diff"].max() > 2 * ranked["diff_se"].max()
    assert sections.lead([fits["model1"], fits["model6"]]) is fits["model6"]
    assert sections.lead([fits["model1"], failing(fits["model6"])]) is fits["model1"]
    # Fewer detections always have a higher likelihood, and are no better fit for that.
    assert sections.lead([fits["model1"], fits["model10"], fits["model3"]]) is fits["model1"]


def test_thresholds_are_compared_with_their_neighbours_in_any_order(results):
    fits = Inputs(results).fits
    loose, usual, strict = (fits[name] for name in ("model7", "model1", "model10"))
    text = agreement.verdict("thresholds", [usual, strict, loose])
    assert text == agreement.verdict("thresholds", [strict, loose, usual])
    # The simulator's false positives have low scores, and follow the lightning.
    assert re.search(r"multipliers differ \(.*\), most clearly for flash: .* ≥ 0.25", text)
    assert "allows for the detections" in text


def test_a_repeated_fit_changes_nothing_and_biases_are_compared(results):
    east, west = with_flux(results, "model3", 0), with_flux(results, "model4", 0)
    posterior = west.posterior.copy()
    efficiency = posterior["posterior"]["efficiency"]
    posterior["posterior"]["efficiency"] = efficiency * xr.where(efficiency["aoi"] == 5, 30, 1)
    west = Fit("model4", posterior, None, None)
    text = agreement.verdict("satellites", [east, west])
    assert re.search(r"efficiencies differ \(.*\), most clearly at 5°", text)
    assert text == agreement.verdict("satellites", [east, west, with_flux(results, "model3", 0)])


def test_the_methods_come_from_the_fit(results):
    fit = Inputs(results).fits["model3"]
    text = methods(fit).blocks[0]["text"]
    count = int(results.posteriors["model3"]["observed_data"]["count"].isel(seed=0).sum())
    assert f"We fitted {count:,} simulated detections by G16 in" in text
    assert "degree 6 in the angle of incidence" in text and "poly(" not in text
    fits = Inputs(results).fits
    others = [block["text"] for block in methods(fits["model1"], fits.values()).blocks[1:]]
    assert (
        sum(k.startswith("The model differed in model6: ") and "radiant" in k for k in others) == 1
    )
    assert not any("model7" in k for k in others)
    assert in_words("I(log1p(flash)**2) + (1|satellite) + bs(lat, df=4):land + field()") == (
        "the square of the log of 1 plus the density of lightning; a partly pooled offset for the "
        "satellite; the product of a spline in latitude and the share of land; and a Matérn 3/2 "
        "random field on the sphere"
    )
    assert "horseshoe" in text and "two satellites" not in text and "None" not in text


def test_a_fixed_curve_is_neither_tabulated_nor_drawn_beside_theory(results):
    posterior = directional()[2].copy()
    assert "flux" in set(Fit("free", posterior, None, None).findings["result"])
    posterior.attrs = posterior.attrs | {"free_shape": None}
    fixed = Fit("sources", posterior, None, None)
    assert "flux" not in set(fixed.findings["result"]) and "share" in set(fixed.findings["result"])
    (figure,) = sections.agreement([Inputs(results).fits["model1"], fixed]).blocks
    assert "not fitted" in figure["caption"]
    assert len(figure["keys"]) == 2


def test_the_command_prints_the_rate_in_the_reports_unit(results):
    posterior = results.posteriors["model1"]
    printed = re.search(r"rate of background /10⁶ km²/yr +(\S+)", posterior_summary(posterior))
    hourly = np.median(posterior["posterior"]["rate"].values)
    assert float(printed[1]) == pytest.approx(hourly * 1e6 * 8766, rel=1e-3)


def test_the_opening_says_that_false_positives_are_in_the_curve(results):
    plain, posterior = results.posteriors["model1"], directional()[2].copy()
    posterior.attrs = posterior.attrs | {"free_shape": None}
    inputs = Inputs({"plain": plain, "sources": posterior})
    curve, finder = inputs.fits.values()

    def opening():
        return " ".join(block.get("text", "") for block in sections.answer(inputs, curve).blocks)

    assert "biases taken out" in opening() and "for asteroids" in opening()
    # As if its largest source were false positives of the same catalogue.
    share = finder["share"]
    finder.artefacts = [share.x[share.median.argmax()]]
    finder.record = replace(finder.record, sha256=curve.record.sha256)
    assert re.search(
        rf"{share.median.max():.0%} \(.*\) of its own .* are false positives", opening()
    )
    assert "biases taken out" not in opening() and "for asteroids" not in opening()
