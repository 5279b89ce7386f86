"""How many will be seen, and how many hit Earth: a prediction, and an energy spectrum."""

import numpy as np
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.base.origin import is_simulated
from glmcube.describe import poisson_interval
from glmcube.inputs.catalogues.energies import of_spheres
from glmcube.plots import style
from glmcube.plots.estimates import forest
from glmcube.plots.style import DASHES, GREY, Look, Plot, colour
from glmcube.posterior.labels import Posteriors, spectra_by_label
from glmcube.posterior.schema import SPECTRUM
from glmcube.posterior.statistics import Estimate

# Impacts a year above 1 kt, the slope, and the least energy in kt for which each is given.
PUBLISHED = {
    "Brown et al. 2002": (3.7, 0.90, 0.0),
    "Brown et al. 2013": (3.3, 0.68, 1.0),
    "Silber et al. 2009": (4.5, 0.60, 1.0),
}
_METRES = np.array([0.03, 0.1, 0.3, 1, 3, 10, 30])


def prediction(predicted: xr.Dataset, *, prob: float = 0.9) -> Plot:
    """The predicted count of each satellite and source period, beside any that was observed.

    Parameters
    ----------
    predicted
        A result of `glmcube.predict`.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    if not isinstance(predicted, xr.Dataset) or not {"expected", "count"} <= set(predicted):
        raise InputError("Give the result of glmcube.predict.")
    dims = [dim for dim in ("satellite", "source_period") if dim in predicted.dims]
    predicted = predicted[[name for name in ("count", "observed") if name in predicted]]
    rows = predicted.stack(row=dims, create_index=False) if dims else predicted.expand_dims("row")
    names = rows["row"].to_dataframe("number").reindex(columns=dims)
    rows["row"] = [", ".join(labels) or "all" for labels in names.to_numpy()]
    drawn = {Look("predicted", colour(0)): Estimate.of(rows["count"], prob)}
    if "observed" in rows:
        observed = Look("observed", "black", mark="line")
        drawn[observed] = Estimate.exact(rows["row"], rows["observed"])
    attrs = predicted.attrs
    title = f"{attrs['start'][:10]} to {attrs['end'][:10]}, {prob:.0%} intervals"
    return forest(drawn, title, is_simulated(attrs), xlabel="Detections", xlim=(0, None))


def energy_spectrum(spectrum: xr.DataTree | Posteriors, *, prob: float = 0.9) -> Plot:
    """Impacts a year above each energy: the fit, plain counts, and the published laws.

    The diameters along the top are those of stones of 3,000 kg/m³ at 20.3 km/s.

    Parameters
    ----------
    spectrum
        A result of `glmcube.energy_spectrum`, or several in a list or a dict, for a panel each.
    prob
        The probability that an interval holds.

    Returns
    -------
    A HoloViews figure.
    """
    if spectra := spectra_by_label(spectrum):
        return style.panels([_spectrum(each, str(label), prob) for label, each in spectra.items()])
    if not isinstance(spectrum, xr.DataTree) or SPECTRUM not in spectrum.attrs:
        raise InputError("Give the result of glmcube.energy_spectrum, or a list of them.")
    return _spectrum(spectrum, f"Impacts in {spectrum.attrs['source']}", prob)


def _spectrum(spectrum: xr.DataTree, title: str, prob: float) -> Plot:
    seen = spectrum["observed_data"].to_dataset().squeeze().compute()
    count, years, energy = seen["counted"].values, float(seen["earth_years"]), seen["energy"].values
    # From the last energy that all rows pass to the first that none does.
    first, last = int(np.argmax(count < count[0])), int(np.argmin(count > 0)) or len(count) - 1
    shown = slice(max(first - 2, 0), last + 2)
    fit = Estimate.of(spectrum["posterior"].dataset["impacts"].isel(energy=shown), prob)
    (left, right), bottom, top = fit.x[[0, -1]], fit.lower[-1] / 2, 8 * fit.upper[0]

    layers = [style.band(fit.x, fit.lower, fit.upper, f"{prob:.0%} interval", color=colour(0))]
    for index, (label, (rate, slope, least)) in enumerate(PUBLISHED.items()):
        if least < right:
            ends = np.array([max(left, least), right])
            layers.append(style.line(ends, rate * ends**-slope, label, line_dash=DASHES[index]))
    layers.append(style.line(fit.x, fit.median, "fit", color=colour(0), line_width=2.2))
    at = np.arange(max(first - 1, 0), last, 2)
    lower, upper = np.array(poisson_interval(count[at], prob)) / years
    layers.append(style.strokes(energy[at], lower, energy[at], upper, color=colour(1)))
    layers.append(style.dots(energy[at], count[at] / years, "counted", color=colour(1)))
    kt = of_spheres(_METRES)
    inside = (kt > 1.5 * left) & (kt < right / 1.5)
    layers.append(style.strokes(kt[inside], top, kt[inside], top / 1.4, color=GREY))
    layers.append(style.words(kt[inside], top / 2.2, [f"⌀ {size:g} m" for size in _METRES[inside]]))
    axes = {"xlabel": "Impact energy (kt)", "ylabel": "Impacts a year above it, on the whole Earth"}
    scales = {"logx": True, "logy": True, "xlim": (left, right), "ylim": (bottom, top)}
    simulated = is_simulated(spectrum.attrs)
    return style.figure(layers, title, simulated, frame_height=330, **axes, **scales)
