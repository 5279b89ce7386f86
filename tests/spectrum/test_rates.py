"""A spectrum read at any size, the error of its energies, and its verdict, on known truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units

import glmcube
from glmcube import GlmcubeWarning, InputError, check, plots

pytestmark = pytest.mark.filterwarnings("ignore::glmcube.GlmcubeWarning")
OPTIONS = {"start": "2005-01-01", "end": "2025-01-01", "chains": 2, "draws": 200, "tune": 200}


def spectrum(kt, **options):
    """Of 20 simulated years, by a sensor of the whole globe that lists all from 0.1 kt."""
    kt = kt[kt > 0.1]
    time = pd.date_range(OPTIONS["start"], OPTIONS["end"], len(kt) + 2, unit="s")[1:-1]
    rows = pd.DataFrame({"time": time, "lat": 0.0, "lon": 0.0, "satellite": "USG", "energy_kt": kt})
    return glmcube.energy_spectrum(rows, **OPTIONS, **options)


@pytest.fixture(scope="module")
def noisy():
    """Truly 20 impacts a year above 1 kt with a slope of 1, and errors of 0.3 in log₁₀."""
    rng = np.random.default_rng(0)
    true = 0.002 * (1 + rng.pareto(1.0, 200_000))
    return spectrum(true * 10 ** rng.normal(0, 0.3, len(true)), scatter=0.3)


def test_the_error_of_the_energies_is_taken_out(noisy):
    rate = glmcube.summarize(glmcube.impact_rate(noisy, kt=0.5), 0.99)
    assert rate["lower"] < 40 < rate["upper"] < 40 * 1.15
    # As measured, they are 27% too many.
    seen = noisy["observed_data"].to_dataset().squeeze()
    assert seen["counted"].sel(energy=1) / seen["earth_years"] > 20 * 1.15
    assert check.verdict(noisy).loc["one slope", "passes"]


def test_a_diameter_is_the_energy_of_a_sphere_and_has_a_return_time(noisy):
    # 1,500 kg/m³ × π/6 × (4 m)³ × (15 km/s)² / 2 is 5.655e12 J, or 1.3515 kt.
    rates = glmcube.impact_rate(noisy, metres=[4, 8], density=1500, speed=15)
    np.testing.assert_allclose(rates["energy"], [1.3515, 10.812], rtol=1e-3)
    draws = noisy["posterior"]
    exact = draws["impacts"].sel(energy=1, drop=True) * rates["energy"] ** -draws["slope"]
    np.testing.assert_allclose(rates, exact.transpose(*rates.dims), rtol=1e-6)
    assert "1500 kg/m³ at 15 km/s" in rates.attrs["notes"]
    summary = glmcube.summarize(rates)
    np.testing.assert_allclose(summary["return_time_upper"] * summary["lower"], 1)
    row = glmcube.summarize(noisy).loc["impacts a year above 100 kt"]
    assert row["return_time_lower"] < 5 < row["return_time_upper"]


def test_beyond_the_data_it_warns_and_nonsense_is_refused(noisy):
    for kt in (0.01, 1e6):
        with pytest.warns(GlmcubeWarning, match="is an extrapolation"):
            glmcube.impact_rate(noisy, kt=kt)
    for wrong in (
        {},
        {"kt": 1, "metres": 1},
        {"kt": -1},
        {"metres": "big"},
        {"kt": np.nan},
        {"metres": 0.01 * units.km},
        {"metres": 1, "density": 3},
        {"metres": 1, "speed": 20_300},
    ):
        with pytest.raises(InputError, match="Give"):
            glmcube.impact_rate(noisy, **wrong)


def test_one_slope_warns_where_the_data_want_a_break():
    kt = 0.1 * (1 + np.random.default_rng(1).pareto(0.7, 1500))
    with pytest.warns(GlmcubeWarning, match="want a break .* misjudges the largest"):
        result = spectrum(np.where(kt > 1, kt**0.5, kt))
    with pytest.warns(GlmcubeWarning, match="broken=True"):
        glmcube.impact_rate(result, kt=10)


def test_two_spectra_stand_side_by_side(noisy, tmp_path):
    other = noisy.copy()
    other.attrs = noisy.attrs | {"broken": True}
    draws = noisy["posterior"].to_dataset()
    other["posterior"] = draws.assign(impacts=2 * draws["impacts"], slope_above=draws["slope"] + 1)
    lined = glmcube.compare([noisy, other])
    table = glmcube.summarize(lined)["median"].unstack("spectrum")
    assert table.loc["impacts a year above 1 kt"].to_dict() == pytest.approx(
        {"no break": 20, "break fitted": 40}, rel=0.1
    )
    assert table.loc["slope above the break"].notna().sum() == 1
    assert "no break & break fitted" in Path(glmcube.export(lined, tmp_path / "a.tex")).read_text()
    assert len(plots.energy_spectrum([noisy, other])) == 2
