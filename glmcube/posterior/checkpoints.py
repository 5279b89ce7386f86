"""The seeds that a fit has finished, kept beside its store until that is whole.

Each is one file that is named by its content key, so a rerun of a stopped fit finds what it can
use, and nothing else.
"""

import io
import json
import zipfile

import numpy as np
import xarray as xr

from glmcube.base.errors import InputError
from glmcube.base.stores.location import Location
from glmcube.base.stores.replacing import Draft
from glmcube.posterior.schema import Groups


def folder_of(location: Location) -> Location:
    """Where the seeds of the posterior at `location` wait."""
    return location.beside("seeds")


def finished_keys(location: Location) -> frozenset[str]:
    """The keys of the seeds that are waiting."""
    return frozenset(name.removesuffix(".npz") for name in folder_of(location).files())


def keep_seed(draft: Draft, key: str, groups: Groups) -> None:
    """Write one seed's groups as NumPy arrays, with their layout as JSON."""
    layout = {title: group.to_dict(data=False) for title, group in groups.items()}
    arrays = {
        f"{title}/{name}": variable.values.astype(str) if variable.dtype == object else variable
        for title, group in groups.items()
        for name, variable in group.variables.items()
    }
    content = io.BytesIO()
    np.savez(content, layout=json.dumps(layout).encode(), allow_pickle=False, **arrays)
    (folder_of(draft.location) / f"{key}.npz").write_bytes(content.getvalue())


def read_seed(draft: Draft, key: str) -> Groups:
    """The groups that `keep_seed` wrote."""
    file = folder_of(draft.location) / f"{key}.npz"
    try:
        with np.load(io.BytesIO(file.read_bytes() or b"")) as arrays:
            layout = json.loads(arrays["layout"].item())
            for title, group in layout.items():
                for name, variable in (group["coords"] | group["data_vars"]).items():
                    variable["data"] = arrays[f"{title}/{name}"]
    except (zipfile.BadZipFile, EOFError, ValueError):
        file.remove()
        raise InputError(f"{file} was damaged. Run the fit again: it redoes that seed.") from None
    return {title: xr.Dataset.from_dict(group) for title, group in layout.items()}
