"""A study's report: one HTML file that needs no network. See docs/figures.md."""

import os

from glmcube.reporting import checking, describing, inputs, results
from glmcube.reporting.material import Material
from glmcube.reporting.page import render
from glmcube.store.location import Location
from glmcube.study.folder import REPORT, open_study

__all__ = ["write_report"]


def write_report(folder: str | os.PathLike[str]) -> str:
    """Write report.html into a study's folder or fsspec URL, and return where it is.

    It is made from what the folder stores, and replaces the folder's earlier report.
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
