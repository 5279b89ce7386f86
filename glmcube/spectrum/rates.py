"""`impact_rate`: a spectrum read at any energy or size."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from glmcube.base import cluster
from glmcube.base.errors import InputError, warn_of
from glmcube.inputs.catalogues.energies import DENSITY, SPEED, of_spheres
from glmcube.posterior.schema import SPECTRUM, require_posterior
from glmcube.posterior.variables import VARIABLES, coordinate
from glmcube.posterior.verdict import doubts


def impact_rate(
    spectrum: xr.DataTree,
    *,
    kt: ArrayLike | None = None,
    metres: ArrayLike | None = None,
    density: float = DENSITY,
    speed: float = SPEED,
) -> xr.DataArray:
    """Impacts a year on the whole Earth above an energy, or above a diameter.

    Parameters
    ----------
    spectrum
        A result of `energy_spectrum` or `open_posterior`.
    kt
        One or several impact energies, in kilotons of TNT.
    metres
        Instead of that, one or several diameters of a sphere.
    density
        Its density in kg/m³. The default is that of Brown et al. 2002.
    speed
        Its speed at impact in km/s, with the default of the same paper.

    Returns
    -------
    Draws of the impacts a year, over `energy` if several were given. `summarize` adds their return
    time in years. The attribute `notes` states any density and speed, and what else is assumed.
    """
    spectrum = require_posterior(spectrum, or_spectrum=True)
    if SPECTRUM not in spectrum.attrs:
        raise InputError(
            "impact_rate needs a result of glmcube.energy_spectrum, and not a fit of counts."
        )
    if (kt is None) == (metres is None):
        raise InputError("Give either kt= or metres=, as in impact_rate(spectrum, metres=10).")
    sizes = _positive(metres if kt is None else kt, "metres" if kt is None else "kt")
    energy, notes, attrs = np.atleast_1d(sizes), [], {"simulated": spectrum.attrs["simulated"]}
    if kt is None:
        if not (
            100 <= _positive(density, "density") <= 25_000 and 1 <= _positive(speed, "speed") <= 100
        ):
            raise InputError(
                f"No meteoroid has a density of {density} at a speed of {speed}. Give kg/m³ and "
                "km/s."
            )
        energy = of_spheres(energy, density, speed)
        notes.append(f"A diameter is that of a sphere of {density:g} kg/m³ at {speed:g} km/s.")
        attrs |= {"density": density, "speed": speed}
    draws = cluster.load(spectrum["posterior"].dataset["impacts"]).transpose(..., "energy")
    # A power law is straight in these logs, also beyond the stored energies.
    logs = make_interp_spline(np.log(draws["energy"]), np.log(draws), k=1, axis=-1)(np.log(energy))
    coords = {dim: draws[dim] for dim in draws.dims} | {"energy": coordinate("energy", energy)}
    rates = xr.DataArray(
        np.exp(logs), coords, draws.dims, "impacts", VARIABLES["impacts"].attrs | attrs
    )
    if kt is None:
        rates.coords["metres"] = (
            "energy",
            np.atleast_1d(sizes),
            {"long_name": "diameter", "units": "m"},
        )
    warnings = [*doubts(spectrum), *_beyond_the_data(spectrum, energy)]
    warn_of(warnings)
    rates.attrs["notes"] = " ".join([*notes, *warnings])
    return rates if sizes.ndim else rates.isel(energy=0)


def _positive(given: object, name: str) -> np.ndarray:
    try:
        values = np.asarray(np.nan if hasattr(given, "unit") else given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > 1 or not values.size or not np.all((values > 0) & np.isfinite(values)):
        raise InputError(
            f"{name} is {given!r}. Give a number above zero, without a unit, or a list of them."
        )
    return values


def _beyond_the_data(spectrum: xr.DataTree, energy: np.ndarray) -> list[str]:
    """The data reach from the last stored energy under all rows to the first above all."""
    counted = cluster.load(spectrum["observed_data"].dataset["counted"].isel(seed=0)).to_series()
    least = counted.index[counted == counted.max()].max()
    most = min([*counted.index[counted == 0], np.inf])
    return [
        f"{each:.3g} kt lies outside the catalogue's energies, of about {least:.2g} to {most:.3g} "
        "kt, so its rate is an extrapolation."
        for each in energy[(energy < least) | (energy > most)]
    ]
