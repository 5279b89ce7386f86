"""From coefficients to what people ask for: flux, efficiency, multipliers and rates.

Each result varies one variable and holds the others at their reading points. That is a category's
first level, and for a number zero, or its median where the data do not reach to zero.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from glmcube.base.errors import InputError
from glmcube.models import options as presets
from glmcube.models.model import BIAS, Model
from glmcube.models.plan import FACTORS, Listed, Plan
from glmcube.models.rows import Rows
from glmcube.models.terms import levels_of
from glmcube.posterior.variables import AOI, LATITUDE, VARIABLES, coordinate, fold

# Zero counts as inside the data if it is within this share of their range from them.
_MARGIN = 0.05
# A map in latitude and longitude is averaged over so many of the slice's longitudes.
_LONGITUDES = 24
_CURVES = ("flux", "efficiency", "multiplier", "rate")


def columns_of(plan: Plan, model: Model) -> list[tuple[str, str]]:
    """The label and the owner of each coefficient: every source's intercept, then the blocks'."""
    names = dict.fromkeys([*plan.sources, *(source.name for source in model.sources)])
    blocks = model.blocks_of("coefficient")
    intercepts = [(f"{plan.prefix(name)}Intercept", name) for name in names]
    return intercepts + [(label, block.owner) for block in blocks for label in block.labels]


class Curves:
    """The linear maps from a model's `coefficient` to the logs of its results.

    Each of `maps` is satellite × era × the result's own dimensions × column.
    """

    def __init__(self, plan: Plan, rows: Rows, model: Model) -> None:
        self.plan, self.frame, self.blocks = plan, rows.frame, model.blocks_of("coefficient")
        columns, by_name = columns_of(plan, model), {each.name: each for each in model.sources}
        self.sources = [by_name[name] for _, name in columns[: len(by_name)]]
        self.terms, self.owner = [label for label, _ in columns], np.array(columns, object)[:, 1]
        self._formula = list(
            {each.term.name: each.term for each in self.blocks if each.term}.values()
        )
        self._covariates = sorted(plan.variables - {"lat", "aoi", *FACTORS})

        levels = levels_of(plan.formula, self.frame)
        self.labels = {"satellite": levels.pop("satellite"), "era": levels.get("era", [None])}
        self.levels = {
            name: values for name, values in levels.items() if name in self.plan.variables
        }
        self.reading: dict[str, ArrayLike] = dict.fromkeys(self.frame, 0.0)
        self.reading |= {name: 0.0 if 0 in values else values[0] for name, values in levels.items()}
        self.numbers = [name for name in self._covariates if name not in levels]
        self.reading |= {name: self._reading_point(name) for name in self.numbers}

        bias, owned = self.owner == BIAS, np.array([self.owner == k.name for k in self.sources])
        biased = np.array([[source.biased] for source in self.sources])
        origin, steps = self._columns(), self._steps()
        self.covariates, self.origin = list(steps), origin[:, 0, 0].mean(axis=0)
        by_latitude = self._columns(lat=LATITUDE) - origin
        by_unit = np.concatenate([origin[:, :, :0], *steps.values()], axis=2)
        self.maps = {
            "flux": by_latitude[:, :, None] * owned[:, None],
            "efficiency": (self._columns(aoi=AOI) - origin) * bias,
            "multiplier": by_unit * (bias | owned[0]),
            "rate": origin * (owned | (bias & biased)),
        }

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Row × column at any values of the formulas' variables."""
        values = {term.name: term.values(frame) for term in self._formula}
        columns = [
            values[block.term.name] if block.term else np.zeros((len(frame), len(block.labels)))
            for block in self.blocks
        ]
        return np.hstack([np.ones((len(frame), len(self.sources))), *columns])

    def known_curves(self, lat: np.ndarray) -> np.ndarray:
        """Source × …: the flux of each where that is known, or 1."""
        listed = (self.plan.sources.get(each.name, Listed(each.kind)) for each in self.sources)
        return np.array([each.curve(lat) for each in listed])

    def _reading_point(self, name: str) -> ArrayLike:
        """The value at which a number is held, or the values over which it is averaged."""
        values = self.frame[name].to_numpy()
        if name == "lon" and any({"lat", "lon"} <= term.variables for term in self._formula):
            return np.quantile(values, (np.arange(_LONGITUDES) + 0.5) / _LONGITUDES)
        # How far zero is from the data, as a multiple of their range.
        gap = max(values.min(), -values.max()) / max(np.ptp(values), 1e-300)
        # A straight line can be followed further, and the paper's own terms are read at zero.
        near = name != "lon" and (gap <= 1 or name in (*presets.COVARIATES, "stereo"))
        finite = np.isfinite(self._along(name, [0.0])).all()
        reaches = gap <= _MARGIN or (near and self._is_straight(name))
        return 0.0 if finite and reaches else float(np.median(values))

    def _along(self, name: str, values: ArrayLike) -> np.ndarray:
        """Value × row × column: some of the fitted rows, with one variable set to each value."""
        some = self.frame.iloc[:: len(self.frame) // 8 + 1]
        changed = pd.concat([some.assign(**{name: value}) for value in np.ravel(values)])
        terms = [term.values(changed) for term in self._formula if name in term.variables]
        return np.hstack([np.empty((len(changed), 0)), *terms]).reshape(
            np.size(values), len(some), -1
        )

    def _is_straight(self, name: str) -> bool:
        values = self.frame[name]
        columns = self._along(name, np.linspace(values.min(), values.max(), 5))
        return bool(np.all(abs(np.diff(columns, 2, axis=0)) <= 1e-9 * abs(columns).max(axis=0)))

    def _steps(self) -> dict[str, np.ndarray]:
        """By a multiplier's label, how the columns change for one unit or a further level."""
        steps = {}
        for name in self._covariates:
            start = self.reading[name]
            if name in self.levels:
                for level in (level for level in self.levels[name] if level != start):
                    shown = f"{level:g}" if isinstance(level, float) else level
                    label = name if level == 1 and start == 0 else f"{name}[{shown}]"
                    steps[label] = np.diff(self._columns(**{name: [start, level]}), axis=2)
            elif name != "lon" or (np.ndim(start) == 0 and self._is_straight(name)):
                ends = [0.0, 1.0] if start == 0 else self._middle_half(name)
                steps[name] = np.diff(self._columns(**{name: ends}), axis=2) / np.diff(ends)
        return steps

    def _middle_half(self, name: str) -> list[float]:
        distinct = np.unique(self.frame[name])
        return np.quantile(distinct, [0.25, 0.75]).tolist()

    def _columns(self, **varied: ArrayLike) -> np.ndarray:
        """Satellite × era × point × column, where at most one variable is varied over points."""
        axes = {name: labels for name, labels in self.labels.items() if name in self.frame}
        axes = {"satellite": [], "era": [None]} | axes
        averaged = np.ravel(self.reading.get("lon", 0.0))
        name, points = next(iter(varied.items()), ("", [0.0]))
        grid = pd.DataFrame(
            itertools.product(axes["satellite"], axes["era"], np.asarray(points, object), averaged),
            columns=["satellite", "era", "_varied", "lon"],
        )
        held = {k: v for k, v in self.reading.items() if k not in ("satellite", "era", "lon")}
        grid = grid.assign(**held).assign(**({name: grid["_varied"]} if name else {}))
        try:
            matrix = self.matrix(grid[list(self.frame)].astype(self.frame.dtypes))
        except ValueError as error:
            raise InputError(
                f"Results are reported at 0 and 1 of each covariate. {error} "
                "Assign the category to the cube, and give its name alone to C()."
            ) from None
        if not np.isfinite(matrix).all():
            label = self.terms[np.isfinite(matrix).all(axis=0).argmin()]
            raise InputError(
                f"The term {label} is not finite at zero or along its curve, where results are "
                "reported. For a log, try log1p."
            )
        shape = len(axes["satellite"]), len(axes["era"]), np.size(points), len(averaged), -1
        return matrix.reshape(shape).mean(axis=3)

    def reading_points(self) -> xr.Dataset:
        """Where each number of the formulas is held, or NaN where it is averaged over."""
        if not self.numbers:
            return xr.Dataset()
        points = [np.nan if np.ndim(self.reading[k]) else self.reading[k] for k in self.numbers]
        variable = xr.Variable("held_variable", points, VARIABLES["reading_point"].attrs)
        return xr.Dataset({"reading_point": variable}, {"held_variable": self.numbers})

    def results(self, coefficient: np.ndarray, shapes: np.ndarray | None = None) -> xr.Dataset:
        """The results of draw × column coefficients. Satellites and eras are averaged in the log.

        `shapes` is draw × source × latitude, in place of the plan's known curves.
        """
        if shapes is None:
            shapes = self.known_curves(LATITUDE)[None]
        results = {}
        coords: dict[str, Any] = {}
        for name in _CURVES:
            # The rate is that of the first era, to which the later eras' multipliers refer.
            of_eras = self.maps[name][:, :1] if name == "rate" else self.maps[name]
            wanted = {"": of_eras.mean(axis=(0, 1))}
            if "satellite" in self.plan.variables:
                wanted["satellite"] = of_eras.mean(axis=1)
            if not np.allclose(self.maps[name], self.maps[name][:, :1], rtol=1e-9, atol=1e-12):
                wanted["era"] = self.maps[name].mean(axis=0)
            for dim, linear in wanted.items():
                with np.errstate(over="ignore"):
                    values = np.exp(np.einsum("dk,...k->d...", coefficient, linear))
                if name == "flux":
                    values *= shapes[:, None] if dim else shapes
                declared = VARIABLES[name]
                dims = ("sample", dim, *declared.dims) if dim else ("sample", *declared.dims)
                results[f"{name}_by_{dim}" if dim else name] = dims, values, declared.attrs
                coords |= {dim: self.labels[dim]} if dim else {}
        folded = fold(results["flux"][1])
        declared = VARIABLES["flux_folded"]
        results["flux_folded"] = ("sample", *declared.dims), folded, declared.attrs
        axes = {
            "source": [source.name for source in self.sources],
            "latitude": coordinate("latitude", LATITUDE),
            "abs_latitude": coordinate("abs_latitude", LATITUDE[LATITUDE >= 0]),
            "aoi": coordinate("aoi", AOI),
            "covariate": np.array(self.covariates, dtype=object),
        }
        return xr.Dataset(results, axes | coords)
