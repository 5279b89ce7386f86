"""The paragraph of methods with which a report ends."""

from glmcube.cube.periods import BACKGROUND
from glmcube.cube.record import losses_text
from glmcube.posterior.diagnostics import convergence
from glmcube.posterior.summary import FORMULAS
from glmcube.report.fits import Fit
from glmcube.report.labels import facets, family
from glmcube.report.page import Section
from glmcube.report.sentences import listed

_PAIRS = {
    "joint": "once, and as real: we fitted the chance that the other satellite lists a real bolide "
    "too, the same for all speeds, and took false positives never to be paired"
}
_PRIORS = {
    "horseshoe": "a regularised horseshoe prior (Piironen and Vehtari 2017)",
    "bambi": "the default priors of Bambi (Capretto et al. 2022)",
    "sources": "standard normal priors on standardised columns",
}


def counted(fit: Fit) -> str:
    """What the fit's record says was counted, in sentences that begin with the number."""
    record, about, lost = fit.record, facets(fit), losses_text(fit.record.left_out)
    sentences = [
        f"{fit.detections:,} {'simulated ' * fit.simulated}detections by "
        f"{listed(record.satellites)} in {record.source} ({about['threshold']}), from "
        f"{about['window']} (UTC, end excluded).",
        record.where and f"A row counted only if it met {listed(record.where)}.",
        lost and f"Rows left out: {lost}.",
        record.exclude and f"Counts and exposure exclude: {'; '.join(record.exclude)}.",
        record.region and f"A mask kept {record.region}.",
    ]
    return " ".join(str(each) for each in sentences if each)


def _sources(fit: Fit) -> str:
    """The sentence of the methods on what the detections were divided among."""
    showers = fit.attrs["showers"]
    if fit.directional:
        free = fit.attrs["free_shape"]
        return (
            f"The rate was a sum over the sources {listed(fit.sources)}, which we told apart by "
            "each detection’s time and place. Their latitude curves followed from their radiants"
            + (f", times the terms of the rate for {free}." if free else ".")
        )
    periods = fit.record.period_names
    used = "" if periods == [BACKGROUND] else f"We used the periods {listed(periods)}. "
    if not showers:
        return f"{used}One latitude curve described all the detections."
    shape = "was fitted" if fit.attrs["shower_shapes"] == "free" else "came from its radiant"
    return f"{used}Each shower ({', '.join(showers)}) was a further source, whose curve {shape}."


def methods(fit: Fit) -> Section:
    """A paragraph for a paper, worked out from the fit."""
    attrs, sizes = fit.attrs, fit.posterior["posterior"].sizes
    worst, polygons = convergence(fit.posterior), fit.record.tessellation["polygons"]
    model = "; ".join(f"{part} ~ {attrs[part]}" for part in FORMULAS if attrs.get(part))
    priors = _PRIORS.get(attrs.get("default_priors", attrs["engine"]), "glmcube’s default priors")
    pairs = attrs.get("pairs") or ("once" if fit.directional else "twice")
    sentences = [
        f"We fitted {counted(fit)}",
        f"We counted them in {polygons:,} random Voronoi polygons a sensor.",
        sizes["seed"] > 1 and f"We pooled the draws of {sizes['seed']:,} such tessellations.",
        f"Following Ozerov et al. (2023), we fitted a {family(fit)} model with the terms {model}.",
        _sources(fit),
        "field()" in model and "field() is a Matérn 3/2 random field on the sphere.",
        attrs.get("seasonal")
        and f"The strength of {listed(attrs['seasonal'])} could vary through the year.",
        attrs.get("entry_exponent") and f"The entry-angle exponent was {attrs['entry_exponent']}.",
        f"The coefficients had {priors}"
        + (f", except {attrs['priors']}." if attrs["priors"] else "."),
        len(attrs["satellites"]) > 1
        and f"A bolide that two satellites listed counted {_PAIRS.get(pairs, pairs)}.",
        f"We drew {sizes['chain']} × {sizes['draw']:,} samples after {attrs['tune']:,} steps of "
        "tuning, with the No-U-Turn sampler (Hoffman and Gelman 2014) in nutpie. The largest R-hat "
        f"was {worst['r_hat']:.3f}, the least bulk effective sample size {worst['ess_bulk']:,.0f}, "
        f"and {worst['divergences']:,} transitions diverged.",
        fit.failure and f"The fit fails its check. {fit.failure}",
        "Intervals are equal-tailed and hold 90%.",
        f"We used glmcube {attrs['glmcube_version']}, with "
        + ", ".join(f"{name} {number}" for name, number in attrs["versions"].items())
        + ".",
    ]
    section = Section("Methods")
    section.text(" ".join(str(each) for each in sentences if each))
    section.text(
        f"That describes {fit.title.replace('The', 'the', 1)}. Please cite Ozerov et al. 2023 "
        "(doi:10.1016/j.icarus.2023.115843) for the method, glmcube with its version, PyMC "
        "(Abril-Pla et al. 2023), and the sources of your catalogue and maps.",
        "note",
    )
    return section
