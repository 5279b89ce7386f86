"""What was matched, its summary, and the reasons to doubt it."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr
from scipy import stats

from glmcube.cube.record import Record


@dataclass(frozen=True, repr=False, eq=False)
class Completeness:
    """What `glmcube.completeness` found. `seconds` and `km` are the tolerances that were used."""

    events: pd.DataFrame
    seconds: float
    km: float
    reference: Record
    detections: Record

    @property
    def simulated(self) -> bool:
        """Whether either catalogue is."""
        return self.reference.simulated or self.detections.simulated

    @property
    def chance_matches(self) -> float:
        """How many events would count as detected if the two catalogues were unrelated."""
        return float(self.events["chance"].sum())

    @property
    def summary(self) -> pd.DataFrame:
        """For each satellite, the share detected with its exact 90% interval."""
        table = self.events.groupby("satellite").agg(
            events=("detected", "size"), detected=("detected", "sum"), by_chance=("chance", "sum")
        )
        counts = zip(table["detected"], table["events"], strict=True)
        limits = [stats.binomtest(k, n).proportion_ci(0.9) for k, n in counts]
        return table.assign(
            share=table["detected"] / table["events"],
            lower=[each.low for each in limits],
            upper=[each.high for each in limits],
        )

    def fit(
        self, formula: str = "aoi + daylight", *, draws: int = 1000, random_seed: int = 0
    ) -> xr.Dataset:
        """Fit the chance of detection by logistic regression.

        Parameters
        ----------
        formula
            A Bambi formula in the columns of `events`, such as "log10(energy) + speed + aoi".
            Events that lack one are left out, with a warning.
        draws
            The draws of each of four chains.
        random_seed
            The seed of the sampler.

        Returns
        -------
        A Dataset with the draws of each term's `coefficient` on the log odds and of the
        `mean_chance`, each event's `chance`, and a `curve` against each numeric variable. The last
        two come with 90% intervals.
        """
        # Imported here, since matching needs no sampler.
        from glmcube.describe.completeness.regression import fit_chance

        about = {"reference": self.reference.source, "simulated": int(self.simulated)}
        return fit_chance(self.events, formula, draws, random_seed).assign_attrs(about)

    def doubts(self) -> list[str]:
        """What would make GLM look less complete than it is."""
        if self.events.empty:
            return [f"No event of {self.reference.source} was in the view of a satellite on duty."]
        silent = set(self.events["satellite"]) - set(self.detections.frame["satellite"])
        found = [
            f"{self.detections.source} has no detection by {label}, so all in its view count as "
            "missed. If it is not covered, name those that are with --satellite (satellites=)."
            for label in sorted(silent)
        ]
        far, usual = int(self.events["too_far"].sum()), self.events["chance_in_time"].sum()
        if stats.poisson.sf(far - 1, usual) < 0.01:
            found.append(
                f"{far:,} events count as missed though a detection agrees in time, as it is over "
                f"{self.km:.0f} km away; chance gives {usual:.2g}. If the positions are rougher "
                "than that, raise --km (km=)."
            )
        return found

    def __repr__(self) -> str:
        about = self.detections.attrs
        lines = [
            f"{self.reference.source} against {about['source']}, {about['start']} to {about['end']}"
            + (" (simulated)" if self.simulated else ""),
            f"{len(self.reference.frame):,} events were watched. Left out: "
            f"{self.reference.attrs['left_out']}.",
        ]
        placed = self.detections.frame["lat"].notna().any()
        place = f"and {self.km:.0f} km, parallax apart" if placed else "(there are no positions)"
        lines.append(f"A match is within {self.seconds:g} s {place}.")
        if len(self.events):
            lines += [
                "",
                self.summary.reset_index().to_string(index=False, float_format="{:.3f}".format),
            ]
        return "\n".join(lines)


def coefficients(fit: xr.Dataset) -> pd.DataFrame:
    """Each term's posterior mean and 90% interval."""
    draws, over = fit["coefficient"], ("chain", "draw")
    lower, upper = draws.quantile([0.05, 0.95], over).values
    return pd.DataFrame({"mean": draws.mean(over), "5%": lower, "95%": upper}, fit["term"].values)
