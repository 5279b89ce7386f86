"""What a user waits for at the command line, as the CPU time of whole commands."""

import shutil
from functools import partial

from common import row
from versions import KEPT, RELEASE, in_turn, versions

SPLINES = "bs(lat, df=6) + bs(aoi, df=6) + flash + cloud + land"
SEEDS = 8


def seconds(*runs):
    return [cost.seconds for cost in in_turn(*runs)]


def build(version, name, catalogue, *options):
    inputs = KEPT / "simulated"
    maps = [f"--covariate={each}={inputs}/simulated_{each}.nc" for each in ("flash", "cloud")]
    version.run("build", f"{inputs}/simulated_{catalogue}.csv", *maps, *options)
    shutil.rmtree(version.folder / name, ignore_errors=True)
    (version.folder / "result").rename(version.folder / name)


def start_up(today):
    for words in (("-c", "import glmcube"), ("-m", "glmcube", "--help")):
        (taken,) = seconds(partial(today.python, *words))
        yield row(f"`python {' '.join(words)}`", f"{taken:.2f} s", "0.5 s", taken <= 0.5)


def model_2(release, today):
    fit = "fit", "human.zarr", "--model", "2"
    for version in (release, today):
        build(version, "human.zarr", "human")
    for caches in ("cold", "warm"):
        old, new = in_turn(*(partial(getattr(each, caches), *fit) for each in (release, today)))
        met = new.seconds <= 0.7 * old.seconds if caches == "warm" else None
        yield row(
            f"`glmcube fit --model 2`, {caches}", new.against(old), "0.7×" * (met is not None), met
        )
    # What two further fits add to a process that makes one.
    script = "import glmcube as g\nfor _ in range({}): g.fit(g.open_cube('human.zarr'), 2)"
    runs = (partial(k.python, "-c", script.format(n)) for k in (release, today) for n in (1, 3))
    old_one, old_three, one, three = seconds(*runs)
    old, new = (old_three - old_one) / 2, (three - one) / 2
    again = f"{new / old:.2f}× {RELEASE} ({new:.1f} s against {old:.1f} s)"
    yield row("The same fit again in one process", again, "0.6×", new <= 0.6 * old)
    old, new = in_turn(*(partial(each.warm, *fit, "--field") for each in (release, today)))
    yield row(
        "That command with `--field`", new.against(old), "0.35×", new.seconds <= 0.35 * old.seconds
    )


def bambi(today):
    build(today, "one.zarr", "machine")
    build(today, "several.zarr", "machine", "--seeds", str(SEEDS))
    fit = "fit", "--formula", SPLINES
    first, again, one, several = seconds(
        lambda: today.cold(*fit, "one.zarr"),
        lambda: today.run(*fit, "one.zarr", "--min-confidence", "0.9"),
        lambda: today.run(*fit, "one.zarr"),
        lambda: today.run(*fit, "several.zarr"),
    )
    further = (several - one) / (SEEDS - 1)
    yield row(
        f"`glmcube fit --formula`, each further seed of {SEEDS}",
        f"{further / first:.2f}× the first fit ({further:.1f} s against {first:.1f} s with empty "
        f"caches). Warm commands: one seed {one:.1f} s, {SEEDS} seeds {several:.1f} s, "
        f"another threshold {again:.1f} s",
    )


def measure():
    release, today = versions()
    if not (KEPT / "simulated").exists():
        release.python("-m", "glmcube", "simulate", "-o", KEPT / "simulated")
    yield from start_up(today)
    yield from bambi(today)
    yield from model_2(release, today)
