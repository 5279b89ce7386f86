"""A stored posterior as a `Model` with its draws, so that the checks need no cube."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.models.families import FAMILIES
from glmcube.models.field import Basis
from glmcube.models.model import (
    BIAS,
    DAYLIGHT,
    Block,
    Model,
    Parameter,
    even_source,
    evenly_spaced,
    in_batches,
)
from glmcube.posterior.schema import require_posterior
from glmcube.posterior.variables import ARTEFACTS

CELL_OF_A_SEED = ("satellite", "polygon", "source_period")


@dataclass(frozen=True)
class Predicted:
    """Draw × satellite × polygon × period: the counts' `mean` and `variance`, and a random draw."""

    mean: np.ndarray
    variance: np.ndarray
    count: np.ndarray


@dataclass(frozen=True)
class SeedFit:
    """One seed in memory: its constant data with `count`, its model, and some draws.

    A directional source is even within each cell here, with the `shape` that the fit stored.
    `daylight` has the draws of the daylight factor, which is 1 without such sources.
    """

    data: xr.Dataset
    model: Model
    values: dict[Parameter, np.ndarray]
    daylight: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        """Satellite × polygon: which were fitted."""
        return self.data["exposure"].values.sum(axis=-1) > 0

    def predictions(self, rng: np.random.Generator) -> Iterator[Predicted]:
        """What the draws predict, a few at a time."""
        family, shape = self.model.family, (-1, *self.data["exposure"].shape)
        for intensity in in_batches(self.model, self.values):
            mu, scalars = intensity.expected(), intensity.scalars
            yield Predicted(
                mean=family.mean(mu, scalars).reshape(shape),
                variance=family.variance(mu, scalars).reshape(shape),
                count=family.draw(mu, scalars, rng).reshape(shape),
            )

    def log_likelihood(self) -> np.ndarray:
        """Draw × fitted polygon: the log probability of its counts, in all its periods."""
        batches = (each.log_likelihood() for each in in_batches(self.model, self.values))
        return np.concatenate(
            [
                each.reshape(len(each), *self.seen.shape, -1).sum(axis=3)[:, self.seen]
                for each in batches
            ]
        )

    def efficiency(self) -> np.ndarray:
        """Draw × satellite × polygon × period (or 1): the bias, relative to the reading point."""
        reference = self.data["reference"].values[self.data["owner"].values == BIAS]
        block, *fields = self.model.spatial_blocks[BIAS]
        terms = self.values[block] @ (block.columns - reference).T
        terms += sum(self.values[field] @ np.asarray(field.columns).T for field in fields)
        return np.exp(terms).reshape(len(terms), *self.seen.shape, -1)

    def on_polygons(self, values: np.ndarray) -> xr.DataArray:
        """Satellite × polygon values, labelled, and NaN where nothing was fitted."""
        coords = {dim: self.data[dim] for dim in (*CELL_OF_A_SEED[:2], "seed")}
        return xr.DataArray(np.where(self.seen, values, np.nan), coords, CELL_OF_A_SEED[:2])


def seed_fits(posterior: xr.DataTree, draws: int | None) -> Iterator[SeedFit]:
    """Each seed, with this many evenly spaced draws (or all, chain after chain)."""
    posterior = require_posterior(posterior)
    if draws is not None and draws < 2:
        raise InputError(f"draws is {draws}. Give 2 or more.")
    family, sampled = posterior.attrs["family"], posterior["posterior"].to_dataset()
    names = ["coefficient", *FAMILIES[family].parameters]
    others = [str(name) for name in sampled if str(name).endswith("_coefficient")]
    owners = {name: sampled[name].attrs.get("owner", ARTEFACTS) for name in others}
    names += others
    if "source_count" in sampled:
        sampled[DAYLIGHT] = sampled["multiplier"].sel(covariate=DAYLIGHT, drop=True)
        names += ["source_count", DAYLIGHT]
    data = posterior["constant_data"].to_dataset().assign(count=posterior["observed_data"]["count"])
    for seed in sampled["seed"].values:
        own = cluster.load(sampled[names].sel(seed=seed)).transpose("chain", "draw", ...)
        total = own.sizes["chain"] * own.sizes["draw"]
        chosen = evenly_spaced(total, draws)
        flat = {name: own[name].values.reshape(total, -1)[chosen] for name in names}
        yield _seed_fit(
            cluster.load(data.sel(seed=seed)).transpose(*CELL_OF_A_SEED, ...), flat, family, owners
        )


def _seed_fit(
    data: xr.Dataset, draws: dict[str, np.ndarray], family: str, owners: dict[str, str]
) -> SeedFit:
    """`owners` has the owner of each variable of coefficients besides `coefficient`."""
    design = data["design"].values.reshape(-1, data.sizes["term"])
    count = data["count"].values.reshape(len(design), -1)
    ones = np.ones((len(draws["coefficient"]), 1))
    values: dict[Parameter, np.ndarray] = {}
    sources, blocks = [], []
    for number, name in enumerate(data["source"].values):
        own = data[["shape", "active"]].sel(source=name)
        exposure = (
            data["exposure"].values * np.atleast_3d(own["shape"].values) * own["active"].values
        )
        counted = "source_count" in draws
        source = even_source(
            name,
            exposure.reshape(count.shape),
            measure="count" if counted else "factor",
            biased=name != ARTEFACTS,
        )
        values[source] = draws["source_count"][:, [number]] if counted else ones
        sources.append(source)
    for owner in (BIAS, *data["source"].values):
        own_terms = data["owner"].values == owner
        labels = data["term"].values[own_terms].tolist()
        blocks.append(Block(labels=labels, owner=owner, columns=design[:, own_terms]))
        values[blocks[-1]] = draws["coefficient"][:, own_terms]
    for name, owner in owners.items():
        if name == "artefact_coefficient":
            columns = data["artefact_design"].values.reshape(len(design), -1)
        else:
            places = (np.nan_to_num(data[angle].values).ravel() for angle in ("lat", "lon"))
            columns = Basis.stored(data).at(*places).repeat(len(design) // data["lat"].size, axis=0)
        labels = [str(number) for number in range(columns.shape[1])]
        blocks.append(Block(labels=labels, owner=owner, columns=columns))
        values[blocks[-1]] = draws[name]
    scalars = {name: Parameter(labels=[name]) for name in FAMILIES[family].parameters}
    values |= {parameter: draws[name] for name, parameter in scalars.items()}
    model = Model(
        sources=sources,
        blocks=blocks,
        count=count,
        weight=np.ones(len(count)),
        family=FAMILIES[family],
        scalars=scalars,
    )
    return SeedFit(data, model, values, draws.get(DAYLIGHT, ones)[:, 0])
