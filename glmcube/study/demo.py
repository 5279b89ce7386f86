"""The demo: simulate a study of the paper's size, run it, and set it beside its truth."""

import os
from pathlib import Path

import pandas as pd

from glmcube.errors import InputError
from glmcube.progress import log
from glmcube.simulation.catalogues import simulate
from glmcube.simulation.recovery import recovery
from glmcube.store.location import Location
from glmcube.study.folder import Study
from glmcube.study.running import run_study


def run_demo(
    output: str | os.PathLike[str] = "demo", *, overwrite: bool = False, report: bool = True
) -> tuple[Study, pd.DataFrame]:
    """Write simulated inputs and study.toml into a local folder, and run that study there.

    Returns the study, and a table of what each fit recovered beside the simulated truth.
    An edited study.toml is kept and run, unless `overwrite`.
    """
    folder = Location.of(output)
    if not folder.local:
        raise InputError(f"{output}: the demo writes input files, so give it a local folder.")
    file = Path(folder.path) / "study.toml"
    if file.exists() and not file.with_name("simulated_truth.nc").exists():
        raise InputError(f"{file} exists and is not the demo's. Choose another output folder.")
    log.info("simulating catalogues")
    simulation = simulate()
    simulation.write(output, overwrite=overwrite)
    if overwrite or not file.exists():
        (folder / file.name).write_bytes(Path(__file__).with_name("demo.toml").read_bytes())
    study = run_study(file, output, overwrite=overwrite, report=report)
    tables = {name: recovery(each, simulation.truth) for name, each in study.posteriors.items()}
    table = pd.concat(tables, names=["fit"]) if tables else pd.DataFrame()
    return study, table.drop(columns=["kind", "below"], errors="ignore")
