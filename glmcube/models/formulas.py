"""The formulas that a fit's options come to on a cube, and where they may mislead."""

import itertools

import numpy as np
import pandas as pd

from glmcube.base import cluster
from glmcube.base.errors import InputError
from glmcube.cube.record import Record
from glmcube.cube.variables import VARIABLES, polygon_variables
from glmcube.formats.formulas import degrees_as_radians, field_of, variables_of
from glmcube.models import options as presets
from glmcube.models.model import DAYLIGHT
from glmcube.models.options import FitOptions
from glmcube.models.plan import FACTORS


def settled_formulas(record: Record, options: FitOptions, notes: list[str]) -> dict[str, str]:
    """The "bias" and the "rate", or one whole "formula". What they assume joins `notes`."""
    assert record.cells is not None
    available = [*polygon_variables(record.cells), *({"era"} & {*record.cells}), *FACTORS]
    if record.whole_globe:
        notes.append(
            "This sensor is assumed to see the whole globe evenly. No catalogue shows that it "
            "does, and every result is conditional on it."
        )
    if options.formula:
        formulas = {"formula": _with_field(options.formula, options)}
    else:
        bias = options.bias or _usual_bias(record, options, available, notes)
        fixed = options.sources is not None and not options.free_shape
        rate = "1" if fixed else options.rate or presets.USUAL_RATE
        formulas = {"bias": _with_field(bias, options), "rate": rate}
    variables = set().union(*(variables_of(terms, available) for terms in formulas.values()))
    of_artefacts = variables_of(options.artefacts or "1", [*available, DAYLIGHT])
    if record.whole_globe and "aoi" in variables | of_artefacts:
        raise InputError(
            "This sensor sees the whole globe, so it has no angle of incidence. Leave aoi out."
        )
    notes += [
        f"{function}() takes radians, and {angle} is in degrees. Write "
        f"{function}(radians({angle}))."
        for function, angle in degrees_as_radians(" + ".join(formulas.values()))
    ]
    notes += _following_an_axis(
        record, sorted(variables - {*VARIABLES, *FACTORS, "era", *record.maps})
    )
    if options.default_priors == "bambi" and not (options.engine or options.formula):
        notes.append(
            f"With {options.beyond_the_paper}, the terms get Bambi's default priors in place of "
            "the paper's horseshoe. Give engine='horseshoe' to keep that, or engine='bambi' to "
            "agree."
        )
    return formulas


def _with_field(terms: str, options: FitOptions) -> str:
    return f"{terms} + field()" if options.field and field_of(terms) is None else terms


def _usual_bias(record: Record, options: FitOptions, available: list[str], notes: list[str]) -> str:
    wanted = [*presets.COVARIATES, *(["stereo"] if options.model == presets.STEREO_MODEL else [])]
    bias = " + ".join([presets.ANGLE, *(name for name in wanted if name in available)])
    if record.whole_globe:
        bias = "1"
    elif missing := [name for name in wanted if name not in available]:
        notes.append(
            f"The cube has no {' or '.join(missing)} raster, so the bias is fitted without: "
            f"{bias}. Build the cube with --covariate {missing[0]}=PATH to include it."
        )
    used = variables_of(f"{bias} + {options.rate or 1} + {options.artefacts or 1}")
    if unused := [name for name in record.maps if name not in used]:
        notes.append(
            f"The usual bias has no term for the cube's raster {', '.join(unused)}. To fit it, "
            f"give --bias (bias=) '{' + '.join([bias, *unused])}'."
        )
    return bias


def _following_an_axis(record: Record, assigned: list[str]) -> list[str]:
    """Notes on those of the user's own variables that are functions of a curve's axis."""
    if not assigned or record.cells is None:
        return []
    first = cluster.load(record.cells[["lat", "aoi", *assigned]].isel(seed=0)).to_dataframe()
    curves, notes = {"lat": "flux", "aoi": "efficiency"}, []
    for name, (axis, curve) in itertools.product(assigned, curves.items()):
        values = first[[axis, name]].dropna().sort_values(axis)[name]
        numbers = values.to_numpy(float) if values.dtype.kind in "fiub" else pd.factorize(values)[0]
        # In the order of an unrelated variable, this ratio is 1.
        if np.mean(np.diff(numbers) ** 2) < 0.2 * 2 * numbers.var(ddof=1):
            notes.append(
                f"{name} follows {axis}, but {curve} is read with {name} held still, and so leaves "
                f"it out. Write it in the formula itself, as in I({axis}**2) or I(abs({axis}) < 5)."
            )
    return notes
