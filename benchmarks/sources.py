"""A whole command that fits directional sources, as the detections and the polygons grow."""

import shutil
from functools import partial

from common import demo_cube, row
from versions import in_turn, versions

import glmcube

SOURCES = "slow,fast,LEO,PER,ETA,ORI"
SHOWERS = {"LEO": 6, "PER": 2, "ETA": 2, "ORI": 1}
# The simulator's rate, and the polygons of a satellite. The first is like the real candidates.
SIZES = ((1.7e-9, 2400), (6.8e-9, 2400), (1.7e-9, 9600))


def measure():
    (release, today), first = versions(), None
    for rate, polygons in SIZES:
        truth = {"sources": {"slow": 0.6, "fast": 0.4}, "showers": SHOWERS, "rate": rate}
        cube = demo_cube(glmcube.simulate(truth).machine, polygons=polygons, showers=())
        shutil.rmtree(place := today.folder / "sources.zarr", ignore_errors=True)
        glmcube.save_cube(cube, place)
        fit = "fit", place, "--sources", SOURCES
        if first is None:
            new, old = in_turn(partial(today.warm, *fit), partial(release.warm, *fit))
            yield row("A fit of sources, warm", new.against(old), "1×", new.seconds <= old.seconds)
        cost = today.warm(*fit)
        first = first or cost
        yield row(
            f"`glmcube fit --sources {SOURCES}`, {int(glmcube.open_cube(place)['count'].sum()):,} "
            f"detections, {polygons:,} polygons",
            f"{cost.seconds:.1f} s ({cost.seconds / first.seconds:.1f}×), {cost.gigabytes:.2f} GB",
        )
