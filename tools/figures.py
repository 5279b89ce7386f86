"""Draw docs/images from the real data: python tools/figures.py [../shared/data]."""

import sys
from pathlib import Path

import holoviews as hv
import xarray as xr

import glmcube
from glmcube import describe, plots

ROOT = Path(__file__).resolve().parents[1]


def write(plot: hv.core.Dimensioned, name: str, credit: str) -> None:
    figure = plots.to_matplotlib(plot)
    figure.supxlabel(credit, fontsize=8, color="#555555")
    figure.savefig(ROOT / "docs" / "images" / name, dpi=130, bbox_inches="tight")


def fit_model_2(data: Path) -> xr.DataTree:
    rasters = data / "covariates"
    cube = glmcube.build_cube(
        data / "detections" / "human_positions.csv",
        start="2019-07-01",
        end="2022-06-08",
        covariates={"flash": rasters / "lis_otd_flash_1deg.nc", "cloud": rasters / "cloud"},
    )
    return glmcube.fit(cube, model=2)


def main(data: Path) -> None:
    posterior = fit_model_2(data)
    write(
        plots.flux(posterior) + plots.efficiency(posterior),
        "model2.png",
        "Model 2 on human-vetted GLM bolides (NASA Ames and the SETI Institute); "
        "positions digitised from a published map",
    )
    year = describe.solar_longitude_histogram(data / "detections" / "pipeline_times.csv")
    write(
        plots.solar_longitude(year, rate=True),
        "solar_longitude.png",
        "Unvetted candidates of the GLM bolide pipeline (NASA Ames and the SETI Institute)",
    )
    fireballs = data / "cneos" / "cneos_api_2026-05.json"
    hours = {"US Government": describe.solar_hour_histogram(fireballs, width=2)}
    altitudes = {"US Government": describe.solar_altitude_histogram(fireballs)}
    write(
        plots.solar_hour(hours, satellite=None) + plots.solar_altitude(altitudes, satellite=None),
        "cneos.png",
        "Fireballs from NASA/JPL CNEOS, with 68% intervals; theory for the whole globe",
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT.parent / "shared" / "data")
