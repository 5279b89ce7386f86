"""The Python that makes what a tab shows, from public names alone."""

from collections.abc import Sequence

from glmcube.cube.periods import BACKGROUND
from glmcube.report.inputs import Inputs
from glmcube.report.labels import Series

_DIFFERENCES = '''
def flux(name, sources):
    """Draws of these sources' flux together, relative to the equator."""
    rates = glmcube.check.absolute_rates(fits[name]).sel(source=sources).sum("source")
    curve = rates / rates.sel(latitude=0)
    return {}


reference = flux{!r}
for name, sources in {!r}:
    difference = flux(name, sources) - reference
    table = glmcube.summarize(difference).assign(p_above_0=glmcube.probability(difference))
    print(name, *sources, "less the reference")
    print(table.to_dataframe().iloc[::5])
'''


def opening(inputs: Inputs, *expressions: str) -> list[str]:
    """The first lines of a script that uses these expressions."""
    lines = ["import glmcube", ""]
    if any(inputs.simulated):
        lines.insert(0, "# These data, or some of them, are simulated.")
    if inputs.study is not None:
        lines.append(f"study = glmcube.open_study({inputs.study.folder!r})")
    elif any("explorer." in each for each in expressions):
        lines.append("# Run this where `explorer` is what glmcube.explore returned.")
    return lines


def _actual(series: Series) -> str:
    return series.fit.main if series.source == BACKGROUND else series.source


def _parts(series: Series) -> tuple[str, list[str]]:
    fit = series.fit
    return fit.name, fit.sporadic if series.source == BACKGROUND else [series.source]


def comparison_script(
    inputs: Inputs, ticked: Sequence[Series], reference: Series, folded: bool, theory: bool
) -> str:
    """The figures, each fit's main numbers, and the differences from the reference."""
    fits = list(dict.fromkeys(each.fit for each in ticked))
    codes = {fit.name: inputs.code[fit.name] for fit in fits}
    lines = [*opening(inputs, *codes.values()), "fits = {"]
    lines += [*(f"    {name!r}: {code}," for name, code in codes.items()), "}"]

    def some(names: list[str]) -> str:
        return "fits" if len(names) == len(fits) else f"{{k: fits[k] for k in {names!r}}}"

    options = ", folded=True" * folded + ("" if theory else ", theory=()")
    figures = []
    for source in dict.fromkeys(map(_actual, ticked)):
        names = [each.fit.name for each in ticked if _actual(each) == source]
        figures.append(f"flux({some(names)}, source={source!r}{options})")
    for what, plot in (("efficiency", "efficiency"), ("share", "shares")):
        if names := [fit.name for fit in fits if fit[what]]:
            figures.append(f"{plot}({some(names)})")
    lines.append(f"figure = glmcube.plots.{figures[0]}")
    lines += [f"figure += glmcube.plots.{figure}" for figure in figures[1:]]
    lines += [
        'glmcube.plots.save(figure, "comparison.html", overwrite=True)',
        "for name, fit in fits.items():",
        '    print(name, glmcube.summarize(fit), sep="\\n")',
        "",
    ]
    if others := [_parts(each) for each in ticked if each != reference]:
        fold = "(curve + curve.assign_coords(latitude=-curve.latitude)) / 2"
        curve = f"({fold}).sel(latitude=slice(0, None))" if folded else "curve"
        lines.append(_DIFFERENCES.format(curve, _parts(reference), others))
    return "\n".join(lines)
