"""Measure the audit's false alarms, power and speed on simulated catalogues, for docs/audit.md.

python tools/audit_trials.py [CLEAN PLANTED] prints the tables, and writes them into that page
unless the numbers of trials are given.
"""

import re
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import glmcube

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import planting  # noqa: E402

WINDOW = {"start": "2019-07-01", "end": "2022-07-01"}
DAY = pd.Timedelta(days=1)
# Weak, middling and strong.
GAP_DAYS, STEP_SHARES, SPOT_ROWS = (3, 5, 10), (0.7, 0.6, 0.5), (6, 9, 14)
SHORT_BOLIDES, LONG_BOLIDES, SPELL_ROWS = (8, 12, 30), (30, 50, 100), (10, 15, 40)


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def false_alarms(catalogues: list[pd.DataFrame]) -> str:
    least = pd.DataFrame(
        {name: table["p_value"].min() for name, table in found.tables().items()}
        for found in (glmcube.audit(rows, **WINDOW, false_alarm=0.2) for rows in catalogues)
    )
    rows = [[f"p ≤ {p}", *(str(n) for n in (least <= p).sum())] for p in (0.01, 0.05, 0.2)]
    size = np.mean([len(each) for each in catalogues])
    header = [
        f"Of {len(least)} clean catalogues, those with a finding at",
        *(f"`{k}`" for k in least),
    ]
    return f"A simulated catalogue has {round(size, -2):,.0f} rows in three years.\n\n" + markdown(
        header, rows
    )


def overlapping(table: pd.DataFrame, start: pd.Timestamp, hours: float) -> pd.DataFrame:
    return table[(table["start"] < start + hours / 24 * DAY) & (table["end"] > start)]


def trial(rows: pd.DataFrame, strength: int, rng: np.random.Generator, tally: dict) -> None:
    """Plant one thing of each kind, in months of their own, and see what is made of them."""
    slots = (
        pd.Timestamp(WINDOW["start"]) + (rng.permutation(10) * 100 + rng.uniform(40, 100, 10)) * DAY
    )
    gap, short, long, spell, storm = slots[:5]
    step = pd.Timestamp(WINDOW["start"]) + rng.uniform(270, 820) * DAY
    lat, lon = rng.uniform(-40, 40), rng.uniform(-115, -35)
    rows = planting.thinned(rng, rows, "G17", step, "2100", STEP_SHARES[strength])
    spot = planting.times(rng, WINDOW["start"], 26_000, SPOT_ROWS[strength])
    parts = [rows, planting.patch(rng, "G16", lat, lon, 20, spot)]
    streams = []
    for name, start, hours, sizes in (
        ("short", short, 2, SHORT_BOLIDES),
        ("long", long, 96, LONG_BOLIDES),
    ):
        part: pd.DataFrame = rows[:0]
        while part["time"].nunique() < sizes[strength]:  # until the radiant is up
            ra, dec = rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1)))
            kind = rng.uniform([20, 1, 0.4], [70, 2.5, 1.2])
            part = planting.stream(rng, ra, dec, start, hours, sizes[strength], *kind)
        parts.append(part)
        streams.append((name, start, hours, ra, dec))
    parts.append(planting.spell(rng, spell, 6, SPELL_ROWS[strength], ["G17"]))
    parts.append(
        planting.patch(
            rng, "G16", -lat, lon, 200, planting.times(rng, storm, 6, SPELL_ROWS[strength])
        )
    )
    rows = planting.thinned(
        rng, planting.joined(*parts), "G16", gap, gap + GAP_DAYS[strength] * DAY
    )
    found = glmcube.audit(rows, **WINDOW)

    def note(name: str, value: object) -> None:
        tally[name, strength].append(value)

    note("gap", len(overlapping(found.gaps, gap, 24)) > 0)
    steps = found.steps[
        (found.steps["satellite"] == "G17") & (abs(found.steps["time"] - step) < 90 * DAY)
    ]
    note("step", len(steps) > 0)
    for each in steps[:1].itertuples():
        note("dated", each.earliest - DAY <= step <= each.latest + DAY)
    spots = found.hot_spots
    note("spot", (np.hypot(spots["lat"] - lat, spots["lon"] - lon) < 1).any())
    for name, start, hours, ra, dec in streams:
        note(name, len(bursts := overlapping(found.bursts, start, hours)) > 0)
        for each in bursts[:1].itertuples():
            note("stream kind", each.kind)
            if np.isfinite(each.ra):
                note(f"{name} error", error := planting.degrees_apart(ra, dec, each.ra, each.dec))
                note("covered", error <= each.radius)
    for name, start in (("spell", spell), ("storm", storm)):
        note(name, len(bursts := overlapping(found.bursts, start, 6)) > 0)
        for kind in bursts["kind"][:1]:
            note("false kind", kind)


def power(catalogues: list[pd.DataFrame]) -> str:
    tally: dict = defaultdict(list)
    for number, rows in enumerate(catalogues):
        for strength in range(3):
            trial(rows, strength, np.random.default_rng([number, strength, 2]), tally)

    def pooled(name: str) -> pd.Series:
        return pd.Series([value for strength in range(3) for value in tally[name, strength]])

    planted = {
        "gap": ("A gap in one satellite", "{} days", GAP_DAYS),
        "step": ("A step in one satellite", "× {}", STEP_SHARES),
        "spot": ("A hot spot, with a scatter of 20 km", "{} rows", SPOT_ROWS),
        "short": ("A stream of 2 hours", "{} bolides", SHORT_BOLIDES),
        "long": ("A stream of 4 days", "{} bolides", LONG_BOLIDES),
        "spell": ("6 hours of false positives all over one view", "{} rows", SPELL_ROWS),
        "storm": ("6 hours of false positives in one storm", "{} rows", SPELL_ROWS),
    }
    found = [
        [
            text,
            *(
                f"{form.format(size)}: {np.mean(tally[name, k]):.0%}"
                for k, size in enumerate(sizes)
            ),
        ]
        for name, (text, form, sizes) in planted.items()
    ]
    found += [
        [f"Median error of the radiant, {text}"]
        + [f"{np.median(e):.0f}°" if (e := tally[f"{name} error", k]) else "" for k in range(3)]
        for name, text in (("short", "2 hours"), ("long", "4 days"))
    ]
    kinds = ["outburst", "shower", "unclear", "false positives"]
    called = [
        [text, *(str((pooled(name) == kind).sum()) for kind in kinds)]
        for name, text in (
            ("stream kind", "Streams from random radiants"),
            ("false kind", "False positives"),
        )
    ]
    return "\n\n".join(
        [
            markdown([f"Share found, of {len(catalogues)}", "Weak", "Middling", "Strong"], found),
            markdown(["Bursts that were found, by `kind`", *kinds], called),
            f"The 90% circle held the true radiant in {pooled('covered').mean():.0%} of "
            f"{len(pooled('covered'))} bursts, and `earliest` to `latest` held the true date in "
            f"{pooled('dated').mean():.0%} of {len(pooled('dated'))} steps.",
        ]
    )


def speed() -> str:
    rows = []
    for factor in (1, 10):
        events = planting.clean(1000 + factor, **WINDOW, rate=3.2e-9 * factor)
        began = time.process_time()
        found = glmcube.audit(events, **WINDOW)
        seconds = time.process_time() - began
        rows.append(
            [f"{len(events):,}", f"{seconds:.1f}", str(sum(map(len, found.tables().values())))]
        )
    return markdown(["Rows of a clean catalogue", "CPU seconds", "Findings"], rows)


def main() -> None:
    clean, planted = map(int, sys.argv[1:] or (100, 30))
    catalogues = [planting.clean(seed, **WINDOW) for seed in range(max(clean, planted))]
    text = "\n\n".join([false_alarms(catalogues[:clean]), power(catalogues[:planted]), speed()])
    print(text)
    if not sys.argv[1:]:
        page = ROOT / "docs/audit.md"
        between = r"(?s)(?<=<!-- trials -->\n).*(?=<!-- end -->)"
        page.write_text(re.sub(between, lambda _: text + "\n", page.read_text()))


if __name__ == "__main__":
    main()
