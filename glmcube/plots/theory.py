"""What theory expects: radiants, and impacts by latitude and through the day (Figure 6)."""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from scipy import ndimage

from glmcube import theory
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.plots.estimates import FLUX, curve_layers, latitude_axis
from glmcube.plots.style import DASHES, GREY, Look, Plot, colour, figure, styled, words
from glmcube.posterior.statistics import Estimate
from glmcube.theory.selection import FEW_ORBITS

# Least speeds in km/s, for the shipped radiants, or one's own curves by label.
Curves = Sequence[float] | Mapping[str, xr.DataArray]
SPEEDS = (0, 25, 50)
# Curves over latitude come from the whole Granvik model, which reaches past the shipped sample.
LATITUDE_SPEEDS = (*SPEEDS, 65)
HOURS = {"xlabel": "Local solar time (h)", "xlim": (-0.5, 24.5), "xticks": list(range(0, 25, 3))}
_GREYS = ("#999999", GREY, "#000000", "#000000")


def speed_label(speed: float, effective_orbits: float | None) -> str:
    """A theory curve's name. A curve that rests on few orbits says so, in place of a warning."""
    label = f"theory, ≥ {speed:g} km/s" if speed else "theory, all speeds"
    few = effective_orbits is not None and effective_orbits < FEW_ORBITS
    return f"{label} ({effective_orbits:.0f} orbits)" if few else label


@lru_cache(maxsize=32)
def _flux(speed: float) -> xr.DataArray:
    with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
        return theory.latitude_flux(min_speed=speed)


@lru_cache(maxsize=8)
def _impacts(speed: float, satellite: str | None) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=GlmcubeWarning):
        return theory.simulate_impacts(n=100_000, min_speed=speed, satellite=satellite)


def _by_label(curves: Curves, dim: str, satellite: str | None) -> dict[str, xr.DataArray]:
    if isinstance(curves, Mapping):
        for label, curve in curves.items():
            if getattr(curve, "dims", None) != (dim,):
                raise InputError(f"The curve {label!r} must be a DataArray over {dim} alone.")
        return dict(curves)
    found = {}
    for speed in curves:
        if dim == "latitude":
            curve = _flux(speed)
        else:
            bins = {"solar_hour": 24, "solar_altitude": 30}[dim]
            curve = theory.impact_density(_impacts(speed, satellite), dim, bins=bins)
        found[speed_label(speed, curve.attrs.get("effective_orbits"))] = curve
    return found


def theory_curves(
    curves: Curves,
    dim: str,
    *,
    satellite: str | None = None,
    folded: bool = False,
    coloured: bool = False,
) -> dict[Look, Estimate]:
    """Lines over `dim`: grey behind data, or coloured on their own."""
    lines = {}
    for index, (label, curve) in enumerate(_by_label(curves, dim, satellite).items()):
        x, y = curve.sortby(dim)[dim].values, curve.sortby(dim).values
        if folded and x[0] < 0:
            x, y = x[x >= 0], (y + np.interp(-x, x, y))[x >= 0] / 2
        if dim == "solar_hour":
            x, y = np.r_[x[-1] - 24, x, x[0] + 24], np.r_[y[-1], y, y[0]]
        shade = colour(index) if coloured else _GREYS[index % len(_GREYS)]
        lines[Look(label, shade, DASHES[index % len(DASHES)], "line")] = Estimate.exact(x, y)
    return lines


def theory_lines(curves: Curves, dim: str, **options: Any) -> list[Plot]:
    """`theory_curves` as the layers of a figure."""
    return curve_layers(theory_curves(curves, dim, **options))


def theory_flux(theory: Curves = LATITUDE_SPEEDS, *, folded: bool = False) -> Plot:
    """Impacts per unit area against latitude, in theory.

    Parameters
    ----------
    theory
        Speeds in km/s, each for a curve of the near-Earth asteroids that are faster than it; or any
        curves of `glmcube.theory` in a dict by label. () draws none.
    folded
        Whether to take the mean of north and south.

    Returns
    -------
    A HoloViews figure.
    """
    lines = theory_lines(theory, "latitude", folded=folded, coloured=True)
    axes = latitude_axis(folded, 90) | {"ylabel": FLUX, "ylim": (0, None), "padding": (0, 0.1)}
    return figure(lines, "Impacts by latitude, in theory", **axes)


def theory_solar_hour(theory: Curves = SPEEDS, *, satellite: str | None = None) -> Plot:
    """Impacts through the day, in theory.

    Parameters
    ----------
    theory
        Speeds in km/s, each for a curve of the shipped radiants that are faster than it; or any
        curves of `glmcube.theory` in a dict by label. () draws none.
    satellite
        Count only impacts in this satellite's view; by default the whole globe.

    Returns
    -------
    A HoloViews figure.
    """
    lines = theory_lines(theory, "solar_hour", satellite=satellite, coloured=True)
    axes = HOURS | {"ylabel": "Share of impacts (h⁻¹)", "ylim": (0, None), "padding": (0, 0.1)}
    return figure(lines, "Impacts by solar hour, in theory", **axes)


def radiants(
    distribution: xr.DataArray | None = None, *, min_speed: float = 0, smoothing: float = 3
) -> Plot:
    """The density of radiants on the Sun-centred sky.

    Parameters
    ----------
    distribution
        A radiant distribution; by default that of the shipped orbits.
    min_speed
        Draw only the radiants that are faster than this, in km/s.
    smoothing
        A Gaussian's width in degrees of each coordinate. It hides single orbits' tracks.

    Returns
    -------
    A HoloViews figure.
    """
    weights = theory.granvik_radiants() if distribution is None else distribution
    axes = ("ecliptic_lat", "ecliptic_lon")
    if any(weights.sizes.get(dim, 0) < 2 for dim in axes):
        raise InputError("These radiants do not spread over ecliptic_lat and ecliptic_lon.")
    if "speed" in weights.dims:
        weights = weights.isel(speed=weights["speed"].values >= min_speed).sum("speed")
    if not weights.sum() > 0:
        raise InputError(f"No radiant is as fast as {min_speed} km/s. Lower min_speed.")
    weights = weights.assign_coords(ecliptic_lon=weights["ecliptic_lon"] % 360).sortby(list(axes))
    lat, lon = (weights[dim].values for dim in axes)
    steps = np.array([lat[1] - lat[0], lon[1] - lon[0]])
    band = 2 * np.cos(np.radians(lat)) * np.sin(np.radians(steps[0]) / 2) * np.radians(steps[1])
    density = weights.transpose(*axes).values / float(weights.sum()) / band[:, None]
    density = ndimage.gaussian_filter(density, smoothing / steps, mode=("reflect", "wrap"))
    sky = styled(
        hv.Image((lon, lat, density), vdims="density"),
        **{"cmap": "viridis", "clim": (0, density.max()), "colorbar": True, "tools": ["hover"]},
        clabel="Share of impacts (sr⁻¹)",
    )
    names = words([22, 90, 180, 270], 75, ["Helion", "Antapex", "Antihelion", "Apex"])
    return figure(
        [sky, styled(names, text_color="white", text_font_size="9pt")],
        "Radiants of impactors" + (f" from {min_speed:g} km/s" if min_speed else ""),
        xlabel="Sun-centred ecliptic longitude (°)",
        ylabel="Ecliptic latitude (°)",
        **{"xlim": (0, 360), "ylim": (-90, 90), "frame_width": 560, "frame_height": 280},
        xticks=list(range(0, 361, 90)),
        show_grid=False,
    )
