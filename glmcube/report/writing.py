"""The report: one HTML file that needs no network. See docs/figures.md."""

import xarray as xr

from glmcube.base.arguments import PathLike
from glmcube.base.origin import is_simulated
from glmcube.base.stores.location import Location
from glmcube.formats.writing import output_file
from glmcube.plots.saving import TEMPLATES, bokeh_script
from glmcube.report import checking, describing, results, tables
from glmcube.report.charts import json_item
from glmcube.report.gathering import Material, Results
from glmcube.report.page import HTML, Section, resource
from glmcube.results.folder import REPORT

__all__ = ["write_report"]


def write_report(
    folder: Results,
    output: PathLike | None = None,
    *,
    truth: xr.Dataset | PathLike | None = None,
    overwrite: bool = False,
) -> str:
    """Write one HTML file with the findings in words, their figures, the checks and the tables.

    Parameters
    ----------
    folder
        A study, or a cube, a posterior or several of those in a list or in a dict by name. Each is
        a path, an fsspec URL or the object itself. The first fit gives the opening answer.
    output
        A path or URL that ends in .html. By default it is report.html: in a study's folder, where
        it replaces the earlier report, or else in the current folder.
    truth
        The `truth` of the simulation that made the data, its file, or the folder that the
        simulation wrote. That folder is found by itself if it is the current one, a study's, or up
        to two above a result.
    overwrite
        Whether to replace what is already there.

    Returns
    -------
    The report's path or URL.
    """
    material = Material(folder, truth)
    if output is None and material.study is not None:
        place = Location.of(material.study.folder) / REPORT
    else:
        place = output_file(REPORT if output is None else output, (".html",), overwrite)
    tag, fits = material.tag, list(material.fits.values())
    first = results.lead(fits) if fits else None
    found, checked = [], []
    if first is not None:
        found = [results.answer(material, first), results.agreement(fits)]
        found += [results.showers(material, fits), results.speeds(material, fits)]
        found.append(results.biases(fits))
        checked = [checking.checks(material, fits, first)]
    # A simulation has no faults for an audit to find, and one is enough to show what it does.
    audited = [
        k for n, (k, v) in enumerate(material.cubes.items()) if not n or not is_simulated(v.attrs)
    ]
    sections = [
        *found,
        describing.where(material),
        describing.when(material),
        describing.audits(material, audited),
        *checked,
        tables.what_went_in(material, tables.numbers(material.fits, Section("Tables", tag))),
    ]
    page = TEMPLATES.from_string(resource("report.html")).render(
        material=material,
        sections=[section for section in sections if section.blocks],
        tag=tag,
        html=HTML,
        item=json_item,
        css=resource("page.css"),
        bokeh=bokeh_script(),
    )
    place.write_text(page)
    return str(place)
