"""From coefficients to what people ask for: flux, efficiency, multipliers and rates."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.models.design import BIAS, Design

LATITUDE = np.arange(-55.0, 56.0)
AOI = np.arange(81) / 10

_MEANINGS = {
    "coefficient": ("coefficient of log(detections per km² per hour), per unit of its column", "1"),
    "flux": ("flux relative to the equator", "1"),
    "flux_folded": ("mean of north and south flux, relative to the equator", "1"),
    "efficiency": ("detection efficiency relative to nadir", "1"),
    "multiplier": ("factor on efficiency per unit of the covariate", "1"),
    "rate": ("detections at the equator and nadir, other covariates at zero", "km-2 h-1"),
    "latitude": ("latitude", "degrees_north"),
    "abs_latitude": ("absolute latitude", "degree"),
    "aoi": ("angle of incidence", "degree"),
}


def reference_rows(design: Design, frame: pd.DataFrame, **varied: Any) -> np.ndarray:
    """Satellite × point × column where variables are `varied`, or zero, or at their first level."""
    points, levels = len(next(iter(varied.values()), [0])), design.plan.levels(frame)
    satellites = levels.pop("satellite")
    values = dict.fromkeys(frame, 0.0) | {name: _reference(own) for name, own in levels.items()}
    values |= {name: np.tile(own, len(satellites)) for name, own in varied.items()}
    grid = pd.DataFrame(values | {"satellite": np.repeat(satellites, points)}).astype(frame.dtypes)
    try:
        matrix = design.matrix(grid)
    except ValueError as error:
        raise InputError(
            f"Results are reported at 0 and 1 of each covariate. {error} "
            "Assign the category to the cube, and give its name alone to C()."
        ) from None
    if not np.isfinite(matrix).all():
        label = design.columns()[0][np.isfinite(matrix).all(axis=0).argmin()]
        raise InputError(
            f"The term {label} is not finite at zero or along its curve, where results are "
            "reported. For a log, try log1p."
        )
    return matrix.reshape(len(satellites), points, -1)


def _reference(levels: list[Any]) -> Any:
    return 0.0 if 0 in levels else levels[0]


def _steps(design: Design, frame: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By a multiplier's label, the value that it is for: 1, or a category's further level."""
    levels, steps = design.plan.levels(frame), {}
    for name in design.plan.covariates:
        own = levels.get(name, [0, 1])
        for level in (level for level in own if level != _reference(own)):
            shown = f"{level:g}" if isinstance(level, float) else level
            steps[name if level == 1 and 0 in own else f"{name}[{shown}]"] = {name: [level]}
    return steps


class Curves:
    """The linear maps from a design's coefficients to the logs of its results."""

    def __init__(self, design: Design, frame: pd.DataFrame) -> None:
        self.plan = plan = design.plan
        self.satellites = list(frame["satellite"].cat.categories)
        owner = design.columns()[1]
        origin = reference_rows(design, frame)
        self.origin = origin.mean(axis=0)[0]
        owned = np.array([owner == source for source in plan.sources])
        by_latitude = reference_rows(design, frame, lat=LATITUDE) - origin
        steps = _steps(design, frame)
        self.covariates = list(steps)
        by_unit = [reference_rows(design, frame, **step) for step in steps.values()]
        by_unit_all = np.concatenate([origin[:, :0], *by_unit], axis=1) - origin
        bias, background = owner == BIAS, owned[0]
        self.maps = {
            "flux": (("source", "latitude"), by_latitude[:, None] * owned[:, None]),
            "efficiency": (("aoi",), (reference_rows(design, frame, aoi=AOI) - origin) * bias),
            "multiplier": (("covariate",), by_unit_all * (bias | background)),
            "rate": (("source",), origin * (owned | bias)),
        }

    def add_to(self, draws: xr.Dataset, shapes: np.ndarray | None = None) -> xr.Dataset:
        """The draws with their results. Satellites that differ are averaged in the log.

        `shapes` is chain × draw × source × latitude, in place of the plan's known curves.
        """
        coefficient = draws["coefficient"].values
        if shapes is None:
            shapes = np.array([self.plan.shape(source, LATITUDE) for source in self.plan.sources])
        results = {}
        for name, (dims, matrix) in self.maps.items():
            wanted = {name: (dims, matrix.mean(axis=0))}
            if "satellite" in self.plan.variables:
                wanted[f"{name}_by_satellite"] = (("satellite", *dims), matrix)
            for key, (own_dims, linear) in wanted.items():
                with np.errstate(over="ignore"):
                    values = np.exp(np.einsum("cdk,...k->cd...", coefficient, linear))
                if name == "flux":
                    values *= shapes if key == name else np.expand_dims(shapes, -3)
                attrs = dict(zip(("long_name", "units"), _MEANINGS[name], strict=True))
                results[key] = xr.Variable(("chain", "draw", *own_dims), values, attrs)
        flux, equator = results["flux"].values, len(LATITUDE) // 2
        folded = (flux[..., equator:] + flux[..., equator::-1]) / 2
        results["flux_folded"] = xr.Variable(("chain", "draw", "source", "abs_latitude"), folded)
        coords = {
            "source": self.plan.sources,
            "latitude": LATITUDE,
            "abs_latitude": LATITUDE[equator:],
            "aoi": AOI,
            "covariate": np.array(self.covariates, dtype=object),
        } | ({"satellite": self.satellites} if "satellite" in self.plan.variables else {})
        posterior = xr.Dataset(results, coords).merge(draws)
        for variable in posterior.data_vars.values():
            variable.attrs.setdefault("units", "1")
        for name, (long_name, units) in _MEANINGS.items():
            posterior[name].attrs |= {"long_name": long_name, "units": units}
        return posterior
