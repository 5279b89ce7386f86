"""The report's checks: of the sampler, and of the model against the counts."""

from glmcube import check, plots
from glmcube.posterior.diagnostics import LEAST_ESS, MOST_R_HAT, convergence
from glmcube.posterior.prediction import one_seed
from glmcube.report.inputs import rows_table
from glmcube.report.material import Material
from glmcube.report.page import Section


def checks(material: Material) -> Section:
    """Convergence of every fit, the worst one in detail, and the first one's residuals."""
    section, fits = Section("Convergence and residuals"), material.fits
    if not fits:
        section.omit("the checks", "The study has no finished fit.")
        return section
    found = {name: convergence(fit) for name, fit in fits.items()}
    rows = {
        name: {
            "seeds × chains × draws": " × ".join(
                f"{fits[name]['posterior'].sizes[dim]:,}" for dim in ("seed", "chain", "draw")
            ),
            "largest R-hat": f"{worst['r_hat']:.3f}",
            "least bulk ESS": f"{worst['ess_bulk']:,.0f}",
            "least tail ESS": f"{worst['ess_tail']:,.0f}",
            "divergences": f"{worst['divergences']:,}",
        }
        for name, worst in found.items()
    }
    caption = f"Convergence: R-hat should be at most {MOST_R_HAT}, and ESS at least {LEAST_ESS}"
    section.table(caption, rows_table(rows, "fit"))
    slowest = min(found, key=lambda name: found[name]["ess_bulk"])
    section.figure(
        f"The sampler in {slowest}, the fit with the least ESS.", plots.diagnostics(fits[slowest])
    )

    name = material.references[0]
    with section.unless_unsupported(f"the residuals of {name}"):
        fit = one_seed(fits[name], None)
        spread = {k: v.item() for k, v in check.overdispersion(fit, draws=200).data_vars.items()}
        section.figure(
            f"{name}: red polygons have more detections than the fit expects, and blue fewer. A "
            f"right model leaves no pattern. Pearson's χ² per polygon is "
            f"{spread['dispersion']:.2f}, where the model itself gives "
            f"{spread['lower']:.2f} to {spread['upper']:.2f}.",
            plots.residual_map(material.cubes[fit.attrs["cube"]], fit, rasterize=True),
        )
    return section
