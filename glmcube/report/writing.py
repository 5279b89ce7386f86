"""A study's report: one HTML file that needs no network. See docs/figures.md."""

from glmcube.base.arguments import PathLike
from glmcube.base.stores.location import Location
from glmcube.report import checking, describing, inputs, results
from glmcube.report.material import Material
from glmcube.report.page import render
from glmcube.results.folder import REPORT, open_study

__all__ = ["write_report"]


def write_report(folder: PathLike) -> str:
    """Write report.html from what a study's folder stores, in place of its earlier report.

    Parameters
    ----------
    folder
        The study's folder or fsspec URL.

    Returns
    -------
    The report's path or URL.
    """
    study = open_study(folder)
    material = Material(study)
    sections = [
        results.headlines(material),
        inputs.what_went_in(material),
        describing.where(material),
        describing.when(material),
        results.flux(material),
        results.biases(material),
        results.robustness(material),
        checking.checks(material),
        inputs.versions(material),
    ]
    place = Location.of(folder) / REPORT
    place.write_text(render(study, sections))
    return str(place)
