"""Running a study: cubes, then fits side by side, then the report."""

from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from threading import Event

import xarray as xr

from glmcube.base import cluster, progress
from glmcube.base.arguments import PathLike
from glmcube.base.errors import InputError, gathered, said_once, warn_of
from glmcube.base.progress import log
from glmcube.base.stores.location import Location, locked
from glmcube.cube.store import open_cube
from glmcube.models.planning import make_plan
from glmcube.posterior.diagnostics import convergence_text
from glmcube.posterior.store import open_posterior
from glmcube.results import folder as layout
from glmcube.results.catalogue import Judged
from glmcube.results.folder import PATHS, Study, open_study
from glmcube.study.description import Description, read_description
from glmcube.study.inputs import read_inputs, spectrum_inputs, with_sources_read
from glmcube.study.listing import Listing
from glmcube.study.steps import CubeStep, FitStep, SpectrumStep, update_theory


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
    with progress.step("reading the inputs"):
        detections, cubes = read_inputs(study, file)
    study = with_sources_read(study, file)
    spectra = {
        name: SpectrumStep(
            *spectrum_inputs(study, name, file, cubes), folder / PATHS["spectra"].format(name)
        )
        for name in study.spectra
    }
    with locked(folder / "study"):
        listing = Listing(folder, study, detections)
        cube_steps = {
            k: CubeStep.of(v, folder / PATHS["cubes"].format(k)) for k, v in cubes.items()
        }
        fit_steps: dict[str, FitStep] = {}
        # Before anything changes, the listing drops all that is going to.
        for name in (name for name, step in cube_steps.items() if not step.work):
            fit_steps |= _planned(study, name, cube_steps[name].stored, listing)
        for name in (name for name, step in spectra.items() if step.is_current):
            listing.fits[name] = Judged.of(open_posterior(spectra[name].place))
        listing.write()

        for name, frame in detections.items():
            (folder / PATHS["detections"].format(name)).write_bytes(frame.to_parquet())
        listing.detections |= listing.wanted_detections
        showers = {k: v for cube in cubes.values() for k, v in cube.attrs["showers"].items()}
        listing.write(changed=update_theory(showers, folder / layout.THEORY, overwrite))
        for name, step in cube_steps.items():
            done = ""
            if overwrite or step.work:
                with progress.step(f"building cube {name}"):
                    done = step.run(overwrite)
                    fit_steps |= _planned(study, name, open_cube(step.place), listing)
                listing.write(changed=True)
            log.info("cube %s: %s", name, done or "up to date")
        warn_of(said_once(listing.doubts))
        listing.doubts = {name: [] for name in listing.doubts}
        _run_fits(fit_steps, listing, overwrite)
        _run_spectra(spectra, listing, overwrite)
        listing.write()

        for name, fit in listing.fits.items():
            listing.doubts[name] += fit.doubts
        warn_of(said_once(listing.doubts))
        warn_of(f"{name} failed: {reason}" for name, reason in listing.failures.items())
        opened = open_study(folder)
        if report and not listing.reported:
            from glmcube.report.html_file import write_report

            with progress.step("writing the report"):
                write_report(opened, truth=file.parent)
            listing.reported = True
            listing.write()
    return opened


def _planned(
    study: Description, name: str, cube: xr.Dataset | None, listing: Listing
) -> dict[str, FitStep]:
    """The fits of a cube that is up to date. The listing learns which of them are, too."""
    assert cube is not None
    listing.cubes[name] = cube.attrs
    steps = {}
    for fit in (fit for fit in study.fits if study.cube_of(fit) == name):
        try:
            with gathered(listing.doubts[fit]):
                plan, cells = make_plan(cube, study.fit_options(fit))
        except InputError as error:
            listing.failures[fit] = str(error)
            continue
        # A fit's own window changes the fingerprint of its slice.
        cells.attrs |= {"cube": name, "cube_fingerprint": cube.attrs["fingerprint"]}
        steps[fit] = FitStep.of(plan, cells, listing.folder / PATHS["posteriors"].format(fit))
        if not steps[fit].work and (stored := steps[fit].stored) is not None:
            listing.fits[fit] = Judged.of(stored)
    return steps


def _run_fits(steps: dict[str, FitStep], listing: Listing, redo: bool) -> None:
    """Threads only wait; Dask does the work."""
    sharing = max(1, min(sum(redo or bool(step.work) for step in steps.values()), cluster.slots()))
    pool, stop = ThreadPoolExecutor(sharing), Event()
    # The slowest first, so that no core is left waiting for it at the end.
    order = sorted(steps, key=lambda name: -len(steps[name].plan.free_sources))
    try:
        running = {pool.submit(steps[name].run, name, redo, sharing, stop): name for name in order}
        with progress.bar("fits", len(running), "fit") as bar:
            for job in as_completed(running):
                name = running[job]
                try:
                    done, posterior = job.result()
                except Exception as error:  # whatever stops one fit must not lose the others
                    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
                    listing.failures[name] = f"{kind}{error}"
                    listing.fits.pop(name, None)
                    listing.write()
                else:
                    if done:
                        listing.fits[name] = Judged.of(posterior)
                    listing.write(changed=bool(done))
                    log.info("%s: %s; %s", name, done or "up to date", convergence_text(posterior))
                bar.update()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _run_spectra(steps: dict[str, SpectrumStep], listing: Listing, redo: bool) -> None:
    for name in [name for name in steps if redo or name not in listing.fits]:
        try:
            with progress.step(f"fitting {name}"), gathered(listing.doubts[name]):
                listing.fits[name] = Judged.of(steps[name].run())
        except InputError as error:
            listing.failures[name] = str(error)
        else:
            log.info("%s: fitted", name)
            listing.write(changed=True)
