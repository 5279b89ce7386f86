"""Every variable of the cube, declared once."""

from typing import NamedTuple

import xarray as xr

from glmcube.base.errors import InputError
from glmcube.base.stores.encoding import decoded
from glmcube.base.stores.location import KIND

CELL = ("satellite", "polygon", "source_period", "seed")
POLYGON = ("satellite", "polygon", "seed")
VERTEX = ("satellite", "vertex", "seed")
DETECTION = ("detection",)
PLACE = ("lat", "lon")
OUTLINES = ["outline_x", "outline_y", "outline_polygon"]
# What it takes to sum a pattern, or a region, over a cube's polygons.
GROUND = ["fov_mask", "satellite_lon", *OUTLINES]


class Variable(NamedTuple):
    """Dimensions, type, CF units and meaning."""

    dims: tuple[str, ...]
    dtype: str
    units: str
    long_name: str

    @property
    def attrs(self) -> dict[str, str]:
        """The CF attributes. Times get their units when they are stored."""
        return {"long_name": self.long_name} | ({"units": self.units} if self.units else {})


VARIABLES = {
    "count": Variable(CELL, "int32", "1", "detections at the confidence threshold"),
    "duration_weight": Variable(CELL, "float64", "1", "share of the period in view"),
    "exposure": Variable(CELL, "float64", "km2 h", "area times hours in view"),
    "period_hours": Variable(("source_period",), "float64", "h", "length of the source period"),
    "active": Variable(("source_period", "source"), "bool", "1", "whether the source is on"),
    "area": Variable(POLYGON, "float64", "km2", "polygon area"),
    "lat": Variable(POLYGON, "float64", "degrees_north", "latitude of the centroid"),
    "lon": Variable(POLYGON, "float64", "degrees_east", "longitude of the centroid"),
    "aoi": Variable(POLYGON, "float64", "degree", "angle of incidence at the centroid"),
    "land": Variable(POLYGON, "float64", "1", "share of land"),
    "stereo": Variable(POLYGON, "float64", "1", "share in view of a second satellite"),
    "fov_mask": Variable(
        (*POLYGON, "orientation"), "float64", "1", "share inside the field of view"
    ),
    "filled_polygons": Variable(
        ("satellite", "seed", "covariate"),
        "int32",
        "1",
        "polygons without a value, which got the mean of the satellite's other polygons",
    ),
    "satellite_lon": Variable(("satellite",), "float64", "degrees_east", "longitude of nadir"),
    "outline_x": Variable(VERTEX, "float64", "km", "polygon vertex, east in the equal-area plane"),
    "outline_y": Variable(VERTEX, "float64", "km", "polygon vertex, north in the equal-area plane"),
    "outline_polygon": Variable(VERTEX, "int32", "1", "polygon of the vertex, -1 between rings"),
    "detection_time": Variable(DETECTION, "datetime64[ns]", "", "time of the detection, UTC"),
    "detection_lat": Variable(DETECTION, "float64", "degrees_north", "latitude of the detection"),
    "detection_lon": Variable(DETECTION, "float64", "degrees_east", "longitude of the detection"),
    "detection_confidence": Variable(DETECTION, "float64", "1", "the classifier's score"),
    "detection_satellite": Variable(DETECTION, "int16", "1", "satellite of the detection"),
    "detection_period": Variable(DETECTION, "int16", "1", "source period of the detection"),
    "detection_polygon": Variable(("detection", "seed"), "int32", "1", "polygon that holds it"),
}

COORDINATES = {
    "satellite": "satellite",
    "polygon": "polygon number",
    "source_period": "sources that are on besides the background",
    "seed": "seed of the tessellation",
    "source": "source of bolides",
    "orientation": "orientation of the sensor",
    "covariate": "covariate",
    "era": "start of the era",
}
# The two parts of a source period's label, as in `LEO@2021-01-01`.
PARTS = {"period": "source period without its era", "era": COORDINATES["era"]}


def coordinate(name: str, labels: object) -> xr.Variable:
    """The labels as the coordinate of that name. Labels have no units."""
    return xr.Variable(name, labels, {"long_name": COORDINATES[name]})


def declared(name: str, data: object) -> xr.Variable:
    """The data as the variable of that name."""
    return xr.Variable(VARIABLES[name].dims, data, VARIABLES[name].attrs)


def whole_globe(cube: xr.Dataset) -> bool:
    """Whether the sensor sees the whole globe, and so has no nadir and no angle of incidence."""
    labels = cube["satellite"].values.ravel()
    return any(cube.attrs["satellites"][label]["longitude"] is None for label in labels)


def polygon_variables(cube: xr.Dataset) -> list[str]:
    """The names of what has one value for each polygon, and so can stand in a formula."""
    return [
        str(name)
        for name, array in cube.data_vars.items()
        if "polygon" in array.dims
        and set(array.dims) <= set(POLYGON)
        and (name not in VARIABLES or VARIABLES[str(name)].dims == POLYGON)
        and array.dtype.kind in "fiubOUT"
    ]


def plain(cube: xr.Dataset) -> xr.Dataset:
    """The cube as an ordinary Dataset, in which `lat` and `lon` are data."""
    places = [name for name in PLACE if name not in cube.xindexes]
    variables = {k: v for k, v in cube.variables.items() if k not in cube.coords or k in places}
    coords = cube.coords.to_dataset().drop_vars(places, errors="ignore").coords
    return xr.Dataset(variables, coords, cube.attrs)


def with_all_dims(cube: xr.Dataset) -> xr.Dataset:
    """A slice as a `plain` Dataset, with the dimensions back that `.sel(seed=0)` took away."""
    if not isinstance(cube, xr.Dataset):
        raise InputError(
            f"Expected a cube or a slice of one, not a {type(cube).__name__}. "
            "Get one from glmcube.build_cube or glmcube.open_cube."
        )
    cube = decoded(cube)
    for needed in ("exposure", *CELL):
        if needed not in cube.variables:
            raise InputError(
                f"This slice has no {needed!r}. Slice the whole cube with .sel or .isel, "
                "without drop=True."
            )
    if KIND not in cube.attrs or any(cube[dim].dims not in ((), (dim,)) for dim in CELL):
        raise InputError(
            "This is no cube any more: it was stacked, a dimension was swapped, or it lost its "
            "attributes. Slice the whole cube with .sel, .isel or .where."
        )
    if renamed := set(cube["satellite"].values.ravel()) - set(cube.attrs["satellites"]):
        raise InputError(
            f"The cube was built with no satellite {str(min(renamed))!r}. Keep the satellites' "
            "labels, or build it with a --satellite-table that has yours."
        )
    cube = plain(cube)
    if "detection" in cube["exposure"].dims:
        raise InputError(
            "This slice was masked by a condition on its detections, which counts none of them "
            "again. Use glmcube.recount(cube, where=condition) instead."
        )
    for dim in (dim for dim in CELL[:3] if dim in cube.indexes and not cube.indexes[dim].is_unique):
        raise InputError(
            f"This slice has a {dim} more than once, which would count its detections again as "
            "further evidence. Take each once."
        )
    cube = _as_before_joining(cube)
    lost = [dim for dim in CELL if cube[dim].ndim == 0]
    if not lost:
        return cube
    variables = {}
    for name, array in cube.data_vars.items():
        polygon_dims = (
            POLYGON if "polygon" in array.dims or name in cube.attrs["covariates"] else ()
        )
        dims = VARIABLES[str(name)].dims if name in VARIABLES else polygon_dims
        missing = [dim for dim in lost if dim in dims]
        variables[name] = array.variable.set_dims([*missing, *array.dims]).transpose(
            *dims, ..., missing_dims="ignore"
        )
    coords = {k: v.variable for k, v in cube.coords.items()}
    for name, dim in ({dim: dim for dim in CELL} | dict.fromkeys(PARTS, "source_period")).items():
        if name in coords and dim in lost:
            coords[name] = coords[name].set_dims(dim)
    return xr.Dataset(variables, coords, cube.attrs)


def _as_before_joining(cube: xr.Dataset) -> xr.Dataset:
    """Without the `seed` that `xarray.concat` gives to what all seeds share."""
    shared = {}
    for name, variable in cube.data_vars.variables.items():
        usual = VARIABLES[name].dims if name in VARIABLES else variable.dims[1:]
        is_shared = "seed" not in usual if name in VARIABLES else usual == DETECTION
        if is_shared and "seed" in variable.dims:
            shared[name] = variable.isel(seed=0)
    if (
        "detection_selected" in shared
        and (cube["detection_selected"] != shared["detection_selected"]).any()
    ):
        raise InputError(
            "This slice joins seeds with different cuts. Join them first, and cut then."
        )
    return cube.assign(shared) if shared else cube
