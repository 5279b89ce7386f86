"""Running a study: cubes, then fits side by side, then the catalogue and the report."""

import warnings
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from threading import Event
from typing import Any

import xarray as xr

from glmcube.base import cluster, progress
from glmcube.base.arguments import PathLike
from glmcube.base.errors import GlmcubeWarning, InputError
from glmcube.base.origin import is_simulated
from glmcube.base.progress import log
from glmcube.base.stores.location import FORMAT_VERSION, KIND, VERSION, Location, locked
from glmcube.cube.saving import open_cube
from glmcube.models.plan import make_plan
from glmcube.posterior.diagnostics import convergence_text, doubts
from glmcube.posterior.saving import open_posterior
from glmcube.results import folder as layout
from glmcube.results.folder import PATHS, Study, open_study, read_record, write_record
from glmcube.study import steps
from glmcube.study.description import Description, read_description
from glmcube.study.inputs import read_inputs


def run_study(
    path: PathLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    report: bool = True,
) -> Study:
    """Run a study file: its cubes, its fits, an Intake catalogue and a report.

    A fit that fails does not stop the others: it warns, and the result says why.

    Parameters
    ----------
    path
        The study file, in TOML. docs/studies.md lists its keys.
    output
        A folder or fsspec URL.
    overwrite
        Whether to redo what is stored and still right, too.
    report
        Whether to write report.html.

    Returns
    -------
    The study, as `open_study` gives it.
    """
    file, folder = Path(path), Location.of(output)
    study = read_description(file)
    detections, cubes = read_inputs(study, file)
    with locked(folder / "study"):
        before = read_record(folder)
        _require_ours(folder, before)
        record: dict[str, Any] = {
            KIND: "study",
            VERSION: FORMAT_VERSION,
            "name": study.name,
            "description": study.description,
            "simulated": any(is_simulated(each.attrs) for each in detections.values()),
            "detections": {
                name: each.attrs["understood"]["content"] for name, each in detections.items()
            },
            "cubes": list(cubes),
            "posteriors": [],
            "failures": {},
            "reported": False,
        }
        # Until this run is through, the folder lists what it held, or else nothing yet.
        write_record(
            folder, (before or record | {"detections": {}, "cubes": []}) | {"reported": False}
        )
        changed = False
        for name, frame in detections.items():
            (folder / PATHS["detections"].format(name)).write_bytes(frame.to_parquet())
        for name, cube in cubes.items():
            done = steps.update_cube(cube, folder / PATHS["cubes"].format(name), overwrite)
            log.info("cube %s: %s", name, done or "up to date")
            changed |= bool(done)
        showers = {k: v for cube in cubes.values() for k, v in cube.attrs["showers"].items()}
        steps.update_theory(showers, folder / layout.THEORY, overwrite)

        outcomes = _run_fits(study, cubes, folder, overwrite)
        for name in study.fits:
            if isinstance(outcome := outcomes[name], Exception):
                kind = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
                record["failures"][name] = f"{kind}{outcome}"
                warnings.warn(f"{name} failed: {kind}{outcome}", GlmcubeWarning, stacklevel=2)
            else:
                record["posteriors"].append(name)
                changed |= bool(outcome)
        current = not changed and before == record | {"reported": True}
        record["reported"] = current and (folder / layout.REPORT).exists()
        write_record(folder, record)
        if report and not record["reported"]:
            from glmcube.report.writing import write_report

            log.info("writing the report")
            write_report(str(folder))
            write_record(folder, record | {"reported": True})
    return open_study(str(folder))


def _require_ours(folder: Location, record: dict[str, Any]) -> None:
    for name in () if record else (layout.RECORD, layout.CATALOG, layout.REPORT, "detections"):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists and is not from a glmcube study, so it is never replaced. "
                "Choose another output folder."
            )


def _run_fits(
    study: Description, cubes: dict[str, xr.Dataset], folder: Location, redo: bool
) -> dict[str, str | Exception | None]:
    """For each fit: what was done, or why it failed. Threads only wait; Dask does the work."""
    stored = {
        name: open_cube(str(folder / PATHS["cubes"].format(name))).sel(seed=cube["seed"].values)
        for name, cube in cubes.items()
    }
    places = {name: folder / PATHS["posteriors"].format(name) for name in study.fits}
    plans, outcomes = {}, dict[str, Any]()
    for name in study.fits:
        try:
            plans[name] = make_plan(stored[study.cube_of(name)], study.fit_options(name))
        except InputError as error:
            outcomes[name] = error
    sharing = max(1, min(len(plans), cluster.slots()))
    pool, stop = ThreadPoolExecutor(sharing), Event()
    running = {}
    # The slowest first, so that no core is left waiting for it at the end.
    for name in sorted(plans, key=lambda name: -len(plans[name][0].free_sources)):
        plan, cells = plans[name]
        cells.attrs["cube"] = study.cube_of(name)
        job = pool.submit(steps.update_posterior, plan, cells, places[name], redo, sharing, stop)
        running[job] = name
    try:
        with progress.bar("fits", len(running), "fit") as bar:
            for job in as_completed(running):
                name = running[job]
                try:
                    outcomes[name] = job.result()
                except Exception as error:  # whatever stops one fit must not lose the others
                    outcomes[name] = error
                else:
                    _announce(name, outcomes[name], places[name])
                bar.update()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    return outcomes


def _announce(name: str, done: str | None, place: Location) -> None:
    posterior = open_posterior(str(place))
    log.info("%s: %s; %s", name, done or "up to date", convergence_text(posterior))
    for doubt in doubts(posterior):
        warnings.warn(f"{name}: {doubt}", GlmcubeWarning, stacklevel=4)
