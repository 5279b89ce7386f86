"""The task that turns one seed into polygons and their values."""

from dataclasses import dataclass

import numpy as np
import shapely

from glmcube.base.errors import InputError
from glmcube.cube import outlines
from glmcube.cube.covariates import Covariates, Samples, lattice_samples, polygon_means
from glmcube.cube.tessellation import clip, random_generators, tessellate
from glmcube.geometry import projections
from glmcube.geometry.satellite import Satellite, prepared


@dataclass(frozen=True)
class Recipe:
    """What every seed shares. `labels` are the cube's satellites, in its order."""

    labels: list[str]
    covariates: Covariates
    orientations: list[str]
    polygons: int
    iterations: int
    means: bool
    vertices: int
    detection_satellite: np.ndarray
    detection_xy: np.ndarray

    def samples(self, label: str) -> Samples | None:
        """The lattice over which a satellite's polygon means are taken, if they are."""
        return lattice_samples(self.covariates, label, self.polygons) if self.means else None


def shares_in_view(polygons: np.ndarray, satellite: Satellite, names: list[str]) -> np.ndarray:
    """Polygon × orientation: the share of its area that is in the field of view."""
    area = shapely.area(polygons)
    shares = np.zeros((len(polygons), len(names)))
    all_in_view = len(satellite.fields) == 1 and not satellite.holes
    for name, field in satellite.fields.items():
        seen = area if all_in_view else shapely.area(clip(polygons, prepared(field)))
        np.divide(seen, area, out=shares[:, names.index(name)], where=area > 0)
    return np.minimum(shares, 1.0)


def build_seed(seed: int, recipe: Recipe, samples: list[Samples | None]) -> dict[str, np.ndarray]:
    """Every variable that depends on the seed, without its seed axis."""
    located = np.empty(len(recipe.detection_satellite), np.int32)
    parts = []
    for number, label in enumerate(recipe.labels):
        satellite = recipe.covariates.satellites[label]
        start = random_generators(satellite.region, recipe.polygons, seed, label)
        cells = tessellate(satellite.region, start, recipe.iterations)
        own = recipe.detection_satellite == number
        located[own] = cells.locate(*recipe.detection_xy[:, own])

        area = shapely.area(cells.polygons)
        centre = cells.generators.copy()
        centre[area > 0] = shapely.get_coordinates(shapely.centroid(cells.polygons[area > 0]))
        lat, lon = projections.from_plane(centre[:, 0], centre[:, 1], satellite.longitude)
        mask = shares_in_view(cells.polygons, satellite, recipe.orientations)

        values = recipe.covariates.at(label, *centre.T).values
        if (lattice := samples[number]) is not None:
            values = polygon_means(lattice, cells.locate(lattice.x, lattice.y), values)
        missing = np.isnan(values)
        for name, row, gaps in zip(recipe.covariates.names, values, missing, strict=True):
            if gaps.all():
                raise InputError(
                    f"Covariate {name!r} has no value in any polygon of {label}. "
                    "Give a raster that covers its view, or leave the satellite out."
                )
            row[gaps] = row[~gaps].mean()

        x, y, polygon = outlines.flatten(cells.polygons, recipe.vertices)
        parts.append(
            dict(zip(recipe.covariates.names, values, strict=True))
            | {"area": area, "lat": lat, "lon": lon, "fov_mask": mask}
            | {"aoi": projections.angle_of_incidence(lat, lon, satellite.longitude)}
            | {"outline_x": x, "outline_y": y, "outline_polygon": polygon}
            | {"filled_polygons": missing.sum(axis=1)}
        )
    stacked = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    return stacked | {"detection_polygon": located}
