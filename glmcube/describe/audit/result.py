"""An audit's tables, the options that act on them, and its summary."""

import shlex
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from glmcube.cube.exclusions import Circle, ExcludedTime
from glmcube.cube.record import Record
from glmcube.describe.audit.causes import ARTEFACT

_TIME = "datetime64[ns]"
_COLUMNS: dict[str, dict[str, Any]] = {
    "gaps": {"satellite": object, "start": _TIME, "end": _TIME, "days": float, "expected": float},
    "steps": {
        "satellite": object,
        "time": _TIME,
        "earliest": _TIME,
        "latest": _TIME,
        "ratio": float,
    },
    "hot_spots": {
        **{"satellite": object, "lat": float, "lon": float, "km": float},
        **{"count": int, "expected": float, "days": "Int64", "first": _TIME, "last": _TIME},
        **{"hour_from": float, "hour_to": float},
    },
    "bursts": {
        **{"start": _TIME, "end": _TIME, "count": int, "expected": float, "stereo": int},
        **{"kind": object, "shower": object, "ra": float, "dec": float, "radius": float},
        **{"evidence": float, "satellite": object},
    },
}
_DIGITS = {"lat": 2, "lon": 2, "ratio": 2, "km": 0, "ra": 0, "dec": 0, "radius": 0}


def table(name: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Findings of one kind, most significant first. A table with none still has its columns."""
    kinds = _COLUMNS[name] | {"p_value": float}
    # The least p-values are all 0 in floating point.
    rows = sorted(rows, key=lambda row: (row["p_value"], -row.get("count", row.get("expected", 0))))
    return pd.DataFrame(
        {k: pd.Series([row.get(k) for row in rows], dtype=kind) for k, kind in kinds.items()}
    )


def readable(findings: pd.DataFrame) -> pd.DataFrame:
    """A table as text, rounded, and without the columns that are empty throughout."""

    def text(name: str, value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, pd.Timestamp):
            return value.strftime("%Y-%m-%d %H:%M" if name in ("start", "end") else "%Y-%m-%d")
        if name == "p_value":
            return f"{value:.0e}" if value > 1e-99 else "<1e-99"
        return f"{value:z.{_DIGITS.get(name, 1)}f}" if isinstance(value, float) else str(value)

    filled = findings.dropna(axis=1, how="all")
    return pd.DataFrame({k: [text(k, each) for each in filled[k].tolist()] for k in filled})


@dataclass(frozen=True, repr=False, eq=False)
class Audit:
    """What `glmcube.audit` found.

    `daily` holds each satellite's detections and background by day, and `notes` what could not be
    searched. `catalogue` is for the figures.
    """

    gaps: pd.DataFrame
    steps: pd.DataFrame
    hot_spots: pd.DataFrame
    bursts: pd.DataFrame
    daily: xr.Dataset | None
    notes: list[str]
    false_alarm: float
    catalogue: Record

    @property
    def exclude(self) -> list[str]:
        """The gaps, the spells of false positives and the hot spots, as `exclude=` takes them."""
        spells = [self.gaps, self.bursts[self.bursts["kind"] == ARTEFACT]]
        return [
            str(ExcludedTime(row.satellite, row.start.to_datetime64(), row.end.to_datetime64()))
            for findings in spells
            for row in findings.sort_values("start").itertuples()
        ] + [
            str(Circle(row.satellite, row.lat, row.lon, row.km))
            for row in self.hot_spots.itertuples()
        ]

    @property
    def eras(self) -> list[str]:
        """The dates of the steps, as `eras=` takes them. Steps that may coincide share one."""
        dates: list[pd.Timestamp] = []
        for step in self.steps.itertuples():
            if not any(step.earliest <= date <= step.latest for date in dates):
                dates.append(step.time)
        return [date.strftime("%Y-%m-%d") for date in sorted(dates)]

    @property
    def searched(self) -> list[str]:
        """The tables that the catalogue's columns allowed a search for."""
        placed = self.catalogue.frame["lat"].notna().any()
        return [k for k in _COLUMNS if (placed if k == "hot_spots" else self.daily is not None)]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The four tables by name."""
        return {name: getattr(self, name) for name in _COLUMNS}

    def __repr__(self) -> str:
        about = self.catalogue.attrs
        window = f", {about['start']} to {about['end']}" if "start" in about else ""
        origin = " (simulated)" if about["simulated"] else ""
        lines = [f"{about['source']}{origin}: {about['detections']:,} detections{window}"]
        lines += [f"Left out: {about['left_out']}.", *self.notes]
        lines.append(f"Listed: p ≤ {self.false_alarm:g}, allowing for all the places searched.")
        for name, findings in self.tables().items():
            number = (len(findings) or "none") if name in self.searched else "not searched"
            lines += ["", f"{name.replace('_', ' ').capitalize()}: {number}"]
            lines += [readable(findings).to_string(index=False)] if len(findings) else []
        return "\n".join(lines + self._options())

    def _options(self) -> list[str]:
        flags = [f"--exclude {shlex.quote(text)}" for text in self.exclude]
        flags += [f"--eras {','.join(self.eras)}"] if self.eras else []
        if not flags:
            return []
        keys = (
            ["exclude = [", *(f'  "{text}",' for text in self.exclude), "]"] if self.exclude else []
        )
        keys += (
            ["eras = [" + ", ".join(f'"{date}"' for date in self.eras) + "]"] if self.eras else []
        )
        command = " \\\n".join(f"  {flag}" for flag in flags)
        heading = "or put in a study file (in Python, pass the audit's .exclude and .eras):"
        return ["", "To act on these, add to `glmcube build`:", command, heading, *keys]
