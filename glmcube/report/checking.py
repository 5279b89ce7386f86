"""The section on whether the sampler and the model can be trusted."""

from collections.abc import Sequence

from glmcube import check, plots
from glmcube.posterior.schema import one_seed
from glmcube.report import sentences
from glmcube.report.fits import Fit
from glmcube.report.gathering import Material
from glmcube.report.page import Section


def checks(material: Material, fits: Sequence[Fit], first: Fit) -> Section:
    """Every fit's doubts, one fit's residuals, and the sampler wherever it is in doubt."""
    section = Section("Can the fits be trusted?")
    for fit in fits:
        if texts := [*fit.doubts, *fit.attrs["notes"]]:
            section.text(f"{fit.name}: {' '.join(texts)}", "warning" if fit.doubts else "note")
    if sound := [fit for fit in fits if not fit.doubts]:
        which = "every fit" if len(sound) == len(fits) > 1 else ", ".join(f.name for f in sound)
        section.text(f"The sampler converged, with no divergence, in {which}.")
    with section.unless_unsupported(f"the residuals of {first.name}"):
        posterior = one_seed(first.posterior, None)
        section.text(sentences.scatter(first))
        if first.cube is None:
            section.omit("the map of residuals", "It needs the fitted cube: give that too.")
        else:
            cube = material.seed(first.cube, posterior["posterior"]["seed"].item())
            section.figure(
                f"{first.name}: red polygons have more detections than the fit expects, and blue "
                "fewer. A right model leaves no pattern.",
                plots.residual_map(cube, posterior, rasterize=True),
            )
    if doubtful := [fit for fit in fits if fit.doubts]:
        worst = min(doubtful, key=lambda fit: check.convergence(fit.posterior)["ess_bulk"])
        section.figure(f"The sampler in {worst.name}.", plots.diagnostics(worst.posterior))
    return section
