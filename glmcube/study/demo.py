"""The demo: simulate a study of the paper's size, run it, and set it beside its truth."""

from pathlib import Path

import pandas as pd

from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError
from glmcube.base.progress import log
from glmcube.base.stores.location import Location
from glmcube.results.folder import Study
from glmcube.simulation.catalogues import simulate, write_inputs
from glmcube.simulation.recovery import recovery
from glmcube.study.run import run_study

# The paper's models get the default truth, and the fit of directional sources gets this one.
_DIRECTIONAL = {"sources": {"slow": 0.6, "fast": 0.4}, "showers": {"LEO": 8.0, "PER": 3.0}}


def run_demo(
    output: PathLike = "demo", *, overwrite: bool = False, report: bool = True
) -> tuple[Study, pd.DataFrame]:
    """Write simulated inputs and a study file into a folder, and run that study there.

    Parameters
    ----------
    output
        A local folder.
    overwrite
        Whether to start afresh. Otherwise an edited study.toml is kept and run.
    report
        Whether to write report.html.

    Returns
    -------
    The study, and a DataFrame of what each fit recovered beside the simulated truth.
    """
    folder = Location.of(output)
    if not folder.local:
        raise InputError(f"{output}: the demo writes input files, so give it a local folder.")
    file = Path(folder.path) / "study.toml"
    if file.exists() and not file.with_name("simulated_truth.nc").exists():
        raise InputError(f"{file} exists and is not the demo's. Choose another output folder.")
    log.info("simulating catalogues")
    simulation = simulate()
    directional = simulate(_DIRECTIONAL)
    simulation.write(output, overwrite=overwrite)
    own = {
        "simulated_directional.csv": directional.machine.to_csv(index=False).encode(),
        "simulated_directional_truth.nc": bytes(directional.truth.to_netcdf(engine="scipy")),
    }
    write_inputs(own, output, overwrite)
    if overwrite or not file.exists():
        (folder / file.name).write_bytes(Path(__file__).with_name("demo.toml").read_bytes())
    study = run_study(file, output, overwrite=overwrite, report=report)
    tables = {
        name: recovery(each, (directional if "share" in each["posterior"] else simulation).truth)
        for name, each in study.posteriors.items()
    }
    table = pd.concat(tables, names=["fit"]) if tables else pd.DataFrame()
    return study, table.drop(columns=["kind", "below"], errors="ignore")
