"""Collision probabilities the slow way, sharing no formula or code with glmcube.

The secular equations are integrated numerically, and each encounter is built from the two
bodies' velocity vectors.
"""

import numpy as np
from scipy.integrate import solve_ivp

GM = 4 * np.pi**2
KM_PER_S = 4.740379
EARTH = (1.00000011, 0.01671022)


def _rates(_, state):
    # Innanen et al. 1997, AJ 113, 1915.
    e, i, peri = state
    eta, sin_i = np.sqrt(1 - e * e), np.sin(i)
    return [
        15 / 8 * e * eta * sin_i**2 * np.sin(2 * peri),
        -15 / 16 * e * e / eta * np.sin(2 * i) * np.sin(2 * peri),
        3 / 4 / eta * (2 * eta**2 + 5 * np.sin(peri) ** 2 * (e * e - sin_i**2)),
    ]


def cycle(e, i, peri, steps):
    """e, i and ω at even times over two cycles of e, which bring ω back to where it was."""

    def peak(time, state):
        return np.sin(2 * state[2])

    peak.direction, peak.terminal = -1, 3
    start = [e, np.radians(i), np.radians(peri) + 1e-9]
    path = solve_ivp(
        _rates, (0, 1e4), start, "DOP853", events=peak, dense_output=True, rtol=1e-10, atol=1e-12
    )
    return path.sol(np.linspace(*path.t_events[0][[0, 2]], steps + 1))


def encounters(a, e, i, peri, target=EARTH, steps=40_000):
    """Rows of probability (au⁻² yr⁻¹), speed (km/s), ecliptic latitude, Sun-centred longitude."""
    target_a, target_e = target
    e, i, peri = cycle(e, i, peri, steps)
    rows = []
    for node in (1, -1):
        r = a * (1 - e * e) / (1 + node * e * np.cos(peri))
        # The target's time between one step's distance and the next, from Kepler's equation.
        anomaly = np.arccos(np.clip((1 - r / target_a) / target_e, -1, 1))
        time_per_au = np.diff(anomaly - target_e * np.sin(anomaly)) / np.pi / np.diff(r)
        near = np.flatnonzero(time_per_au)
        r, anomaly = r[near], (anomaly[near] + anomaly[near + 1]) / 2
        momentum = np.sqrt(GM * a * (1 - e[near] ** 2))
        # Outward, forward and north.
        body = np.array(
            [
                -node * GM / momentum * e[near] * np.sin(peri[near]),
                momentum / r * np.cos(i[near]),
                node * momentum / r * np.sin(i[near]),
            ]
        )
        for way in (1, -1):
            outward = way * target_e * np.sin(anomaly)
            forward = np.full_like(r, np.sqrt(1 - target_e**2))
            source = np.sqrt(GM * target_a) / r * np.array([outward, forward, 0 * r]) - body
            speed = np.linalg.norm(source, axis=0)
            density = time_per_au[near] / (a**1.5 * 2 * np.pi * r * np.abs(body[2]))
            lat = np.degrees(np.arcsin(source[2] / speed))
            lon = np.degrees(np.arctan2(-source[1], -source[0])) % 360
            rows.append([np.pi * density * speed / (2 * steps), speed * KM_PER_S, lat, lon])
    return np.hstack(rows)


def probability(*orbit, **options):
    return encounters(*orbit, **options)[0].sum()
