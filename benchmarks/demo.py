"""`glmcube demo` into a new folder, with full compile caches, against the last release's."""

from common import row
from versions import in_turn, versions

import glmcube


def measure():
    release, today = versions()
    new, old = in_turn(lambda: today.warm("demo"), lambda: release.warm("demo"))
    fits = glmcube.open_study(today.folder / "result").posteriors.values()
    worst = [glmcube.check.convergence(each) for each in fits]
    yield row(
        f"`glmcube demo`, warm, with {len(worst)} fits",
        f"{new.against(old)}; "
        f"R-hat ≤ {max(w['r_hat'] for w in worst):.3f}, "
        f"bulk ESS ≥ {min(w['ess_bulk'] for w in worst):,.0f}, "
        f"{sum(w['divergences'] for w in worst)} divergences",
        "0.5×",
        new.seconds / old.seconds <= 0.5,
    )
