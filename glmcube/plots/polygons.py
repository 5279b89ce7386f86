"""A satellite's tessellation, coloured by any variable (Figure 10)."""

import json
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import shapely
import xarray as xr
from holoviews.core.data import Interface, MultiInterface
from rasterio import Affine, features

from glmcube.base import cluster
from glmcube.base.arguments import chosen_label
from glmcube.base.errors import InputError, choices
from glmcube.base.origin import is_simulated
from glmcube.cube.outlines import plane_polygons
from glmcube.cube.variables import with_all_dims
from glmcube.describe.polygons import polygon_values
from glmcube.geometry import projections
from glmcube.plots import globe
from glmcube.plots.style import Plot, axis_label, dots, figure, line, styled

_NAME = "glmcube_rings"


class _Rings(MultiInterface):
    """Thousands of polygons, drawn in a fraction of a second.

    HoloViews' own interface wraps every polygon in a Dataset for each question that a plot asks,
    which takes ten seconds for one tessellation. This one answers those questions directly. Its
    data are dicts of one closed ring each, with a single number for every value dimension.
    """

    @classmethod
    def init(cls, eltype: Any, data: Any, kdims: Any, vdims: Any) -> Any:
        if not isinstance(data, list) or not all(isinstance(row, dict) for row in data):
            raise ValueError("Rings are a list of dicts.")
        return data, {"kdims": kdims or eltype.kdims, "vdims": vdims or eltype.vdims}, {}

    @classmethod
    def validate(cls, dataset: Any, vdims: bool = True) -> None:
        """`polygons` makes them valid."""

    @classmethod
    def _column(cls, dataset: Any, dimension: Any) -> list[Any]:
        name = dataset.get_dimension(dimension, strict=True).name
        return [row[name] for row in dataset.data]

    @classmethod
    def range(cls, dataset: Any, dim: Any) -> tuple[float, float]:
        values = np.hstack([np.nan, *cls._column(dataset, dim)])
        return np.fmin.reduce(values), np.fmax.reduce(values)

    @classmethod
    def isscalar(cls, dataset: Any, dim: Any, per_geom: bool = False) -> bool:
        return (per_geom and dim in dataset.vdims) or super().isscalar(dataset, dim, per_geom)

    @classmethod
    def values(
        cls, dataset: Any, dimension: Any, expanded: bool = True, *more: Any, **options: Any
    ) -> Any:
        if expanded:
            return super().values(dataset, dimension, expanded, *more, **options)
        column = cls._column(dataset, dimension)
        return np.array(column) if dimension in dataset.vdims else np.fromiter(column, object)

    @classmethod
    def split(cls, dataset: Any, start: Any, end: Any, datatype: Any, **options: Any) -> Any:
        if datatype != "array" or options != {"dimensions": dataset.kdims}:
            return super().split(dataset, start, end, datatype, **options)
        x, y = (cls._column(dataset, dim)[start:end] for dim in dataset.kdims)
        return [np.column_stack(ring) for ring in zip(x, y, strict=True)]

    @classmethod
    def has_holes(cls, dataset: Any) -> bool:
        return False

    @classmethod
    def holes(cls, dataset: Any) -> list[Any]:
        return [[[]] for _ in dataset.data]


# Not `Interface.register`: a clone keeps its data only if `datatype` stays "multitabular".
Interface.interfaces[_NAME] = _Rings


def polygons(shapes: np.ndarray, **values: np.ndarray) -> hv.Polygons:
    """Shapely polygons, each with its values. A polygon in several parts has a row for each."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    rings = shapely.get_exterior_ring(parts)
    corners = shapely.get_coordinates(rings).astype(np.float32)
    pieces = np.split(corners, np.cumsum(shapely.get_num_coordinates(rings))[:-1])
    rows = [
        {"x": piece[:, 0], "y": piece[:, 1]} | {name: each[k] for name, each in values.items()}
        for piece, k in zip(pieces, owner, strict=True)
    ]
    return hv.Polygons(rows, vdims=list(values), datatype=[_NAME, "multitabular"])


# Each view's projection, its axes, and the half-width of its frame if that is fixed.
VIEWS = {
    "equal_area": (projections.to_plane, "{} of nadir, equal-area (km)", None),
    "satellite": (projections.sensor_angles, "Scan angle {} of nadir (°)", 8.9),
}
_PIXELS = 600


def tessellation(
    cube: xr.Dataset,
    variable: str | xr.DataArray = "density",
    *,
    satellite: str | None = None,
    seed: int | None = None,
    view: str = "equal_area",
    centroids: bool = False,
    rasterize: bool = False,
) -> Plot:
    """A map of one satellite's polygons, coloured by a variable, with coasts on top.

    Parameters
    ----------
    cube
        A cube or slice. Counts and exposure are summed over its source periods.
    variable
        A name in the cube, "density" (count / exposure), or any array over `polygon`.
    satellite, seed
        Whose polygons to draw; by default the first of each.
    view
        The projection, "equal_area" or "satellite".
    centroids
        Whether to mark the polygons' centres.
    rasterize
        Whether to draw an image, which is quicker and smaller with many polygons.

    Returns
    -------
    A HoloViews figure.
    """
    cube = with_all_dims(cube)
    satellite, seed = chosen_label(cube, "satellite", satellite), chosen_label(cube, "seed", seed)
    if isinstance(variable, str):
        known = polygon_values(cube.sel(satellite=[satellite]), seed)
        if variable not in known.data_vars:
            raise InputError(f"The cube has no {variable!r} to map. {choices(variable, known)}")
        variable = known[variable]
    layers, frame = coloured(cube, variable, satellite, seed, view, rasterize)
    if centroids:
        place = cluster.load(cube[["lat", "lon"]].sel(satellite=satellite, seed=seed))
        x, y = VIEWS[view][0](place["lat"], place["lon"], _nadir(cube, satellite))
        layers.append(dots(x, y, index=1, marker="circle", size=1.5))
    title = f"{satellite}, seed {seed}: {variable.name or 'value'}"
    return figure(layers, title, is_simulated(cube.attrs), **frame)


def _nadir(cube: xr.Dataset, satellite: Any) -> float:
    """NaN for a sensor of the whole globe."""
    longitude = cube.attrs["satellites"][satellite]["longitude"]
    return np.nan if longitude is None else longitude


def coloured(
    cube: xr.Dataset,
    variable: xr.DataArray,
    satellite: Any,
    seed: Any,
    view: str,
    rasterize: bool,
    coast: str = "white",
    **colours: Any,
) -> tuple[list[Plot], dict[str, Any]]:
    """The layers of a map of polygons, and the options of its frame."""
    if view not in VIEWS:
        raise InputError(f"There is no view {view!r}. {choices(view, VIEWS)}")
    project, axis, half = VIEWS[view]
    nadir, values = _nadir(cube, satellite), _own_values(cube, variable, satellite, seed)
    shapes = plane_polygons(cube, satellite, seed)
    worldwide = bool(np.isnan(nadir))
    if view == "satellite":
        if worldwide:
            raise InputError(f'{satellite} sees the whole globe. Use the view "equal_area".')

        def seen(xy: np.ndarray) -> np.ndarray:
            return np.column_stack(project(*projections.from_plane(*xy.T, nadir), nadir))  # type: ignore[call-arg]

        shapes = shapely.transform(shapely.segmentize(shapes, 400), seen)
    right = top = half or 1.04 * float(np.abs(shapely.total_bounds(shapes)).max())
    if worldwide:
        right, top = map(float, projections.to_plane(90.0, 180.0, nadir))
        axis = "{} of 0° N 0° E, equal-area (km)"

    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    look = {
        "cmap": "viridis",
        "clim": (low, high if high > low else low + 1),
        "colorbar": True,
        "clabel": axis_label(variable.attrs, variable.name or "value"),
        "tools": ["hover"],
        "show_legend": False,
    } | colours
    if rasterize:
        fill = styled(_image(shapes, values, right, top), **look)
    else:
        outlined = polygons(shapes, value=values, polygon=cube["polygon"].values)
        fill = styled(outlined, color="value", line_color="#888888", line_width=0.2, **look)
    centre, reach = (0.0, 180) if worldwide else (nadir, 90)
    layers = [fill, *globe.geography(partial(project, nadir=nadir), centre, coast, reach)]
    if view == "satellite":
        turn = np.linspace(0, 2 * np.pi, 181)
        limb = np.degrees(np.arcsin(6_378_137 / (6_378_137 + projections.HEIGHT)))
        layers.append(line(limb * np.cos(turn), limb * np.sin(turn), line_width=0.8))
    return layers, {
        "xlabel": axis_label({}, axis.format("east")),
        "ylabel": axis_label({}, axis.format("north")),
        "xlim": (-right, right),
        "ylim": (-top, top),
        "frame_width": round(370 * (right / top) ** 0.5),
        "frame_height": round(370 * (top / right) ** 0.5),
        "data_aspect": 1,
        "show_grid": False,
    }


def _own_values(cube: xr.Dataset, variable: xr.DataArray, satellite: Any, seed: Any) -> np.ndarray:
    own = xr.Dataset({"value": variable})
    for dim, label in (("satellite", satellite), ("seed", seed)):
        if dim in own.coords:
            label = chosen_label(own, dim, label)
            own = own.sel({dim: label}) if dim in own.dims else own
    if own["value"].dims != ("polygon",):
        raise InputError(
            f"The variable has the dimensions {variable.dims}, and a map needs one value for each "
            "polygon. Select from, or sum over, all but satellite, polygon and seed."
        )
    return cluster.load(own["value"]).reindex(polygon=cube["polygon"]).values.astype(float)


def _image(shapes: np.ndarray, values: np.ndarray, right: float, top: float) -> hv.Image:
    grid = Affine(2 * right / _PIXELS, 0, -right, 0, -2 * top / _PIXELS, top)
    # Several times quicker than the shapes' own `__geo_interface__`.
    numbered = [(json.loads(text), k) for k, text in enumerate(shapely.to_geojson(shapes))]
    owner = features.rasterize(numbered, (_PIXELS, _PIXELS), -1, transform=grid, dtype="int32")
    pixels = np.append(values, np.nan).astype(np.float32)[owner]
    return hv.Image(pixels, vdims="value", bounds=(-right, -top, right, top))
